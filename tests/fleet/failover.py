"""Takes the broker node in use away from a fleet, twice, and accounts for every reading."""
import argparse
import shutil
import signal
import statistics
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

from harness import frames
from harness.gateway import port
from harness.site import Site
from harness.support import ROOT, free_port, wait_for

from cluster import Cluster
from consumers import QuorumConsumer, SessionConsumer

FOLDER = ROOT / "build" / "fleet"
PATIENCE_S = 240
STEADY_S = 5


class Member:
    """A gateway, and the current monitor that sends it readings numbered from 0."""

    def __init__(self, site, name, cluster):
        self.name, self.sent = name, 0
        line = free_port()
        self.gateway = site.new_gateway(
            port("line", "current", listen=f"127.0.0.1:{line}", time_sync=0),
            mqtt={"url": [node.url for node in cluster.nodes], "version": "3.1.1"},
            id=name).start()
        self.gateway.wait_ports_open()
        self.monitor = site.dial(line)

    def url_in_use(self):
        uplink = self.gateway.health()["mqtt"]
        return uplink["url"] if uplink["connected"] else None


class Traffic(threading.Thread):
    def __init__(self, members, rate):
        super().__init__(daemon=True)
        self.members, self.pause_s = members, 1 / rate / len(members)
        self.stopping = threading.Event()

    def run(self):
        due = time.monotonic()
        while not self.stopping.is_set():
            for member in self.members:
                member.monitor.send(frames.rms(member.sent))
                member.sent += 1
                due += self.pause_s
                time.sleep(max(due - time.monotonic(), 0))

    def stop(self):
        self.stopping.set()
        if self.is_alive():
            self.join()


def await_failover(members, gone):
    """Returns the seconds that each gateway takes to be seen connected to another node."""
    start, seconds = time.monotonic(), {}

    def all_moved():
        for member in members:
            if member not in seconds and member.url_in_use() not in (None, gone.url):
                seconds[member] = time.monotonic() - start
        return len(seconds) == len(members)

    # Asking fifty gateways without a pause would take the cluster's processor time.
    wait_for(lambda: all_moved() or time.sleep(0.5), "every gateway to reach another node",
             PATIENCE_S)
    return list(seconds.values())


def account(consumer, expected):
    """Prints what the consumer got of `expected`, and returns what it did not."""
    with suppress(AssertionError):
        wait_for(lambda: all(key in consumer.readings for key in expected), timeout=PATIENCE_S / 4)
    lost = sorted(key for key in expected if key not in consumer.readings)
    repeats = sum(max(consumer.readings[key] - 1, 0) for key in expected)
    print(f"  {consumer.name}: received {len(expected) - len(lost)}, lost {len(lost)}, "
          f"repeated {repeats}")
    assert len(consumer.identities) == len(consumer.readings), "a repeat had a new run or seq"
    return lost


def locate_loss(members, lost):
    healths = [member.gateway.health() for member in members]
    unread = sum(m.sent - h["ports"]["line"]["frames"] for m, h in zip(members, healths))
    dropped = sum(health["outbox"]["dropped"] for health in healths)
    print(f"  the gateways failed to read {unread} and dropped {dropped}, and hold none")
    if lost and not unread and not dropped:
        print(f"  so the cluster lost them after acknowledging them, for example {lost[:3]}")


def take_node_away(cluster, members, consumers, how, traffic):
    """Returns the node, and the readings that were lost."""
    urls = [member.url_in_use() for member in members]
    node = max(cluster.nodes, key=lambda node: urls.count(node.url))
    affected = [member for member, url in zip(members, urls) if url == node.url]
    print(f"{how.name} to {node.name}, which {len(affected)} gateways use", flush=True)
    first = {member: member.sent for member in members}
    traffic.start()
    time.sleep(STEADY_S)
    node.process.send_signal(how)
    seconds = await_failover(affected, node)
    print(f"  seconds from the signal to another node: median {statistics.median(seconds):.1f}, "
          f"longest {max(seconds):.1f}")
    node.process.wait(PATIENCE_S)
    time.sleep(STEADY_S)
    traffic.stop()
    for member in members:
        member.gateway.wait_health(lambda h: not h["outbox"]["pending"], "delivery", PATIENCE_S)

    expected = [(m.name, value) for m in members for value in range(first[m], m.sent)]
    print(f"  readings sent: {len(expected)}")
    lost = [key for consumer in consumers for key in account(consumer, expected)]
    locate_loss(members, lost)
    operator, pings = consumers[-1], {f"{how.name}-{m.name}": m.name for m in members}
    for command_id, name in pings.items():
        operator.ping(name, command_id)
    wait_for(lambda: operator.answered >= pings.keys(), "every gateway to answer", PATIENCE_S)
    print(f"  all {len(pings)} gateways answer a command", flush=True)
    return node, lost


def run(site, options):
    names = [f"site-{number}" for number in range(1, options.gateways + 1)]
    kinds = (QuorumConsumer, SessionConsumer)
    cluster = Cluster(options.rabbitmq, site.folder, names + [kind.user for kind in kinds],
                      site.pki.ca, *site.pki.issue("broker"))
    site.callback(cluster.stop)
    print(f"Starting three nodes of RabbitMQ {cluster.version}", flush=True)
    cluster.start()
    exposed = [address for address in cluster.listeners()
               if not address.startswith(("127.0.0.1:", "[::1]:"))]
    assert not exposed, f"the cluster listens beyond loopback, on {exposed}"
    consumers = [kind(cluster, site.pki) for kind in kinds]
    for consumer in consumers:
        site.callback(consumer.close)
        wait_for(consumer.ready.is_set, consumer.name, PATIENCE_S)
    members = [Member(site, name, cluster) for name in names]
    wait_for(lambda: all(member.url_in_use() for member in members), "the fleet", PATIENCE_S)

    whole, away = True, None
    for how in (signal.SIGTERM, signal.SIGKILL):
        if away:
            away.start().wait_started()
        traffic = Traffic(members, options.rate)
        site.callback(traffic.stop)
        away, lost = take_node_away(cluster, members, consumers, how, traffic)
        whole = whole and not lost
    return whole


def keep_logs(site):
    for gateway in site.children:
        gateway.config.with_name("log").write_text(gateway.log)
    print(f"The logs are under {FOLDER}.")


def main():
    parser = argparse.ArgumentParser("scripts/test-fleet", description=__doc__)
    parser.add_argument("rabbitmq", type=Path, help=argparse.SUPPRESS)
    parser.add_argument("--gateways", type=int, default=50, help="default 50")
    parser.add_argument("--rate", type=float, default=1, help="readings a second each; default 1")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    shutil.rmtree(FOLDER, ignore_errors=True)
    with Site(FOLDER) as site:
        site.callback(keep_logs, site)
        whole = run(site, options)
    print("No reading was lost." if whole else "Readings were lost.")
    return 0 if whole else 1


if __name__ == "__main__":
    sys.exit(main())
