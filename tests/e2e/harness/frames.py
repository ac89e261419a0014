"""Frames of the mesh and current-monitor protocols, built without the product's code."""
import struct
from functools import reduce
from operator import xor

NETWORK, HUB_SN, NODE_SN = bytes.fromhex("010203040506"), 1, 0x14070001
MESH_OPTIONS = {"network": NETWORK.hex(), "hub_sn": f"{HUB_SN:08x}"}
HUB_ADDRESS, NODE_ADDRESS = 0xC800, 0xC801
MASTER, MONITOR = 0x1001, 0x03E9
SOME_TIME = 1773500400  # 2026-03-14T15:00:00Z


def mesh_frame(data, src_addr, src_sn, dst_sn, dst_addr, ack):
    body = NETWORK + struct.pack(">HIIHB", src_addr, src_sn, dst_sn, dst_addr, len(data))
    body += data + bytes([ack])
    return b"\x5a" + body + bytes([reduce(xor, body), 0xA5])


def mesh_up(data, sn=NODE_SN, address=NODE_ADDRESS):
    return mesh_frame(data, address, sn, HUB_SN, HUB_ADDRESS, 1)


def mesh_down(data, sn=NODE_SN, address=NODE_ADDRESS, ack=0):
    return mesh_frame(data, HUB_ADDRESS, HUB_SN, sn, address, ack)


def mesh_upload(payload, sn=NODE_SN, kind=1):
    return mesh_up(struct.pack(">BIB", 0x31, sn, kind) + payload, sn)


def mesh_fault(flags=b"\x80" + bytes(7), sn=NODE_SN):
    return mesh_up(struct.pack(">BIB", 0x40, sn, 0) + flags, sn)


def read_mesh(wire):
    """Reads one long frame, and returns its data."""
    header = wire.read(20)
    return wire.read(header[19] + 3)[:-3]


def current_frame(body, source=MONITOR, destination=MASTER):
    inner = struct.pack(">HHH", destination, source, len(body)) + body
    return b"\xdb" + inner + bytes([reduce(xor, inner)])


def current_down(body, address=MONITOR):
    return current_frame(body, MASTER, address)


def rms(value, address=MONITOR, channel=2):
    return current_frame(struct.pack(">BBIBBI", 0x51, 0, SOME_TIME, 1, channel, value), address)


def heartbeat(unix_s, address=MONITOR):
    return current_frame(struct.pack(">BBI", 0xA0, 0, int(unix_s)), address)


def read_current(wire):
    """Reads one frame, and returns its opcode and payload."""
    header = wire.read(7)
    return wire.read(int.from_bytes(header[5:7], "big") + 1)[:-1]
