"""Soft bits of differential QPSK: from products of neighbouring cells, or coherently, with a channel.

Coherently, each carrier is a trellis of four states along time. A distribution over the four points is held as three
means: x and y of the signs of its two parts, and v of their product. A turn then multiplies x + jy by its own mean
phasor, and v by its own v, and two independent observations combine as in `combined`. Each turn is also allowed to be
anything at all, with a small probability, since the channel's estimate can slip by a quarter turn.
"""

import math
from typing import Any

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Complex3, Float2, squared
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.soft_signs import scaled_tanh
from receiver.burst import Burst
from receiver.detection.turbo import Demapper

FIRST_POINT = np.complex64((1 + 1j) / math.sqrt(2))
LEAST_NOISE = 0.01
"""Of the received power. With less, a channel that has slipped would believe itself."""
LOST_SHARE = 0.8
"""Of the differential misfit, above which a channel counts as lost. One that is right leaves 0.5 to 0.6."""
_KEPT = np.float32(1 - 1e-3)  # the rest is a slip; less forgives more slips, and caps the ratios lower
_SUREST = np.float32(0.9995)
_MEAN_NATS = 3.0  # of plain differential ratios, whose scale matters only to their rounding
_BLOCKS = 4  # across the band, in each of which the better method is chosen
_NOISIER = 2.0  # than the usual carrier; lower weighs chance differences too
NO_PRIORS: Complex2 = np.empty((0, 0), np.complex64)


def without_gains(burst: Burst) -> Complex3:
    """Return the channel times QPSK's points, in noise. The first symbol's are `FIRST_POINT`."""
    points = burst.received * burst.layout.gain.conj()[:, None]
    points[0] *= FIRST_POINT
    if burst.antenna_weights is not None:
        points *= burst.antenna_weights[:, None]
    level = np.abs(points[:, :, ::16]).mean(dtype=np.float64)
    return np.asarray(points if 0 < level < np.inf else np.zeros_like(points))


def _turns(points: Complex3) -> Complex2:
    return np.asarray((points[1:] * points[:-1].conj()).sum(axis=1) * FIRST_POINT)


def _sizes(values: Complex2) -> Float2:
    return np.asarray(np.abs(values.real) + np.abs(values.imag))


def plain_ratios(points: Complex3) -> Complex2:
    turns = _turns(points)
    return turns * np.float32(2 * _MEAN_NATS / (_sizes(turns).mean(dtype=np.float64) + 1e-37))


def soft_signs(matched: Complex2, noise: Array | float) -> Complex2:
    """Return x + jy, from cells times the channel's conjugate."""
    parts = np.asarray(matched * (np.float32(1) / noise), np.complex64).ravel().view(np.float32)
    return scaled_tanh(parts, math.sqrt(2), float(_SUREST)).view(np.complex64).reshape(matched.shape)


