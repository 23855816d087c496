"""Whether a decoded word is believable: how much further it lies from the samples than the nearest points do."""

import functools
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Complex3, Float2, phasor
from ofdm_phy.codes.word_code import WordCode, decode_word, encode_word
from ofdm_phy.codes.words import TrellisWord
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.constellations import KNOWN, SIZES, nearest_points
from ofdm_phy.modulation.layout import Grid, Layout
from receiver.detection.equaliser import equalise

# Levels of doubt. The right channel gives about 0.25 where the BER is 1e-2, and a wrong one 0.6 to 1.
SURE = 0.2
BELIEVABLE = 0.45
HOPELESS = 0.7


class Decoded(NamedTuple):
    bits: Bits
    points: Complex2
    """The bits, encoded again."""
    doubt: float
    """0 if the decoder corrected nothing, and 1 for noise on a flat channel."""


def try_word(word: TrellisWord, received: Complex3, channel: Complex3, layout: Layout) -> Decoded:
    bits, points, excess = decode_and_measure(received, channel, layout.grid, word.code)
    return Decoded(bits, points, excess / excess_of_noise(word))


def against_chance(
    word: TrellisWord, received: Complex3, channel: Complex3, layout: Layout, decoded: Decoded
) -> Decoded:
    """Rescale the doubt to that of the same cells, each turned at random onto another point of its alphabet.

    Fades act as erasures, so a wrong channel with many of them lets the code fit almost anything.
    """
    orders = np.minimum(SIZES[layout.alphabet], np.where(SIZES[layout.alphabet] % 2, 5, 4))
    turns = phasor(2 * np.pi / orders * np.random.default_rng(0).integers(60, size=orders.shape))
    chance = try_word(word, received * turns[:, None], channel, layout).doubt
    return decoded._replace(doubt=decoded.doubt / max(chance, 1e-3))


@functools.lru_cache(maxsize=256)
def excess_of_noise(word: TrellisWord) -> float:
    noise = np.random.default_rng(0).standard_normal((*word.alphabet.shape, 2), np.float32).view(np.complex64)[..., 0]
    weights = np.ones(noise.shape, np.float32)
    return max(
        _excess(noise, weights, word.encode(word.decode(noise * np.float32(0.5**0.5), weights)), word.alphabet), 1e-3
    )


@kernel()
def _excess(equalised: Complex2, reliability: Float2, points: Complex2, alphabet: Byte2) -> float:
    """The values are first scaled to unit power, so that a channel estimate of the wrong size gains nothing."""
    values = flat(equalised)
    weights = flat(reliability)
    decided = flat(points)
    kinds = flat(alphabet)
    total = power = excess = np.float32(0)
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
        excess += weight * (power_of(unit[n] - decided[n]) - power_of(unit[n] - nearest[n]))
    return float(excess / total)


@kernel()
def decode_and_measure(
    received: Complex3, channel: Complex3, grid: Grid, code: WordCode
) -> tuple[Bits, Complex2, float]:
    """Return the bits, their points, and the excess, which is the doubt before `excess_of_noise` scales it."""
    equalised, reliability = equalise(received, channel, grid)
    bits = decode_word(equalised, reliability, code)
    points = encode_word(bits, code)
    return bits, points, _excess(equalised, reliability, points, code.alphabet)
