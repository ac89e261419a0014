"""One test's world. It makes the parts, and takes them down in the end."""
import socket
from contextlib import ExitStack
from functools import cached_property

from .broker import Broker
from .cloud import Cloud
from .devices import Connection, Server, Terminal
from .gateway import Gateway
from .pki import Pki
from .relay import Relay
from .support import PATIENCE_S, Child, program


class Site(ExitStack):
    """`broker` and `cloud` start on first use. Assign to them first to have others."""

    def __init__(self, folder, pki=None):
        super().__init__()
        self.folder = folder
        self.pki = pki or Pki(folder / "pki")
        self.children, self.clouds = [], []

    def _path(self, stem):
        return self.folder / f"{stem}{len(self.children)}"

    def _own(self, child):
        self.children.append(child)
        self.callback(child.stop)
        return child

    def _closing(self, thing):
        self.callback(thing.close)
        return thing

    def new_broker(self, **options):
        """Not started."""
        return self._own(Broker(self._path("broker"), self.pki, **options))

    def new_cloud(self, broker=None, **options):
        cloud = self._closing(Cloud((broker or self.broker).plain_port, **options))
        self.clouds.append(cloud)
        return cloud

    @cached_property
    def broker(self):
        return self.new_broker().start()

    @cached_property
    def cloud(self):
        return self.new_cloud()

    def new_gateway(self, *sections, mqtt=None, **settings):
        """Not started. Its id is `gw`, its clock trusted, and it has a client certificate."""
        cert, key = self.pki.issue(settings.get("id", "gw"))
        mqtt = {"ca_file": self.pki.ca, "cert_file": cert, "key_file": key, **(mqtt or {})}
        if "url" not in mqtt:
            mqtt["url"] = [self.broker.url]
        return self._own(Gateway(self._path("gateway"), sections, settings, mqtt))

    def gateway(self, *sections, mqtt=None, **settings):
        """Started, with the cloud listening, the broker connected and every port open."""
        self.cloud.wait_subscribed()
        return self.new_gateway(*sections, mqtt=mqtt, **settings).start().wait_ready()

    def relay(self):
        """For mqtt={"url": [relay.url]}."""
        return self._closing(Relay(self.broker.port))

    def terminal(self, name="tty", plugged=True):
        return self._closing(Terminal(self.folder / name, plugged))

    def dial(self, port, host="127.0.0.1"):
        return self._closing(Connection(socket.create_connection((host, port), PATIENCE_S)))

    def server(self, host="127.0.0.1", port=None):
        return self._closing(Server(host, port))

    def spawn(self, *command, **options):
        child = self._own(Child())
        child.spawn([str(word) for word in command], **options)
        return child

    def simulator(self, *arguments):
        return self.spawn(*program("fieldbridge-sim"), *arguments)
