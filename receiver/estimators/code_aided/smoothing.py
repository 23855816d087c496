"""The last word on a burst: smooth the channel from both sides, and decode whole words with it until their CRCs pass.

Each further round encodes the words again, cancels what leaks between the carriers, and observes the channel anew.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Array, Bits, Complex2, Complex3, Index1, phasor
from receiver.burst import Burst
from receiver.detection.code_fit import HOPELESS
from receiver.detection.equaliser import decide
from receiver.detection.noise import equalise_weighted, noise_weights
from receiver.estimators.code_aided.blocks import observe
from receiver.estimators.code_aided.carrier_noise import CarrierWeights
from receiver.estimators.code_aided.channel_filter import ChannelFilter
from receiver.estimators.code_aided.leakage import doppler_leakage, without_phase_noise
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.estimators.code_aided.plan import Plan
from receiver.estimators.code_aided.segments import Segment
from receiver.filters.windows import per_symbol

_ROUNDS = 5  # more save a few more packets, and spend longer on each that is lost
_PHASE_WINDOW = np.array([1, 2, 3, 2, 1])  # over symbols; wider averages more noise, and follows less phase noise
_LEAST_LEAKAGE = 0.05  # of the noise; less is not worth two FFTs


@dataclass(eq=False)
class TrackedBurst:
    burst: Burst
    plan: Plan
    segments: list[Segment]
    is_checked: bool = False
    is_easy: bool = False
    """The stream decodes, and the code had so little to correct here that no remedy is worth its time."""

    @property
    def words(self) -> list[Bits]:
        return [segment.best.decoded.bits for segment in self.segments if segment.best and segment.code]

    def check(self) -> bool:
        """Return whether the packets all pass as they were tracked. The segments must be whole words."""
        form = self.burst.format
        words = self.words
        passes = len(words) == len(form.words) and form.passes(words, len(form.layout))
        for segment in self.segments:
            segment.is_right = passes
        self.is_checked = True
        return passes

    def block_edges(self) -> Index1:
        """Symbols that are in no segment, at either end, share the nearest block."""
        first, end = self.segments[0].symbols.start, self.segments[-1].symbols.stop
        return np.array(
            [0, *(start for start in self.plan.block_starts if first < start < end), len(self.burst.received)]
        )

    def cells(self) -> Complex2:
        """Return the tracker's decisions, and zeros where it has none."""
        points = np.zeros(self.burst.layout.gain.shape, np.complex64)
        for segment in self.segments:
            if segment.best:
                points[segment.symbols] = segment.best.decoded.points
        return self.burst.layout.transmit(points)

    def turns(self) -> Array | None:
        """Return what the tracker multiplied each symbol by."""
        if all(segment.turn == 1 for segment in self.segments):
            return None
        turns = np.ones((len(self.burst.received), 1, 1), np.complex64)
        for segment in self.segments:
            turns[segment.symbols.start :] = segment.turn
        return turns


class Smoothed(NamedTuple):
    channel: Complex3
    words: list[Bits]
    passes: bool


def run_ending_at(segments: list[Segment], end: int, most: int | None = None) -> list[Segment]:
    """Return the segments before `end` that belong to one lock."""
    run = segments[max(end - most, 0) if most else 0 : end]
    for index in range(len(run) - 1, -1, -1):
        if run[index].best is None or not run[index].follows:
            return run[index + (run[index].best is None) :]
    return run


