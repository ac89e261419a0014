"""The same job as a careful Python script: script.py LISTEN_PORT BROKER_PORT CA CERT KEY"""
import asyncio
import itertools
import json
import secrets
import socket
import struct
import sys
import time
from datetime import datetime, timezone
from functools import reduce
from operator import xor
from typing import Any

import paho.mqtt.client as mqtt

RUN, SEQ = secrets.token_hex(4), itertools.count(1)
client = mqtt.Client("peer")


def publish(frame: bytearray) -> None:
    source, error, unix_s, count = struct.unpack_from(">3xH3xBIB", frame)
    device = f"line-{source:04x}"
    now = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
    channels = [{"channel": channel, "value": value}
                for channel, value in struct.iter_unpack(">BI", frame[14:14 + 5 * count])]
    data = {"error": error, "channels": channels,
            "device_time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(unix_s))}
    event = {"run": RUN, "seq": next(SEQ), "time": now[:-6] + "Z", "gateway": "gw",
             "device": device, "type": "rms", "data": data}
    client.publish(f"fieldbridge/gw/device/{device}/event/rms",
                   json.dumps(event, separators=(",", ":")), qos=1)


class Monitor(asyncio.Protocol):
    def __init__(self) -> None:
        self.pending = bytearray()

    def data_received(self, data: bytes) -> None:
        pending, at = self.pending + data, 0
        while len(pending) - at >= 8:
            end = at + 8 + int.from_bytes(pending[at + 5:at + 7], "big")
            if pending[at] == 0xDB and end > len(pending):
                break
            if pending[at] != 0xDB or reduce(xor, pending[at + 1:end]) != 0:
                at += 1
                continue
            if pending[at + 7] == 0x51:
                publish(pending[at:end])
            at = end
        self.pending = pending[at:]


async def serve(listen_port: int, broker_port: int) -> None:
    """Drives the client from asyncio, which is faster than giving it a thread."""
    loop = asyncio.get_running_loop()

    def read() -> None:
        client.loop_read()
        while client.socket().pending():
            client.loop_read()

    def opened(_client: Any, _data: Any, connection: socket.socket) -> None:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        loop.add_reader(connection, read)

    client.on_socket_open = opened
    client.on_socket_register_write = lambda _c, _d, s: loop.add_writer(s, client.loop_write)
    client.on_socket_unregister_write = lambda _c, _d, s: loop.remove_writer(s)
    client.connect("localhost", broker_port, keepalive=600)
    await loop.create_server(Monitor, "127.0.0.1", listen_port)
    await loop.create_future()


if __name__ == "__main__":
    client.tls_set(*sys.argv[3:6])
    client.max_inflight_messages_set(64)
    asyncio.run(serve(int(sys.argv[1]), int(sys.argv[2])))
