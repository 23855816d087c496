import os

# Before numpy loads: the test processes already fill the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
for variable in ("BLINDLINK_TOKEN", "BLINDLINK_LINK_SECRET"):
    os.environ.pop(variable, None)

from pathlib import Path  # noqa: E402

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_sessionstart(session):
    """Before a parallel run, compile the kernels, so that its processes do not wait for each other."""
    if session.config.getoption("dist", "no") != "no" and not hasattr(session.config, "workerinput"):
        import channel_emulator.core  # noqa: F401
        import receiver.scoring.scorer  # noqa: F401
        import transmitter.core  # noqa: F401
        from ofdm_link.processes.compiling import compile_kernels

        compile_kernels()


@pytest.fixture(scope="session")
def captures():
    folder = Path(os.environ.get("BLINDLINK_CAPTURES") or Path(__file__).parents[2] / "shared" / "captures")
    if not folder.is_dir():
        pytest.skip("the captures are not part of the project: set BLINDLINK_CAPTURES to their folder")
    return folder


@pytest.fixture
def cli(monkeypatch, capsys):
    """Run the command line in this process, and return (status, stdout, stderr)."""
    from blindlink.cli import main

    monkeypatch.setattr(
        "blindlink.cli.progress._PLAIN_INTERVAL_S", 3600
    )  # stderr must not depend on the machine's speed

    def run(*arguments):
        monkeypatch.setattr("sys.argv", ["blindlink", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        out, err = capsys.readouterr()
        assert "unexpected" not in err
        return ending.value.code, out, err

    return run
