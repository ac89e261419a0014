"""Current monitors, from their frames to the broker over TLS, and commands back."""
import json
import struct
import time

import pytest
from harness.frames import SOME_TIME, current_down, current_frame, heartbeat, read_current, rms
from harness.gateway import port
from harness.support import ROOT, free_port, includes, run

VECTORS = [json.loads(line)
           for line in (ROOT / "tests/vectors/current.jsonl").read_text().splitlines()]
UPLINKS = {vector["name"]: vector for vector in VECTORS if vector["direction"] == "up"}
DEVICE = "line-03e9"


def start(site, clock="trusted", **options):
    """Returns the gateway, and a monitor's connection to it."""
    number = free_port()
    gateway = site.gateway(
        port("line", "current", listen=f"127.0.0.1:{number}", timeout_ms=30000, **options),
        clock=clock)
    return gateway, site.dial(number)


def packet(dialect, total, index, samples, address=0x03E9):
    head = {"spec": struct.pack(">I", SOME_TIME),
            "firmware1": struct.pack(">BII", 0, SOME_TIME, 25_000_000),
            "firmware2": struct.pack(">BIII", 0, SOME_TIME, 80_000_000, 20_000_000)}[dialect]
    tail = struct.pack(f">BHH{len(samples)}H", 1, total, index, *samples)
    return current_frame(b"\x53\x00" + head + tail, address)


def test_each_message_becomes_its_event(site):
    _, monitor = start(site, time_sync=0, amperes_per_count=["2:0.1"])
    for vector in UPLINKS.values():
        if vector["type"] != "waveform_packet":
            monitor.send(bytes.fromhex(vector["hex"]))
            event = site.cloud.message(f"device/line-0007/event/{vector['type']}")
            assert includes(event["data"], vector["data"]), vector["name"]
    monitor.send(rms(234))
    assert site.cloud.event(DEVICE, "rms")["data"] == {
        "error": 0, "device_time": "2026-03-14T15:00:00Z",
        "channels": [{"channel": 2, "value": 234, "amperes": 23.4}]}


def test_decode_prints_each_message_and_reports_damage():
    result = run("fieldbridge", "decode", "current",
                 input="\n".join(vector["hex"] for vector in UPLINKS.values()))
    assert (result.returncode, result.stderr) == (0, "")
    assert includes([json.loads(line) for line in result.stdout.splitlines()],
                    [{key: vector[key] for key in ("type", "address", "data")}
                     for vector in UPLINKS.values()])
    result = run("fieldbridge", "decode", "current", input=(rms(1)[:-1] + b"\0" + rms(2)).hex())
    assert result.returncode == 1 and "check" in result.stderr
    assert json.loads(result.stdout)["data"]["channels"][0]["value"] == 2


# The command, its arguments, the start of what it sends, and the vector that answers it
EXCHANGES = [
    ("time.get", {}, "a10000000000", "time"),
    ("time.set", {"time": "2026-03-14T15:00:00Z"}, "a10169b577f0", "time"),
    ("period.get", {}, "70000000", "period"),
    ("threshold.set", {"channel": 3, "threshold": 3000, "rate": 500}, "a7030bb801f4", "threshold"),
    ("params.get", {}, "a5", "params, spec"),
    ("info.get", {}, "a9", "info"),
    ("status.get", {}, "a3", "status, floats"),
    ("calibration.set", {"channel": 2, "k": 1.25, "b": -0.5}, "ab023fa00000bf000000",
     "calibration set"),
    ("calibration.get", {}, "ad", "calibration"),
    ("rms.get", {"channel": 2}, "500200", "rms, spec"),
    ("waveform.get", {"channel": 1}, "500101", "waveform, spec"),
    ("reboot", {}, "b0", "reboot"),
    ("params.get", {"channel": 2}, "a5", "params, firmware2"),
    # That answer has shown the monitor to be firmware2.
    ("params.get", {"channel": 2}, "a502", "params, firmware2"),
    ("rms.get", {"channel": 1}, "500001", "rms, firmware floats"),
]


def test_each_command_reaches_the_monitor_and_ends_with_its_answer(site):
    _, monitor = start(site)
    cloud = site.cloud
    monitor.send(rms(1) + rms(1, address=7))
    for name, arguments, sent, answer in EXCHANGES:
        command = cloud.send("line-0007", name, arguments)
        body = read_current(monitor)
        if name in ("rms.get", "waveform.get"):
            assert abs(int.from_bytes(body[3:], "big") - time.time()) < 120
            body = body[:3]
        assert body.hex() == sent
        monitor.send(bytes.fromhex(UPLINKS[answer]["hex"]))
        outcome = cloud.outcome(command)
        assert includes(outcome, {"state": "done", "result": UPLINKS[answer]["data"]})

    refused = cloud.command(DEVICE, "period.set", {"seconds": 65536})
    assert refused["state"] == "rejected" and "'seconds'" in refused["error"]["message"]
    for error, state in (0, "done"), (9, "failed"):
        command = cloud.send(DEVICE, "period.set", {"seconds": 300})
        monitor.expect(current_down(b"\x70\x01\x01\x2c"))
        monitor.send(current_frame(bytes([0x71, error]) + b"\x01\x01\x2c"))
        outcome = cloud.outcome(command)
        assert (outcome["state"], outcome["result"]["seconds"]) == (state, 300)
    assert outcome["error"]["code"] == "device_error" and "busy" in outcome["error"]["message"]
    cloud.result(DEVICE, "raw.send", {"hex": "c001"})
    monitor.expect(current_down(b"\xc0\x01"))


