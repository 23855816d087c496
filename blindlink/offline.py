"""Recordings through the same `Channel` and `Receiver` as the live link."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from channel_emulator.core import Channel
from channel_emulator.drops import Drops, without
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.recordings import Gap, Metadata, Recording
from ofdm_link.recordings.gaps import GapTuner
from ofdm_link.settings.stream import Sync
from ofdm_phy.arrays import Complex2, energy
from ofdm_phy.models import InputError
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
    # Drops come last and apart, so that they fall where `faded_metadata` says, whatever gaps the input has.
    channel = Channel(settings.replace(drop_samples=0), sample_rate_hz, signal_power=power or 1.0)
    drops = _drops_of(settings, sample_rate_hz)
    timeline = itertools.chain(opening, blocks) if recording.is_live else recording.timeline()
    for faded in _fade_timeline(channel, timeline):
        yield without(faded, drops.runs(faded.shape[1], settings)) if settings.drop_samples else faded


def _drops_of(settings: ChannelSettings, sample_rate_hz: float) -> Drops:
    """They are those of a `Channel` with no stream name."""
    return Drops(sample_rate_hz, [settings.seed, 0])


def _fade_timeline(channel: Channel, timeline: Iterable[Complex2 | Gap]) -> Iterator[Complex2]:
    """The fading moves on during a gap, and the output has the same gap, where `faded_metadata` says."""
    settings = channel.settings
    next_input = 0
    written = 0
    to_drop = 0
    for item in timeline:
        if not isinstance(item, Gap):
            faded = channel.process(item, next_input).samples
            next_input += item.shape[1]
            dropped = min(to_drop, faded.shape[1])
            to_drop -= dropped
            faded = faded[:, dropped:]
        elif item.missing_samples:
            owed = max(_faded_position(item.next_sample, settings) - written, 0)
            faded = channel.flush().samples[:, to_drop:][:, :owed]
            faded = np.pad(faded, ((0, 0), (0, owed - faded.shape[1])))
            next_input += item.missing_samples
            to_drop = _faded_position(0, settings)  # the delay starts again, and lies in the gap
        else:
            continue
        written += faded.shape[1]
        yield faded
    yield channel.flush().samples[:, to_drop:]


def _faded_position(sample: int, settings: ChannelSettings) -> int:
    lag = settings.delay_samples + 1e-6 * settings.clock_offset_ppm * (sample + settings.delay_samples)
    return sample + math.ceil(lag)


def faded_metadata(
    recording: Recording, settings: ChannelSettings, sample_rate_hz: float, waveform: Waveform | None
) -> Metadata:
    """Return the input's metadata as it holds for the emulator's output."""
    settings_json = settings.model_dump_json()
    moved = recording.metadata.moved(lambda sample: _faded_position(sample, settings), settings.carrier_offset_hz)
    if settings.drop_samples and recording.sample_count:
        settings.check_at(sample_rate_hz)
        count = _faded_position(recording.sample_count, settings)
        starts, stops = _drops_of(settings, sample_rate_hz).runs(count, settings).T
        moved = moved.shortened(lambda sample: int((np.clip(min(sample, count), starts, stops) - starts).sum()))
    described = moved.with_description(f"blindlink channel {settings_json}").with_channel(settings_json)
    return described.with_waveform(waveform) if waveform else described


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

    def receptions(self, receiver: Receiver, timeline: Iterable[Complex2 | Gap]) -> Iterator[Reception]:
        """Their sample numbers are at the waveform's rate, and count the samples that are missing in gaps."""
        return itertools.chain.from_iterable(self.batches(receiver, timeline))

    def batches(self, receiver: Receiver, timeline: Iterable[Complex2 | Gap]) -> Iterator[list[Reception]]:
        """As `receptions`, with a list for each block of samples, however few bursts it holds."""
        tuner = GapTuner(self.sample_rate_hz, self.waveform, receiver.antennas, self.shift_hz, self.mirror)
        for item in timeline:
            if isinstance(item, Gap) and item.missing_samples is None:
                yield receiver.flush()
            for first_sample, samples in tuner.process(item):
                yield receiver.process(samples, first_sample)
        first_sample, samples = tuner.flush()
        yield receiver.process(samples, first_sample) + receiver.flush()
