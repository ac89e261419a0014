"""Proof that the conditions which scripts/test-targets sets up really reach the daemon."""
import resource

from harness import frames
from harness.gateway import port
from harness.support import free_port


def test_the_date_is_after_2038(site):
    line = free_port()
    site.gateway(port("line", "current", listen=f"127.0.0.1:{line}", time_sync=0))
    site.dial(line).send(frames.rms(1))
    assert "2039" < site.cloud.message("device/line-03e9/event/rms")["time"] < "2100"


def test_stacks_have_128_kib(site):
    daemon = site.gateway().process.pid
    assert resource.prlimit(daemon, resource.RLIMIT_STACK) == (128 * 1024, 128 * 1024)
