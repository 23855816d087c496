"""The cache never serves stale code, and never compiles what it has."""

import fcntl
import os
import subprocess
import sys

import numpy as np
import pytest

from ofdm_phy.jit import cache
from ofdm_phy.jit.kernels import KERNELS

FILES = {
    "constants": "import numpy as np\nGAIN = 2.0\nTABLE = np.array([10.0, 20.0])\nBIAS = 100.0\n",
    "helpers": """
from typing import NamedTuple
import constants
from ofdm_phy.jit.kernels import inlined, kernel

class Pair(NamedTuple):
    first: float
    second: float

class Outer(NamedTuple):
    inner: Pair

@inlined
def biased(value, less):
    return value + constants.BIAS - less

@kernel()
def halved(value: float) -> float:
    return value / 2
""",
    "user": """
from constants import GAIN, TABLE
from helpers import Outer, biased, halved
from ofdm_phy.jit.kernels import kernel

@kernel()
def total(first: float, second: float) -> float:
    return biased(value=GAIN * first + TABLE[1] + halved(second), less=0.0)

@kernel()
def first_of(outer: Outer) -> float:
    return outer.inner.first
""",
}
BIASED = "value, less):\n    return value + constants.BIAS - less"
SWAPPED = "less, value):\n    return less + constants.BIAS - value"  # the same bytecode
CHANGES = {
    "a constant from another file": ("constants", "GAIN = 2.0", "GAIN = 3.0", 127),
    "a table's contents": ("constants", "20.0", "30.0", 136),
    "a constant that a helper reads from a module": ("constants", "100.0", "200.0", 226),
    "a helper": ("helpers", "value + constants", "value - constants", -74),
    "the names of a helper's arguments": ("helpers", BIASED, SWAPPED, 74),
    "a kernel that it calls": ("helpers", "value / 2", "value / 4", 124),
}


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """Return a function that writes the files, imports them afresh, and gives the kernel and its result."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "_folders", lambda: [tmp_path])
    monkeypatch.setattr(cache, "writable_folder", lambda: tmp_path)
    known = set(KERNELS)

    def run(name="user", old="", new=""):
        for each, text in FILES.items():
            (tmp_path / f"{each}.py").write_text(text.replace(old, new) if each == name else text)
            sys.modules.pop(each, None)
        user = __import__("user")
        was_cached = KERNELS[user.total].is_cached
        return was_cached, user.total(1.0, 8.0)

    yield run
    for call in set(KERNELS) - known:
        del KERNELS[call]
    for each in FILES:
        sys.modules.pop(each, None)


def test_a_change_of_anything_that_a_kernel_uses_compiles_it_again(imported):
    assert imported() == (False, 2 * 1 + 20 + 8 / 2 + 100)
    for what, (*change, expected) in CHANGES.items():
        assert imported(*change) == (False, expected), what
    assert imported("user", "@kernel", "# A comment moves every line.\n@kernel") == (True, 126)


def test_the_order_of_a_nested_records_fields_counts(imported):
    imported()
    before = KERNELS[sys.modules["user"].first_of].digest
    imported("helpers", "first: float\n    second", "second: float\n    first")
    assert KERNELS[sys.modules["user"].first_of].digest != before


def test_a_damaged_file_is_compiled_again(imported, tmp_path):
    imported()
    (path,) = tmp_path.glob("user.total-*.kernel")
    path.write_bytes(path.read_bytes()[:-100])
    assert imported() == (False, 126)
    assert imported() == (True, 126)


def test_a_stopped_process_that_holds_the_lock_holds_up_no_other(imported, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_PATIENCE_S", 0.05)
    with (tmp_path / "user.total.lock").open("ab") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert imported() == (False, 126)


def test_a_kernel_runs_with_nowhere_to_keep_it(imported, monkeypatch):
    monkeypatch.setattr(cache, "writable_folder", lambda: None)
    assert imported() == (False, 126)


def test_digests_agree_between_processes_and_follow_the_compilers_settings():
    script = "import receiver.core, ofdm_phy.jit.kernels as k; print(*(each.digest for each in k.KERNELS.values()))"

    def digests(**variables):
        environment = os.environ | {"NUMBA_BOUNDSCHECK": "0"} | variables
        return np.array(subprocess.check_output([sys.executable, "-c", script], env=environment).split())

    usual = digests(PYTHONHASHSEED="1")
    assert len(usual) > 50
    assert (usual == digests(PYTHONHASHSEED="2")).all()
    assert (usual != digests(NUMBA_BOUNDSCHECK="1")).all()
