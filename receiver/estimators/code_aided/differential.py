"""The channel of a differential signal, which has no pilots: soft decisions serve as pilots on every cell.

The known symbol gives each burst's first channel. From there it is predicted symbol by symbol, and observed as
y conj(E s), projected on the clusters of delays. Then it is smoothed from both sides. E s comes from the cell alone at
first. In a deep fade that lets the estimate slip by a quarter turn, so a moving channel is followed again once the
outer code has had its say.
"""

import bisect
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex1, Complex2, Complex3, Float1, Float2, frozen, phasor, squared
from ofdm_phy.formats import burst_format
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import clipped, scaled
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.detection.differential import (
    FIRST_POINT,
    LEAST_NOISE,
    LOST_SHARE,
    NO_PRIORS,
    CoherentDemapper,
    combined,
    mean_turn,
    without_gains,
)
from receiver.detection.turbo import Turbo
from receiver.estimators.base import Estimate
from receiver.estimators.code_aided.leakage import doppler_leakage_share
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.estimators.differential import as_estimate
from receiver.filters.delay_tracker import DelayTracker
from receiver.filters.denoiser import Denoiser
from receiver.filters.projection import Basis, analyse, synthesise
from receiver.filters.time_filters import apply_filter, design_filter
from receiver.filters.time_model import ModelFit, TimeModel, quantised_ratio
from receiver.filters.windows import copy_into

_FIRST_DOPPLER_CYCLES = 0.04  # more follows a fast channel from the first burst on, and a weak one less well
_LEAST_DOPPLER_CYCLES = 0.004  # for prediction, which must notice when the channel begins to move
_REFITS = 3  # of one burst, while each shows a much faster channel
_WEAKEST_PATH = 2e-3  # of the strongest; weaker ones do QPSK no harm
# By Doppler. The products fit a fast channel badly too, and its estimate fits more of the noise.
_LOST_SHARES = ((0.05, 0.1, 0.17), (LOST_SHARE, 0.6, 0.45))
_FASTER = 1.5
_LOOKS_CYCLES = (0.008, 0.04)  # of Doppler, beyond each of which every symbol gets another look
_DISTRUST = (
    4.0  # soft decisions observe with more noise than pilots would; more steadies the predictor, and makes it lag
)
_FOLLOWING_ROUNDS = (2, 4)  # more mend slips sooner, at a quarter more work each
_MIN_NOISE_RATIO = 1e-3
_SMOOTHING_CYCLES = 1.5  # of Doppler in the smoother's reach; more gains next to nothing


class DifferentialTracker:
    def __init__(self, waveform: Waveform, params: CodeAidedParams) -> None:
        self._order = params.order
        self._turbo = Turbo(burst_format(waveform), params.rounds)
        self._delays = DelayTracker(waveform, params, np.arange(len(waveform.active_carriers())))
        self._fit = ModelFit(waveform, params.doppler_hz)
        self._doppler_cycles = _FIRST_DOPPLER_CYCLES if params.doppler_hz is None else self._fit.model.doppler_cycles

    def process(self, burst: Burst) -> Estimate | None:
        points = without_gains(burst)
        first = points[:1] * FIRST_POINT.conjugate()
        self._delays.follow_window(burst.window_shift_samples)
        # What leaks between the known symbol's carriers is as regular as that is, and would pass for paths.
        leakage = doppler_leakage_share(burst.format.waveform, self._doppler_cycles)
        self._delays.observe(first, max(leakage, _WEAKEST_PATH))
        denoiser = self._delays.denoiser
        power = float(squared(first).mean())
        noise = float(squared(first - denoiser.project(first)).mean()) / max(1 - denoiser.noise_share, 0.1)
        noise = max(noise, LEAST_NOISE * power, 1e-37)
        ratio = quantised_ratio(
            max(_DISTRUST * denoiser.noise_share * noise / max(power - noise, noise / 10), _MIN_NOISE_RATIO)
        )
        for _ in range(_REFITS):
            assumed = TimeModel(max(self._doppler_cycles, _LEAST_DOPPLER_CYCLES), ratio)
            follower = _follower(assumed, 2 * self._order, noise, denoiser)
            series = _follow(points, NO_PRIORS, follower)
            model = self._fit.update(np.arange(len(series)), series)
            self._doppler_cycles = model.doppler_cycles
            if model.doppler_cycles < _FASTER * assumed.doppler_cycles:
                break
        model = TimeModel(model.doppler_cycles, quantised_ratio(max(model.noise_ratio, ratio / _DISTRUST)))
        return as_estimate(self._turbo.push(_Tracked(burst, series, denoiser, model, follower)), self._turbo)

    def flush(self) -> Estimate | None:
        return as_estimate(self._turbo.flush(), self._turbo)


class _Follower(NamedTuple):
    predictors: Float2
    """[count - 1, observation]: the weights of the latest `count`."""
    noise: float
    looks: int
    """At each symbol. Each keeps less of the prediction's error."""
    basis: Basis


def _follower(model: TimeModel, order: int, noise: float, denoiser: Denoiser) -> _Follower:
    looks = 1 + bisect.bisect(_LOOKS_CYCLES, model.doppler_cycles)
    return _Follower(_predictors(model, order), noise, looks, denoiser.basis)


@functools.lru_cache(maxsize=64)
def _predictors(model: TimeModel, order: int) -> Float2:
    rows = [design_filter(tuple(range(-count, 0)), (0,), count, model)[1][0] for count in range(1, order + 1)]
    return frozen(np.array([np.pad(row, (0, order - len(row))) for row in rows]))


