"""A listener's limits, and the ways in which TCP clients go wrong."""
import os
import random
import resource
import socket
import time

import pytest

from harness.dial_in import Listener, Station, Tracker
from harness.gateway import port
from harness.support import run

both_drivers = pytest.mark.parametrize("kind", [Tracker, Station], ids=["gt06", "rtu"])


def assert_served(wire, device):
    wire.send(device.heartbeat)
    wire.expect(device.heartbeat_answer)


@both_drivers
def test_check_warns_only_about_a_listener_without_allow(site, kind):
    for allow in (None, [kind().address]):
        gateway = site.new_gateway(port("p", kind.driver, listen="127.0.0.1:5023", allow=allow),
                                   mqtt={"url": ["mqtts://localhost"]})
        checked = run("fieldbridge", "check", "-c", gateway.config)
        assert checked.returncode == 0
        assert ("list allow" in checked.stdout + checked.stderr) == (allow is None)


@both_drivers
def test_allow_max_devices_and_max_connections_hold(site, kind):
    first, second, third, stranger = map(kind, range(1, 5))
    listener = Listener(site, kind.driver, max_devices=2, max_connections=3,
                        allow=[first.address, second.address, third.address])
    wires = [listener.connect(first), listener.connect(second)]
    for device, counter in ((stranger, "not_allowed"), (third, "too_many_devices")):
        wire = listener.dial()
        wire.send(device.hello)
        listener.wait_counter(counter)
        if kind is Station:
            wire.socket.shutdown(socket.SHUT_WR)
        assert wire.wait_closed() == b""
        listener.wait(connections=2, devices=2)

    listener.dial()
    listener.dial()
    listener.wait_counter("too_many_connections")
    listener.wait(connections=3)
    assert_served(wires[0], first)
    wires[1].close()
    listener.wait(connections=2, devices=1)
    listener.connect(third)
    site.cloud.presence(third.name, True)
    assert not [message for message in site.cloud.messages if stranger.name in message.topic]


def test_connections_that_carry_no_frames_are_closed(site):
    """The trackers' 30 s for a login are run on the unit tests' simulated clock."""
    listener = Listener(site, "rtu", offline_s=1)
    wires = [listener.dial(), listener.connect(Station()), listener.dial()]
    wires[-1].send(b"GET / HTTP/1.1\r\n\r\n")
    assert [wire.wait_closed() for wire in wires] == [b""] * 3
    listener.wait_counter("silent_connection", 3)


@both_drivers
def test_bad_clients_do_not_hold_up_a_good_one(site, kind):
    good, slow, deaf = map(kind, range(1, 4))
    listener = Listener(site, kind.driver)
    wire, unread = listener.connect(good), listener.stop_reading(deaf)
    while not listener.gateway.counter("p", "unsent_frames"):
        listener.ask_for_answers(unread, deaf, 4000)
    silent = [listener.dial() for _ in range(50)]
    trickling, junk, noise = listener.dial(), listener.dial(), random.Random(1)
    for byte in slow.hello:
        trickling.send(bytes([byte]))
        junk.send(good.hello[:2] + noise.randbytes(8000))
        assert_served(wire, good)
    trickling.expect(slow.hello_answer)
    listener.wait(connections=len(silent) + 4, devices=3)


def test_running_out_of_descriptors_neither_spins_nor_stops_the_listener(site):
    listener = Listener(site, "gt06")
    good, pid = Tracker(1), listener.gateway.process.pid
    wire = listener.connect(good)
    limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
    taken = {int(name) for name in os.listdir(f"/proc/{pid}/fd")}
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (min(set(range(1024)) - taken), limits[1]))
    started = time.monotonic()
    caller = listener.dial()
    caller.send(Tracker(2).hello)
    listener.gateway.wait_log("Too many open files")
    for _ in range(300):
        assert_served(wire, good)
    resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)
    listener.connect(Tracker(3))
    # A listener that spins tries at least once for each heartbeat; this one pauses for 200 ms.
    tries = listener.gateway.counter("p", "out_of_descriptors")
    assert 1 <= tries <= 2 + (time.monotonic() - started) / 0.1

    # Callers never get the last descriptors, which the store and the control socket need.
    resource.prlimit(pid, resource.RLIMIT_NOFILE, (64, limits[1]))
    crowd = [listener.dial() for _ in range(64)]
    assert crowd[-1].wait_closed() == b""
    assert_served(wire, good)
    for member in crowd:
        member.close()
    listener.gateway.wait_health(lambda health: health["ports"]["p"]["connections"] <= 3)
    listener.connect(Tracker(4))


@both_drivers
def test_the_tcp_faults_of_the_field(site, kind):
    listener, cloud, device = Listener(site, kind.driver), site.cloud, kind(1)

    # A backlog in one write, from a device that leaves without reading its answers
    leaver, wire = kind(2), listener.dial()
    wire.send(leaver.hello + b"".join(leaver.heartbeat + leaver.unknown(bytes([number]))
                                      for number in range(200)))
    wire.close()
    cloud.event(leaver.name, "unknown", raw="c7")
    assert ([event["data"]["raw"] for event in cloud.events(leaver.name, "unknown")]
            == [f"{number:02x}" for number in range(200)])

    # Unknown, damaged and unfinished frames
    old = listener.connect(device)
    damaged = device.heartbeat[:-5] + b"\xff" + device.heartbeat[-4:]
    for trouble in (device.unknown(b"\r\n\x16"), damaged, device.unknown(bytes(200))[:24]):
        old.send(trouble)
        assert_served(old, device)
    cloud.event(device.name, "unknown", raw="0d0a16")
    assert listener.gateway.counter("p", "checksum") == 1

    # A reconnect while the old socket is open, and still has a frame to give
    new = listener.connect(device)
    assert_served(old, device)
    cloud.send(device.name, *device.command)
    device.read_command(new)
    assert_served(old, device)
    old.close()
    listener.wait(connections=1, devices=1)
    new.send(device.unknown(b"\xee"))
    cloud.event(device.name, "unknown", raw="ee")
    cloud.presence(device.name, True)
    assert [message.body["online"] for message in cloud.messages
            if message.topic == f"device/{device.name}/status"] == [True]
