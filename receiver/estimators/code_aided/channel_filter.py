"""The Wiener filters that make a channel of the segments' observations, and their fit to the signal."""

import itertools
from collections.abc import Sequence

import numpy as np

from ofdm_phy.arrays import Complex3, Float2, Index1, squared
from ofdm_phy.waveform import Waveform
from receiver.estimators.code_aided.leakage import doppler_leakage_share
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.estimators.code_aided.plan import Pace, slow_pace
from receiver.estimators.code_aided.segments import Segment
from receiver.filters.delay_tracker import DelayTracker
from receiver.filters.denoiser import Denoiser
from receiver.filters.time_filters import apply_filter, design_filter, design_predictors
from receiver.filters.time_model import ModelFit, TimeModel, quantised_ratio

_FIRST_DOPPLER_CYCLES_PER_BLOCK = 0.07  # until it is fitted; more follows a fast channel, and averages less noise
_MIN_NOISE_RATIO = 1e-4  # leaves the predictors room for wrong decisions, at some precision at high SNR
_MIN_FITTED_BLOCKS = 8  # fewer adapt sooner after a lock, from a noisier fit
_SLOW_CYCLES = 0.1  # of Doppler; over a shorter time the channel counts as steady
_FAST_CYCLES = 0.04  # of Doppler in a segment; from here on, predictors extrapolate more than they average
_SLOW_ORDER = 48  # for such a channel; longer averages more noise, and takes longer to design
_DOUBTFUL = 3.0  # times the usual noise; lower sets more wrong decisions aside, and more right ones
_LEAST_COMPARED = 6  # segments, to tell what noise is usual
_BLOCKS_PER_PROFILE = 16  # fewer steady the delay profile, at an FFT each


