"""The tracker: predict, decode, encode again and observe, segment after segment.

Each segment is decoded with the channel predicted from those before it. Where that fits badly, the references give a
fresh channel, which takes over if it does better, and the tracker then goes back through the segments that were lost.
A burst later, `Smoother` answers for the burst.
"""

import dataclasses
import itertools

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, energy
from ofdm_phy.codes.mixed_psk import MixedPskCode
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.detection.code_fit import BELIEVABLE, HOPELESS, SURE, against_chance
from receiver.detection.equaliser import decide
from receiver.estimators.base import Estimate
from receiver.estimators.code_aided.carrier_noise import CarrierNoise
from receiver.estimators.code_aided.channel_filter import ChannelFilter
from receiver.estimators.code_aided.leakage import doppler_leakage
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.estimators.code_aided.plan import Plan, Run, least_distance, pace_for, plan_for
from receiver.estimators.code_aided.references import References, observe_training, turned_to_pilots
from receiver.estimators.code_aided.segments import Decoding, Segment
from receiver.estimators.code_aided.smoothing import Smoother, TrackedBurst, run_ending_at
from receiver.filters.time_model import TimeModel
from receiver.filters.windows import per_symbol

_BETTER_BY = 0.08  # in path metric; less leaves a poor lock sooner, at more decodings and more false changes
_MAX_LOCK_METRIC = 0.6  # higher locks in more noise, and more often wrongly
_MAX_USUAL_METRIC = 0.22  # higher saves second decodings at low SNR, and grows used to a poor lock
_RETRIES = 3  # more catch up with a faster channel, at a decoding each
_RETRY_GAIN = 0.03  # the fall in path metric that earns another; less gains a little, at more work
_USUAL_STEP = 0.1  # larger follows a change of SNR sooner, and is misled by one bad segment
_SETTLED_BURSTS = 16  # in a row with every packet good, after which the filters are fitted less often
_SETTLED_SEGMENTS = 400  # the same, where bursts are long
_BURSTS_BETWEEN_FITS = 4  # more save work, and notice a change of channel later
_SAMPLES_BETWEEN_EASY_FITS = 245_760  # more let the synchroniser's slew carry a path out of its cluster
_EASY = 0.05  # in path metric; higher skips the remedies more often, and then needs more second rounds
_FITTED_SEGMENTS = 24  # or a whole burst; more show a slower channel, at more work
_WORSE_THAN_BEST = 0.25  # in path metric; fitting to segments worse than that would fit their wrong decisions
_FAST = TimeModel(0.16, 0.01)  # of a block; is tried on every other burst, where no pilots show the Doppler spread
_LEAST_PSK_DISTANCE = 0.7  # between 8-PSK's and 16-QAM's
_HARMLESS_LEAKAGE = 0.01  # of the points' least squared distance; more saves FFTs, and leaves more to the rounds
_MOST_MISS = 0.5  # of the training's power; a prediction that is further off has lost the channel
_NOISE_SYMBOLS = 64  # of a long burst are searched for noisy carriers; more find weaker ones, and take longer


