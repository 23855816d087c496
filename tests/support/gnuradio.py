"""Real GNU Radio flowgraphs, which run under the system's own Python."""

import contextlib
import functools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

PYTHON = os.environ.get("GNURADIO_PYTHON", "/usr/bin/python3")
EXAMPLES = Path(__file__).parents[2] / "examples"
_RECEIVER = EXAMPLES.with_name("benchmarks") / "gnuradio_receiver.py"
_PRELUDE = "from gnuradio import blocks, gr, zeromq; import pmt; from gnuradio_dvbt import *\n"


@functools.cache
def _is_installed():
    return (
        Path(PYTHON).exists()
        and subprocess.run([PYTHON, "-c", "import gnuradio.dtv"], capture_output=True).returncode == 0
    )


@contextlib.contextmanager
def flowgraph(script):
    """Run a script that has the example's names, for as long as the block lasts."""
    if not _is_installed():
        pytest.skip("GNU Radio is not installed")
    environment = os.environ | {"PYTHONPATH": str(EXAMPLES), "PYTHONDONTWRITEBYTECODE": "1"}
    with subprocess.Popen([PYTHON, "-c", _PRELUDE + script], env=environment, stdout=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def run_flowgraph(script):
    with flowgraph(script) as process:
        assert process.wait(120) == 0


def received_by_gr_dtv(samples, waveform):
    """Return the transport packets that gr-dtv delivers, when it is told the mode."""
    if not _is_installed():
        pytest.skip("GNU Radio is not installed")
    mode = waveform.constellation, waveform.code, waveform.guard_samples, waveform.fft_size
    with tempfile.TemporaryDirectory() as folder:
        samples.tofile(f"{folder}/in.cf32")
        command = [PYTHON, "-B", _RECEIVER, f"{folder}/in.cf32", f"{folder}/out.ts", *map(str, mode)]
        ended = subprocess.run(command, capture_output=True, timeout=300)
        if ended.returncode > 0:  # some interference makes gr-dtv crash, and what it wrote before still counts
            ended.check_returncode()
        stream = Path(folder, "out.ts").read_bytes()
    return [stream[start : start + 188] for start in range(0, len(stream) - 187, 188)]


def transport_stream(packet_count, seed=0):
    packets = np.random.default_rng(seed).integers(0, 256, (packet_count, 188), np.uint8)
    packets[:, 0], packets[:, 1] = 0x47, packets[:, 1] & 0x1F
    return packets.tobytes()
