"""Whether a decoded word is believable, by its path metric.

With x the equalised cells at unit power, w their reliability, c the decoded word and p the nearest points,

    path metric = sum w (|x - c|^2 - |x - p|^2) / sum w

scaled so that noise on a flat channel gives 1. It is 0 if the decoder corrected nothing.
"""

import functools
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Complex3, Float2, phasor, squared
from ofdm_phy.codes.tables import CodeTables, decode_word, encode_word
from ofdm_phy.codes.trellis_codes import TrellisCode
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.constellations import KNOWN, SIZES, nearest_points
from ofdm_phy.modulation.layout import Grid, Layout
from receiver.detection.equaliser import equalise

# The right channel gives a path metric of about 0.25 where the BER is 1e-2, and a wrong one 0.6 to 1.
SURE = 0.2  # below this no other channel is tried; higher saves work, and settles for a poorer one
BELIEVABLE = 0.45  # below this a word serves as pilots; higher holds lock in more noise, and lets wrong words in
HOPELESS = 0.7  # above this nothing more is tried; higher spends work on noise, for a rare lock
_LEAST_SPREAD = 0.15  # of the carriers must share the channel's power, or a fit proves nothing; fading leaves half


class Decoded(NamedTuple):
    bits: Bits
    points: Complex2
    """The bits, encoded again."""
    path_metric: float


def decode_with(word: TrellisCode, received: Complex3, channel: Complex3, layout: Layout) -> Decoded:
    bits, points, metric = decode_and_measure(received, channel, layout.grid, word.tables)
    return Decoded(bits, points, metric / metric_of_noise(word))


def against_chance(
    word: TrellisCode, received: Complex3, channel: Complex3, layout: Layout, decoded: Decoded
) -> Decoded:
    """Rescale the path metric to that of the same cells, each turned at random onto another point of its alphabet.

    Fades act as erasures, so a wrong channel with many of them lets the code fit almost anything.
    """
    powers = squared(channel[0]).sum(axis=0, dtype=np.float64)
    if powers.mean() ** 2 < _LEAST_SPREAD * np.mean(powers**2):
        return decoded._replace(path_metric=1.0)
    orders = np.minimum(SIZES[layout.alphabet], np.where(SIZES[layout.alphabet] % 2, 5, 4))
    rotations = phasor(2 * np.pi / orders * np.random.default_rng(0).integers(60, size=orders.shape))
    chance = decode_with(word, received * rotations[:, None], channel, layout).path_metric
    return decoded._replace(path_metric=decoded.path_metric / max(chance, 1e-3))


@functools.lru_cache(maxsize=256)
def metric_of_noise(word: TrellisCode) -> float:
    noise = np.random.default_rng(0).standard_normal((*word.alphabet.shape, 2), np.float32).view(np.complex64)[..., 0]
    weights = np.ones(noise.shape, np.float32)
    return max(
        _raw_metric(noise, weights, word.encode(word.decode(noise * np.float32(0.5**0.5), weights)), word.alphabet),
        1e-3,
    )


@kernel()
def _raw_metric(equalised: Complex2, reliability: Float2, points: Complex2, alphabet: Byte2) -> float:
    """The values are first scaled to unit power, so that a channel estimate of the wrong size gains nothing."""
    values = flat(equalised)
    weights = flat(reliability)
    decided = flat(points)
    kinds = flat(alphabet)
    total = power = metric = np.float32(0)
    for n in range(len(values)):
        total += weights[n]
        power += weights[n] * power_of(values[n])
    if not (0 < power < np.inf and total > 0):
        return 1.0
    scale = np.sqrt(total / power)
    levelled = np.empty(equalised.shape, np.complex64)
    unit = flat(levelled)
    for n in range(len(values)):
        unit[n] = scaled(values[n], scale)
    nearest = flat(nearest_points(levelled, alphabet))
    for n in range(len(values)):
        weight = weights[n] * np.float32(kinds[n] != KNOWN)
        metric += weight * (power_of(unit[n] - decided[n]) - power_of(unit[n] - nearest[n]))
    return float(metric / total)


@kernel()
def decode_and_measure(
    received: Complex3, channel: Complex3, grid: Grid, code: CodeTables
) -> tuple[Bits, Complex2, float]:
    """Return the bits, their points, and the path metric before `metric_of_noise` scales it."""
    equalised, reliability = equalise(received, channel, grid)
    bits = decode_word(equalised, reliability, code)
    points = encode_word(bits, code)
    return bits, points, _raw_metric(equalised, reliability, points, code.alphabet)
