"""Between coded bits and cells: the phase reference, the frequency interleaver, and differential QPSK (clause 14)."""

import functools

import numpy as np

from ofdm_phy.arrays import Bits, Complex1, Complex2, Float2, Index1, frozen
from ofdm_phy.codes.base import Code
from ofdm_phy.modulation.constellations import ALPHABETS, KNOWN
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.standards.dab.presets import CARRIERS, FRAME_SYMBOLS

# In quarter turns. Each 32 carriers take one of four patterns, twice over, and add an offset of their own.
_PATTERNS = ("0200001120002211", "0323013021232330", "0002021322022013", "0121033223212132")
_PATTERN_ORDER = "0123" * 6 + "0321" * 6
_OFFSETS = "120132232123123322211312" + "311122102233021333303011"
_QUARTER_TURNS = np.array([1, 1j, -1, -1j], np.complex64)
_FIRST_POINT = np.complex64((1 + 1j) / np.sqrt(2))


def _digits(text: str) -> Index1:
    return np.array(list(text), np.int64)


def phase_reference() -> Complex1:
    patterns = np.array([_digits(2 * each) for each in _PATTERNS])
    return np.asarray(_QUARTER_TURNS[(patterns[_digits(_PATTERN_ORDER)] + _digits(_OFFSETS)[:, None]).ravel() % 4])


def frame_layout() -> Layout:
    """Every turn has an eighth in it, which the gains take out."""
    eighths = np.exp(0.25j * np.pi * np.maximum(np.arange(FRAME_SYMBOLS) - 1, 0))
    alphabet = np.full((FRAME_SYMBOLS, CARRIERS), ALPHABETS["qpsk"], np.uint8)
    alphabet[0] = KNOWN
    return Layout(frozen(alphabet), frozen(np.outer(eighths, phase_reference()).astype(np.complex64)))


@functools.cache
def bit_places(symbols: int) -> Index1:
    """Return where each coded bit of some symbols goes, in an array of [symbol, carrier, first or second bit]."""
    sequence = [0]
    for _ in range(2047):
        sequence.append((13 * sequence[-1] + 511) % 2048)
    carriers = np.array([each - 1024 for each in sequence if 0 < abs(each - 1024) <= CARRIERS // 2])
    columns = carriers + CARRIERS // 2 - (carriers > 0)
    return frozen(np.ravel(2 * CARRIERS * np.arange(symbols)[:, None] + np.r_[2 * columns, 2 * columns + 1]))


class DifferentialCode(Code):
    """The inner code of a frame. Its bits are the outer code's outputs."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(slice(1, None), layout.alphabet)
        self.info_bits = self.cell_bits

    def encode(self, bits: Bits) -> Complex2:
        pairs = np.empty((*self.alphabet.shape, 2), np.uint8)
        pairs.ravel()[bit_places(len(pairs))] = bits
        quarters = 2 * pairs[..., 1] + (pairs[..., 0] ^ pairs[..., 1])
        return np.asarray((_FIRST_POINT * _QUARTER_TURNS).take(quarters.cumsum(axis=0, dtype=np.uint8) & 3))

    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        before = np.vstack([np.full_like(equalised[:1], _FIRST_POINT), equalised[:-1]])
        signs = (equalised * before.conj() * _FIRST_POINT).view(np.float32) < 0
        return signs.ravel()[bit_places(len(equalised))].astype(np.uint8)
