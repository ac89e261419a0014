"""The defences that are really in the installed programs."""
import re
from pathlib import Path

import pytest

from harness.support import program
from inspection import readelf

PROGRAMS = sorted(Path(program("fieldbridge")[0]).parent.glob("fieldbridge*"))
pytestmark = pytest.mark.parametrize("binary", PROGRAMS, ids=lambda path: path.name)


def test_the_stack_protector_is_on(binary):
    assert "__stack_chk_fail" in readelf("--dyn-syms", binary)


def test_fortify_is_on(binary):
    assert re.search(r"\b__\w+_chk\b", readelf("--dyn-syms", binary))


def test_it_is_position_independent(binary):
    assert re.search(r"\(FLAGS_1\).* PIE", readelf("--dynamic", binary))


def test_relro_is_full(binary):
    assert "GNU_RELRO" in readelf("--segments", binary)
    assert "BIND_NOW" in readelf("--dynamic", binary)


def test_the_stack_is_not_executable(binary):
    assert re.search(r"GNU_STACK.* RW +0x", readelf("--segments", binary))
