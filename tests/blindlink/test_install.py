"""What users install runs, away from the source tree."""

import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

from tests.support.processes import Api, free_port, running

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[2]


def build_wheel(source, folder):
    subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, source], check=True)
    (wheel,) = folder.glob("blindlink-*.whl")
    return wheel


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(ROOT, tmp_path_factory.mktemp("wheel"))


def test_the_last_commit_gives_the_files_of_the_wheel(tmp_path, wheel):
    with ZipFile(build_wheel(f"git+{ROOT.as_uri()}", tmp_path)) as committed, ZipFile(wheel) as built:
        assert committed.namelist() == built.namelist()


def test_up_runs_from_another_folder(tmp_path, monkeypatch, wheel):
    subprocess.run([sys.executable, "-m", "venv", tmp_path / "venv"], check=True)
    subprocess.run([tmp_path / "venv/bin/pip", "--quiet", "install", "--no-compile", wheel], check=True)

    monkeypatch.chdir(tmp_path)
    (tmp_path / "receiver.py").write_text("raise SystemExit('a file of the user hid the package')")
    port = free_port()
    with (
        running("up", "--port", port, log=tmp_path / "log", program=[tmp_path / "venv/bin/blindlink"]),
        Api(port) as api,
    ):
        api.wait_until_ready()
        assert api.wait_for_stats(lambda stats: stats["locked"])["nmse_db"] < -15
        assert api.get("/", follow_redirects=True).is_success