class Smoother:
    def __init__(self, channel_filter: ChannelFilter, params: CodeAidedParams) -> None:
        self._filter = channel_filter
        self._rounds = params.rounds or _ROUNDS

    def finish(self, tracked: TrackedBurst, segments: list[Segment], noise: CarrierWeights, is_poor: bool) -> Smoothed:
        """`segments` are all that are kept. A stream that `is_poor` gets every remedy at once."""
        burst = tracked.burst
        if not tracked.segments:
            channel = np.zeros_like(burst.received)
            return Smoothed(channel, _decode(burst, burst.received, channel, None), False)
        edges = tracked.block_edges()
        turns = tracked.turns()
        leaks = self._filter.leakage_share > _LEAST_LEAKAGE * self._filter.cell_noise_share
        needs_remedies = is_poor or (leaks and not tracked.is_easy)
        if needs_remedies:
            self._filter.doubt(tracked.segments)
        channel = self._filtered(tracked, segments, edges)
        if all(segment.is_right for segment in tracked.segments):
            return Smoothed(_turned_back(channel, turns), tracked.words, True)
        turned = burst.received if turns is None else burst.received * turns
        is_packet = not burst.format.waveform.is_continuous
        is_hopeless = all(segment.path_metric > HOPELESS for segment in tracked.segments if segment.code)
        cells = tracked.cells() if needs_remedies or tracked.is_checked else None
        received = turned
        words: list[Bits] = []
        for remaining in reversed(range(1 if is_hopeless and not is_packet else self._rounds)):
            if cells is not None and leaks:
                for rows in (segment.symbols for segment in tracked.segments if segment.doubt > 1):
                    cells[rows] = decide(received[rows], channel[rows], burst.layout[rows].grid)
            received = turned
            weights = noise.amplitudes
            phases = None
            if cells is not None:
                if leaks:
                    changes = self._filtered(tracked, segments, edges, as_changes=True)
                    waveform = burst.format.waveform
                    received = received - doppler_leakage(changes, cells, waveform, burst.window_shift_samples)
                if is_packet:  # a radio's phase noise is faster than any fading
                    phases = _common_phases(received, channel, cells)
                    received = received * phases.conj()
                if burst.symbol_gains is not None:
                    received = without_phase_noise(received, channel * cells[:, None])
                weights = noise_weights(received, channel, cells)
            earlier = words
            words = _decode(burst, received, channel, weights)
            passes = burst.format.passes(words, len(received))
            if passes or not remaining or (earlier and all(map(np.array_equal, earlier, words))):
                break
            cells = burst.format.reencode(words)[: len(received)]
            self._observe(tracked, _damped(received, channel, cells, weights), cells, channel)
            self._filter.doubt(tracked.segments)
            if is_packet:
                self._filter.fit_delays(tracked.segments)
                self._filter.fit_model(tracked.segments)
            channel = self._filtered(tracked, segments, edges)
        channel = channel if phases is None else channel * phases
        return Smoothed(_turned_back(channel, turns), words, passes)

    def _observe(self, tracked: TrackedBurst, received: Complex3, cells: Complex2, channel: Complex3) -> None:
        edges = tracked.block_edges()
        edges[[0, -1]] = tracked.segments[0].symbols.start, tracked.segments[-1].symbols.stop
        responses = observe(received, cells, channel, edges, np.ones(cells.shape[1], np.float32))
        denoiser = self._filter.denoiser
        coefficients = denoiser.analyse(responses)
        first = 0
        for segment in tracked.segments:
            own = slice(first, first := first + len(segment.times))
            if segment.best:
                segment.best.responses = responses[own]
                segment.best.coefficients = coefficients[own]
                segment.best.denoiser = denoiser

    def _filtered(
        self, tracked: TrackedBurst, segments: list[Segment], edges: Index1, *, as_changes: bool = False
    ) -> Complex3:
        """Each lock is filtered apart, and where there is none the channel is zero."""
        estimate = self._filter.changes if as_changes else self._filter.channel
        first = segments.index(tracked.segments[0])
        stop = first + len(tracked.segments)
        parts = []
        end = len(segments)
        while end > first:
            run = run_ending_at(segments, end)
            start = end - (len(run) or 1)
            times = [time for segment in segments[max(first, start) : min(stop, end)] for time in segment.times]
            if times:
                shape = (len(times), *tracked.burst.received.shape[1:])
                parts.append(estimate(run, times) if run else np.zeros(shape, np.complex64))
            end = start
        blocks = parts[0] if len(parts) == 1 else np.concatenate(parts[::-1])
        return blocks if len(blocks) == edges[-1] else per_symbol(blocks, edges)


def _turned_back(channel: Complex3, turns: Array | None) -> Complex3:
    return channel if turns is None else np.asarray(channel / turns)


def _decode(burst: Burst, received: Complex3, channel: Complex3, weights: Array | None) -> list[Bits]:
    return burst.format.decode_words(*equalise_weighted(received, channel, burst.layout.grid, weights))


def _common_phases(received: Complex3, channel: Complex3, cells: Complex2) -> Array:
    matches = np.einsum("sak,sak->s", received, (channel * cells[:, None]).conj())
    return phasor(np.angle(np.convolve(matches, _PHASE_WINDOW)[2:-2]))[:, None, None]


def _damped(received: Complex3, channel: Complex3, cells: Complex2, weights: Array | None) -> Complex3:
    """A noisy carrier corrects the channel by less. A noisy symbol does not: fading may have left it behind."""
    if weights is None:
        return received
    expected = channel * cells[:, None]
    return np.asarray(expected + (received - expected) * (weights / weights.max(axis=-1, keepdims=True)) ** 2)
