"""Recordings through the same `Channel` and `Receiver` as the live link."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from channel_emulator.core import Channel
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.recordings import Recording
from ofdm_link.settings.stream import Sync
from ofdm_phy.arrays import Complex2, energy
from ofdm_phy.models import InputError
from ofdm_phy.resampling import Tuner
from ofdm_phy.waveform import Waveform
from receiver.core import Receiver
from receiver.estimators.registry import Choice
from receiver.reception import Reception


def sample_rate_of(recording: Recording, given_hz: float | None, waveform: Waveform) -> float:
    rate_hz = (recording.sample_rate_hz or waveform.sample_rate_hz) if given_hz is None else given_hz
    if not 0 < rate_hz <= 1e11:
        raise InputError(f"a sample rate of {rate_hz:g} Hz is not possible; give the right one with --sample-rate")
    return rate_hz


def fade(recording: Recording, settings: ChannelSettings, sample_rate_hz: float) -> Iterator[Complex2]:
    """The SNR refers to the input's own power: a file is read twice for it, and a live source's first block serves."""
    if recording.antennas != 1:
        raise InputError(f"{recording.path}: the emulator takes one antenna, and the input has {recording.antennas}")
    settings.check_at(sample_rate_hz)
    blocks = recording.blocks()
    opening = list(itertools.islice(blocks, int(recording.is_live)))
    power = signal_power(opening if recording.is_live else recording.blocks())
    channel = Channel(settings, sample_rate_hz, signal_power=power or 1.0)
    for block in itertools.chain(opening, blocks):
        yield channel.process(block).samples
    yield channel.flush().samples


def signal_power(blocks: Iterable[Complex2]) -> float:
    """Return the mean power of the samples that are not exact zeros, which mark the gaps between bursts."""
    total = 0.0
    count = 0
    for block in blocks:
        total = total + energy(block.astype(np.complex128))
        count = count + int(np.count_nonzero(block))
    return total / max(count, 1)


@dataclass(frozen=True)
class Decoding:
    """How a recording is to be read."""

    recording: Recording
    waveform: Waveform
    estimator: Choice | None
    sample_rate_hz: float
    shift_hz: float = 0.0
    mirror: bool = False
    sync: Sync | None = None
    """By default blind, where the waveform allows it."""

    def new_receiver(self) -> Receiver:
        sync = self.sync or ("blind" if self.waveform.can_be_found else "frames")
        return Receiver(self.waveform, self.estimator, antennas=self.recording.antennas, sync=sync)

    def receptions(self, receiver: Receiver, blocks: Iterable[Complex2]) -> Iterator[Reception]:
        tuner = Tuner(self.sample_rate_hz, self.waveform.sample_rate_hz, self.shift_hz, self.mirror)
        for block in blocks:
            if not block.size:  # the source dropped samples
                yield from receiver.flush()
            step = max(1, min(block.shape[1], int(4 * block.shape[1] / tuner.ratio)))  # bounds what upsampling makes
            for start in range(0, block.shape[1], step):
                yield from receiver.process(tuner.process(block[:, start : start + step]))
        yield from receiver.process(tuner.flush(receiver.antennas))
        yield from receiver.flush()
