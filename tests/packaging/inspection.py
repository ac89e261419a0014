"""Asks tools about what was built."""
import subprocess

from harness.support import ROOT


def output(*command, **options):
    result = subprocess.run([str(word) for word in command], capture_output=True, text=True,
                            timeout=300, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def readelf(*arguments):
    return output("readelf", "--wide", *arguments)


def feed_says(variable):
    """A variable of the OpenWrt package's Makefile."""
    return output("make", "-s", "-C", ROOT / "openwrt/fieldbridge",
                  f"TOPDIR={ROOT}/tests/packaging/sdk", f"show-{variable}").strip()


def files_under(folder):
    """Each file's or link's relative path, with its permissions."""
    return {str(path.relative_to(folder)): path.lstat().st_mode & 0o7777
            for path in folder.rglob("*") if not path.is_dir()}
