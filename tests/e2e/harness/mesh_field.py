"""A gateway and simulated mesh nodes, ready for an upgrade."""
import base64
import hashlib
import json
import random

from .frames import MESH_OPTIONS
from .gateway import port
from .support import wait_for

PUT_BYTES = 128 * 1024


class MeshField:
    """`arguments` go to the simulator, and `options` to the port `radio`."""

    def __init__(self, site, *arguments, settings=None, **options):
        self.cloud, self.images, self.sha256 = site.cloud, site.folder / "images", None
        radio = site.folder / "radio"
        self.simulator = site.simulator(
            "mesh", "--pty", radio, "--rate", 0, "-o", f"image_dir={self.images}",
            "-o", "retry_ms=200", "-o", "reboot_ms=20", *arguments)
        wait_for(radio.exists, "the simulator's terminal")
        options = {"baud": 921600, "timeout_ms": 100, "time_sync": 0, **MESH_OPTIONS, **options}
        self.gateway = site.gateway(port("radio", "mesh", serial=radio, **options),
                                    **(settings or {}))
        self.cloud.event("radio-14070001", "params")  # Its first words once it has joined

    def store_image(self, size):
        image = random.Random(size).randbytes(size)
        self.sha256 = hashlib.sha256(image).hexdigest()
        for offset in range(0, size, PUT_BYTES):
            data = base64.b64encode(image[offset:offset + PUT_BYTES]).decode()
            self.cloud.result(None, "firmware.put",
                              {"sha256": self.sha256, "size": size, "offset": offset, "data": data})
        return image

    def upgrade(self, target, version="1.2.1", **args):
        """Starts a job for the image stored last, and returns its id."""
        return self.cloud.send(target, "upgrade",
                               {"sha256": self.sha256, "version": version, "kind": 3, **args})

    def wait_for_chunks(self, count):
        """Waits until this run of the gateway has taken about so many acknowledgements."""
        def taken(health):
            radio = health["ports"]["radio"]
            return radio["frames"] - radio["counters"].get("unexpected_answers", 0)
        self.gateway.wait_health(lambda health: taken(health) >= count, "chunks", timeout=120)

    def has_image(self, sn="14070001"):
        return (self.images / f"{sn}.bin").exists()

    def image(self, sn="14070001"):
        return (self.images / f"{sn}.bin").read_bytes()

    def cost(self, sn="14070001"):
        """`chunks` that the node heard, and the bytes that the gateway `rewound`."""
        return json.loads((self.images / f"{sn}.json").read_text())
