#!/usr/bin/python3
"""Measures the mobile data that a reading, a connection and an idle day cost. Takes 2.5 minutes.

The figures are IP bytes in both directions: what TCP carried, TLS included, and 52 bytes of IPv4
and TCP headers for each segment that the kernel counted.
"""
import socket
import struct
import time
from typing import Any

from common import bench_site, report, use_build
from harness import frames
from harness.gateway import port
from harness.relay import Relay
from harness.support import free_port

HEADER_BYTES = 52
SEGMENT_LIMIT = 1400  # Loopback's own would hide the cost of large messages.
SEGMENT_COUNTS = struct.Struct("=136xII")  # tcpi_segs_out and tcpi_segs_in of struct tcp_info
SETTLE_S = 15  # Until a new connection has ended its review of retained presence
IDLE_S = 120
MESSAGES = 50
ACK_DELAY_S = 0.25  # In the field, messages are too far apart to carry each other's TCP ACKs.


class Meter(Relay):
    def __init__(self, target_port: int) -> None:
        super().__init__(target_port)
        self._listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, SEGMENT_LIMIT)

    def _pump(self, near: socket.socket, far: socket.socket) -> None:
        self.link = near
        super()._pump(near, far)

    def total(self) -> int:
        assert self.connections == 1, "the gateway reconnected"
        info = self.link.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, SEGMENT_COUNTS.size)
        segments = sum(SEGMENT_COUNTS.unpack(info))
        return int(self.bytes_up + self.bytes_down + HEADER_BYTES * segments)


class Subject:
    """A gateway named like site-17, with one current monitor and a metered link."""

    def __init__(self, site: Any, number: int, mqtt: dict[str, Any], **settings: int) -> None:
        self.batch, self.meter, line = mqtt.get("batch", 1), Meter(site.broker.port), free_port()
        site.callback(self.meter.close)
        self.cloud = site.new_cloud(base=f"fieldbridge/site-{number}/")
        site.new_gateway(port("line", "current", listen=f"127.0.0.1:{line}", time_sync=0),
                         mqtt={"url": [self.meter.url], **mqtt}, id=f"site-{number}",
                         **settings).start().wait_ready()
        self.monitor = site.dial(line)

    def send_one_message(self) -> None:
        self.monitor.send(frames.rms(219) * self.batch)
        self.cloud.message("batch" if self.batch > 1 else "device/line-03e9/event/rms")
        time.sleep(ACK_DELAY_S)

    def bytes_for_each_reading(self) -> float:
        self.send_one_message()  # The device's first reading also brings its presence.
        before = self.meter.total()
        for _ in range(MESSAGES):
            self.send_one_message()
        return (self.meter.total() - before) / MESSAGES / self.batch


def main() -> None:
    use_build()
    with bench_site() as site:
        idle = Subject(site, 10, {})
        busy = [Subject(site, 11 + place, {"batch": batch, "keepalive": 3600}, health_s=3600)
                for place, batch in enumerate((1, 10, 100))]
        time.sleep(SETTLE_S)
        before, idle_end = idle.meter.total(), time.monotonic() + IDLE_S
        report("Starting: TLS, subscriptions, status, info and health", f"{before} bytes")
        for subject in busy:
            report(f"A one-channel reading, with batch {subject.batch}",
                   f"{subject.bytes_for_each_reading():.0f} bytes")
        time.sleep(idle_end - time.monotonic())
        each_day = (idle.meter.total() - before) * 86400 / IDLE_S
        report("An idle day, with keepalive 30 and health_s 60", f"{each_day / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
