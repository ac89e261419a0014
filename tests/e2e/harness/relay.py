"""A TCP relay that stands for a poor mobile link."""
import select
import socket
import threading
import time

from .support import free_port


class Relay:
    """Passes loopback connections on to `target_port`. Set the attributes to spoil the link."""

    def __init__(self, target_port):
        self.target_port = target_port
        self.port = free_port()
        self.url = f"mqtts://localhost:{self.port}"
        self.refusing = False
        self.swallow_up = self.swallow_down = False  # Takes bytes, and passes none on
        self.delay_s = 0
        self.connections = self.bytes_up = self.bytes_down = 0
        self._sockets = set()
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        while True:
            try:
                near = self._listener.accept()[0]
            except OSError:
                return
            threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        far = socket.socket()
        self._sockets |= {near, far}
        try:
            if not self.refusing:
                far.connect(("127.0.0.1", self.target_port))
                self.connections += 1
                self._pump(near, far)
        except OSError:
            pass
        self._sockets -= {near, far}
        near.close()
        far.close()

    def _pump(self, near, far):
        poller = select.poll()
        for end in (near, far):
            end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            poller.register(end, select.POLLIN)
        while True:
            for fd, _ in poller.poll():
                upward = fd == near.fileno()
                data = (near if upward else far).recv(65536)
                if not data:
                    return
                self.bytes_up += len(data) * upward
                self.bytes_down += len(data) * (not upward)
                if self.delay_s:
                    time.sleep(self.delay_s)
                if not (self.swallow_up if upward else self.swallow_down):
                    (far if upward else near).sendall(data)

    def cut(self):
        """Ends the connections that are open now."""
        for end in list(self._sockets):
            try:
                end.shutdown(socket.SHUT_RDWR)
            except OSError:
                pass

    def go_down(self):
        self.refusing = True
        self.cut()

    def heal(self):
        self.refusing = self.swallow_up = self.swallow_down = False
        self.delay_s = 0

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.go_down()
