"""DAB ensembles as ETI, and the outside programs that judge them."""

import contextlib
import itertools
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from blindlink import Transmitter
from ofdm_phy.standards.dab import eti, fic
from ofdm_phy.standards.dab.protection import Subchannel

ENSEMBLE_ID = 0xC1A0
FRAME_SAMPLES = 196_608


def need(program):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")


def lay_out(protections, labels=()):
    """Return services for (kb/s, level, option), one after the other."""
    services = {}
    start_unit = 0
    for number, (protection, label) in enumerate(itertools.zip_longest(protections, labels), 1):
        subchannel = Subchannel(start_unit, number, *protection)
        component = fic.Component(fic.AUDIO, fic.MP2, number)
        services[subchannel] = fic.Service(0xC200 + number, label or f"Station{number}", [component])
        start_unit = subchannel.end_unit
    return services


def random_streams(services, frame_count, seed=0):
    generator = np.random.default_rng(seed)
    return {each: generator.bytes(frame_count * each.frame_bytes) for each in services}


def eti_frames(services, streams, frame_count, first_count=0):
    groups = fic.describing_groups(ENSEMBLE_ID, "Test Ensemble", services)
    frames = []
    for index in range(frame_count):
        count = first_count + index
        opening = [] if count % 4 else [fic.count_group(ENSEMBLE_ID, count)]
        blocks, taken = fic.fill_blocks(opening + groups)
        groups = groups[taken - len(opening) :] + groups[: taken - len(opening)]
        own = {each: data[index * each.frame_bytes : (index + 1) * each.frame_bytes] for each, data in streams.items()}
        frames.append(eti.build(eti.LogicalFrame(blocks, own), count))
    return frames


def modulated(frames):
    return np.concatenate([each.samples[0] for each in Transmitter("dab", b"".join(frames)).transmit_all()])


def as_cu8(samples):
    """As an RTL-SDR gives them, with the peaks of noise just within range."""
    parts = np.ascontiguousarray(samples, np.complex64).view(np.float32)
    return np.clip(np.rint(127.5 + 28 * parts / parts.std()), 0, 255).astype(np.uint8).tobytes()


@contextlib.contextmanager
def welle(samples):
    """Run welle.io, which plays the samples in real time and in a loop. Yield the folder of its dumps and its log."""
    need("welle-cli")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "signal.u8.iq").write_bytes(as_cu8(samples))
        command = ["welle-cli", "-f", "signal.u8.iq", "-D"]
        with (
            (folder / "log").open("wb") as log,
            subprocess.Popen(command, cwd=folder, stdin=subprocess.PIPE, stdout=log, stderr=log) as process,
        ):
            try:
                yield folder
            finally:
                process.kill()
