"""Code-aided tracking from anchors.

Each word is decoded with the channel predicted from the words before it. At an anchor that decodes badly, a fresh
acquisition takes over if it does better, and the tracker then goes back through the burst before. A burst later,
the channel is smoothed from both sides, and the burst is decoded again with that unless its CRCs pass.
"""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float2, Index1, energy, phasor
from ofdm_phy.codes.mixed_psk import MixedPskCode
from ofdm_phy.codes.trellis_codes import TrellisCode
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.anchors.acquisition import acquire
from receiver.burst import Burst
from receiver.detection.code_fit import BELIEVABLE, HOPELESS, against_chance, decode_with
from receiver.estimators.base import Estimate
from receiver.estimators.code_aided.blocks import coherence_blocks
from receiver.estimators.code_aided.carrier_noise import CarrierNoise
from receiver.estimators.code_aided.decodings import Decoding, ReceivedWord
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.filters.delay_tracker import DelayTracker
from receiver.filters.time_filters import apply_filter, design_filter, design_predictors
from receiver.filters.time_model import ModelFit, TimeModel
from receiver.filters.windows import per_symbol

_BETTER_BY = 0.08  # in path metric; less leaves a poor lock sooner, at more decodings and more false changes
_MAX_LOCK_METRIC = 0.6  # higher locks in more noise, and more often wrongly
_MAX_USUAL_METRIC = 0.22  # higher saves second decodings at low SNR, and grows used to a poor lock
_RETRIES = 3  # more catch up with a faster channel, at a decoding each
_RETRY_GAIN = 0.03  # the fall in path metric that earns another; less gains a little, at more work
_USUAL_STEP = 0.1  # larger follows a change of SNR sooner, and is misled by one bad word
_FIRST_DOPPLER_CYCLES_PER_BLOCK = 0.07  # until it is fitted; more follows a fast channel, and averages less noise
_MIN_NOISE_RATIO = 1e-4  # leaves the predictors room for wrong decisions, at some precision at high SNR
_SETTLED_BURSTS = 16  # in a row with every packet good, after which the filters are fitted less often
_BURSTS_BETWEEN_FITS = 4  # more save work, and notice a change of channel later
_MIN_FITTED_BLOCKS = 8  # fewer adapt sooner after a lock, from a noisier fit
_FITTED_WORDS = 24  # more show a slower channel, at more work


