"""Fuzz one parser with atheris. Further arguments go to libFuzzer.

python -m tests.fuzz.run frames|tags|recordings|ensembles -max_total_time=600
"""

import logging
import random
import signal
import sys
import tempfile
import warnings
from pathlib import Path

import atheris

ROOT = Path(__file__).parents[2]
PACKAGES = ["ofdm_link", "ofdm_phy", "receiver", "channel_emulator"]
# What guides each fuzzer. Instrumenting takes a tenth of a second for each module.
GUIDES = {
    "frames": ["ofdm_link/**/*", "ofdm_phy/*", "channel_emulator/*", "receiver/live/*", "receiver/scoring/*"],
    "tags": ["ofdm_link/gnuradio/*"],
    "recordings": ["ofdm_link/*", "ofdm_link/recordings/**/*", "ofdm_phy/waveform"],
    "ensembles": ["ofdm_phy/standards/dab/*"],
}


def modules_left_alone(target):
    """numba reads the bytecode of kernels, so their modules cannot be instrumented."""
    guides = {path for pattern in GUIDES[target] for path in ROOT.glob(f"{pattern}.py")}
    return [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for package in PACKAGES
        for path in (ROOT / package).rglob("*.py")
        if path not in guides or "from ofdm_phy.jit.kernels import" in path.read_text()
    ]


def mutate(data, max_size, seed):
    generator = random.Random(seed)
    if sys.argv[1] == "frames" and generator.random() < 0.6:
        return mutated_field(data, generator)[:max_size]
    return atheris.Mutate(data, max_size)


if __name__ == "__main__":
    with atheris.instrument_imports(include=PACKAGES, exclude=modules_left_alone(sys.argv[1])):
        from tests.fuzz.targets import TARGETS, mutated_field
    from ofdm_link.processes.compiling import compile_kernels

    target, seeds = TARGETS[sys.argv[1]]
    compile_kernels()
    logging.disable()
    warnings.simplefilter("error", RuntimeWarning)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        corpus = Path(name, "corpus")
        corpus.mkdir()
        for number, seed in enumerate(seeds(folder)):
            (corpus / str(number)).write_bytes(seed)
        limits = ["-timeout=25", "-max_len=16384", "-rss_limit_mb=2048", f"-artifact_prefix={tempfile.gettempdir()}/"]
        atheris.Setup(
            [sys.argv[0], *limits, *sys.argv[2:], str(corpus)], lambda data: target(data, folder), custom_mutator=mutate
        )
        try:
            atheris.Fuzz()
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)  # libFuzzer's watchdog would kill Python as it shuts down
