"""Each stated limit, at its edge and far beyond, with caps that end a runaway.

Other files have the limits that need a scene of their own: test_commands.py those of waiting
commands and remembered ids, test_ports.py and test_listeners.py those of devices and connections,
test_outbox.py the store's, and the unit tests those of waveforms and the firmware store.
"""
import json
import os
import resource
import struct

import pytest
from harness import frames
from harness.cloud import in_seconds
from harness.dial_in import Station, Tracker, crc_x25, gt06_frame
from harness.gateway import port, section
from harness.support import free_port, program, run

MIB = 1 << 20
MEMORY_CAP_MIB, CPU_CAP_S = 1024, 30
BROKER = "config mqtt 'mqtt'\nlist url mqtts://localhost\n"
MESH = port("p", "mesh", serial="/dev/ttyS9", **frames.MESH_OPTIONS)
MODBUS = port("p", "modbus", connect="localhost:502", max_devices=100000)


def capped():
    """Options for a child process. A sanitizer reserves terabytes, so it polices itself."""
    with open(program("fieldbridge")[-1], "rb") as daemon:
        sanitized = b"san_init" in daemon.read()

    def set_limits():
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_CAP_S, CPU_CAP_S))
        if not sanitized:
            resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP_MIB * MIB,) * 2)

    options = f"{os.environ.get('ASAN_OPTIONS', '')}:hard_rss_limit_mb={MEMORY_CAP_MIB}"
    return {"preexec_fn": set_limits, "env": {**os.environ, "ASAN_OPTIONS": options}}


def points(count, **options):
    return "".join(section("point", **{"profile": "m", "name": f"v{number}", "table": "holding",
                                       "address": number, **options}) for number in range(count))


def devices(count):
    return "".join(f"config device d{number}\noption port p\noption profile m\n"
                   for number in range(count))


def fields(count, **options):
    return "".join(section("field", **{"port": "p", "kind": 1, "offset": 0, "name": f"v{number}",
                                       **options}) for number in range(count))


# What is limited: the limit, a size far above it, the file for a size, and words of the refusal
CONFIGURATION_LIMITS = {
    "file": (MIB, 32 * MIB, lambda n: "#" * (n - len(BROKER)), "limit of 1024 KiB"),
    "ports": (256, 10000, lambda n: "".join(port(f"p{i}", "rtu", connect="localhost:1")
                                            for i in range(n)), "256 ports"),
    "brokers": (8, 30000, lambda n: "list url mqtts://localhost\n" * (n - 1), "8 brokers"),
    "batch": (1024, 10 ** 30, lambda n: f"option batch {n}\n", "to 1024"),
    "gateway id": (64, 10 ** 6, lambda n: section("gateway", id="g" * n), "64"),
    "port name": (32, 10 ** 6, lambda n: port("p" * n, "rtu", connect="localhost:1"), "most 32"),
    "tracker password": (16, 10 ** 6, lambda n: port("p", "gt06", connect="localhost:1",
                                                     password="7" * n), "16"),
    "mesh fields": (512, 10000, lambda n: MESH + fields(n), "at most 512 fields"),
    "mesh payload": (249, 2 ** 32, lambda n: MESH + fields(1, offset=n - 2), "'offset'"),
    "mesh chunk": (64, 2 ** 32, lambda n: MESH + f"option upgrade_chunk {n}\n", "upgrade_chunk"),
    "device name": (32, 10 ** 6, lambda n: MODBUS + section("device", "d" * n, port="p"),
                    "at most 32"),
    "profile": (4096, 9000, lambda n: MODBUS + devices(1) + points(n), "at most 4096 points"),
    "points of a port": (250, 15000, lambda n: MODBUS + devices(n) + points(1000),
                         "more than 250000 points"),
    "string": (250, 2 ** 32, lambda n: points(1, type="string", length=n), "to 250"),
    "writable string": (246, 250, lambda n: points(1, type="string", length=n, writable=1), "246"),
}


def check(folder, text):
    path = folder / "site.conf"
    path.write_text(BROKER + text)
    return run("fieldbridge", "check", "-c", path, **capped())


