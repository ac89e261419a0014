#!/usr/bin/python3
"""Modbus: a hundred meters over TCP, the same job in collectd, and a line with a dead slave."""
import json
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from common import ROOT, bench_site, cpu_seconds, report, resident_mib, use_build
from harness.gateway import port, section
from harness.support import free_port, wait_for

METERS = POINTS = 100
FIRST_ADDRESS = 100  # The simulated meter's load history: a hundred adjacent registers
COMPARED_METERS = 10  # collectd falls behind with all of them, which would inflate its cost.
SECONDS = 15
LINE_SECONDS = 30


@dataclass
class Result:
    rate: float  # Points a second that reach a subscriber
    share: float  # Of a core
    resident: float  # MiB, at the peak
    requests: float = 0  # For each poll
    skipped: int = 0

    @property
    def point_us(self) -> float:
        return self.share / self.rate * 1e6

    def __str__(self) -> str:
        return (f"{self.rate:,.0f} points/s, {self.point_us:.2f} µs of CPU each, "
                f"{self.resident:.1f} MiB")


def devices(count: int, interval_ms: int) -> list[str]:
    return [section("device", f"m{unit}", port="bus", unit=unit, profile="m",
                    interval_ms=interval_ms) for unit in range(1, count + 1)]


def points(count: int) -> list[str]:
    return [section("point", profile="m", name=f"p{number}", table="input",
                    address=FIRST_ADDRESS + number, scale=0.1) for number in range(count)]


def subscribe(site: Any, topic: str, output: str) -> Any:
    """A subscriber in C, since one in Python would take a core from what is measured."""
    return site.spawn("mosquitto_sub", "-h", "127.0.0.1", "-p", site.broker.plain_port,
                      "-t", topic, "-F", output)


def start_meters(site: Any) -> int:
    number: int = free_port()
    site.simulator("modbus", "--listen", f"127.0.0.1:{number}", "--count", METERS)
    return number


def measure(pid: int, meters: int, delivered: Callable[[], int]) -> Result:
    wait_for(lambda: delivered() >= 2 * meters * POINTS, "two rounds of points")
    time.sleep(0.5)  # Puts both ends of the window between two rounds.
    start, cpu, count = time.monotonic(), cpu_seconds(pid), delivered()
    time.sleep(start + SECONDS - time.monotonic())
    elapsed, cpu = time.monotonic() - start, cpu_seconds(pid) - cpu
    return Result((delivered() - count) / elapsed, cpu / elapsed, resident_mib(pid))


def run_fieldbridge(meters: int) -> Result:
    with bench_site() as site:
        subscriber = subscribe(site, "fieldbridge/gw/device/+/event/reading", "%p")
        gateway = site.new_gateway(port("bus", "modbus", connect=f"127.0.0.1:{start_meters(site)}"),
                                   *devices(meters, 1000), *points(POINTS)).start().wait_ready()
        result = measure(gateway.pid, meters, lambda: subscriber.log.count('"p'))
        health = gateway.health()["ports"]["bus"]
        readings = [json.loads(line) for line in subscriber.log.split("\n")[:-1]]
        assert all(len(reading["data"]["values"]) == POINTS for reading in readings)
        result.requests = health["frames"] / max(reading["seq"] for reading in readings)
        result.skipped = health["counters"].get("skipped_polls", 0)
        return result


def collectd_config(site: Any, slave_port: int) -> str:
    cert, key = site.pki.issue("collectd")
    data = "".join(
        f'<Data "p{number}">\nRegisterBase {FIRST_ADDRESS + number}\nRegisterType Uint16\n'
        f'RegisterCmd ReadInput\nType gauge\nInstance "p{number}"\nScale 0.1\n</Data>\n'
        for number in range(POINTS))
    collect = "".join(f'Collect "p{number}"\n' for number in range(POINTS))
    slaves = "".join(f'<Slave {unit}>\nInstance "m{unit}"\n{collect}</Slave>\n'
                     for unit in range(1, COMPARED_METERS + 1))
    return f"""
Hostname "gw"
FQDNLookup false
BaseDir "{site.folder}"
PIDFile "{site.folder}/collectd.pid"
Interval 1
LoadPlugin modbus
LoadPlugin mqtt
<Plugin modbus>
{data}<Host "bus">
Address "127.0.0.1"
Port "{slave_port}"
Interval 1
{slaves}</Host>
</Plugin>
<Plugin mqtt>
<Publish "broker">
Host "localhost"
Port {site.broker.port}
CACert "{site.pki.ca}"
CertificateFile "{cert}"
CertificateKeyFile "{key}"
QoS 1
</Publish>
</Plugin>
"""


def run_collectd() -> Result:
    """The same slave, points, broker, TLS and QoS. It uses a request and a message for each."""
    with bench_site() as site:
        subscriber = subscribe(site, "collectd/#", ".")
        config = site.folder / "collectd.conf"
        config.write_text(collectd_config(site, start_meters(site)))
        collectd = site.spawn("/usr/sbin/collectd", "-f", "-C", config)
        return measure(collectd.process.pid, COMPARED_METERS, lambda: subscriber.log.count(".\n"))


def line_rate(*simulator_options: str) -> float:
    """Readings a second from units 1 and 3, from the first poll on, at 9600 baud."""
    with bench_site() as site:
        path = site.folder / "line"
        site.simulator("modbus", "--pty", path, "--count", 3, "--baud", 9600, *simulator_options)
        site.gateway(port("bus", "modbus", serial=path), *devices(3, 200), *points(10))
        site.cloud.event("bus-m1", "reading")
        time.sleep(LINE_SECONDS)
        readings = site.cloud.events("bus-m1") + site.cloud.events("bus-m3")
        return len(readings) / 2 / LINE_SECONDS


def main() -> None:
    subprocess.run(["bash", "-c", '. "$0" && need collectd-core libmosquitto1 mosquitto-clients',
                    ROOT / "scripts" / "common.sh"], check=True)
    use_build()
    full = run_fieldbridge(METERS)
    report(f"{METERS} devices of {POINTS} points, each second, over TCP", str(full))
    report("  polls skipped", str(full.skipped), "0", full.skipped == 0)
    report("  peak resident", f"{full.resident:.1f} MiB", "at most 14", full.resident <= 14)
    report("  CPU", f"{full.share:.2%} of a core", "under 10 %", full.share < 0.1)
    report(f"  requests for {POINTS} adjacent registers", f"{full.requests:.2f}", "1",
           full.requests < 1.1)
    ours, theirs = run_fieldbridge(COMPARED_METERS), run_collectd()
    report(f"{COMPARED_METERS} such devices: fieldbridge", str(ours))
    report(f"{COMPARED_METERS} such devices: collectd", str(theirs))
    report("  CPU for each point, against collectd", f"{ours.point_us / theirs.point_us:.1%}",
           "half or less", ours.point_us <= theirs.point_us / 2)
    healthy, with_dead = line_rate(), line_rate("-o", "dead=2")
    report("Three slaves at 200 ms, one dead: the others' rate",
           f"{with_dead:.2f} of {healthy:.2f} a second, {with_dead / healthy:.0%}",
           "at least 90 %", with_dead >= 0.9 * healthy)


if __name__ == "__main__":
    main()