class _Tracked(CoherentDemapper):
    def __init__(
        self, burst: Burst, series: Complex3, denoiser: Denoiser, model: TimeModel, follower: _Follower
    ) -> None:
        self._denoiser = denoiser
        self._follower = follower
        self._may_slip = model.doppler_cycles > _LEAST_DOPPLER_CYCLES
        self._rounds = 0
        times = tuple(range(len(series)))
        order = int(np.clip(_SMOOTHING_CYCLES / max(model.doppler_cycles, 1e-9), 12, 48))
        self._filter = design_filter(times, times, order, model)[:2]
        super().__init__(burst, self._smoothed(series), float(np.interp(model.doppler_cycles, *_LOST_SHARES)))
        self._measure_noise(self._blind_signs())
        self._refine(self._blind_signs())

    def _smoothed(self, series: Complex3) -> Complex3:
        return self._denoiser.synthesise(apply_filter(series, *self._filter))

    def _learn(self, priors: Complex2) -> None:
        self._rounds += 1
        if self._may_slip and self._rounds in _FOLLOWING_ROUNDS:
            self._set_channel(self._smoothed(_follow(self._points, priors, self._follower)))
        self._refine(self._posterior_signs(priors))

    def last_channel(self, priors: Callable[[], Complex2]) -> Complex3:
        if not self._may_slip:
            return self.channel
        return self._smoothed(_follow(self._points, priors(), self._follower))

    def _refine(self, signs: Complex2) -> None:
        self._measure_noise(signs)
        steps = np.ones(signs.shape[1], np.float32)
        if self._noise.shape[1] > 1:  # a jammed carrier corrects the channel by less
            steps = self._noise[0].min() / self._noise[0]
        channel = self._smoothed(self._denoiser.analyse(_observe(self._points, self.channel, signs, steps)))
        # A radio's phase noise is faster than any fading.
        channel *= phasor(np.angle(_common_matches(self._points, channel, signs)))[:, None, None]
        self._set_channel(channel)


@kernel()
def _observe(points: Complex3, channel: Complex3, signs: Complex2, steps: Float1) -> Complex3:
    responses = np.empty(points.shape, np.complex64)
    root_half = np.float32(math.sqrt(0.5))
    for symbol in range(len(points)):
        for antenna in range(points.shape[1]):
            for k in range(signs.shape[1]):
                path = channel[symbol, antenna, k]
                seen = scaled(points[symbol, antenna, k] * signs[symbol, k].conjugate(), root_half)
                responses[symbol, antenna, k] = path + scaled(seen - path, steps[k])
    return responses


@kernel()
def _common_matches(points: Complex3, channel: Complex3, signs: Complex2) -> Complex1:
    matches = np.empty(len(points), np.complex64)
    for symbol in range(len(points)):
        real = imag = np.float32(0)
        for antenna in range(points.shape[1]):
            for k in range(signs.shape[1]):
                match = points[symbol, antenna, k] * (channel[symbol, antenna, k] * signs[symbol, k]).conjugate()
                real += match.real
                imag += match.imag
        matches[symbol] = complex(real, imag)
    return matches


@inlined
def _tanh(value: Any) -> Any:
    """Pade's approximation, which stays just short of certainty."""
    x = clipped(value, np.float32(-2.7), np.float32(2.7))
    return x * (np.float32(27) + x * x) / (np.float32(27) + np.float32(9) * x * x)


@kernel()
def _follow(points: Complex3, priors: Complex2, follower: _Follower) -> Complex3:
    """Return each symbol's observation, along the basis. Each carrier's trellis runs forward beside it."""
    antennas, carriers = points.shape[1:]
    basis = follower.basis
    signs = np.full((1, carriers), np.complex64(1 + 1j))
    signs_v = np.ones(carriers, np.float32)
    ahead = np.zeros(carriers, np.complex64)
    ahead_v = np.zeros(carriers, np.float32)
    seen = np.empty(carriers, np.complex64)
    steps = np.ones(carriers, np.float32)
    latest = analyse(_observe(points[:1], points[:1], signs, steps), basis)
    series = np.empty((len(points), antennas, latest.shape[2]), np.complex64)
    scale = np.float32(math.sqrt(2) / follower.noise)
    copy_into(latest, series)
    for symbol in range(1, len(points)):
        count = min(symbol, len(follower.predictors))
        latest = apply_filter(
            series, np.full(1, symbol - count), follower.predictors[count - 1, :count].reshape(1, count)
        )
        for k in range(carriers if len(priors) else 0):
            turn, turn_v = mean_turn(priors[symbol - 1, k])
            ahead[k] = signs[0, k] * turn
            ahead_v[k] = signs_v[k] * turn_v
        for _ in range(follower.looks):
            channel = synthesise(latest, basis)
            for k in range(carriers):
                seen[k] = 0
            for antenna in range(antennas):
                for k in range(carriers):
                    seen[k] += scaled(points[symbol, antenna, k] * channel[0, antenna, k].conjugate(), scale)
            for k in range(carriers):
                x, y = _tanh(seen[k].real), _tanh(seen[k].imag)
                signs[0, k], signs_v[k] = combined(ahead[k], ahead_v[k], complex(x, y), x * y)
            latest = analyse(_observe(points[symbol : symbol + 1], channel, signs, steps), basis)
        copy_into(latest, series[symbol:])
    return series
