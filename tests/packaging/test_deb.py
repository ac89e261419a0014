"""The Debian package once dpkg has installed it, and its unit. Run these through with-deb.

No systemd runs here. The service is started from what its unit says, with the same user, lack of
capabilities and read-only folders, and its system calls are compared with the unit's filter.
"""
import grp
import os
import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

from harness import frames
from harness.gateway import port, section
from harness.support import free_port, run, wait_for
from inspection import output

UNIT = next(path for path in output("dpkg", "--listfiles", "fieldbridge").splitlines()
            if path.endswith("/fieldbridge.service"))
CONFIG = Path("/etc/fieldbridge.conf")
PACKAGE = os.environ["FIELDBRIDGE_DEB"]  # Only with-deb sets it, and these tests write to /etc.


def settings(name):
    return re.findall(rf"^{name}=(.*)$", Path(UNIT).read_text(), re.M)


def setting(name):
    (value,) = settings(name)
    return value


def condition_holds():
    return subprocess.run(shlex.split(setting("ExecCondition"))).returncode == 0


def expand(names):
    calls = {name for name in names if not name.startswith("@")}
    for group in set(names) - calls:
        members = re.findall(r"^ +([@\w-]+)$", output("systemd-analyze", "syscall-filter", group),
                             re.M)
        calls |= expand(members)
    return calls


def allowed_calls():
    allowed = set()
    for line in settings("SystemCallFilter"):
        named = expand(line.lstrip("~").split())
        allowed = allowed - named if line.startswith("~") else allowed | named
    return allowed


def confined(command, trace):
    """The words that run a command as the unit would, under strace."""
    user, run_dir = setting("User"), f"/run/{setting('RuntimeDirectory')}"
    os.mkdir(run_dir, int(setting("RuntimeDirectoryMode"), 8))
    shutil.chown(run_dir, user, user)
    assert (setting("ProtectSystem"), setting("CapabilityBoundingSet")) == ("strict", "")
    mounts = [f"mount --bind {path} {path}" for path in setting("ReadWritePaths").split()]
    mounts += [f"mount -o remount,bind,ro {path}" for path in ("/etc", "/usr", "/var")]
    return ["unshare", "--mount", "sh", "-c", " && ".join([*mounts, 'exec "$@"']), "sh",
            "strace", "-D", "-f", "-o", trace, "setpriv", "--reuid", user, "--regid", user,
            "--groups", setting("SupplementaryGroups"), "--no-new-privs", "--bounding-set", "-all",
            *command]


def test_systemd_accepts_the_unit_and_rates_it_well_confined():
    result = subprocess.run(["systemd-analyze", "verify", "--man=no", UNIT], capture_output=True,
                            text=True)
    assert result.returncode == 0 and "fieldbridge" not in result.stderr, result.stderr
    output("systemd-analyze", "security", "--offline=yes", "--threshold=25", UNIT)


def test_the_service_is_enabled_and_never_gives_up():
    assert Path("/etc/systemd/system/multi-user.target.wants/fieldbridge.service").exists()
    assert (setting("Restart"), setting("StartLimitIntervalSec")) == ("always", "0")


def test_the_shipped_configuration_is_private_and_starts_nothing():
    assert CONFIG.stat().st_mode & 0o777 == 0o640
    assert CONFIG.group() == "fieldbridge"
    assert not condition_holds()


def test_the_service_does_its_job_within_the_units_limits(site):
    radio, line, cloud = site.terminal(), free_port(), site.cloud
    terminal = os.path.realpath(radio.path)
    os.chown(terminal, 0, grp.getgrnam("dialout").gr_gid)
    os.chmod(terminal, 0o660)
    files = {name: f"/etc/fieldbridge/{name}" for name in ("ca_file", "cert_file", "key_file")}
    for source, target in zip([site.pki.ca, *site.pki.issue("gw")], files.values()):
        output("install", "-m", "640", "-g", "fieldbridge", source, target)
    CONFIG.write_text(
        section("gateway", id="gw", spill_ms=0) + section("mqtt", url=[site.broker.url], **files)
        + port("radio", "mesh", serial=terminal, time_sync=0, **frames.MESH_OPTIONS))
    assert condition_holds()
    cloud.wait_subscribed()
    trace = site.folder / "trace"
    # Without --syslog, which would write to this machine's own log.
    command = [word for word in setting("ExecStart").split() if word != "--syslog"]
    service = site.spawn(*confined(command, trace))
    service.wait_log("port radio: open")
    cloud.message("status", online=True)

    radio.send(frames.mesh_upload(b"\x01\xf4"))
    assert cloud.event("radio-14070001", "data")["data"]["raw"] == "01f4"
    added = port("line", "current", listen=f"127.0.0.1:{line}")
    cloud.result(None, "config.set", {"text": CONFIG.read_text() + added})
    assert CONFIG.is_symlink() and CONFIG.read_text().endswith(added)
    for step in settings("ExecReload"):
        output(*shlex.split(step), env={**os.environ, "MAINPID": str(service.process.pid)})
    service.wait_log("reload: done")
    cloud.result(None, "restart")
    service.wait_log("port line: open", 2)
    assert "port line (current)" in run("fieldbridge", "status").stdout
    pid = service.process.pid
    assert service.stop(signal.SIGTERM) == 0

    wait_for(lambda: re.search(rf"^{pid} +\+\+\+ exited", trace.read_text(), re.M), "strace to end")
    traced = trace.read_text().split(f'execve("{command[0]}"', 1)[1]
    calls = set(re.findall(r"^\d+ +(\w+)\(", traced, re.M))
    assert "fchown" in calls and not calls - allowed_calls()
    assert set(re.findall(r"socket\((\w+)", traced)) <= set(
        setting("RestrictAddressFamilies").split())
    assert not re.search(r"PROT_WRITE\|PROT_EXEC", traced)


def test_an_upgrade_keeps_a_file_that_has_replaced_the_link():
    CONFIG.unlink()
    CONFIG.write_text("# mine\n")
    output("dpkg", "--no-triggers", "--force-unsafe-io", "--install", PACKAGE)
    assert CONFIG.read_text() == "# mine\n"


def test_removal_keeps_configuration_and_state_and_a_purge_does_not():
    kept = [CONFIG, Path("/etc/fieldbridge/config/fieldbridge.conf"), Path("/var/lib/fieldbridge")]
    output("dpkg", "--no-triggers", "--remove", "fieldbridge")
    assert all(path.exists() for path in kept) and not Path("/usr/bin/fieldbridge").exists()
    output("dpkg", "--no-triggers", "--purge", "fieldbridge")
    assert not any(path.exists() for path in kept)
