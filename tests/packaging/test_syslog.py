"""`run --syslog`, with a /dev of its own whose log socket is the test's."""
import re
import signal
import socket
import syslog

from harness.gateway import port
from harness.support import PATIENCE_S

OWN_DEV = 'mount -t tmpfs dev /dev && ln -s "$0" /dev/log && exec "$@" --syslog'


def test_each_line_reaches_syslog_at_its_own_level(site):
    log = site.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    log.bind(str(site.folder / "log"))
    log.settimeout(PATIENCE_S)
    gateway = site.new_gateway(port("line", "current", serial=site.folder / "absent"))
    gateway.start(prefix=["unshare", "--map-root-user", "--mount", "sh", "-c", OWN_DEV,
                          site.folder / "log"])

    def priority_of(text):
        while text not in (line := log.recv(4096).decode()):
            pass
        assert f" fieldbridge[{gateway.process.pid}]: " in line
        return int(re.match(r"<(\d+)>", line)[1])

    assert priority_of("is starting") == syslog.LOG_DAEMON | syslog.LOG_INFO
    assert priority_of("port line: cannot open") == syslog.LOG_DAEMON | syslog.LOG_WARNING
    gateway.config.write_text("nonsense\n")
    gateway.process.send_signal(signal.SIGHUP)
    assert priority_of("running configuration stays") == syslog.LOG_DAEMON | syslog.LOG_ERR
    assert gateway.log == ""
    log.close()  # A full socket would hold up the daemon's stop.