class Tracker:
    def __init__(
        self, waveform: Waveform, antennas: int, params: CodeAidedParams, assumed: TimeModel | None = None
    ) -> None:
        """With `assumed`, that model of a cell serves at first, in place of the pilots'."""
        self._waveform = waveform
        self._assumed = assumed
        self._filter = ChannelFilter(waveform, params)
        self._references = References(waveform, antennas, params)
        self._smoother = Smoother(self._filter, params)
        self._noise = CarrierNoise(len(waveform.active_carriers()))
        self._segments: list[Segment] = []
        self._waiting: list[TrackedBurst] = []
        self._symbols = 0
        self._usual_metric = 0.1
        """Near this, neither a second decoding nor the references would do better."""
        self._offered: Complex2 | None = None
        self.right_bursts = 0
        """In a row."""
        self._is_lost = True
        """Too few segments in a row were believable to fit the filters to."""
        self._cancels = False
        self._turn: complex = 1
        """Undoes the quarter turns by which the synchroniser has slipped, in following phase noise without pilots."""

    def start_from(self, channel: Complex2) -> None:
        self._offered = channel

    def process(self, burst: Burst) -> Estimate | None:
        # A window that has moved starts the delays afresh, so the burst before it is answered first.
        has_moved = bool(self._waiting) and burst.window_shift_samples != self._burst.window_shift_samples
        early = self._answer(len(burst.received)) if has_moved else None
        self._burst: Burst = burst
        self._filter.delays.follow_window(burst.window_shift_samples)
        self._references.take(burst)
        plan = self._plan()
        self._cancels = self._filter.leakage_share > _HARMLESS_LEAKAGE * least_distance(burst.format) ** 2
        tracked = TrackedBurst(burst, plan, [])
        self._waiting.append(tracked)
        self._go_forward(tracked, plan)
        self._symbols += len(burst.received)
        if plan.has_whole_words:
            self._count(tracked.check())
        tracked.is_easy = self.right_bursts > 0 and all(each.path_metric < _EASY for each in tracked.segments)
        spared_bursts = _SAMPLES_BETWEEN_EASY_FITS // burst.format.sample_count if tracked.is_easy else 0
        is_due = self.right_bursts % max(spared_bursts, _BURSTS_BETWEEN_FITS) == 0
        if not self.right_bursts or (self._noise.weights.amplitudes is not None and (is_due or not tracked.is_easy)):
            self._measure_noise(tracked.segments)
        if is_due or self._is_settling:
            self._adapt(len(tracked.segments))
        return self._answer(len(burst.received)) if len(self._waiting) > 1 else early

    def flush(self) -> Estimate | None:
        return self._answer(0) if self._waiting else None

    @property
    def _is_settling(self) -> bool:
        right_segments = self.right_bursts * len(self._waiting[-1].segments)
        return self.right_bursts < _SETTLED_BURSTS and right_segments < _SETTLED_SEGMENTS

    def _plan(self) -> Plan:
        form = self._burst.format
        if self._is_lost and (model := self._assumed or self._references.model()):
            self._filter.assume(model, pace_for(form, model.doppler_cycles))
        elif self._is_lost and self._symbols and self._filter.pace.block_symbols == 1:
            self._filter.guess(_FAST if self._filter.model != _FAST else None)
        elif self._filter.is_fitted:
            self._filter.pace = pace_for(form, self._filter.model.doppler_cycles)
        return plan_for(form, self._filter.pace)

    def _go_forward(self, tracked: TrackedBurst, plan: Plan) -> None:
        burst = tracked.burst
        noise = self._noise.weights
        weights = noise.amplitudes
        cells = burst.received if weights is None else burst.received * weights
        layout = self._noise.weighted(burst.format.layout)
        observes_twice = self._filter.is_fast and least_distance(burst.format) < _LEAST_PSK_DISTANCE
        for run in plan.runs:
            segments = [
                Segment(
                    cells[symbols],
                    plain if weights is None else layout[symbols],
                    code,
                    symbols,
                    edges,
                    [*map(float(self._symbols + symbols.start).__add__, middles)],
                    noise,
                    observes_twice,
                )
                for symbols, code, plain, edges, middles in run.cuts
                if symbols.start >= burst.lost_symbols and symbols.stop <= len(cells)
            ]
            holds = True
            for segment, ahead in itertools.zip_longest(segments, self._decode_ahead(cells, layout, run, segments)):
                tracked.segments.append(segment)
                self._advance(segment, ahead if holds else None)
                holds = segment.best is ahead

    def _decode_ahead(self, cells: Complex3, layout: Layout, run: Run, segments: list[Segment]) -> list[Decoding]:
        """Make `_track`'s first decodings in one call, to save time. Each counts only if those before it stand."""
        if not (run.tables and self.right_bursts and len(segments) == len(run.cuts)) or self._cancels:
            return []
        before = run_ending_at(self._segments, len(self._segments), self._filter.order)
        if not before or not (predictors := self._filter.predictors(before, segments)):
            return []
        rows = slice(segments[0].symbols.start, segments[-1].symbols.stop)
        received = cells[rows] if self._turn == 1 else cells[rows] * np.complex64(self._turn)
        return segments[0].decode_in_turn(received, layout[rows].grid, run.tables, *predictors, self._filter.denoiser)

    def _advance(self, segment: Segment, ahead: Decoding | None) -> None:
        self._segments.append(segment)
        if self._turn != 1:
            segment.received = segment.received * np.complex64(self._turn)
            segment.turn = self._turn
        if ahead and self._is_usual(ahead):
            segment.best = ahead
        else:
            before = run_ending_at(self._segments, len(self._segments) - 1, self._filter.order)
            if segment.code is None:
                self._train(segment, before)
                return
            if before:
                segment.best = self._track(segment, before)
            elif self._offered is not None:
                offered = np.broadcast_to(self._offered, segment.received.shape)
                self._offered = None
                self._lock_on(segment, segment.decode(offered, self._filter.denoiser))
            if not self._is_usual(segment.best):
                self._recover(segment, before)
        self._usual_metric += _USUAL_STEP * (min(segment.path_metric, _MAX_USUAL_METRIC) - self._usual_metric)

    def _is_usual(self, decoding: Decoding | None) -> bool:
        return decoding is not None and decoding.decoded.path_metric < self._usual_metric + _BETTER_BY

    def _train(self, training: Segment, before: list[Segment]) -> None:
        training.best = observe_training(training, self._filter.denoiser)
        if before:
            trained = training.best.channel[training.edges[:-1]]
            if energy(trained - self._filter.channel(before, training.times)) < _MOST_MISS * energy(trained):
                return
        training.follows = False
        self._go_back()

    def _recover(self, segment: Segment, before: list[Segment]) -> None:
        denoiser = self._filter.denoiser
        if self._references.are_everywhere:
            self._hold_by_pilots(segment)
        elif segment.best and (turned := turned_to_pilots(segment, segment.best.channel)) is not None:
            self._lock_on(segment, segment.decode(turned, denoiser))
        elif before and self._burst.symbol_gains is not None and segment.path_metric > BELIEVABLE:
            self._undo_slip(segment, before)
        if isinstance(segment.code, MixedPskCode) and not self._is_usual(segment.best):
            self._lock_on(segment, self._references.acquire(segment))

    def _hold_by_pilots(self, segment: Segment) -> None:
        """Their channel carries on from the one that was tracked, so nothing is cut off."""
        fresh = segment.decode(self._references.interpolated(segment), self._filter.denoiser)
        if segment.best is None:
            unaliased = self._references.unaliased_responses()
            self._filter.delays.observe(fresh.responses if unaliased is None else unaliased)
        if fresh.decoded.path_metric < segment.path_metric:
            segment.best = fresh

    def _undo_slip(self, segment: Segment, before: list[Segment]) -> None:
        for turn in (1j, -1j):
            turned = dataclasses.replace(segment, received=segment.received * np.complex64(turn))
            if (again := self._track(turned, before)).decoded.path_metric < BELIEVABLE:
                segment.received = turned.received
                segment.best = again
                segment.turn = self._turn = self._turn * turn
                return

    def _lock_on(self, segment: Segment, fresh: Decoding) -> None:
        assert segment.code is not None
        held_metric = 1.0
        if (held := segment.best) and held.decoded.path_metric < 1:
            checked = against_chance(segment.code, segment.received, held.channel, segment.layout, held.decoded)
            held_metric = checked.path_metric
        if fresh.decoded.path_metric < min(held_metric - _BETTER_BY, _MAX_LOCK_METRIC):
            self._filter.delays.observe(fresh.responses.mean(axis=0))
            self._noise.forget()  # what a wrong lock left over was no noise
            segment.best = fresh
            segment.follows = False
            self._go_back()

    def _go_back(self) -> None:
        """Carry a new lock back. Before the deepest fade the old lock is kept where it decoded: it slipped there."""
        new_run = self._segments[-1:]
        waiting = [segment for tracked in self._waiting for segment in tracked.segments][:-1]
        powers = [energy(segment.received) / len(segment.received) for segment in waiting]
        weakest = int(np.argmin(powers)) if powers else 0
        for index in reversed(range(len(waiting))):
            segment = waiting[index]
            is_believable = segment.path_metric < BELIEVABLE
            if segment.code is None or (index < weakest and is_believable):
                break
            again = self._track(segment, new_run[: self._filter.order])
            if again.decoded.path_metric > BELIEVABLE and is_believable:
                break
            segment.best = again
            segment.is_right = False
            segment.follows = False
            new_run[0].follows = True
            new_run.insert(0, segment)

    def _track(self, segment: Segment, others: list[Segment]) -> Decoding:
        """Decode with the others' estimate; and again with the segment's own decisions in it, while that helps."""
        decoding = self._decode(segment, others, None)
        for _ in range(_RETRIES if decoding.decoded.path_metric < HOPELESS or len(others) < 3 else 0):
            if self._is_usual(decoding):
                break
            known = sorted([*others, dataclasses.replace(segment, best=decoding)], key=lambda each: each.times[0])
            again = self._decode(segment, known, decoding)
            gain = decoding.decoded.path_metric - again.decoded.path_metric
            decoding = again if gain > 0 else decoding
            if gain < _RETRY_GAIN:
                break
        return decoding

    def _decode(self, segment: Segment, known: list[Segment], earlier: Decoding | None) -> Decoding:
        """The leakage is that of an `earlier` decoding's cells, or else of the nearest points."""
        denoiser = self._filter.denoiser
        if not self._cancels:
            return segment.decode_filtered(*self._filter.design(known, segment.times), denoiser)
        channel = per_symbol(self._filter.channel(known, segment.times), segment.edges)
        changes = per_symbol(self._filter.changes(known, segment.times), segment.edges)
        layout = segment.layout
        cells = layout.transmit(earlier.decoded.points) if earlier else decide(segment.received, channel, layout.grid)
        weights = segment.noise.amplitudes
        leakage = doppler_leakage(
            changes, cells if weights is None else cells / weights, self._waveform, self._burst.window_shift_samples
        )
        return segment.decode(channel, denoiser, leakage if weights is None else leakage * weights)

    def _count(self, passes: bool) -> None:
        self.right_bursts = self.right_bursts + 1 if passes else 0

    def _measure_noise(self, segments: list[Segment]) -> None:
        latest = len(self._burst.received) - max(_NOISE_SYMBOLS, 4 * self._filter.pace.segment_symbols)
        if decoded := [each for each in segments if each.path_metric < HOPELESS and each.symbols.start >= latest]:
            received, channel, cells = map(np.concatenate, zip(*(each.unweighted() for each in decoded), strict=True))
            self._noise.observe(received, channel, cells, self._filter.is_fast)

    def _adapt(self, latest: int) -> None:
        """Fit the filters to the longest recent run of segments that all decoded."""
        run = run_ending_at(self._segments, len(self._segments), max(latest, _FITTED_SEGMENTS))
        limit = min(BELIEVABLE, min((each.path_metric for each in run if each.code), default=0) + _WORSE_THAN_BEST)
        groups = itertools.groupby(run, lambda segment: segment.path_metric < limit)
        believed = max(reversed([list(group) for is_good, group in groups if is_good]), key=len, default=[])
        unaliased = self._references.unaliased_responses() if self._cancels and not self.right_bursts else None
        if unaliased is not None:
            self._filter.delays.observe(unaliased)
        elif believed:
            self._filter.fit_delays(believed[-latest:])
        self._is_lost = not self._filter.fit_model(believed, self._is_lost)

    def _around(self, tracked: TrackedBurst) -> list[Segment]:
        """Return the segments to smooth a burst with. A signal that is lost soon after it must not spoil its end."""
        later = self._waiting[0].segments if self._waiting else []
        if tracked.segments and tracked.segments[-1].path_metric < SURE:
            for count, segment in enumerate(later[: self._filter.order]):
                if segment.path_metric > BELIEVABLE:
                    return self._segments[: len(self._segments) - len(later) + count]
        return self._segments

    def _answer(self, delay_symbols: int) -> Estimate:
        tracked = self._waiting.pop(0)
        smoothed = self._smoother.finish(tracked, self._around(tracked), self._noise.weights, not self.right_bursts)
        if not tracked.is_checked or not self._waveform.is_continuous:
            self._count(smoothed.passes)
        kept = self._filter.order + sum(len(each.segments) for each in self._waiting)
        self._segments = self._segments[-kept:]
        return Estimate(smoothed.channel, delay_symbols, smoothed.words)
