"""Trackers and hydrology stations, played without the product's code."""
import binascii
import socket
import struct

from .devices import Connection
from .gateway import port
from .support import free_port

_MIRROR = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def crc_x25(data):
    """It is the mirror image of the CCITT CRC that the standard library has."""
    crc = binascii.crc_hqx(data.translate(_MIRROR), 0xFFFF) ^ 0xFFFF
    return crc.to_bytes(2, "little").translate(_MIRROR)


def gt06_frame(number, content=b"", serial=1):
    inner = struct.pack(">BB", len(content) + 5, number) + content + struct.pack(">H", serial)
    return b"\x78\x78" + inner + crc_x25(inner) + b"\r\n"


def gt06_fix(speed):
    """TIME and GPS: 10.5 N 20.25 E at 2026-03-14T15:00:00Z."""
    return bytes.fromhex("1a030e0f0000 c8 01206420 022c2ed0") + bytes([speed]) + b"\x14\x5a"


class Tracker:
    """Devices are numbered from 1. `Tracker` and `Station` can stand in for each other."""

    driver = "gt06"
    CELL = bytes.fromhex("000101123400abcd")
    heartbeat = gt06_frame(0x13, bytes.fromhex("4406040002"))
    heartbeat_answer = gt06_frame(0x13)
    hello_answer = gt06_frame(0x01)
    alarm = gt06_frame(0x16, gt06_fix(0) + b"\x09" + CELL + bytes.fromhex("6606040102"))
    alarm_answer = gt06_frame(0x16)
    command = ("status.get", {})

    def __init__(self, number=1):
        self.address = str(860000000000000 + number)
        self.name = f"p-{self.address}"
        self.hello = gt06_frame(0x01, bytes.fromhex("0" + self.address))

    @classmethod
    def position(cls, speed):
        return gt06_frame(0x12, gt06_fix(speed) + cls.CELL)

    @staticmethod
    def unknown(content):
        return gt06_frame(0xFD, content)

    @staticmethod
    def text(flag, words):
        return gt06_frame(0x15, bytes([4 + len(words)]) + flag + words.encode() + b"\x00\x02")

    @staticmethod
    def read_command(wire):
        """Returns its flag and its text."""
        header = wire.read(3)
        frame = header + wire.read(header[2] + 2)
        assert frame == gt06_frame(0x80, frame[4:-6], int.from_bytes(frame[-6:-4], "big"))
        return frame[5:9], frame[9:-6].decode()


class Station:
    driver = "rtu"
    TRAILER = bytes.fromhex("0000 0000000001")
    command = ("upgrade", {"url": "http://files.invalid/DT2010.hex"})

    def __init__(self, number=1):
        self.address = f"{0x40020400370328010300 + number:020x}"
        self.name = f"p-{self.address}"
        self.hello = self.hello_answer = self.report(0x8E3C)
        self.heartbeat = self.heartbeat_answer = self.hello
        self.trigger = self.frame(bytes.fromhex("0e0207da"))

    def frame(self, body):
        summed = bytes([0x68, len(body), 0x68]) + body
        rest = bytes.fromhex(self.address) + summed + bytes([sum(summed) & 0xFF, 0x16])
        return b"\xef\x7e\xef" + struct.pack(">I", len(rest)) + rest

    def report(self, function, status=0):
        return self.frame(struct.pack(">HBBH", function, status, 0, 2010) + self.TRAILER)

    def unknown(self, content):
        return self.frame(b"\x81\xfd" + content)

    def read_command(self, wire):
        wire.expect(self.trigger)


class Listener:
    """A gateway with one listening port, which is named `p`."""

    def __init__(self, site, driver, settings=None, **options):
        self.site, self.port = site, free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.gateway = site.gateway(port("p", driver, listen=self.address, **options),
                                    **(settings or {}))

    def dial(self):
        return self.site.dial(self.port)

    def connect(self, device):
        """A connection on which the device has been greeted."""
        wire = self.dial()
        wire.send(device.hello)
        wire.expect(device.hello_answer)
        return wire

    def wait(self, **figures):
        self.gateway.wait_health(
            lambda health: all(health["ports"]["p"][key] == figures[key] for key in figures),
            f"the port to have {figures}")

    def wait_counter(self, name, at_least=1):
        self.gateway.wait_health(
            lambda health: health["ports"]["p"]["counters"].get(name, 0) >= at_least, name)

    def stop_reading(self, device):
        """A greeted connection that is owed more answers than its small window lets through."""
        narrow = self.site.enter_context(socket.socket())
        narrow.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        narrow.connect(("127.0.0.1", self.port))
        wire = Connection(narrow)
        wire.send(device.hello)
        wire.expect(device.hello_answer)
        self.ask_for_answers(wire, device, 3000)
        return wire

    def ask_for_answers(self, wire, device, size):
        """Sends heartbeats whose answers come to `size` bytes, and waits until they are handled."""
        count = size // len(device.heartbeat_answer)
        frames = self.gateway.health()["ports"]["p"]["frames"]
        wire.send(device.heartbeat * count)
        self.gateway.wait_health(lambda health: health["ports"]["p"]["frames"] >= frames + count)
