"""etc/mosquitto.acl, on a broker that is set up as docs/fleet.md says."""
import subprocess

import pytest
from harness import frames
from harness.gateway import port
from harness.support import PATIENCE_S, ROOT, free_port

GATEWAY_LISTENER = """require_certificate true
use_identity_as_username true
use_username_as_clientid true"""


@pytest.fixture
def fleet(site):
    """The test's own cloud is the operator."""
    site.broker = site.new_broker(extra=f"acl_file {ROOT / 'etc/mosquitto.acl'}",
                                  tls_extra=GATEWAY_LISTENER).start()
    site.cloud = site.new_cloud(username="operator")
    return site


def client(site, program, name, *arguments):
    """Runs one of Mosquitto's clients with a certificate in that name."""
    cert, key = site.pki.issue(name)
    result = subprocess.run(
        [program, "-h", "localhost", "-p", str(site.broker.port), "-V", "5", "-q", "1",
         "--cafile", site.pki.ca, "--cert", cert, "--key", key, *arguments],
        capture_output=True, text=True, timeout=PATIENCE_S)
    assert result.returncode == 0, result.stderr
    return result.stdout + result.stderr


def may_publish(site, name, topic):
    output = client(site, "mosquitto_pub", name, "-t", f"fieldbridge/{topic}", "-n")
    assert not output or "Not authorized" in output
    return not output


def test_a_gateway_does_its_whole_job_within_the_rules(fleet):
    line, cloud = free_port(), fleet.cloud
    gateway = fleet.gateway(port("line", "current", listen=f"127.0.0.1:{line}", timeout_ms=20000))
    monitor = fleet.dial(line)
    monitor.send(frames.rms(1))
    for topic in ("status", "info", "health", "device/line-03e9/event/rms"):
        cloud.message(topic)
    cloud.presence("line-03e9", True)
    cloud.result(None, "ping")
    command = cloud.send("line-03e9", "period.set", {"seconds": 30})
    frames.read_current(monitor)
    monitor.send(frames.current_frame(b"\x71\x00\x01\x00\x1e"))
    assert cloud.outcome(command)["state"] == "done"

    # Only by reading its own presence back can the next run correct it.
    gateway.kill()
    cloud.message("status", online=False)
    gateway.mqtt["batch"] = 2
    gateway.write_config()
    gateway.start().wait_ready()
    cloud.presence("line-03e9", False)
    fleet.dial(line).send(frames.rms(2))
    cloud.message("batch")
    assert "refused" not in gateway.log


def test_each_may_write_only_what_is_theirs(fleet):
    allowed = [("other", "other/event/data_dropped"), ("operator", "gw/command"),
               ("operator", "gw/device/line/command")]
    forbidden = [("other", "gw/status"), ("other", "gw/command"), ("other", "other/command"),
                 ("other", "gw/device/line-03e9/event/rms"), ("viewer", "gw/command"),
                 ("viewer", "gw/device/line/command"), ("viewer", "viewer/status"),
                 ("operator", "gw/status"), ("operator", "operator/status")]
    assert [case for case in allowed + forbidden if may_publish(fleet, *case)] == allowed


def test_a_viewer_reads_a_gateway_and_another_gateway_does_not(fleet):
    fleet.gateway()
    fleet.cloud.message("status")
    assert '"online":true' in client(fleet, "mosquitto_sub", "viewer", "-C", "1",
                                     "-t", "fieldbridge/gw/status")
    # Retained messages come in the order of the subscriptions, so a leak would come first.
    fleet.cloud.client.publish("fieldbridge/other/command", "own", 1, True).wait_for_publish()
    assert client(fleet, "mosquitto_sub", "other", "-C", "1", "-t", "fieldbridge/gw/#",
                  "-t", "fieldbridge/other/command") == "own\n"


def test_a_gateway_with_anothers_certificate_neither_speaks_for_it_nor_ousts_it(fleet):
    genuine = fleet.gateway()
    cert, key = fleet.pki.issue("other")
    line = free_port()
    mistaken = fleet.gateway(port("line", "current", listen=f"127.0.0.1:{line}"),
                             mqtt={"cert_file": cert, "key_file": key})
    fleet.dial(line).send(frames.rms(1))
    mistaken.wait_log("refused an event (not authorized)")
    fleet.cloud.result(None, "ping")
    assert not fleet.cloud.events(kind="rms")
    assert genuine.health()["mqtt"]["reconnects"] == 0