@pytest.mark.parametrize("name", CONFIGURATION_LIMITS)
def test_a_configuration_is_taken_at_a_limit_and_refused_beyond_it(tmp_path, name):
    limit, far, make, words = CONFIGURATION_LIMITS[name]
    result = check(tmp_path, make(limit))
    assert result.returncode == 0, result.stderr
    for size in limit + 1, far:
        result = check(tmp_path, make(size))
        assert result.returncode == 1 and words in result.stderr, result.stderr[:2000]
        assert len(result.stderr) < MIB // 4


def test_a_section_has_at_most_128_different_options(tmp_path):
    for count in 128, 129, 60000:
        text = "config gateway\n" + "".join(f"option o{number} 1\n" for number in range(count))
        assert ("too many options" in check(tmp_path, text).stderr) == (count > 128)


def test_a_file_full_of_misplaced_sections_is_refused_within_the_caps(tmp_path):
    result = check(tmp_path, "c x\n" * 130000 + "c gateway\n" * 50000)
    assert result.returncode == 1 and "and more" in result.stderr


def test_a_large_profile_cannot_be_multiplied_by_every_port(tmp_path):
    name = "m" * 64
    for count in 50, 256:  # Each uses about 140 KiB.
        result = check(tmp_path, points(1000, profile=name) + "".join(
            port(f"p{number}", "modbus", connect="localhost:502")
            + section("device", f"d{number}", port=f"p{number}", profile=name)
            for number in range(count)))
        assert (result.returncode, "more than 8 MiB" in result.stderr) == (count > 50, count > 50)


def test_an_endless_input_is_refused_at_its_limit():
    for command, words in [(("fieldbridge", "check", "-c"), "limit of 1024 KiB"),
                           (("fieldbridge", "decode", "current"), "limit of 65536 KiB"),
                           (("fieldbridge-ctl", "image"), "limit of 65536 KiB")]:
        result = run(*command, "/dev/zero", **capped())
        assert result.returncode != 0 and words in result.stderr, result.stderr


def test_a_hole_in_intel_hex_is_filled_up_to_256_kib(tmp_path):
    def record(kind, address, data):
        body = struct.pack(">BHB", len(data), address, kind) + data
        return f":{body.hex()}{-sum(body) & 0xFF:02x}\n"

    for hole in 256 * 1024, 256 * 1024 + 1, 2 ** 32 - 2:
        upper, lower = divmod(hole + 1, 0x10000)
        (tmp_path / "a.hex").write_text(record(0, 0, b"a") + record(4, 0, upper.to_bytes(2, "big"))
                                        + record(0, lower, b"z") + record(1, 0, b""))
        result = run("fieldbridge-ctl", "image", tmp_path / "a.hex", tmp_path / "a.bin", **capped())
        assert ("far from the data before it" in result.stderr) == (hole > 256 * 1024)
    assert (tmp_path / "a.bin").read_bytes() == b"a" + b"\xff" * 256 * 1024 + b"z"


def long_gt06_frame(length):
    inner = struct.pack(">HB", length, 0xFD) + bytes(length - 3)
    return b"\x79\x79" + inner + crc_x25(inner) + b"\r\n"


@pytest.mark.parametrize("driver, limit, make, following", [
    ("current", 2048, lambda n: frames.current_frame(b"\xfd" + bytes(n - 1)), frames.rms(1)),
    ("gt06", 1024, long_gt06_frame, gt06_frame(0xFD)),
], ids=["current", "gt06"])
def test_a_frame_beyond_the_longest_costs_only_itself(driver, limit, make, following):
    for length in limit, limit + 1, 65535:
        result = run("fieldbridge", "decode", driver, input=(make(length) + following).hex(),
                     **capped())
        assert len(result.stdout.splitlines()) == (2 if length == limit else 1)
        assert ("bytes: length" in result.stderr) == (length > limit), result.stderr


@pytest.fixture
def gateway(site):
    """A port for each driver, with no device there. Commands that are taken wait."""
    site.cloud.wait_subscribed()
    daemon = site.new_gateway(
        *(port(driver, driver, listen=f"127.0.0.1:{free_port()}", **options)
          for driver, options in [("current", {}), ("gt06", {}), ("rtu", {}),
                                  ("mesh", frames.MESH_OPTIONS)]),
        port("modbus", "modbus", serial=site.folder / "absent"),
        section("device", "meter", port="modbus"))
    daemon.start(**capped()).wait_connected()
    return daemon