def test_waveforms_are_joined_in_every_dialect_and_flushed_at_shutdown(site):
    gateway, monitor = start(site, waveform_timeout_ms=600000)
    dialects = ["spec", "firmware1", "firmware2"]
    for index in 2, 0, 2, 3, 1, 1:
        for address, dialect in enumerate(dialects, 1):
            monitor.send(packet(dialect, 4, index, range(index * 100, index * 100 + 100), address))
    for address, offset_ns in enumerate([None, 250_000_000, 250_000_000], 1):
        data = site.cloud.event(f"line-{address:04x}", "waveform", complete=True, min=0, max=399,
                                samples=list(range(400)))["data"]
        assert data.get("offset_ns") == offset_ns

    largest = list(range(65535, 0, -2))
    monitor.send(b"".join(packet("spec", 64, index, largest[index * 512:][:512])
                          for index in range(64)))
    assert site.cloud.event(DEVICE, "waveform", complete=True)["data"]["samples"] == largest

    monitor.send(packet("spec", 3, 0, [1, 2]) + packet("spec", 3, 2, [5]) + rms(1))
    site.cloud.event(DEVICE, "rms")
    gateway.restart()
    site.cloud.event(DEVICE, "waveform", complete=False, missing=[1], samples=[1, 2, None, None, 5])
    assert len(site.cloud.events(kind="waveform")) == 5
    assert not site.cloud.events(kind="waveform_packet")


def test_a_waveform_that_stalls_is_published_as_it_is(site):
    gateway, monitor = start(site, waveform_timeout_ms=50)
    monitor.send(packet("firmware1", 2, 0, [7]))
    site.cloud.event(DEVICE, "waveform", complete=False, missing=[1], samples=[7])
    assert gateway.counter("line", "incomplete_waveforms") == 1


def test_only_a_wrong_clock_is_set_and_only_from_a_trusted_one(site):
    _, monitor = start(site, clock="cloud", max_drift_s=600)
    monitor.send(heartbeat(0))
    site.cloud.event(DEVICE, "heartbeat")
    site.cloud.result(None, "time.set", {"time": "2026-03-14T15:00:00Z"})
    monitor.send(heartbeat(SOME_TIME) + heartbeat(0, address=7))
    frame = monitor.read(14)
    given = int.from_bytes(frame[9:13], "big")
    assert frame == current_down(b"\xa1\x01" + frame[9:13], 7)
    assert 0 <= given - SOME_TIME < 120


@pytest.mark.parametrize("transport", ["serial", "listen"])
def test_simulated_monitors_report_and_answer_in_every_dialect(site, transport):
    where = site.folder / "sim" if transport == "serial" else f"127.0.0.1:{free_port()}"
    place = "--pty" if transport == "serial" else "--connect"
    site.simulator("current", place, where, "--count", 3, "--rate", 5, "-o", "dialect=mixed",
                   "-o", "packet_ms=1", "-o", "fault_s=0", "-o", "heartbeat_s=1")
    site.gateway(port("line", "current", timeout_ms=30000, **{transport: where}))
    cloud = site.cloud
    for device, channels in ("line-03e9", 4), ("line-03ea", 4), ("line-03eb", 12):
        cloud.event(device, "heartbeat")
        assert len(cloud.event(device, "rms")["data"]["channels"]) == channels
        cloud.result(device, "threshold.set", {"channel": 2, "threshold": 77, "rate": 5})
        params = cloud.result(device, "params.get", {"channel": 2})
        assert params["channels"][0] == {"channel": 2, "threshold": 77, "rate": 5}
        assert cloud.result(device, "rms.get", {"channel": 3})["error"] == 0
        cloud.result(device, "waveform.get", {"channel": 3})
        waveform = cloud.event(device, "waveform", channel=3, complete=True)
        assert len(waveform["data"]["samples"]) == 400
    for name, arguments, _, answer in EXCHANGES[:12]:
        assert set(cloud.result(DEVICE, name, arguments)) >= set(UPLINKS[answer]["data"])


def test_a_simulated_monitor_records_a_fault_soon_after_it_connects(site):
    number = free_port()
    site.gateway(port("line", "current", listen=f"127.0.0.1:{number}"))
    site.simulator("current", "--connect", f"127.0.0.1:{number}", "-o", "packet_ms=1")
    assert site.cloud.event(DEVICE, "waveform", complete=True)["data"]["max"] > 3000
