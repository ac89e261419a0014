"""A seeded storm of faults around the real daemon, judged by the outbox's promises.

Numbered records come from three mesh ports, whose nodes are acknowledged, and from a current
monitor, which is not. The seed fixes the faults and their order; their timing is the machine's.
"""
import json
import random
import resource
import signal
import socket
import struct
import threading
import time
from collections import Counter

from . import frames
from .devices import Connection
from .gateway import port
from .support import PATIENCE_S, free_port

SPILL_MS = 250
NODES = 24  # On each mesh port; each has one upload outstanding, so an answer names its record.
UNLIMITED = resource.RLIM_INFINITY


class Books:
    """What has reached the broker. It keeps numbers only, so that a million records fit."""

    def __init__(self, cloud):
        self.arrived, self.identities, self.conflicts = {}, {}, []
        self.repeats = 0
        cloud.client.on_message = self._on_message

    def _on_message(self, _client, _data, message):
        if message.topic.endswith("/batch") or "/event/" in message.topic:
            body = json.loads(message.payload)
            for event in body if isinstance(body, list) else [body]:
                self._note(event)

    def _note(self, event):
        identity = int(event["run"], 16) << 32 | event["seq"]
        if event["type"] == "data":
            number = int(event["data"]["raw"], 16)
        elif event["type"] == "rms":
            number = event["data"]["channels"][0]["value"]
        else:
            if event["type"] != "data_dropped":
                self.conflicts.append(event)
            return
        self.repeats += number in self.arrived
        if (self.arrived.setdefault(number, identity) != identity
                or self.identities.setdefault(identity, number) != number):
            self.conflicts.append(event)


class MeshField:
    """Nodes that never send a number twice, so that any repeat is the gateway's own."""

    def __init__(self, ordeal, wire):
        self.ordeal, self.wire, self.outstanding = ordeal, wire, {}

    def step(self):
        uploads = b""
        for sn in range(frames.NODE_SN, frames.NODE_SN + NODES):
            if sn not in self.outstanding:
                self.outstanding[sn] = self.ordeal.next_number()
                uploads += frames.mesh_upload(struct.pack(">I", self.outstanding[sn]), sn)
        self.wire.send(uploads)
        self.collect()

    def collect(self):
        data = self.wire.available()
        whole = len(data) - len(data) % 25
        self.wire.pending = data[whole:]
        for at in range(0, whole, 25):
            number = self.outstanding.pop(int.from_bytes(data[at + 13:at + 17], "big"))
            (self.ordeal.acknowledged if data[at + 21] else self.ordeal.refused).append(number)


