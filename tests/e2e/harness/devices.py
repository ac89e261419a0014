"""The field's side: a pseudo-terminal or a socket on which a test plays the devices."""
import os
import select
import socket
import time
import tty

from .support import PATIENCE_S, free_port


class Wire:
    """Subclasses set `fd`."""

    def __init__(self):
        self.pending = b""

    def _ready(self, event, timeout):
        poller = select.poll()
        poller.register(self.fd, event)
        return poller.poll(max(timeout, 0) * 1000)

    def send(self, data):
        view = memoryview(data)
        while view:
            assert self._ready(select.POLLOUT, PATIENCE_S), "the gateway does not read"
            view = view[os.write(self.fd, view):]

    def _fill(self, timeout):
        """False after the timeout or at the end of the stream."""
        if not self._ready(select.POLLIN, timeout):
            return False
        try:
            data = os.read(self.fd, 65536)
        except OSError:
            data = b""
        self.pending += data
        return bool(data)

    def read(self, count, timeout=None):
        """Exactly `count` bytes."""
        deadline = time.monotonic() + (timeout or PATIENCE_S)
        while len(self.pending) < count:
            assert self._fill(deadline - time.monotonic()), (
                f"wanted {count} bytes, but got only {self.pending.hex()!r}")
        data, self.pending = self.pending[:count], self.pending[count:]
        return data

    def expect(self, data):
        assert self.read(len(data)).hex() == data.hex()

    def available(self, timeout=0):
        """Whatever has arrived, after waiting up to `timeout` for the first of it."""
        while self._fill(0 if self.pending else timeout):
            pass
        data, self.pending = self.pending, b""
        return data


class Terminal(Wire):
    """A serial adapter. The gateway opens `path`."""

    def __init__(self, path, plugged=True):
        super().__init__()
        self.path, self.fd, self.slave = path, None, None
        if plugged:
            self.plug()

    def plug(self):
        self.fd, self.slave = os.openpty()
        os.set_blocking(self.fd, False)
        tty.setraw(self.slave)
        self.pending = b""
        self.path.symlink_to(os.ttyname(self.slave))

    def close(self):
        """Unplugs it."""
        if self.fd is not None:
            self.path.unlink()
            os.close(self.fd)
            os.close(self.slave)
            self.fd = None


class Connection(Wire):
    def __init__(self, connected_socket):
        super().__init__()
        self.socket = connected_socket
        self.socket.setblocking(False)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.fd = self.socket.fileno()

    def wait_closed(self):
        """Waits for the gateway to hang up, and returns what it sent before that."""
        deadline = time.monotonic() + PATIENCE_S
        while self._fill(deadline - time.monotonic()):
            pass
        assert time.monotonic() < deadline, "the gateway kept the connection"
        return self.pending

    def close(self):
        self.socket.close()


class Server:
    """A serial server, or a device that waits for the gateway to dial `address`."""

    def __init__(self, host="127.0.0.1", port=None):
        self.port = port or free_port()
        self.address = f"[{host}]:{self.port}" if ":" in host else f"{host}:{self.port}"
        self.socket = socket.create_server(
            (host, self.port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
        self.socket.settimeout(PATIENCE_S)

    def accept(self):
        return Connection(self.socket.accept()[0])

    def close(self):
        self.socket.close()
