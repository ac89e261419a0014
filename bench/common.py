"""What the benchmarks share: a site on the release build, and readings from /proc."""
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests" / "e2e"))

from harness.site import Site  # noqa: E402


def use_build(name: str = "release") -> None:
    """Builds build/NAME, and has the harness run it."""
    subprocess.run([ROOT / "scripts" / "build", name], check=True)
    os.environ["FIELDBRIDGE_BUILD"] = f"build/{name}"


@contextmanager
def bench_site() -> Iterator[Site]:
    """Under build/, since /tmp may be in RAM, where writes cost nothing and are not counted."""
    with tempfile.TemporaryDirectory(dir=ROOT / "build") as folder, Site(Path(folder)) as site:
        yield site


def _field(path: str, name: str) -> int:
    for line in Path(path).read_text().splitlines():
        if line.startswith(name + ":"):
            return int(line.split()[1])
    raise KeyError(name)


def resident_mib(pid: int, peak: bool = True) -> float:
    return _field(f"/proc/{pid}/status", "VmHWM" if peak else "VmRSS") / 1024


def disk_bytes_written(pid: int) -> int:
    """As the kernel counts them: in whole pages, each time that one is dirtied."""
    return _field(f"/proc/{pid}/io", "write_bytes")


def cpu_seconds(pid: int) -> float:
    """Of the threads that are alive, to the nanosecond."""
    return sum(int((task / "schedstat").read_text().split()[0])
               for task in Path(f"/proc/{pid}/task").iterdir()) / 1e9


def percentile(values: Sequence[float], rank: int) -> float:
    return statistics.quantiles(values, n=100, method="inclusive")[rank - 1]


def report(what: str, figure: str, target: str = "", met: bool = True) -> None:
    verdict = f"  (target: {target}; {'met' if met else 'MISSED'})" if target else ""
    print(f"{what:<58} {figure}{verdict}", flush=True)