class Ordeal:
    def __init__(self, site, seed, burst=20):
        self.site, self.random, self.burst = site, random.Random(seed), burst
        # A broker that forgets what it has acknowledged would lose records by itself.
        site.broker = site.new_broker(persistent=True).start()
        self.books, self.relay = Books(site.cloud), site.relay()
        self.ports = [free_port() for _ in range(4)]
        self.gateway = site.new_gateway(
            *(port(f"mesh{index}", "mesh", listen=f"127.0.0.1:{number}", time_sync=0,
                   **frames.MESH_OPTIONS) for index, number in enumerate(self.ports[:3])),
            port("line", "current", listen=f"127.0.0.1:{self.ports[3]}"),
            mqtt={"url": [self.relay.url], "keepalive": 5}, spill_ms=SPILL_MS,
            store_max_kb=1 << 20, log_level="error")
        self.count, self.tally, self.deck = 0, Counter(), []
        self.acknowledged, self.refused = [], []
        self.owed, self.unconfirmed = [], []  # Readings that must arrive, and those that may not

    def next_number(self):
        self.count += 1
        return self.count

    def _start(self):
        self.gateway.mqtt["batch"] = self.random.choice([1, 1, 32])
        self.gateway.write_config()
        self.gateway.start().wait_ports_open()
        wires = [Connection(socket.create_connection(("127.0.0.1", n))) for n in self.ports]
        self.fields, self.line = [MeshField(self, wire) for wire in wires[:3]], wires[3]
        self.readings = []  # Of this start
        self.seen = []  # (asked, answered, how many of them the gateway had read by then)
        self.settled, self.disk_failed = 0, False

    def _flow(self, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            for field in self.fields:
                field.step()
            numbers = [self.next_number() for _ in range(self.burst)]
            self.line.send(b"".join(map(frames.rms, numbers)))
            self.readings += numbers
            self._note_window()
            time.sleep(0.01)

    def _note_window(self):
        """A reading is past the window once spill_ms have gone by and a commit has had its turn.

        The daemon answers between turns of its loop, so a few answers in a row stand for "one
        commit" however slow the machine is.
        """
        asked = time.monotonic()
        health = self.gateway.health()
        self.seen.append((asked, time.monotonic(), health["ports"]["line"]["frames"]))
        if len(self.seen) > 6 and not self.disk_failed:
            old_enough = self.seen[-6][0] - SPILL_MS / 1000
            self.settled = max((read for _, answered, read in self.seen if answered < old_enough),
                               default=0)

    def _fill_disk(self, full):
        self.disk_failed = True
        resource.prlimit(self.gateway.process.pid, resource.RLIMIT_FSIZE,
                         (0 if full else UNLIMITED, UNLIMITED))

    def _restart_broker(self):
        self.relay.go_down()
        self.site.broker.stop()
        self.site.broker.start()
        self.relay.heal()

    def _fault(self):
        relay = self.relay
        faults = {
            "cut": relay.cut,
            "outage": relay.go_down,
            "swallow": lambda: vars(relay).update(swallow_up=True, swallow_down=True),
            "lost acknowledgements": lambda: vars(relay).update(swallow_down=True),
            "delay": lambda: vars(relay).update(delay_s=self.random.uniform(0.01, 0.3)),
            "calm": lambda: (relay.cut(), relay.heal()),
            "broker restart": self._restart_broker,
            "full disk": lambda: self._fill_disk(True),
        }
        # Dealt like cards, so that even a short run has each of them.
        self.deck = self.deck or self.random.sample([*faults, "calm"], len(faults) + 1)
        name = self.deck.pop()
        self.tally[name] += 1
        faults[name]()
        self._flow(self.random.uniform(0.05, 0.6))
        if name == "full disk":
            self._fill_disk(False)

    def _kill(self):
        self.gateway.stop(signal.SIGKILL)
        self.tally["kill"] += 1
        for field in self.fields:
            field.collect()
            field.wire.close()
        self.line.close()
        self.owed += self.readings[:self.settled]
        self.unconfirmed += self.readings[self.settled:]

    def run(self, kills, records=0):
        while self.tally["kill"] < kills or self.count < records:
            if self.random.random() < 0.6:
                self.relay.heal()
            self._start()
            self._flow(self.random.uniform(0.02, 0.3))
            for _ in range(self.random.randint(1, 2)):
                self._fault()
            self._kill()
        self.relay.heal()
        self.gateway.start()
        self.gateway.wait_health(lambda h: h["mqtt"]["connected"] and not h["outbox"]["pending"],
                                 "the backlog to drain", PATIENCE_S + self.count / 1000)
        self._wait_for_the_subscriber()
        return self.verdict()

    def _wait_for_the_subscriber(self):
        cloud, seen = self.site.cloud, threading.Event()
        cloud.wait_subscribed()
        cloud.client.message_callback_add(cloud.base + "end", lambda *_: seen.set())
        cloud.publish("end", b"")
        assert seen.wait(PATIENCE_S + self.count / 1000), "the subscriber never caught up"

    def verdict(self):
        def missing(numbers):
            return [number for number in numbers if number not in self.books.arrived]

        lost = missing(self.acknowledged)
        assert not lost, f"{len(lost)} acknowledged records were lost, such as {lost[:5]}"
        assert not self.books.conflicts, f"repeats changed identity: {self.books.conflicts[:2]}"
        late = missing(self.owed)
        assert not late, f"{len(late)} readings were lost from before the window: {late[:5]}"
        assert self.acknowledged and self.owed, "nothing was put to the test"
        return {"records": self.count, "acknowledged": len(self.acknowledged),
                "refused to the node": len(self.refused), "acknowledged and lost": len(lost),
                "readings past the window": len(self.owed), "of those lost": len(late),
                "readings within it, or on a full disk": len(self.unconfirmed),
                "of these lost": len(missing(self.unconfirmed)),
                "repeats": self.books.repeats, **self.tally}
