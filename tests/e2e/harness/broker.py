"""Mosquitto on loopback."""
import getpass
import shutil
import socket

from .support import Child, free_port, wait_for


class Broker(Child):
    """Listens with TLS and client certificates on `port`, and in the clear on `plain_port`.

    `extra` is more lines of configuration, and `tls_extra` more for the TLS listener. With
    `websocket` it also listens on `websocket_port`. With `persistent` sessions and retained
    messages outlast a clean stop.
    """

    def __init__(self, folder, pki, extra="", tls_extra="require_certificate true",
                 identity=None, websocket=False, persistent=False):
        super().__init__()
        folder.mkdir(parents=True, exist_ok=True)
        self.port, self.plain_port, self.websocket_port = free_port(), free_port(), free_port()
        self.url = f"mqtts://localhost:{self.port}"
        self.config = folder / "mosquitto.conf"
        cert, key = identity or pki.issue("broker")
        self.config.write_text("\n".join([
            f"user {getpass.getuser()}",
            "allow_anonymous true",
            "set_tcp_nodelay true",
            # Not 0, for no limit: 2.0.11 would then hang up on a client that it refuses.
            "max_queued_messages 10000000",
            f"persistence {str(persistent).lower()}",
            f"persistence_location {folder}/",
            extra,
            f"listener {self.port} 127.0.0.1",
            f"cafile {pki.ca}", f"certfile {cert}", f"keyfile {key}",
            tls_extra,
            f"listener {self.websocket_port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4"
            if websocket else "",
            f"listener {self.plain_port} 127.0.0.1",
            "",
        ]))

    def _answers(self):
        assert self.running, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.plain_port)) == 0

    def start(self):
        self.spawn([shutil.which("mosquitto") or "/usr/sbin/mosquitto", "-c", self.config])
        wait_for(self._answers, "the broker to listen")
        return self