def _block_means(values: Float2) -> Float2:
    return np.asarray(values[:, : values.shape[1] // _BLOCKS * _BLOCKS].reshape(len(values), _BLOCKS, -1).mean(axis=2))


class CoherentDemapper(Demapper):
    """With a channel that is given. Where that fits no better than the symbol before, the products serve instead."""

    def __init__(self, burst: Burst, channel: Complex3, lost_share: float = LOST_SHARE) -> None:
        self._lost_share = lost_share
        self._points = without_gains(burst)
        self._weights = None if burst.antenna_weights is None else burst.antenna_weights[:, None]
        self._powers = squared(self._points).sum(axis=1)
        self._antennas = channel.shape[1]
        self._least_noise = np.float32(LEAST_NOISE * self._powers.mean() / self._antennas + 1e-37)
        self._set_channel(channel)
        first = self._misfits(np.full_like(self._matched[:1], 1 + 1j))
        self._noise: Array = np.full((len(channel), 1), max(first.mean(), self._least_noise), np.float32)
        self._is_lost: Array | None = None

    def _set_channel(self, channel: Complex3) -> None:
        self.channel = channel
        levelled = channel if self._weights is None else channel * self._weights
        self._matched, self._both_powers = _match(self._points, levelled)

    def _misfits(self, signs: Complex2) -> Float2:
        """Return the noise on each antenna that the first symbols' cells are expected to leave."""
        count = len(signs)
        return _expected_misfits(self._matched[:count], self._both_powers[:count], signs, self._antennas)

    def _measure_noise(self, signs: Complex2) -> None:
        misfits = self._misfits(signs)
        by_symbol = np.maximum(misfits.mean(axis=1, keepdims=True), self._least_noise)
        by_carrier = (misfits / by_symbol).mean(axis=0)
        usual = max(np.partition(by_carrier, len(by_carrier) // 2)[len(by_carrier) // 2], 0.3)
        is_noisy = by_carrier > _NOISIER * usual
        if len(signs) > 16 and is_noisy.any():
            self._noise = np.maximum(by_symbol * np.where(is_noisy, by_carrier, usual), self._least_noise)
        else:
            self._noise = by_symbol

    def _blind_signs(self) -> Complex2:
        signs = soft_signs(self._matched, self._noise)
        signs[0] = 1 + 1j
        return signs

    def _posterior_signs(self, priors: Complex2) -> Complex2:
        return _forward_backward(soft_signs(self._matched, self._noise), priors)[1]

    def _learn(self, priors: Complex2) -> None:
        self._measure_noise(self._posterior_signs(priors))

    def demap(self, priors: Complex2 | None) -> Complex2:
        if priors is None:
            self._measure_noise(self._blind_signs())
            return self._ratios(NO_PRIORS, len(self.channel), finds_lost=True)
        count = len(priors) + 1
        if count == len(self.channel):
            self._learn(priors)
        return self._ratios(priors, count, finds_lost=count == len(self.channel) and self._is_lost is not None)

    def _ratios(self, priors: Complex2, count: int, finds_lost: bool) -> Complex2:
        means = _forward_backward(soft_signs(self._matched[:count], self._noise[:count]), priors)[0].view(np.float32)
        ratios = np.log((1 + means) / (1 - means)).view(np.complex64)
        if finds_lost:
            self._find_lost()
        if self._is_lost is not None:
            np.copyto(ratios, self._differential[: count - 1], where=self._is_lost[: count - 1])
        return ratios

    def _find_lost(self) -> None:
        turns = _turns(self._points)
        root = np.float32(math.sqrt(2))
        coherent = _block_means(self._both_powers - root * _sizes(self._matched))
        differential = _block_means(self._powers[1:] + self._powers[:-1] - root * _sizes(turns))
        floor = self._antennas * self._least_noise
        is_lost = np.maximum(coherent[1:], coherent[:-1]) > self._lost_share * differential + floor
        self._is_lost = None
        if is_lost.any():
            block = np.arange(turns.shape[1]) * _BLOCKS // turns.shape[1]
            self._is_lost = is_lost[:, block]
            # The nearest point hides some of the noise.
            self._differential = turns * (root * self._antennas / np.maximum(differential, 2 * floor))[:, block]

    def fallback(self, turns: int) -> Complex2:
        return plain_ratios(self._points[: turns + 1])


@kernel()
def _match(points: Complex3, channel: Complex3) -> tuple[Complex2, Float2]:
    """Return the sums over the antennas of y conj(H), and of |y|^2 + |H|^2."""
    matched = np.zeros((len(points), points.shape[2]), np.complex64)
    powers = np.zeros(matched.shape, np.float32)
    for symbol in range(len(points)):
        for antenna in range(points.shape[1]):
            for k in range(points.shape[2]):
                value = points[symbol, antenna, k]
                path = channel[symbol, antenna, k]
                matched[symbol, k] += value * path.conjugate()
                powers[symbol, k] += power_of(value) + power_of(path)
    return matched, powers


@kernel()
def _expected_misfits(matched: Complex2, powers: Float2, signs: Complex2, antennas: int) -> Float2:
    misfits = np.empty(powers.shape, np.float32)
    share = np.float32(1 / antennas)
    for symbol in range(len(signs)):
        for k in range(signs.shape[1]):
            fit = matched[symbol, k].real * signs[symbol, k].real + matched[symbol, k].imag * signs[symbol, k].imag
            misfits[symbol, k] = share * (powers[symbol, k] - np.float32(math.sqrt(2)) * fit)
    return misfits


@inlined
def combined(first: Any, first_v: Any, second: Any, second_v: Any) -> tuple[Any, Any]:
    scale = np.float32(1) / (np.float32(1) + first.real * second.real + first.imag * second.imag + first_v * second_v)
    x = first.real + second.real + first.imag * second_v + first_v * second.imag
    y = first.imag + second.imag + first.real * second_v + first_v * second.real
    v = first_v + second_v + first.real * second.imag + first.imag * second.real
    return complex(x * scale, y * scale), v * scale


@inlined
def mean_turn(prior: Any) -> tuple[Any, Any]:
    half = np.float32(0.5) * _KEPT
    return complex((prior.real + prior.imag) * half, (prior.imag - prior.real) * half), _KEPT * prior.real * prior.imag


@inlined
def _within(mean: Any) -> Any:
    mean = mean if mean < _SUREST else _SUREST
    return mean if mean > -_SUREST else -_SUREST


@kernel()
def _forward_backward(seen: Complex2, priors: Complex2) -> tuple[Complex2, Complex2]:
    """Take what each cell alone says. Return each turn's extrinsic means, and each cell's posterior x + jy."""
    symbols, carriers = seen.shape
    forward = np.empty(seen.shape, np.complex64)
    forward_v = np.empty(seen.shape, np.float32)
    extrinsic = np.empty((symbols - 1, carriers), np.complex64)
    posterior = np.empty(seen.shape, np.complex64)
    behind = np.zeros(carriers, np.complex64)
    behind_v = np.zeros(carriers, np.float32)
    no_priors = np.zeros((1, carriers), np.complex64)
    for k in range(carriers):
        forward[0, k] = posterior[0, k] = 1 + 1j
        forward_v[0, k] = 1
    for symbol in range(1, symbols):
        row = priors[symbol - 1] if len(priors) else no_priors[0]
        before, before_v, own = forward[symbol - 1], forward_v[symbol - 1], seen[symbol]
        after, after_v = forward[symbol], forward_v[symbol]
        for k in range(carriers):
            turn, turn_v = mean_turn(row[k])
            after[k], after_v[k] = combined(before[k] * turn, before_v[k] * turn_v, own[k], own[k].real * own[k].imag)
    for symbol in range(symbols - 1, 0, -1):
        row = priors[symbol - 1] if len(priors) else no_priors[0]
        before, before_v, own = forward[symbol - 1], forward_v[symbol - 1], seen[symbol]
        after, after_v = forward[symbol], forward_v[symbol]
        for k in range(carriers):
            posterior[symbol, k] = combined(after[k], after_v[k], behind[k], behind_v[k])[0]
        for k in range(carriers):
            behind[k], behind_v[k] = combined(behind[k], behind_v[k], own[k], own[k].real * own[k].imag)
        for k in range(carriers):
            pair = scaled(behind[k] * before[k].conjugate() * np.complex64(1 + 1j), np.float32(0.5) * _KEPT)
            pair_v = _KEPT * behind_v[k] * before_v[k]
            first = (pair.real + pair_v * row[k].imag) / (np.float32(1) + pair.imag * row[k].imag)
            second = (pair.imag + pair_v * row[k].real) / (np.float32(1) + pair.real * row[k].real)
            extrinsic[symbol - 1, k] = complex(_within(first), _within(second))
        for k in range(carriers):
            turn, turn_v = mean_turn(row[k])
            behind[k] *= turn.conjugate()
            behind_v[k] *= turn_v
    return extrinsic, posterior
