"""Code-aided tracking from anchors.

Each word is decoded with the channel predicted from the words before it. At an anchor that decodes badly, a fresh
acquisition takes over if it does better, and the tracker then goes back through the burst before. A burst later,
the channel is smoothed from both sides, and the burst is decoded again with that unless its CRCs pass.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float2, Index1, energy
from ofdm_phy.codes.mixed_words import MixedWord
from ofdm_phy.codes.words import TrellisWord
from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform
from receiver.anchors.acquisition import acquire
from receiver.burst import Burst
from receiver.detection.code_fit import BELIEVABLE, HOPELESS, against_chance, try_word
from receiver.detection.equaliser import equalise
from receiver.estimators.base import Estimate
from receiver.estimators.code_aided.slots import slots_of
from receiver.estimators.code_aided.word_tries import Try, Unit
from receiver.filters.delay_tracker import DelayTracker
from receiver.filters.denoiser import DelayParams
from receiver.filters.time_filters import apply_filter, design_filter, design_predictors
from receiver.filters.time_model import ModelFit, TimeModel
from receiver.filters.windows import per_symbol

_BETTER_BY = 0.08
_WORTH_A_TRY = 0.6
_MAX_USUAL_DOUBT = 0.22
_RETRIES = 3
_FIRST_DOPPLER_CYCLES_PER_SLOT = 0.07
_MIN_NOISE_RATIO = 1e-4
_SETTLED_BURSTS, _BURSTS_BETWEEN_FITS = 16, 4  # while every packet passes


class AnchorTracker:
    def __init__(
        self,
        waveform: Waveform,
        antennas: int,
        delays: DelayParams,
        rounds: int | None,
        order: int,
        doppler_hz: float | None,
    ) -> None:
        self._waveform = waveform
        self._rounds = rounds or 1
        self._order = order
        self._delays = DelayTracker(waveform, delays, np.arange(len(waveform.active_carriers())))
        self._fit = ModelFit(waveform, doppler_hz)
        self._model: TimeModel | None = None
        self._units: list[Unit] = []
        self._waiting = 0
        """How many of the units have no answer yet."""
        self._symbols = self._answered_symbols = 0
        self._usual_doubt = 0.1
        """Near this, neither a second try nor an acquisition would do better."""
        self._offered: Complex2 | None = None
        self._format = burst_format(waveform)
        self._right_bursts = 0
        words = [
            (word, self._format.layout[word.symbols], *slots_of(*word.alphabet.shape))
            for word in self._format.words
            if isinstance(word, TrellisWord)
        ]
        self._like_words = [[*like] for _, like in itertools.groupby(words, lambda each: each[0].alphabet.tobytes())]

    def start_from(self, channel: Complex2) -> None:
        self._offered = channel

    def process(self, burst: Burst) -> Estimate | None:
        earlier = self._waiting
        first_symbol = self._symbols
        self._symbols += len(burst.received)
        for words in self._like_words:
            units = []
            for word, layout, edges, middles in words:
                received = burst.received[word.symbols]
                start = first_symbol + word.symbols.start
                if len(received) == len(word.alphabet):
                    units.append(Unit(received, layout, word, start, edges, list(map(start.__add__, middles))))
            holds = True
            for unit, ahead in itertools.zip_longest(units, self._try_ahead(burst, units)):
                self._advance(unit, ahead if holds else None)
                holds = unit.best is ahead
        self._right_bursts = (
            self._right_bursts + 1 if self._passes(self._units[len(self._units) - self._waiting + earlier :]) else 0
        )
        if self._right_bursts < _SETTLED_BURSTS or self._right_bursts % _BURSTS_BETWEEN_FITS == 0:
            self._adapt()
        return self._answer(earlier)

    def flush(self) -> Estimate | None:
        return self._answer(self._waiting)

    def _try_ahead(self, burst: Burst, units: list[Unit]) -> list[Try]:
        """Make `_track`'s first tries in one call, to save time. Each counts only if those before it stand."""
        if len(units) < 2 or not self._right_bursts or not self._model:
            return []
        if len(before := self._run_ending_at(len(self._units), self._order)) < self._order:
            return []
        times, series = self._series(before)
        first = units[0]
        times = times[-self._order :] + [time for unit in units for time in unit.times]
        weights = design_predictors(tuple(map((-times[0]).__add__, times)), len(first.times), self._order, self._model)
        rows = slice(first.word.symbols.start, units[-1].word.symbols.stop)
        return first.try_in_turn(
            burst.received[rows], self._format.layout[rows], series, weights, self._delays.denoiser
        )

    def _advance(self, unit: Unit, ahead: Try | None) -> None:
        self._units.append(unit)
        self._waiting += 1
        if ahead and ahead.decoded.doubt < self._usual_doubt + _BETTER_BY:
            unit.best = ahead
        elif before := self._run_ending_at(len(self._units) - 1, self._order):
            unit.best = self._track(unit, before)
        elif self._offered is not None:
            offered = _decode(unit, np.broadcast_to(self._offered, unit.received.shape))
            self._offered = None
            self._lock_on(unit, offered)
        if isinstance(unit.word, MixedWord) and unit.doubt > self._usual_doubt + _BETTER_BY:
            self._lock_on(unit, self._acquire(unit))
        self._usual_doubt += 0.1 * (min(unit.doubt, _MAX_USUAL_DOUBT) - self._usual_doubt)

    def _lock_on(self, unit: Unit, fresh: Try) -> None:
        held = unit.best
        doubt = against_chance(unit.word, unit.received, held.channel, unit.layout, held.decoded).doubt if held else 1.0
        if fresh.decoded.doubt < min(doubt - _BETTER_BY, _WORTH_A_TRY):
            self._delays.observe(fresh.responses.mean(axis=0))
            unit.best = fresh
            unit.follows = False
            self._go_back()

    def _run_ending_at(self, end: int, most: int | None = None) -> list[Unit]:
        """Return the units before `end` that belong to one lock."""
        run = self._units[max(end - most, 0) if most else 0 : end]
        for index in range(len(run) - 1, -1, -1):
            if run[index].best is None or not run[index].follows:
                return run[index + (run[index].best is None) :]
        return run

    def _go_back(self) -> None:
        """Carry a new lock back. Before the deepest fade the old lock is kept where it decoded: it slipped there."""
        new_run = self._units[-1:]
        waiting = self._units[-self._waiting : -1]
        weakest = min(range(len(waiting)), key=lambda n: energy(waiting[n].received), default=0)
        for index in reversed(range(len(waiting))):
            unit = waiting[index]
            if index < weakest and unit.doubt < BELIEVABLE:
                break
            again = self._track(unit, new_run[: self._order])
            if again.decoded.doubt > max(unit.doubt, BELIEVABLE) and unit.doubt < BELIEVABLE:
                break
            unit.best = again
            unit.is_right = False
            unit.follows = False
            new_run[0].follows = True
            new_run.insert(0, unit)

    def _acquire(self, unit: Unit) -> Try:
        channel, decoded = acquire(unit.word, unit.received, unit.layout, self._waveform)
        return unit.observed(decoded, channel)

    def _track(self, unit: Unit, others: list[Unit]) -> Try:
        """Decode with the others' estimate; and again with the unit's own decisions in it, while that helps."""
        attempt = unit.try_filtered(*self._design(others, unit.times), self._delays.denoiser)
        for _ in range(_RETRIES if attempt.decoded.doubt < HOPELESS or len(others) < 3 else 0):
            if attempt.decoded.doubt < self._usual_doubt + _BETTER_BY:
                break
            known = sorted([*others, dataclasses.replace(unit, best=attempt)], key=lambda each: each.first_symbol)
            again = unit.try_filtered(*self._design(known, unit.times), self._delays.denoiser)
            gain = attempt.decoded.doubt - again.decoded.doubt
            attempt = again if gain > 0 else attempt
            if gain < 0.03:
                break
        return attempt

    def _series(self, known: Sequence[Unit]) -> tuple[list[int], Complex3]:
        denoiser = self._delays.denoiser
        times = list[int]()
        rows = []
        for unit in known:
            attempt = unit.best
            assert attempt is not None
            if attempt.denoiser is not denoiser:
                attempt.denoiser = denoiser
                attempt.coefficients = denoiser.analyse(attempt.responses)
            times += unit.times
            rows.append(attempt.coefficients)
        return times, np.concatenate(rows)

    def _design(self, known: Sequence[Unit], wanted: list[int]) -> tuple[Complex3, Index1, Float2]:
        """Return a series of coefficients, and the filter that gives the `wanted` times from it."""
        model = self._model or TimeModel(_FIRST_DOPPLER_CYCLES_PER_SLOT / int(self._units[-1].edges[1]) ** 2, 0.01)
        times, series = self._series(known)
        relative = (-wanted[0]).__add__
        firsts, weights, _ = design_filter(
            tuple(map(relative, times)), tuple(map(relative, wanted)), self._order, model
        )
        return series, firsts, weights

    def _adapt(self) -> None:
        """Fit the filters to the latest words, as far back as they all decoded."""
        run = self._run_ending_at(len(self._units))
        doubted = [index for index, unit in enumerate(run) if unit.doubt > BELIEVABLE]
        run = run[doubted[-1] + 1 :] if doubted else run
        if run and run[-1].best:
            self._delays.observe(run[-1].best.responses.mean(axis=0))
        if sum(len(unit.times) for unit in run) >= 8:
            times, series = self._series(run[-24:])
            model = self._fit.update(np.array(times), series)
            self._model = TimeModel(model.doppler_cycles, max(model.noise_ratio, _MIN_NOISE_RATIO))

    def _answer(self, count: int) -> Estimate | None:
        """Decode the oldest `count` waiting units for the last time."""
        first = len(self._units) - self._waiting
        units = self._units[first : first + count]
        if not units:
            return None
        decisions: list[Bits] = []
        for remaining in reversed(range(self._rounds)):
            channels = self._smoothed(first, count)
            if all(unit.is_right for unit in units):
                decisions = [unit.best.decoded.bits for unit in units if unit.best]
                break
            for unit, channel in zip(units, channels, strict=True):
                if remaining and unit.best:
                    unit.best = _decode(unit, channel)
                elif not remaining:
                    decisions.append(unit.word.decode(*equalise(unit.received, channel, unit.layout.grid)))
        self._waiting -= count
        self._units = self._units[max(first + count - self._order, 0) :]
        rows = []
        for unit, channel in zip(units, channels, strict=True):
            # Training symbols belong to no word, and take the channel of the one that follows.
            rows += [channel[:1]] * (unit.first_symbol - self._answered_symbols) + [channel]
            self._answered_symbols = unit.first_symbol + len(channel)
        return Estimate(np.concatenate(rows), self._symbols - self._answered_symbols, decisions)

    def _passes(self, burst: list[Unit]) -> bool:
        bits = [unit.best.decoded.bits for unit in burst if unit.best]
        passes = len(bits) == len(self._format.words) and self._format.passes(bits, len(self._format.layout))
        for unit in burst:
            unit.is_right = passes
        return passes

    def _smoothed(self, first: int, count: int) -> list[Complex3]:
        channels: dict[Unit, Complex3] = {}
        end = len(self._units)
        while end > first:
            run = self._run_ending_at(end)
            if wanted := self._units[max(first, end - len(run)) : min(first + count, end)]:
                design = self._design(run, [time for unit in wanted for time in unit.times])
                slots = self._delays.denoiser.synthesise(apply_filter(*design))
                for unit in wanted:
                    own = slots[: len(unit.times)]
                    slots = slots[len(unit.times) :]
                    channels[unit] = own if len(own) == len(unit.received) else per_symbol(own, unit.edges)
            end -= len(run) or 1
        return [
            channels[unit] if unit in channels else np.zeros_like(unit.received)
            for unit in self._units[first : first + count]
        ]


def _decode(unit: Unit, channel: Complex3) -> Try:
    return unit.observed(try_word(unit.word, unit.received, channel, unit.layout), channel)
