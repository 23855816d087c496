"""`decode` on long files by the clock, start-up included, on one core and on two. Linux only.

python -m benchmarks.cores [WAVEFORM ...] [--megasamples 400] [--rounds 3]
"""

import argparse
import hashlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from blindlink import bench
from blindlink.simulation.trial import Trial  # noqa: F401  # brings in every kernel
from ofdm_link.processes.compiling import compile_kernels

ESTIMATORS = {"hiperlan2": "finite-alphabet", "wifi": "code-aided", "dvbt": "code-aided", "dab": "code-aided"}
CI16_LEVEL = 2000


def write_signal(waveform, path, megasamples):
    case = next(each for each in bench.CASES if (each.name, each.waveform) == (ESTIMATORS[waveform], waveform))
    frames = bench.frames_of(case)
    with path.open("wb") as file:
        while file.tell() < 4e6 * megasamples:
            (CI16_LEVEL * next(frames)[0].view(np.float32)).astype(np.int16).tofile(file)


def decode(waveform, path, cores):
    """Return the seconds, the peak memory of the largest process in MB, and a digest of all the output."""
    output = path.with_name("payload")
    command = [sys.executable, "-m", "blindlink", "decode", path, "--waveform", waveform, "--output", output]
    started_s = time.monotonic()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, preexec_fn=lambda: os.sched_setaffinity(0, cores)
    ) as process:
        summary = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    spent_s = time.monotonic() - started_s
    if status:
        raise SystemExit(f"decode failed on {waveform}")
    with output.open("rb") as file:
        return spent_s, usage.ru_maxrss / 1e3, (summary, hashlib.file_digest(file, "sha256").digest())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("waveforms", nargs="*", default=list(ESTIMATORS))
    parser.add_argument("--megasamples", type=float, default=400)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    compile_kernels()
    available = sorted(os.sched_getaffinity(0))
    for name in arguments.waveforms:
        with tempfile.TemporaryDirectory() as folder:
            write_signal(name, recording := Path(folder, "signal.ci16"), arguments.megasamples)
            rounds = [[decode(name, recording, available[:count]) for count in (1, 2)] for _ in range(arguments.rounds)]
        if len({digest for pair in rounds for _, _, digest in pair}) > 1:
            raise SystemExit(f"{name}: the outputs differ")
        one_s, two_s = (statistics.median(pair[index][0] for pair in rounds) for index in (0, 1))
        ratios = [one[0] / two[0] for one, two in rounds]
        spread = f"{statistics.median(ratios):.2f} times ({min(ratios):.2f} to {max(ratios):.2f})"
        print(f"{name}: {one_s:.1f} s, then {two_s:.1f} s: {spread}; at most {max(two[1] for _, two in rounds):.0f} MB")