class ChannelFilter:
    def __init__(self, waveform: Waveform, params: CodeAidedParams) -> None:
        self._waveform = waveform
        self._params = params
        self._carriers = len(waveform.active_carriers())
        self.delays = DelayTracker(waveform, params, np.arange(self._carriers))
        self._fit = ModelFit(waveform, params.doppler_hz)
        self.pace = self._slow_pace = slow_pace(self._carriers)
        blocks = self.pace.block_symbols
        self.model = self._own_model = TimeModel(_FIRST_DOPPLER_CYCLES_PER_BLOCK / blocks**2, 0.01)
        """Of the blocks' coefficients."""
        self.is_fitted = False

    @property
    def denoiser(self) -> Denoiser:
        return self.delays.denoiser

    @property
    def order(self) -> int:
        return self._params.order * (2 if 2 * self.pace.block_symbols < self._slow_pace.block_symbols else 1)

    @property
    def is_fast(self) -> bool:
        return self.model.doppler_cycles * self.pace.segment_symbols > _FAST_CYCLES

    @property
    def leakage_share(self) -> float:
        """Of the signal's power, from Doppler."""
        return doppler_leakage_share(self._waveform, self.model.doppler_cycles) if self.is_fitted else 0.0

    @property
    def cell_noise_share(self) -> float:
        return self.model.noise_ratio * self.pace.block_symbols / self.denoiser.noise_share

    def assume(self, cells: TimeModel, pace: Pace) -> None:
        """Take a model of single cells, which comes from elsewhere than the decisions."""
        self.pace = pace
        self._set_model(cells.doppler_cycles, cells.noise_ratio * self.denoiser.noise_share / pace.block_symbols)

    def _set_model(self, doppler_cycles: float, noise_ratio: float) -> None:
        self.model = self._own_model = TimeModel(doppler_cycles, quantised_ratio(max(noise_ratio, _MIN_NOISE_RATIO)))
        self.is_fitted = True

    def guess(self, model: TimeModel | None) -> None:
        self.model = model or self._own_model

    def fit_model(self, run: Sequence[Segment], is_urgent: bool = False) -> bool:
        """Return whether the segments were enough."""
        if sum(len(segment.times) for segment in run) < _MIN_FITTED_BLOCKS // (2 if is_urgent else 1):
            return False
        times, series = self._series(run)
        spacing = max(round((times[-1] - times[0]) / (len(times) - 1)), 1)
        self._set_model(*self._fit.update(spacing * np.arange(len(times)), series)[:2])
        return True

    def fit_delays(self, run: Sequence[Segment]) -> None:
        """Blocks are averaged for as long as the channel stands still."""
        steady_symbols = _SLOW_CYCLES / max(self.model.doppler_cycles, 1e-9)
        blocks = [block for segment in run if segment.best for block in segment.best.responses]
        steady = int(min(max(steady_symbols / self.pace.block_symbols, 1), len(blocks)))
        ends = range(len(blocks), steady - 1, -max(steady, _BLOCKS_PER_PROFILE))
        self.delays.observe(np.array([np.mean(blocks[end - steady : end], axis=0) for end in ends]))

    def _series(self, known: Sequence[Segment]) -> tuple[list[float], Complex3]:
        denoiser = self.denoiser
        times = list[float]()
        rows = []
        for segment in known:
            decoding = segment.best
            assert decoding is not None
            if decoding.denoiser is not denoiser:
                decoding.denoiser = denoiser
                decoding.coefficients = denoiser.analyse(decoding.responses)
            times += segment.times
            rows.append(decoding.coefficients)
        return times, np.concatenate(rows)

    def design(self, known: Sequence[Segment], wanted: list[float]) -> tuple[Complex3, Index1, Float2]:
        """Return a series of coefficients, and the filter that gives the `wanted` times from it."""
        times, series = self._series(known)
        return series, *self._weights(known, times, wanted, 0.0)

    def _weights(
        self, known: Sequence[Segment], times: list[float], wanted: list[float], later: float
    ) -> tuple[Index1, Float2]:
        is_slow = self.model.doppler_cycles * (wanted[-1] - wanted[0]) < _SLOW_CYCLES and len(wanted) > self.order
        order = max(self.order, _SLOW_ORDER) if is_slow else self.order
        given = _counted_from(wanted[0] + later, times)
        has_doubts = any(segment.doubt > 1 for segment in known)
        doubts = tuple(segment.doubt for segment in known for _ in segment.times) if has_doubts else ()
        return design_filter(given, _counted_from(wanted[0], wanted), order, self.model, doubts)[:2]

    def doubt(self, segments: Sequence[Segment]) -> None:
        """Wrong decisions leave noise outside the span of delays, where it can be measured."""
        observed = [segment for segment in segments if segment.best]
        if len(observed) < _LEAST_COMPARED:
            return
        responses = np.concatenate([segment.best.responses for segment in observed if segment.best])
        misses = squared(responses - self.denoiser.synthesise(self._series(observed)[1])).mean(axis=(1, 2))
        counts = [len(segment.times) for segment in observed]
        noises = np.add.reduceat(misses, np.cumsum([0, *counts[:-1]])) / counts
        usual = np.interp(0.3 * (len(noises) - 1), range(len(noises)), np.sort(noises))  # a quantile, and quicker
        for segment, ratio in zip(observed, (noises / (usual + 1e-37)).tolist(), strict=True):
            segment.doubt = min(ratio, 100.0) ** 2 if ratio > _DOUBTFUL else 1.0

    def predictors(self, known: Sequence[Segment], ahead: Sequence[Segment]) -> tuple[Complex3, Float2] | None:
        """Return the `known` series, and the weights that predict each of the like segments `ahead` in turn."""
        times, series = self._series(known)
        if len(times) < self.order:
            return None
        times = [*times[-self.order :], *itertools.chain.from_iterable(segment.times for segment in ahead)]
        return series, design_predictors(_counted_from(times[0], times), len(ahead[0].times), self.order, self.model)

    def channel(self, known: Sequence[Segment], wanted: list[float]) -> Complex3:
        return self.denoiser.synthesise(apply_filter(*self.design(known, wanted)))

    def changes(self, known: Sequence[Segment], wanted: list[float]) -> Complex3:
        """Return how the channel changes from the start of each FFT window to its end."""
        times, series = self._series(known)
        half = self._waveform.fft_size / self._waveform.symbol_samples / 2
        early, late = (apply_filter(series, *self._weights(known, times, wanted, later)) for later in (-half, half))
        return self.denoiser.synthesise(late - early)


def _counted_from(origin: float, times: list[float]) -> tuple[float, ...]:
    """Relative times recur, so their filters come from the cache."""
    return tuple(map(float(-origin).__add__, times))
