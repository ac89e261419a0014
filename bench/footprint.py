#!/usr/bin/python3
"""Memory with a mesh and a current port busy, CPU when idle, and latency, on both back ends."""
import statistics
import time

from common import bench_site, cpu_seconds, percentile, report, resident_mib, use_build
from harness import frames
from harness.gateway import port
from harness.support import free_port
from load import Counter, dial


def measure(library: str) -> None:
    with bench_site() as site:
        radio, line = site.folder / "radio", free_port()
        gateway = site.new_gateway(port("radio", "mesh", serial=radio, **frames.MESH_OPTIONS),
                                   port("line", "current", listen=f"127.0.0.1:{line}")).start()
        pid = gateway.pid
        nodes = site.simulator("mesh", "--pty", radio, "--count", 50, "--rate", 2)
        monitors = site.simulator("current", "--connect", f"127.0.0.1:{line}", "--count", 50,
                                  "--rate", 20, "-o", "fault_s=5")
        time.sleep(20)
        total = sum(each["frames"] for each in gateway.wait_ready().health()["ports"].values())
        peak = resident_mib(pid)
        report(f"{library}: peak resident, {total // 20} frames a second", f"{peak:.1f} MiB",
               "10 MiB", peak <= 10)
        monitors.stop()
        nodes.stop()
        site.terminal("radio")
        gateway.wait_ports_open()

        connection = dial(line)
        time.sleep(12)  # Lets the last waveforms time out.
        latencies = Counter(site.broker.plain_port).latencies_ms(connection)
        median = statistics.median(latencies)
        report(f"{library}: latency, median and 99th percentile",
               f"{median:.2f} ms, {percentile(latencies, 99):.2f} ms", "median 1 ms", median < 1)

        before = cpu_seconds(pid)
        time.sleep(30)
        share = (cpu_seconds(pid) - before) / 30 * 100
        report(f"{library}: CPU when idle", f"{share:.3f} %", "0.1 %", share < 0.1)


if __name__ == "__main__":
    for name, build in (("Paho", "release"), ("libmosquitto", "release-mosquitto")):
        use_build(build)
        measure(name)