NODE, TRACKER, STATION = "mesh-14070001", f"gt06-{Tracker().address}", f"rtu-{Station().address}"
# The device, the command, the limit, a size far above it, and the arguments for a size
COMMAND_LIMITS = [
    ("current", "trace", 600, 10 ** 30, lambda n: {"seconds": n}),
    ("current-0001", "period.set", 65535, 2 ** 64, lambda n: {"seconds": n}),
    ("current-0001", "raw.send", 2048, 500000, lambda n: {"hex": "fd" * n}),
    (TRACKER, "text.send", 245, 10 ** 6, lambda n: {"text": "t" * n}),
    (STATION, "upgrade", 246, 10 ** 6, lambda n: {"url": "u" * n, "protocol": 1}),
    (NODE, "plan.set", 75, 500000, lambda n: {"kind": 1, "hex": "00" * n}),
    ("mesh", "join.open", 86400, 2 ** 63, lambda n: {"seconds": n}),
    ("modbus-meter", "registers.read", 125, 2000,
     lambda n: {"table": "input", "address": 0, "count": n}),
    ("modbus-meter", "registers.read", 2000, 2 ** 32,
     lambda n: {"table": "coil", "address": 0, "count": n}),
]


def store_image(cloud):
    sha256 = "ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb"
    cloud.result(None, "firmware.put", {"sha256": sha256, "size": 1, "offset": 0, "data": "YQ=="})
    return sha256


def verdict(cloud, device, name, args):
    command = cloud.send(device, name, args, expires=in_seconds(3600))
    return cloud.reply(command, "queued", "rejected")


def test_an_argument_is_taken_at_its_limit_and_rejected_beyond_it(site, gateway):
    image = {"sha256": store_image(site.cloud), "version": "1.0.0", "kind": 1}
    nodes = ("mesh", "upgrade", 128, 4000,
             lambda n: {**image, "nodes": [f"{number + 1:08x}" for number in range(n)]})
    for device, name, limit, far, make in [*COMMAND_LIMITS, nodes]:
        assert verdict(site.cloud, device, name, make(limit))["state"] == "queued", name
        for size in limit + 1, far:
            reply = verdict(site.cloud, device, name, make(size))
            assert reply["state"] == "rejected" and str(limit) in reply["error"]["message"], reply


def test_json_is_read_up_to_its_depth_and_its_number_of_values(site, gateway):
    def nested(depth):
        return "[" * (depth - 1) + "]" * (depth - 1)

    def many(values):
        return json.dumps([0] * (values - 2))

    for make, limit, far, words in (nested, 16, 500000, "16 deep"), (many, 4096, 300000, "4096"):
        site.cloud.publish("command", f'{{"id":"{words}","extra":{make(limit)}}}')
        assert "unknown key" in site.cloud.outcome(words)["error"]["message"]
        for size in limit + 1, far:
            site.cloud.publish("command", f'{{"id":"x","extra":{make(size)}}}'.encode())
            assert words in site.cloud.reply(None, "rejected")["error"]["message"]


def test_waiting_arguments_are_held_to_16_kib_each_and_2_mib_in_all(site, gateway):
    def send(number, size):
        """A number may have any number of zeros, and is kept as it was written."""
        args = '{"seconds":1.' + "0" * (size - 14) + "}"
        site.cloud.publish(f"device/current-{number + 1:04x}/command",
                           f'{{"id":"{number}","command":"period.set","args":{args},'
                           f'"expires":"{in_seconds(3600)}"}}')

    def refusal(number, size):
        send(number, size)
        return site.cloud.reply(str(number), "queued", "rejected").get("error", {}).get("code")

    assert [refusal(200, 16 * 1024 + 1), refusal(201, 10 ** 6)] == ["too_large"] * 2
    for number in range(127):
        send(number, 16 * 1024)
    assert [refusal(127, 16 * 1024), refusal(128, 15)] == [None, "too_many"]
    assert gateway.health()["commands"]["waiting"] == 128
