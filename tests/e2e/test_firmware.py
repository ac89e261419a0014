"""The firmware store, through the broker, with signatures made as the manual says."""
import base64
import hashlib
import random
import re
import signal
import subprocess

import pytest
from harness import frames
from harness.gateway import port
from harness.support import ROOT, run

IMAGE = random.Random(1).randbytes(9000)
SHA256 = hashlib.sha256(IMAGE).hexdigest()
UPGRADE = {"sha256": SHA256, "version": "1.2.1", "kind": 1}


def chunk(offset=0, length=len(IMAGE), **changes):
    data = base64.encodebytes(IMAGE[offset:offset + length]).decode()
    return {"sha256": SHA256, "size": len(IMAGE), "offset": offset, "data": data, **changes}


def refusal(cloud, command, arguments, device=None):
    outcome = cloud.command(device, command, arguments)
    return outcome["state"], outcome["error"]["code"]


def sign_as_the_manual_says(folder, algorithm):
    manual = (ROOT / "docs/firmware.md").read_text()
    script = "\n".join(re.findall(r"^openssl .*", manual, re.MULTILINE))
    (folder / "image.bin").write_bytes(IMAGE)
    subprocess.run(["sh", "-ec", script.replace("ed25519", algorithm)], cwd=folder, check=True)
    return (folder / "image.sig").read_text()


def radio(site):
    return port("radio", "mesh", serial=site.terminal().path, **frames.MESH_OPTIONS)


def test_a_transfer_outlives_a_kill_and_an_image_in_use_stays(site):
    gateway, cloud = site.gateway(radio(site), firmware_max_kb=10), site.cloud
    stored = gateway.state_dir / "firmware"
    for changes, code in [({"sha256": "00" * 32}, "bad_hash"), ({"sha256": "../x"}, "bad_argument"),
                          ({"size": 100}, "bad_size"), ({"size": 0}, "empty_image"),
                          ({"size": 10241}, "too_large"), ({"offset": 5}, "bad_offset")]:
        arguments = {**chunk(length=10 if "offset" in changes else len(IMAGE)), **changes}
        assert refusal(cloud, "firmware.put", arguments) == ("rejected", code)
        assert not list(stored.glob("*"))

    assert cloud.result(None, "firmware.put", chunk(0, 4000))["offset"] == 4000
    assert refusal(cloud, "upgrade", UPGRADE, "radio-14070001") == ("rejected", "unknown_image")
    gateway.restart(signal.SIGKILL)
    assert cloud.result(None, "firmware.put", {"sha256": SHA256.upper()})["offset"] == 4000
    assert cloud.result(None, "firmware.put", chunk(3000))["complete"]
    assert (stored / f"{SHA256}.bin").read_bytes() == IMAGE

    job = cloud.send("radio-14070001", "upgrade", {**UPGRADE, "sha256": SHA256.upper()})
    cloud.reply(job, "queued")
    gateway.restart()
    assert refusal(cloud, "firmware.delete", {"sha256": SHA256}) == ("failed", "in_use")
    assert cloud.result(None, "firmware.list")["images"][0]["in_use"]
    cloud.result(None, "command.cancel", {"id": job})
    listed = cloud.result(None, "command.list", {"command": "upgrade"})["commands"]
    assert [row["state"] for row in listed] == ["rejected", "cancelled"]
    cloud.result(None, "firmware.delete", {"sha256": SHA256})
    assert not list(stored.glob("*"))


@pytest.mark.parametrize("algorithm", ["ed25519", "EC -pkeyopt ec_paramgen_curve:P-256"])
def test_with_a_key_only_signed_images_are_usable_even_earlier_ones(site, algorithm):
    forged = sign_as_the_manual_says(site.folder, algorithm)
    signature = sign_as_the_manual_says(site.folder, algorithm)
    gateway, cloud = site.gateway(radio(site)), site.cloud
    cloud.result(None, "firmware.put", chunk())

    gateway.settings["firmware_key"] = site.folder / "firmware.key"
    gateway.write_config()
    assert "holds a private key" in str(run("fieldbridge", "check", "-c", gateway.config))
    gateway.settings["firmware_key"] = site.folder / "firmware.pub"
    gateway.reload()
    assert refusal(cloud, "upgrade", UPGRADE, "radio-14070001") == ("rejected", "bad_signature")
    cloud.result(None, "firmware.delete", {"sha256": SHA256})

    for arguments in chunk(), chunk(signature=forged):
        assert refusal(cloud, "firmware.put", arguments) == ("rejected", "bad_signature")
        assert not list(gateway.state_dir.glob("firmware/*"))
    assert cloud.result(None, "firmware.put", chunk(signature=signature))["complete"]
    cloud.reply(cloud.send("radio-14070001", "upgrade", UPGRADE), "queued")