class AnchorTracker:
    def __init__(self, waveform: Waveform, antennas: int, params: CodeAidedParams) -> None:
        self._waveform = waveform
        self._rounds = params.rounds or 1
        self._order = params.order
        self._delays = DelayTracker(waveform, params, np.arange(len(waveform.active_carriers())))
        self._fit = ModelFit(waveform, params.doppler_hz)
        self._model: TimeModel | None = None
        self._words: list[ReceivedWord] = []
        self._waiting = 0
        """How many of the words have no answer yet."""
        self._symbols = 0
        self._answered_symbols = 0
        self._usual_metric = 0.1
        """Near this, neither a second decoding nor an acquisition would do better."""
        self._offered: Complex2 | None = None
        self._format = burst_format(waveform)
        self._right_bursts = 0
        code_words = [word for word in self._format.words if isinstance(word, TrellisCode)]
        self._like_words = [
            [(each, self._format.layout[each.symbols]) for each in like]
            for _, like in itertools.groupby(code_words, lambda each: each.alphabet.tobytes())
        ]
        """Runs of a burst's code words that have the same alphabets, with their layouts."""
        self._noise = CarrierNoise(len(waveform.active_carriers()))
        self._is_steadied = False
        self._shift_samples = 0
        self._turn: complex = 1
        """Undoes the quarter turns by which the synchroniser has slipped, in following phase noise without pilots."""

    def start_from(self, channel: Complex2) -> None:
        self._offered = channel

    def process(self, burst: Burst) -> Estimate | None:
        self._shift_samples = burst.window_shift_samples
        self._delays.follow_window(self._shift_samples)
        earlier = self._waiting
        first_symbol = self._symbols
        self._symbols += len(burst.received)
        self._is_steadied = burst.symbol_gains is not None
        noise = self._noise.weights
        weights = noise.amplitudes
        cells, layout = burst.received, self._format.layout
        if weights is not None:  # the same channel then explains the cells, in white noise
            cells, layout = cells * weights, Layout(layout.alphabet, layout.gain * weights)
        for like in self._like_words:
            words = []
            for code_word, plain in like:
                received = cells[code_word.symbols]
                start = first_symbol + code_word.symbols.start
                if len(received) == len(code_word.alphabet):
                    edges, middles = coherence_blocks(len(received), received.shape[2])
                    times = [start + middle for middle in middles]
                    own = plain if weights is None else layout[code_word.symbols]
                    words.append(ReceivedWord(received, own, code_word, start, edges, times, noise))
            holds = True
            for word, ahead in itertools.zip_longest(words, self._decode_ahead(cells, layout, words)):
                self._advance(word, ahead if holds else None)
                holds = word.best is ahead
        latest = self._words[len(self._words) - self._waiting + earlier :]
        passes = self._passes(latest)
        decoded = [word for word in latest if word.path_metric < HOPELESS] if weights is not None or not passes else []
        if decoded:
            self._noise.observe(*map(np.concatenate, zip(*(word.unweighted() for word in decoded), strict=True)))
        self._right_bursts = self._right_bursts + 1 if passes else 0
        if self._right_bursts < _SETTLED_BURSTS or self._right_bursts % _BURSTS_BETWEEN_FITS == 0:
            self._adapt()
        return self._answer(earlier)

    def flush(self) -> Estimate | None:
        return self._answer(self._waiting)

    def _decode_ahead(self, cells: Complex3, layout: Layout, words: list[ReceivedWord]) -> list[Decoding]:
        """Make `_track`'s first decodings in one call, to save time. Each counts only if those before it stand."""
        if len(words) < 2 or not self._right_bursts or not self._model:
            return []
        if len(before := self._run_ending_at(len(self._words), self._order)) < self._order:
            return []
        times, series = self._series(before)
        first = words[0]
        times = times[-self._order :] + [time for word in words for time in word.times]
        weights = design_predictors(_counted_from(times[0], times), len(first.times), self._order, self._model)
        rows = slice(first.code_word.symbols.start, words[-1].code_word.symbols.stop)
        received = cells[rows] if self._turn == 1 else cells[rows] * np.complex64(self._turn)
        return first.decode_in_turn(received, layout[rows], series, weights, self._delays.denoiser)

    def _advance(self, word: ReceivedWord, ahead: Decoding | None) -> None:
        self._words.append(word)
        self._waiting += 1
        if self._turn != 1:
            word.received = word.received * np.complex64(self._turn)
            word.turn = self._turn
        if ahead and ahead.decoded.path_metric < self._usual_metric + _BETTER_BY:
            word.best = ahead
        elif before := self._run_ending_at(len(self._words) - 1, self._order):
            word.best = self._track(word, before)
            if self._is_steadied and word.path_metric > BELIEVABLE:
                self._undo_slip(word, before)
        elif self._offered is not None:
            offered = _decode(word, np.broadcast_to(self._offered, word.received.shape))
            self._offered = None
            self._lock_on(word, offered)
        if isinstance(word.code_word, MixedPskCode) and word.path_metric > self._usual_metric + _BETTER_BY:
            self._lock_on(word, self._acquire(word))
        self._usual_metric += _USUAL_STEP * (min(word.path_metric, _MAX_USUAL_METRIC) - self._usual_metric)

    def _undo_slip(self, word: ReceivedWord, before: list[ReceivedWord]) -> None:
        for turn in (1j, -1j):
            turned = dataclasses.replace(word, received=word.received * np.complex64(turn))
            if (again := self._track(turned, before)).decoded.path_metric < BELIEVABLE:
                word.received = turned.received
                word.best = again
                word.turn = self._turn = self._turn * turn
                return

    def _lock_on(self, word: ReceivedWord, fresh: Decoding) -> None:
        held = word.best
        held_metric = 1.0
        if held:
            held_metric = against_chance(
                word.code_word, word.received, held.channel, word.layout, held.decoded
            ).path_metric
        if fresh.decoded.path_metric < min(held_metric - _BETTER_BY, _MAX_LOCK_METRIC):
            self._delays.observe(fresh.responses.mean(axis=0))
            self._noise.forget()  # what a wrong lock left over was no noise
            word.best = fresh
            word.follows = False
            self._go_back()

    def _run_ending_at(self, end: int, most: int | None = None) -> list[ReceivedWord]:
        """Return the words before `end` that belong to one lock."""
        run = self._words[max(end - most, 0) if most else 0 : end]
        for index in range(len(run) - 1, -1, -1):
            if run[index].best is None or not run[index].follows:
                return run[index + (run[index].best is None) :]
        return run

    def _go_back(self) -> None:
        """Carry a new lock back. Before the deepest fade the old lock is kept where it decoded: it slipped there."""
        new_run = self._words[-1:]
        waiting = self._words[-self._waiting : -1]
        weakest = min(range(len(waiting)), key=lambda n: energy(waiting[n].received), default=0)
        for index in reversed(range(len(waiting))):
            word = waiting[index]
            if index < weakest and word.path_metric < BELIEVABLE:
                break
            again = self._track(word, new_run[: self._order])
            if again.decoded.path_metric > max(word.path_metric, BELIEVABLE) and word.path_metric < BELIEVABLE:
                break
            word.best = again
            word.is_right = False
            word.follows = False
            new_run[0].follows = True
            new_run.insert(0, word)

    def _acquire(self, word: ReceivedWord) -> Decoding:
        """Acquisition looks for paths where the usual window has them, so a shifted window's delay is taken out."""
        delay = phasor(-2 * np.pi * self._shift_samples / self._waveform.fft_size * self._format.modem.carriers)
        channel, decoded = acquire(word.code_word, word.received * delay.conj(), word.layout, self._waveform)
        return word.observed(decoded, channel * delay)

    def _track(self, word: ReceivedWord, others: list[ReceivedWord]) -> Decoding:
        """Decode with the others' estimate; and again with the word's own decisions in it, while that helps."""
        decoding = word.decode_filtered(*self._design(others, word.times), self._delays.denoiser)
        for _ in range(_RETRIES if decoding.decoded.path_metric < HOPELESS or len(others) < 3 else 0):
            if decoding.decoded.path_metric < self._usual_metric + _BETTER_BY:
                break
            known = sorted([*others, dataclasses.replace(word, best=decoding)], key=lambda each: each.first_symbol)
            again = word.decode_filtered(*self._design(known, word.times), self._delays.denoiser)
            gain = decoding.decoded.path_metric - again.decoded.path_metric
            decoding = again if gain > 0 else decoding
            if gain < _RETRY_GAIN:
                break
        return decoding

    def _series(self, known: Sequence[ReceivedWord]) -> tuple[list[int], Complex3]:
        denoiser = self._delays.denoiser
        times = list[int]()
        rows = []
        for word in known:
            decoding = word.best
            assert decoding is not None
            if decoding.denoiser is not denoiser:
                decoding.denoiser = denoiser
                decoding.coefficients = denoiser.analyse(decoding.responses)
            times += word.times
            rows.append(decoding.coefficients)
        return times, np.concatenate(rows)

    def _design(self, known: Sequence[ReceivedWord], wanted: list[int]) -> tuple[Complex3, Index1, Float2]:
        """Return a series of coefficients, and the filter that gives the `wanted` times from it."""
        model = self._model or TimeModel(_FIRST_DOPPLER_CYCLES_PER_BLOCK / int(self._words[-1].edges[1]) ** 2, 0.01)
        times, series = self._series(known)
        firsts, weights, _ = design_filter(
            _counted_from(wanted[0], times), _counted_from(wanted[0], wanted), self._order, model
        )
        return series, firsts, weights

    def _adapt(self) -> None:
        """Fit the filters to the latest words, as far back as they all decoded."""
        run = self._run_ending_at(len(self._words))
        unbelievable = [index for index, word in enumerate(run) if word.path_metric > BELIEVABLE]
        run = run[unbelievable[-1] + 1 :] if unbelievable else run
        if run and run[-1].best:
            self._delays.observe(run[-1].best.responses.mean(axis=0))
        if sum(len(word.times) for word in run) >= _MIN_FITTED_BLOCKS:
            times, series = self._series(run[-_FITTED_WORDS:])
            model = self._fit.update(np.array(times), series)
            self._model = TimeModel(model.doppler_cycles, max(model.noise_ratio, _MIN_NOISE_RATIO))

    def _answer(self, count: int) -> Estimate | None:
        """Decode the oldest `count` waiting words for the last time."""
        first = len(self._words) - self._waiting
        words = self._words[first : first + count]
        if not words:
            return None
        decisions: list[Bits] = []
        for remaining in reversed(range(self._rounds)):
            channels = self._smoothed(first, count)
            if all(word.is_right for word in words):
                decisions = [word.best.decoded.bits for word in words if word.best]
                break
            for word, channel in zip(words, channels, strict=True):
                if remaining and word.best:
                    word.best = _decode(word, channel)
                elif not remaining:
                    decisions.append(word.decide(channel))
        self._waiting -= count
        self._words = self._words[max(first + count - self._order, 0) :]
        rows = []
        for word, turned in zip(words, channels, strict=True):
            channel = turned if word.turn == 1 else turned / np.complex64(word.turn)
            # Training symbols belong to no word, and take the channel of the one that follows.
            rows += [channel[:1]] * (word.first_symbol - self._answered_symbols) + [channel]
            self._answered_symbols = word.first_symbol + len(channel)
        return Estimate(np.concatenate(rows), self._symbols - self._answered_symbols, decisions)

    def _passes(self, burst: list[ReceivedWord]) -> bool:
        bits = [word.best.decoded.bits for word in burst if word.best]
        passes = len(bits) == len(self._format.words) and self._format.passes(bits, len(self._format.layout))
        for word in burst:
            word.is_right = passes
        return passes

    def _smoothed(self, first: int, count: int) -> list[Complex3]:
        channels: dict[ReceivedWord, Complex3] = {}
        end = len(self._words)
        while end > first:
            run = self._run_ending_at(end)
            if wanted := self._words[max(first, end - len(run)) : min(first + count, end)]:
                design = self._design(run, [time for word in wanted for time in word.times])
                blocks = self._delays.denoiser.synthesise(apply_filter(*design))
                for word in wanted:
                    own = blocks[: len(word.times)]
                    blocks = blocks[len(word.times) :]
                    channels[word] = own if len(own) == len(word.received) else per_symbol(own, word.edges)
            end -= len(run) or 1
        return [
            channels[word] if word in channels else np.zeros_like(word.received)
            for word in self._words[first : first + count]
        ]


def _decode(word: ReceivedWord, channel: Complex3) -> Decoding:
    return word.observed(decode_with(word.code_word, word.received, channel, word.layout), channel)


def _counted_from(origin: int, times: list[int]) -> tuple[int, ...]:
    """Relative times recur, so their filters come from the cache."""
    return tuple([time - origin for time in times])
