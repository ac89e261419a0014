"""`make install` and `make uninstall`, in the unpacked tarball that FIELDBRIDGE_UNPACKED names."""
import os
from pathlib import Path

import pytest

from harness.support import program, run
from inspection import files_under, output

PREFIX = Path(program("fieldbridge")[0]).parents[1]


@pytest.fixture
def make(tmp_path):
    def make(target):
        output("make", "-C", os.environ["FIELDBRIDGE_UNPACKED"], target, f"DESTDIR={tmp_path}")
        return tmp_path / PREFIX.relative_to("/")
    return make


@pytest.mark.parametrize("name", ["fieldbridge", "fieldbridge-ctl", "fieldbridge-sim"])
def test_each_program_runs_and_has_a_man_page(name):
    assert run(name, "--version").stdout.startswith(f"{name} ")
    assert (PREFIX / f"share/man/man1/{name}.1").is_file()


def test_the_daemon_and_its_unit_find_the_installed_files():
    assert f"{PREFIX}/etc/fieldbridge.conf:" in run("fieldbridge", "check").stderr
    assert "list 'url' is missing" in run("fieldbridge", "check").stderr
    unit = (PREFIX / "lib/systemd/system/fieldbridge.service").read_text()
    assert f"\nExecStart={PREFIX}/bin/fieldbridge run" in unit


def test_uninstall_removes_all_that_install_put_there(make):
    assert "share/man/man5/fieldbridge.conf.5" in files_under(make("install"))
    assert not files_under(make("uninstall"))


def test_an_edited_configuration_outlasts_install_and_uninstall(make):
    config = make("install") / "etc/fieldbridge.conf"
    config.write_text("# mine\n")
    make("install")
    make("uninstall")
    assert config.read_text() == "# mine\n"
