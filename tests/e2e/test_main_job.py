"""The main job, in short: this also runs under emulation and from installed packages."""
import time

from harness import frames
from harness.cloud import parse_time
from harness.gateway import port
from harness.support import free_port


def test_readings_reach_the_broker_and_commands_reach_the_devices(site):
    radio, line = site.terminal(), free_port()
    site.gateway(port("radio", "mesh", serial=radio.path, time_sync=0, **frames.MESH_OPTIONS),
                 port("line", "current", listen=f"127.0.0.1:{line}", timeout_ms=20000))
    cloud, monitor = site.cloud, site.dial(line)
    assert cloud.message("status")["online"]
    assert set(cloud.message("info")["ports"]) == {"radio", "line"}

    radio.send(frames.mesh_upload(b"\x01\xf4"))
    radio.expect(frames.mesh_down(b"\xb1\x01"))
    assert cloud.event("radio-14070001", "data")["data"]["raw"] == "01f4"

    monitor.send(frames.rms(4000000000))
    event = cloud.message("device/line-03e9/event/rms")
    assert event["data"]["channels"] == [{"channel": 2, "value": 4000000000}]
    assert (event["gateway"], event["device"], event["seq"]) == ("gw", "line-03e9", 2)
    assert cloud.presence("line-03e9", True)["driver"] == "current"

    command = cloud.send("line-03e9", "period.set", {"seconds": 30})
    monitor.expect(frames.current_down(b"\x70\x01\x00\x1e"))
    monitor.send(frames.current_frame(b"\x71\x00\x01\x00\x1e"))
    assert cloud.outcome(command)["result"]["seconds"] == 30
    assert [reply["state"] for reply in cloud.replies(command)] == ["queued", "sent", "done"]


def test_what_was_acknowledged_offline_survives_a_kill(site):
    radio, relay, cloud = site.terminal(), site.relay(), site.cloud
    relay.go_down()
    gateway = site.new_gateway(
        port("radio", "mesh", serial=radio.path, time_sync=0, **frames.MESH_OPTIONS),
        mqtt={"url": [relay.url]}).start()
    before = parse_time(gateway.wait_ports_open()["time"]), time.monotonic()
    radio.send(b"".join(frames.mesh_upload(bytes([number])) for number in range(20)))
    radio.expect(frames.mesh_down(b"\xb1\x01") * 20)
    elapsed = time.monotonic() - before[1]
    gateway.kill()

    relay.heal()
    gateway.start()
    events = [cloud.event("radio-14070001", "data") for _ in range(20)]
    assert [event["data"]["raw"] for event in events] == [f"{number:02x}" for number in range(20)]
    assert before[0] - 0.01 <= parse_time(events[0]["time"]) <= before[0] + elapsed + 5
    gateway.wait_health(lambda health: health["outbox"]["pending"] == 0)
