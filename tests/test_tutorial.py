"""The tutorial's commands run as written, and show what it says that they show."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import link_up

pytestmark = pytest.mark.system
ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs/tutorial.md").read_text()
START, WORSEN, SWITCH, RECORDING, CURVE, OWN = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)


@pytest.fixture
def shell(tmp_path):
    """Run commands in a folder that stands for the checkout."""
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    (tmp_path / ".venv").symlink_to(sys.prefix)
    variables = os.environ | {"PATH": f"{sys.prefix}/bin:{os.environ['PATH']}", "NO_PROXY": "*"}
    return lambda commands: subprocess.check_output(["bash", "-ec", commands], cwd=tmp_path, env=variables, text=True)


def test_the_link(shell, tmp_path):
    assert START == "make run\n"  # which is `blindlink up`, here on a port of its own
    with link_up(tmp_path) as (_, api):
        shell(WORSEN.replace("localhost:8000", f"127.0.0.1:{api.port}"))
        api.wait_for_stats(lambda now: len(now["shadows"]) == 3 and now["locked"] and now["snr_db"] < 18)
        api.wait_for_stats(lambda now: now["shadows"]["training"]["nmse_db"] > now["nmse_db"] + 6)
        assert "transmitter moved" in shell(SWITCH.replace("localhost:8000", f"127.0.0.1:{api.port}"))
        api.wait_for_stats(lambda now: now["estimator"] == "precoding" and now["locked"])


def test_the_recording(shell, tmp_path):
    assert "This is anchored-2k." in shell(RECORDING)
    assert (tmp_path / "back.png").read_bytes() == (ROOT / "docs/page.png").read_bytes()


def test_the_readmes_recording_goes_in_with_no_options(shell, tmp_path):
    _, _, bring, make, _ = re.findall(r"```sh\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    assert "This is wifi." in shell(make + bring)
    assert (ROOT / "docs/page.png").read_bytes()[:400] in (tmp_path / "packets.pcap").read_bytes()


def test_the_curve(shell, tmp_path):
    rows = [line.split() for line in shell(CURVE).splitlines()]
    ber = {row[0]: float(row[2].rstrip("*")) for row in rows if row[1:2] == ["20"]}
    assert ber["finite-alphabet"] < 2 * ber["known-channel"] < ber["training"] / 5
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_an_estimator_of_ones_own(shell, tmp_path):
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1])
    nmse = {name: float(value) for name, _, value in map(str.split, shell(OWN).splitlines())}
    assert nmse["least-squares"] == pytest.approx(0.1 * 52 / 64 / 2, rel=0.25)
    assert nmse["training"] < nmse["least-squares"] / 1.5
