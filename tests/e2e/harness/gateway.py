"""The daemon, and its configuration file."""
import json
import os
import signal
import socket

from .support import Child, program, wait_for


def section(section_type, section_name=None, /, **options):
    """A UCI section. A list becomes `list` lines, and None leaves the option out."""
    lines = [f"config {section_type}" + (f" '{section_name}'" if section_name else "")]
    for key, value in options.items():
        keyword, values = ("list", value) if isinstance(value, list) else ("option", [value])
        lines += [f"\t{keyword} {key} '{item}'" for item in values if item is not None]
    return "\n".join(lines) + "\n\n"


def port(name, driver, **options):
    return section("port", name, driver=driver, **options)


class Gateway(Child):
    """`settings`, `mqtt` and `sections` may be changed, and then written with write_config()."""

    def __init__(self, folder, sections, settings, mqtt):
        super().__init__()
        folder.mkdir(parents=True, exist_ok=True)
        self.config = folder / "fieldbridge.conf"
        self.state_dir = settings.get("state_dir", folder / "state")
        self.run_dir = settings.get("run_dir", folder / "run")
        self.sections, self.mqtt = list(sections), mqtt
        self.settings = {"id": "gw", "state_dir": self.state_dir, "run_dir": self.run_dir,
                         "clock": "trusted", **settings}
        self.write_config()

    def config_text(self):
        return (section("gateway", "gateway", **self.settings)
                + section("mqtt", "mqtt", **self.mqtt) + "".join(self.sections))

    def write_config(self):
        self.config.write_text(self.config_text())

    def start(self, env=None, prefix=(), **options):
        """Returns once it answers on its control socket. `options` are for subprocess.Popen."""
        self.spawn([*prefix, *program("fieldbridge"), "run", "-c", self.config],
                   env={**os.environ, **(env or {})}, **options)
        self.health()
        return self

    def _ask(self):
        assert self.running, f"the gateway has exited:\n{self.log}"
        if not self.run_dir.exists():
            return None
        folder = os.open(self.run_dir, os.O_PATH)
        try:
            with socket.socket(socket.AF_UNIX) as control:
                control.settimeout(30)
                control.connect(f"/proc/self/fd/{folder}/control.sock")
                return json.loads(control.makefile("rb").read())
        except (OSError, ValueError):
            return None
        finally:
            os.close(folder)

    def health(self):
        return wait_for(self._ask, "the gateway's health")

    def wait_health(self, condition, what="the gateway's health to change", timeout=None):
        return wait_for(lambda: condition(health := self.health()) and health, what, timeout)

    def wait_connected(self, connected=True):
        return self.wait_health(lambda h: h["mqtt"]["connected"] == connected,
                                f"connected to be {connected}")

    def wait_ports_open(self):
        return self.wait_health(lambda h: all(p["open"] for p in h["ports"].values()), "open ports")

    def wait_ready(self):
        self.wait_connected()
        self.wait_ports_open()
        return self

    def counter(self, port_name, name):
        return self.health()["ports"][port_name]["counters"].get(name, 0)

    def reload(self):
        """Writes the configuration, sends SIGHUP, and waits for the verdict."""
        self.write_config()
        self.hang_up()

    def hang_up(self):
        reloads = self.log.count("reload: ")
        self.process.send_signal(signal.SIGHUP)
        self.wait_log("reload: ", reloads + 1)

    def stop(self, how=signal.SIGTERM):
        status = super().stop(how)
        assert status == 0 or how == signal.SIGKILL, f"exit status {status}:\n{self.log}"
        assert "Sanitizer" not in self.log, self.log
        return status

    def restart(self, how=signal.SIGTERM):
        self.stop(how)
        return self.start().wait_ready()
