"""A three-node RabbitMQ cluster with MQTT over TLS, on loopback, from unpacked Debian packages."""

import json
import os
import secrets
import socket
import subprocess
from pathlib import Path

from harness.support import free_port, wait_for

PASSWORD = "throw-away"
# A gateway's session is a queue on the node where it first subscribed. Unless that queue is
# mirrored, no other node lets the gateway subscribe while that one is down.
SESSION_POLICY = {
    "vhost": "/",
    "name": "sessions",
    "pattern": "^mqtt-subscription-",
    "apply-to": "queues",
    "definition": {"ha-mode": "all", "ha-sync-mode": "automatic"},
}


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Node:
    def __init__(self, cluster, number):
        self.cluster = cluster
        self.name = f"rabbit{number}@localhost"
        self.folder = cluster.folder / f"rabbit{number}"
        self.folder.mkdir()
        self.mqtt_port, self.amqp_port, self.cluster_port = free_port(), free_port(), free_port()
        self.url = f"mqtts://localhost:{self.mqtt_port}"
        self.process, self.log_start = None, 0

    def settings(self):
        cluster = self.cluster
        peers = {
            f"cluster_formation.classic_config.nodes.{number}": node.name
            for number, node in enumerate(cluster.nodes, 1)
        }
        return peers | {
            "cluster_formation.peer_discovery_backend": "classic_config",
            "cluster_partition_handling": "pause_minority",
            "load_definitions": cluster.folder / "definitions.json",
            "distribution.listener.interface": "127.0.0.1",
            "listeners.tcp.1": f"127.0.0.1:{self.amqp_port}",
            "mqtt.listeners.tcp": "none",
            "mqtt.listeners.ssl.1": f"127.0.0.1:{self.mqtt_port}",
            "mqtt.allow_anonymous": "false",
            "mqtt.ssl_cert_login": "true",
            "ssl_cert_login_from": "common_name",
            "ssl_options.cacertfile": cluster.ca_file,
            "ssl_options.certfile": cluster.cert_file,
            "ssl_options.keyfile": cluster.key_file,
            "ssl_options.verify": "verify_peer",
            "ssl_options.fail_if_no_peer_cert": "true",
        }

    def start(self):
        folder = self.folder
        lines = (f"{name} = {value}\n" for name, value in self.settings().items())
        (folder / "rabbitmq.conf").write_text("".join(lines))
        (folder / "plugins").write_text("[rabbitmq_mqtt].\n")
        environment = self.cluster.environment | {
            "RABBITMQ_NODENAME": self.name,
            "RABBITMQ_DIST_PORT": str(self.cluster_port),
            "RABBITMQ_CONFIG_FILE": str(folder / "rabbitmq.conf"),
            "RABBITMQ_ADVANCED_CONFIG_FILE": str(folder / "advanced.config"),
            "RABBITMQ_CONF_ENV_FILE": str(folder / "environment"),
            "RABBITMQ_ENABLED_PLUGINS_FILE": str(folder / "plugins"),
            "RABBITMQ_MNESIA_BASE": str(folder / "data"),
            "RABBITMQ_LOGS": "-",
            "RABBITMQ_LOG_BASE": str(folder),
            # The start script then becomes the node, instead of its parent.
            "RUNNING_UNDER_SYSTEMD": "true",
        }
        with open(folder / "log", "a") as log:
            self.log_start = log.tell()
            self.process = subprocess.Popen(
                [self.cluster.home / "sbin/rabbitmq-server"],
                env=environment, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
            )
        return self

    def wait_started(self):
        wait_for(self.has_started, f"{self.name} to start", timeout=300)

    def has_started(self):
        log = (self.folder / "log").read_bytes()[self.log_start:].decode(errors="replace")
        if self.process.poll() is not None:
            raise RuntimeError(f"{self.name} did not start:\n{log[-4000:]}")
        return "Server startup complete" in log

    def stop(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Cluster:
    """Each of `users` logs in with a certificate of that name, or over AMQP with PASSWORD."""

    def __init__(self, root, folder, users, ca_file, cert_file, key_file):
        self.folder = folder
        self.ca_file, self.cert_file, self.key_file = ca_file, cert_file, key_file
        self.home = next(Path(root, "usr/lib/rabbitmq/lib").glob("rabbitmq_server-*"))
        self.version = self.home.name.split("-")[1]
        self.erlang = Path(root, "usr/lib/erlang")
        self.epmd_port = free_port()
        self.environment = {
            "PATH": f"{self.erlang}/bin:{os.environ['PATH']}",
            "HOME": str(folder),
            "LANG": "C.UTF-8",
            "ERL_ROOTDIR": str(self.erlang),
            "ERL_EPMD_ADDRESS": "127.0.0.1",
            "ERL_EPMD_PORT": str(self.epmd_port),
            "ERL_FLAGS": "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1} "
                         "-syslog protocol {rfc3164,udp,[{ip,{127,0,0,1}}]}",
            "RABBITMQ_SCHEDULER_BIND_TYPE": "u",
        }
        anything = {"vhost": "/", "configure": ".*", "read": ".*", "write": ".*"}
        definitions = {
            "vhosts": [{"name": "/"}],
            "users": [{"name": user, "password": PASSWORD, "tags": []} for user in users],
            "permissions": [{"user": user} | anything for user in users],
            "policies": [SESSION_POLICY],
        }
        (folder / "definitions.json").write_text(json.dumps(definitions))
        self.nodes = [Node(self, number) for number in (1, 2, 3)]
        self.epmd = None

    def start(self):
        cookie = self.folder / ".erlang.cookie"
        cookie.write_text(secrets.token_hex())
        cookie.chmod(0o400)
        self.epmd = subprocess.Popen([self.erlang / "bin/epmd"], env=self.environment,
                                     stderr=subprocess.DEVNULL)
        wait_for(lambda: accepts(self.epmd_port), "epmd to start")
        for node in self.nodes:
            node.start()
        for node in self.nodes:
            node.wait_started()

    def listeners(self):
        """The addresses on which the nodes and epmd listen, as the kernel has them."""
        pids = [self.epmd.pid] + [node.process.pid for node in self.nodes]
        table = subprocess.run(["ss", "-Hltunp"], capture_output=True, text=True, check=True)
        return [
            line.split()[4]
            for line in table.stdout.splitlines()
            if any(f"pid={pid}," in line for pid in pids)
        ]

    def stop(self):
        for node in self.nodes:
            node.stop()
        if self.epmd:
            self.epmd.kill()
            self.epmd.wait()
