"""What users install runs, away from the source tree."""

import contextlib
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

from tests.support.processes import START_S, Api, free_port, running

pytestmark = pytest.mark.install
ROOT = Path(__file__).parents[2]


def build_wheel(source, folder):
    subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, source], check=True)
    (wheel,) = folder.glob("blindlink-*.whl")
    return wheel


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    return build_wheel(ROOT, tmp_path_factory.mktemp("wheel"))


@pytest.fixture(scope="module")
def pip_install(tmp_path_factory):
    """Return a function that installs into a fresh environment, with no constraints, and gives its program."""
    folder = tmp_path_factory.mktemp("venv")
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)

    def install(*arguments):
        subprocess.run([folder / "bin/pip", "--quiet", "install", "--no-compile", *arguments], check=True)
        return folder / "bin/blindlink"

    return install


@contextlib.contextmanager
def locked_link(program, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (folder / "receiver.py").write_text("raise SystemExit('a file of the user hid the package')")
    port = free_port()
    with running("up", "--port", port, log=folder / "log", program=[program]), Api(port) as api:
        api.wait_until_ready()
        api.wait_for_stats(lambda stats: stats["locked"] and stats["nmse_db"] < -15, timeout_s=START_S)
        assert api.get("/", follow_redirects=True).is_success
        yield api


def test_a_wheel_locks_before_all_is_compiled_and_a_switch_waits_its_turn(tmp_path, monkeypatch, pip_install, wheel):
    with locked_link(pip_install(wheel), tmp_path, monkeypatch) as api:
        assert not api.has_compiled_all()
        reply = api.put("/v1/streams/demo/estimator", json={"name": "precoding"}).json()
        assert "for precoding" in reply["pending"]
        assert api.wait_for_frames(5)["locked"]
        stats = api.wait_for_stats(lambda now: now["estimator"] == "precoding" and now["locked"], timeout_s=START_S)
        assert (stats["frames_lost"], stats["faults"]) == (0, 0)
    assert "Compiling kernels: " in (tmp_path / "log").read_text()


def test_the_last_commit_locks_from_a_git_url(tmp_path, monkeypatch, pip_install, wheel):
    url = f"git+{ROOT.as_uri()}"
    with ZipFile(build_wheel(url, tmp_path)) as committed, ZipFile(wheel) as built:
        assert committed.namelist() == built.namelist()
    pip_install("--force-reinstall", "--no-deps", url)
    program = pip_install(url)  # for the dependencies, if this test runs alone
    with locked_link(program, tmp_path, monkeypatch) as api:
        assert api.stats()["frames_lost"] == 0
