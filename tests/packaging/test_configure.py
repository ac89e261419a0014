"""What configure tells someone who lacks a library."""
import subprocess

import pytest

from harness.support import ROOT


def refusal(folder, *arguments):
    result = subprocess.run([ROOT / "configure", *arguments], cwd=folder, capture_output=True,
                            text=True, timeout=300)
    assert result.returncode == 1
    return result.stderr


@pytest.mark.parametrize("header, package, mqtt", [
    ("json-c/json.h", "libjson-c-dev", "paho"),
    ("sqlite3.h", "libsqlite3-dev", "paho"),
    ("openssl/evp.h", "libssl-dev", "paho"),
    ("modbus/modbus.h", "libmodbus-dev", "paho"),
    ("MQTTAsync.h", "libpaho-mqtt-dev", "paho"),
    ("mosquitto.h", "libmosquitto-dev", "mosquitto"),
])
def test_a_missing_header_names_its_package(tmp_path, header, package, mqtt):
    (tmp_path / header).parent.mkdir(exist_ok=True)
    (tmp_path / header).write_text("#error hidden\n")
    assert f"install the package {package}" in refusal(
        tmp_path, f"--with-mqtt={mqtt}", f"CPPFLAGS=-I{tmp_path}")


def test_a_header_without_its_library_names_the_package(tmp_path):
    (tmp_path / "libjson-c.a").write_text("!<arch>\n")
    assert "install the package libjson-c-dev" in refusal(tmp_path, f"LDFLAGS=-L{tmp_path}")


@pytest.mark.parametrize("option, choices", [("--with-mqtt", "paho or mosquitto"),
                                             ("--with-platform", "linux or openwrt")])
def test_an_unknown_choice_lists_the_known_ones(tmp_path, option, choices):
    assert f"{option} takes {choices}" in refusal(tmp_path, f"{option}=other")
