#!/usr/bin/python3
"""A fleet of GT06 trackers on one port, over loopback: memory, acks, a reconnect storm, and the
cost of a frame. Each tracker sends a position and a heartbeat every 10 s; every hundredth report
has an alarm too. Latencies include this script's own delays."""
import argparse
import random
import resource
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from common import (Site, bench_site, cpu_seconds, percentile, report, resident_mib, use_build)
from harness.dial_in import Tracker
from harness.gateway import port
from harness.support import free_port

PERIOD_S = 10
ACK_SIZE = len(Tracker.heartbeat_answer)
LOGIN, HEARTBEAT, ALARM = 0x01, 0x13, 0x16


@dataclass
class Client:
    socket: socket.socket
    hello: bytes
    asked: dict[int, deque[float]] = field(default_factory=dict)
    received: bytes = b""


class Fleet:
    def __init__(self, listener: int, count: int) -> None:
        self.listener, self.count = listener, count
        self.hellos = [Tracker(number + 1).hello for number in range(count)]
        self.poller = select.epoll()
        self.clients: dict[int, Client] = {}
        self.delays: dict[int, list[float]] = {}
        self.owed = 0

    def _expect(self, client: Client, number: int, since: float) -> None:
        client.asked.setdefault(number, deque()).append(since)
        self.owed += 1

    def _serve(self, timeout: float) -> None:
        for descriptor, events in self.poller.poll(max(timeout, 0)):
            client = self.clients[descriptor]
            if events & select.EPOLLOUT:
                client.socket.send(client.hello)
                self.poller.modify(descriptor, select.EPOLLIN)
                continue
            data = client.socket.recv(4096)
            assert data, "the gateway dropped a tracker"
            client.received += data
            while len(client.received) >= ACK_SIZE:
                number, client.received = client.received[3], client.received[ACK_SIZE:]
                self.delays.setdefault(number, []).append(
                    time.monotonic() - client.asked[number].popleft())
                self.owed -= 1

    def _collect(self) -> None:
        deadline = time.monotonic() + 60
        while self.owed:
            assert time.monotonic() < deadline, f"{self.owed} acks never came"
            self._serve(0.1)

    def close(self) -> None:
        for client in self.clients.values():
            client.socket.close()
        self.clients = {}

    def reconnect(self) -> float:
        """Returns the longest time from the start of the storm to a login's ack."""
        self.close()
        self.delays, started = {}, time.monotonic()
        for hello in self.hellos:
            client = Client(socket.socket(), hello)
            client.socket.setblocking(False)
            client.socket.connect_ex(("127.0.0.1", self.listener))
            self.clients[client.socket.fileno()] = client
            self.poller.register(client.socket, select.EPOLLOUT)
            self._expect(client, LOGIN, started)
        self._collect()
        return max(self.delays[LOGIN])

    def drive(self, rate: float, seconds: float) -> int:
        """The trackers take turns, at `rate` reports a second in all. Returns the frames sent."""
        clients, reports = list(self.clients.values()), int(rate * seconds)
        routine = Tracker.position(40) + Tracker.heartbeat
        self.delays, started = {}, time.monotonic()
        for turn in range(reports):
            self._serve(0)
            while (wait := started + turn / rate - time.monotonic()) > 0:
                self._serve(wait)
            client, alarm = clients[turn % self.count], turn % 100 == 0
            for number in (HEARTBEAT, ALARM) if alarm else (HEARTBEAT,):
                self._expect(client, number, time.monotonic())
            client.socket.send(routine + Tracker.alarm if alarm else routine)
        self._collect()
        return 2 * reports + len(self.delays[ALARM])


@contextmanager
def bad_clients(listener: int, first_imei: int) -> Iterator[None]:
    """Fifty each that are silent, trickle, send junk, and log in but never read."""
    sockets = [socket.create_connection(("127.0.0.1", listener)) for _ in range(200)]
    trickling, junk, deaf = sockets[50:100], sockets[100:150], sockets[150:]
    for number, client in enumerate(deaf):
        client.sendall(Tracker(first_imei + number).hello)
    for client in trickling:
        client.sendall(b"\x79\x79\x04\x00")
    plan = [(trickling, b"\x00"), (junk, random.randbytes(2000)), (deaf, Tracker.heartbeat * 2)]
    stop = threading.Event()

    def pester() -> None:
        while not stop.wait(0.1):
            for clients, data in plan:
                for client in clients:
                    with suppress(OSError):
                        client.send(data, socket.MSG_DONTWAIT)

    thread = threading.Thread(target=pester)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        for client in sockets:
            client.close()


def report_acks(fleet: Fleet, condition: str) -> None:
    for what, delays in (("all acks", fleet.delays[HEARTBEAT] + fleet.delays[ALARM]),
                         ("alarm acks", fleet.delays[ALARM])):
        slow_ms = percentile(delays, 99) * 1000
        report(f"99th percentile of {what}{condition}", f"{slow_ms:.1f} ms of {len(delays)}",
               "under 50 ms", slow_ms < 50)


def measure(site: Site, count: int, rate: float, seconds: float, whole: bool) -> float:
    """Returns the gateway's CPU microseconds for a frame."""
    listener = free_port()
    gateway = site.new_gateway(port("p", "gt06", listen=f"127.0.0.1:{listener}",
                                    max_devices=count + 100, max_connections=2 * count))
    pid = gateway.start().wait_ready().process.pid
    fleet = Fleet(listener, count)
    fleet.reconnect()
    fleet.drive(rate, 3)
    before = cpu_seconds(pid)
    frames = fleet.drive(rate, seconds)
    cost = (cpu_seconds(pid) - before) / frames * 1e6
    report(f"CPU for a frame, {count} connections", f"{cost:.1f} us")
    if whole:
        report_acks(fleet, "")
        with bad_clients(listener, count + 1):
            fleet.drive(rate, PERIOD_S)
        report_acks(fleet, ", beside 200 bad clients")
        slowest = fleet.reconnect()
        report("Last login answered when all reconnect", f"{slowest:.2f} s", "5 s", slowest <= 5)
        health = gateway.wait_health(lambda health: health["outbox"]["pending"] == 0)
        dropped = health["outbox"]["dropped"]
        report("Events dropped", str(dropped), "0", dropped == 0)
        peak = resident_mib(pid)
        report(f"Peak resident memory, {count} trackers", f"{peak:.1f} MiB", "30 MiB", peak <= 30)
    gateway.stop()
    fleet.close()
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trackers", type=int, default=10000)
    parser.add_argument("--seconds", type=float, default=20)
    options = parser.parse_args()
    count, limit = options.trackers, resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    if count < 1000 or options.seconds < 2:
        parser.error("it takes at least 1000 trackers and 2 seconds")
    if limit < count + 2000:
        parser.error(f"the limit on open files is {limit}; raise it to {count + 2000}")
    resource.setrlimit(resource.RLIMIT_NOFILE, (limit, limit))
    use_build()
    # Both fleets send at the same total rate, so that only the number of connections differs.
    rate = count / PERIOD_S
    with bench_site() as site:
        small = measure(site, count // 10, rate, options.seconds, whole=False)
        large = measure(site, count, rate, options.seconds, whole=True)
    report("Cost of a frame, large fleet to small", f"{large / small:.2f}",
           "the same, within 25 %", large / small <= 1.25)


if __name__ == "__main__":
    main()
