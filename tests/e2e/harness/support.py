"""Paths, ports, waiting and child processes."""
import os
import random
import shlex
import signal
import socket
import subprocess
import time
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]
PATIENCE_S = float(os.environ.get("FIELDBRIDGE_PATIENCE_S", "30"))
_reservations = []


def program(name):
    """The command that starts one of the project's programs.

    FIELDBRIDGE_BUILD names the folder that holds them. FIELDBRIDGE_DAEMON replaces the daemon's
    command, as for an emulator.
    """
    if name == "fieldbridge" and os.environ.get("FIELDBRIDGE_DAEMON"):
        return shlex.split(os.environ["FIELDBRIDGE_DAEMON"])
    path = ROOT / os.environ.get("FIELDBRIDGE_BUILD", "build/asan") / name
    assert path.exists(), f"{path} is missing; run scripts/build"
    return [str(path)]


def run(name, *arguments, **options):
    """Runs one of the project's programs to its end. Text in and out, unless input is bytes."""
    options.setdefault("text", not isinstance(options.get("input"), bytes))
    options.setdefault("timeout", 4 * PATIENCE_S)
    result = subprocess.run([*program(name), *map(str, arguments)], capture_output=True, **options)
    assert "Sanitizer" not in str(result.stderr), result.stderr
    return result


def free_port():
    """A loopback port that no other test process has, and that is never an outgoing one."""
    while True:
        port = random.SystemRandom().randrange(10000, 32000)
        reservation = socket.socket(socket.AF_UNIX)
        try:
            reservation.bind(f"\0fieldbridge-test-port-{port}")
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
        except OSError:
            reservation.close()
            continue
        _reservations.append(reservation)
        if len(_reservations) > 200:
            _reservations.pop(0).close()
        return port


def wait_for(condition, what="a condition", timeout=None):
    """Returns the condition's first true result."""
    deadline = time.monotonic() + (timeout or PATIENCE_S)
    pause = 0.002
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(pause)
        pause = min(pause * 1.5, 0.05)
    return result


def includes(actual, expected):
    """Whether `actual` has all of `expected`. Dictionaries may have more keys."""
    if isinstance(expected, dict):
        return isinstance(actual, dict) and all(
            key in actual and includes(actual[key], value) for key, value in expected.items())
    if isinstance(expected, list):
        return (isinstance(actual, list) and len(actual) == len(expected)
                and all(map(includes, actual, expected)))
    return actual == expected


class Child:
    """A process whose output is collected in memory, so that it writes to no disk."""

    def __init__(self):
        self.process = None
        self._output = os.memfd_create("output")

    def spawn(self, command, **options):
        self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=self._output,
                                        stderr=self._output, **options)

    @property
    def log(self):
        """All that it has printed, over all of its starts."""
        return os.pread(self._output, 1 << 26, 0).decode(errors="replace")

    @property
    def pid(self):
        return self.process.pid

    @property
    def running(self):
        return self.process is not None and self.process.poll() is None

    def wait_log(self, text, count=1):
        wait_for(lambda: self.log.count(text) >= count, f"{text!r} in the log")

    def stop(self, how=signal.SIGTERM):
        """Returns the exit status."""
        if self.process is None:
            return 0
        self.process.send_signal(signal.SIGCONT)
        self.process.send_signal(how)
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()
            self.process = None

    def kill(self):
        self.stop(signal.SIGKILL)

    def __del__(self):
        os.close(self._output)
