"""docs/equations.md leads to code that exists, and the references stay out of the signal path."""

import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

from receiver.estimators.registry import estimators

ROOT = Path(__file__).parents[3]
SECTIONS = dict(re.findall(r"^## `(\S+)`\n([^#]*)", (ROOT / "docs/equations.md").read_text(), re.MULTILINE))


def test_every_method_with_a_reference_has_a_table():
    packages = {path.parent.name for path in ROOT.glob("receiver/estimators/*/reference.py")}
    assert {method.replace("-", "_") for method in SECTIONS} == packages != set()


@pytest.mark.parametrize("method", SECTIONS)
def test_every_name_in_the_table_exists(method):
    homes = {"filters": "receiver.", "detection": "receiver.", "ofdm_phy": ""}
    names = re.findall(r"`([^`]+)`", SECTIONS[method])
    assert len(names) > 5
    for name in names:
        home = homes.get(name.partition(".")[0], f"{estimators()[method].__module__}.")
        assert callable(pkgutil.resolve_name(home + name))


def test_no_fast_form_imports_a_reference():
    script = "import receiver.core, sys; print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    assert "receiver.estimators.precoding.kernels" in imported
    assert [name for name in imported if re.fullmatch(r"receiver\..*\.reference", name)] == []
