import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")


def plan(tmp_path, *arguments):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(Path(__file__).parents[1] / name, tmp_path)
    command = ["make", "--dry-run", "--no-print-directory", *arguments]
    return subprocess.run(command, cwd=tmp_path, env={"PATH": "/usr/bin:/bin"}, capture_output=True, text=True)


@pytest.mark.parametrize("target", ["run", "test"])
def test_both_commands_install_the_tested_versions(tmp_path, target):
    commands = plan(tmp_path, target, f"PYTHON={sys.executable}").stdout.splitlines()
    (install,) = (command for command in commands if "pip install" in command)
    assert "--constraint constraints.txt" in install


def test_a_python_that_is_too_old_gets_one_line(tmp_path):
    old = tmp_path / "python"
    old.write_text(f'#!/bin/sh\nexec "{sys.executable}" -c "import sys; sys.version_info = (3, 9, 2); $2"\n')
    old.chmod(0o755)
    done = plan(tmp_path, "run", f"PYTHON={old}")
    (line,) = (done.stdout + done.stderr).splitlines()
    assert done.returncode
    assert f"needs Python 3.11 or later, and {old} is 3.9" in line
