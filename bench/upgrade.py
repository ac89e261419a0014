#!/usr/bin/python3
"""What a mesh upgrade costs: time on a 38400-baud line, repeats after a SIGKILL, and memory."""
import time
from typing import Any

from common import bench_site, disk_bytes_written, report, resident_mib, use_build
from harness.mesh_field import MeshField

NODE = "radio-14070001"
BAUD = 38400
PACED_SIZE = 32 * 1024
CHUNK_HEADER, ACK_DATA = 13, 5
LONG_FRAMING, SHORT_FRAMING = 23, 9


def paced_field(site: Any, **options: Any) -> MeshField:
    return MeshField(site, "--baud", BAUD, baud=BAUD, timeout_ms=1500, **options)


def finish(field: MeshField, job: str, image: bytes) -> None:
    outcome = field.cloud.outcome(job, timeout=600)
    assert outcome["state"] == "done", outcome
    assert field.image() == image


def measure_pace(form: str, framing: int, chunk: int) -> None:
    """From publishing the command to hearing that the last chunk is acknowledged."""
    with bench_site() as site:
        field = paced_field(site, upgrade_frame=form, upgrade_chunk=chunk)
        image = field.store_image(PACED_SIZE)
        chunks = -(-PACED_SIZE // chunk)
        wire_s = (PACED_SIZE + chunks * (2 * framing + CHUNK_HEADER + ACK_DATA)) * 10 / BAUD
        written = disk_bytes_written(field.gateway.pid)
        started = time.monotonic()
        job = field.upgrade(NODE)
        while field.cloud.reply(job, "progress")["progress"]["offset"] < PACED_SIZE:
            pass
        ratio = (time.monotonic() - started) / wire_s
        finish(field, job, image)
        written = disk_bytes_written(field.gateway.pid) - written
    report(f"32 KiB in {form} frames, against {wire_s:.1f} s of wire time", f"{ratio:.3f} times",
           "at most 1.1", ratio <= 1.1)
    report(f"  written to disk during its {chunks} chunks", f"{written / 1024:.0f} KiB")


def measure_kill() -> None:
    with bench_site() as site:
        field = paced_field(site)
        image = field.store_image(PACED_SIZE)
        job = field.upgrade(NODE)
        field.wait_for_chunks(PACED_SIZE // 64 * 4 // 10)
        field.gateway.kill()
        field.gateway.start()
        finish(field, job, image)
        share = (field.cost()["chunks"] * 64 / PACED_SIZE - 1) * 100
    report("Repeated after a SIGKILL at 40 %", f"{share:.1f} % of the image", "at most 5 %",
           share <= 5)


def resident_while_pushing(size: int) -> float:
    """The gateway restarts first, so that the peak is the push's and not the upload's."""
    with bench_site() as site:
        field = MeshField(site, settings={"firmware_max_kb": 8192}, timeout_ms=1500)
        image = field.store_image(size)
        field.gateway.restart()
        finish(field, field.upgrade(NODE), image)
        return resident_mib(field.gateway.pid)


def main() -> None:
    use_build()
    measure_pace("long", LONG_FRAMING, 64)
    measure_pace("short", SHORT_FRAMING, 100)
    measure_kill()
    small, large = resident_while_pushing(64 * 1024), resident_while_pushing(4 * 1024 * 1024)
    report("Peak memory, pushing 64 KiB and 4 MiB", f"{small:.2f} and {large:.2f} MiB",
           "no growth, within 0.25 MiB", large - small <= 0.25)


if __name__ == "__main__":
    main()
