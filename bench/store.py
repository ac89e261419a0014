#!/usr/bin/python3
"""What the store costs: bytes written, and memory, start-up and draining with a large backlog.

Usage: bench/store.py [BUILD]
"""
import sys
import time

from common import bench_site, disk_bytes_written, report, resident_mib, use_build
from harness.gateway import Gateway, port
from harness.site import Site
from harness.support import free_port
from load import Counter, dial, reading, readings


def start(site: Site, online: bool, **settings: int) -> tuple[Gateway, int]:
    line = free_port()
    url = site.broker.url if online else f"mqtts://localhost:{free_port()}"
    gateway = site.new_gateway(port("line", "current", listen=f"127.0.0.1:{line}"),
                               mqtt={"url": [url]}, **settings).start()
    gateway.wait_connected(online)
    gateway.wait_ports_open()
    return gateway, line


def online() -> float:
    """Returns the live rate."""
    with bench_site() as site:
        gateway, line = start(site, True)
        counter, connection, load = Counter(site.broker.plain_port), dial(line), readings(100000)
        before = disk_bytes_written(gateway.pid)
        rate = 100000 / counter.time(100000, lambda: connection.sendall(load))
        written = disk_bytes_written(gateway.pid) - before
        report(f"Written for 100,000 readings online, at {rate:,.0f} a second", f"{written} bytes",
               "0", written == 0)
        return rate


def offline() -> None:
    count = 6000
    with bench_site() as site:
        gateway, line = start(site, False)
        connection, pid = dial(line), gateway.pid
        before, began = disk_bytes_written(pid), time.monotonic()
        for number in range(count):
            time.sleep(max(0, began + number / 100 - time.monotonic()))
            connection.sendall(reading(1000 + number))
        gateway.wait_health(lambda health: health["outbox"]["stored"] == count)
        written = disk_bytes_written(pid) - before
        gateway.stop()
        held = (gateway.state_dir / "store.db").stat().st_size
        cloud = site.cloud
        sizes: list[int] = []
        cloud.client.message_callback_add(
            "fieldbridge/gw/device/+/event/rms", lambda _c, _u, got: sizes.append(len(got.payload)))
        gateway.mqtt["url"] = [site.broker.url]
        gateway.write_config()
        gateway.start().wait_health(lambda _: len(sizes) >= count)
        ratio = written / sum(sizes)
        report("Written for each byte of JSON, offline at 100 a second", f"{ratio:.2f} bytes",
               "3", ratio <= 3)
        report("Each of those readings: as JSON, in the store, written",
               f"{sum(sizes) // count}, {held // count}, {written // count} bytes")


def lone_readings() -> None:
    count = 300
    with bench_site() as site:
        gateway, line = start(site, False, spill_ms=0)
        connection, before = dial(line), disk_bytes_written(gateway.pid)
        for number in range(1, count + 1):
            connection.sendall(reading(number))
            gateway.wait_health(lambda health: health["outbox"]["stored"] == number)
        written = disk_bytes_written(gateway.pid) - before
        report("Written for a reading that has a commit to itself", f"{written // count} bytes")


def backlog(count: int, live_rate: float) -> None:
    with bench_site() as site:
        gateway, line = start(site, False, store_max_kb=1 << 20)
        dial(line).sendall(readings(count))
        gateway.wait_health(lambda health: health["outbox"]["stored"] == count, timeout=600)
        filling = resident_mib(gateway.pid)
        gateway.kill()
        began = time.perf_counter()
        assert gateway.start().wait_ports_open()["outbox"]["stored"] == count
        startup = time.perf_counter() - began
        report(f"Backlog of {count:,}: start-up after SIGKILL", f"{startup:.2f} s", "1 s",
               startup < 1)
        counter = Counter(site.broker.plain_port)
        gateway.mqtt["url"] = [site.broker.url]
        rate = count / counter.time(count, gateway.reload)
        report(f"Backlog of {count:,}: drains at", f"{rate:,.0f} a second, {rate / live_rate:.0%}",
               "80 % of live", rate >= 0.8 * live_rate)
        peak = max(filling, resident_mib(gateway.pid))
        report(f"Backlog of {count:,}: peak resident", f"{peak:.1f} MiB", "12 MiB", peak <= 12)


if __name__ == "__main__":
    use_build(*sys.argv[1:])
    live = online()
    offline()
    lone_readings()
    for size in (100000, 1000000):
        backlog(size, live)
