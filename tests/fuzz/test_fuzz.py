"""Short, seeded runs of the fuzzers. docs/development.md has the long ones."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import link_up

pytestmark = pytest.mark.system
ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("target", "runs"), [("frames", 2000), ("tags", 30_000), ("recordings", 3000), ("ensembles", 8000)]
)
def test_no_input_crashes_a_parser(target, runs):
    pytest.importorskip("atheris")
    command = [sys.executable, "-m", "tests.fuzz.run", target, "-seed=1", f"-atheris_runs={runs}"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, errors="replace")
    assert (result.returncode, f"Done {runs} in" in result.stderr) == (0, True), (result.stdout + result.stderr)[-4000:]


def test_no_request_gets_a_server_error(tmp_path):
    with link_up(tmp_path) as (_, api):
        command = [Path(sys.executable).with_name("schemathesis"), "run", str(api.base_url.join("/openapi.json"))]
        options = ["--checks", "not_a_server_error", "--seed", "1", "--max-examples", "10"]
        result = subprocess.run([*command, *options], cwd=tmp_path, capture_output=True, text=True)
        assert result.returncode == 0, result.stdout[-4000:]
        assert api.get("/readyz").is_success
