"""Two kinds of durable consumer. Each counts the readings that it gets, and fails over itself."""
import itertools
import json
import ssl
import threading
from collections import Counter

import paho.mqtt.client as mqtt
import pika

from cluster import PASSWORD


class Consumer:
    """Subclasses have a `name`, and a `consume` that returns or raises when its node goes."""

    def __init__(self, cluster, pki):
        self.pki = pki
        self.readings = Counter()  # How often each (gateway, value) came
        self.identities = set()  # (gateway, run, seq)
        self.ready, self.stopping = threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self._run, args=(cluster,), daemon=True)
        self.thread.start()

    def _run(self, cluster):
        for node in itertools.cycle(cluster.nodes):
            try:
                self.consume(node)
            except (OSError, pika.exceptions.AMQPError):
                pass
            if self.stopping.wait(0.2):
                return

    def count(self, payload):
        event = json.loads(payload)
        self.readings[event["gateway"], event["data"]["channels"][0]["value"]] += 1
        self.identities.add((event["gateway"], event["run"], event["seq"]))

    def close(self):
        self.stopping.set()
        self.thread.join(10)


class QuorumConsumer(Consumer):
    name = "AMQP, quorum queue"
    user = "store"

    def consume(self, node):
        login = pika.PlainCredentials(self.user, PASSWORD)
        with pika.BlockingConnection(
                pika.ConnectionParameters("127.0.0.1", node.amqp_port, credentials=login)) as link:
            channel = link.channel()
            channel.queue_declare("readings", durable=True, arguments={"x-queue-type": "quorum"})
            channel.queue_bind("readings", "amq.topic", "fieldbridge.*.device.*.event.rms")
            channel.basic_qos(prefetch_count=500)
            self.ready.set()
            for delivery, _, payload in channel.consume("readings", inactivity_timeout=0.2):
                if self.stopping.is_set():
                    return
                if delivery:
                    self.count(payload)
                    channel.basic_ack(delivery.delivery_tag)


class SessionConsumer(Consumer):
    """It can send commands, too."""

    name = "MQTT, persistent session"
    user = "operator"

    def __init__(self, cluster, pki):
        self.client = None
        self.answered = set()  # The ids of commands that are done
        super().__init__(cluster, pki)

    def _on_message(self, _client, _data, message):
        if not message.topic.endswith("/reply"):
            self.count(message.payload)
        elif (reply := json.loads(message.payload))["state"] == "done":
            self.answered.add(reply["id"])

    def consume(self, node):
        context = ssl.create_default_context(cafile=self.pki.ca)
        context.load_cert_chain(*self.pki.issue(self.user))
        client = mqtt.Client(self.user, clean_session=False)
        client.tls_set_context(context)
        client.on_message = self._on_message
        client.on_subscribe = lambda *_: self.ready.set()
        client.connect("localhost", node.mqtt_port)
        client.subscribe([("fieldbridge/+/device/+/event/rms", 1), ("fieldbridge/+/reply", 1)])
        self.client = client
        while not self.stopping.is_set() and client.loop(0.2) == mqtt.MQTT_ERR_SUCCESS:
            pass

    def ping(self, gateway, command_id):
        self.client.publish(f"fieldbridge/{gateway}/command",
                            json.dumps({"id": command_id, "command": "ping"}), 1)
