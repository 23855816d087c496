"""Between bits and the cells that carry them.

The demapper gives planes: for each alphabet in use and each of its bits, one ratio for every cell, which is zero on the
cells of other alphabets. Its loops then vectorise, and one gather both picks the bits out and deinterleaves them.
"""

from typing import Any

import numpy as np

from ofdm_phy.arrays import Bits, Byte1, Byte2, Complex1, Complex2, Float1, Float2, Index1, Unsigned1, Unsigned2
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import clipped
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.constellations import BITS, BPSK, KNOWN, POINTS, PSK8, QAM256, SIZES

_F = np.float32
_ANY_LABEL = np.take_along_axis(POINTS, np.arange(256) % SIZES[:, None], axis=1)  # spare high bits do not count
_HALF_STEPS = np.where(POINTS.real > 0, POINTS.real, np.inf).min(axis=1)


class BitMap:
    """The bits of some cells are numbered in order, each label's highest first."""

    def __init__(self, alphabet: Byte2) -> None:
        self.kinds = np.flatnonzero(np.bincount(alphabet.ravel(), minlength=1)[KNOWN + 1 :]).astype(np.uint8) + 1
        counts = BITS[alphabet.ravel()]
        first_planes = np.zeros(len(BITS), np.int64)
        first_planes[self.kinds] = BITS[self.kinds].cumsum() - BITS[self.kinds]
        self._ends = counts.cumsum()
        cells = np.repeat(np.arange(alphabet.size), counts)
        planes = np.repeat(first_planes[alphabet.ravel()] - self._ends + counts, counts) + np.arange(len(cells))
        unsent = BITS[self.kinds].sum() * alphabet.size
        self._indices = np.append(planes * alphabet.size + cells, unsent).astype(np.uint32)

    def indices(self, bits: Index1) -> Unsigned1:
        """Say where these bits are among the ratios of `demap`. Bit -1 is one that is not sent, and finds a zero."""
        return np.asarray(self._indices.take(bits))

    def sources(self, of_bits: Index1) -> Unsigned2:
        """Arrange for `map_bits`, given the index from which each bit is to be taken."""
        numbers = self._ends - np.arange(BITS[self.kinds].max(initial=0), 0, -1)[:, None]
        return np.array(of_bits.take(np.maximum(numbers, 0)), np.uint32)


@kernel()
def map_bits(bits: Bits, sources: Unsigned2, alphabet: Byte2) -> Complex2:
    points = np.empty(alphabet.shape, np.complex64)
    labels = np.zeros(alphabet.size, np.uint8)
    for bit in range(len(sources) % 2):
        for cell in range(len(labels)):
            labels[cell] = bits[sources[bit, cell]]
    for pair in range(len(sources) // 2):
        high, low = sources[len(sources) % 2 + 2 * pair], sources[len(sources) % 2 + 2 * pair + 1]
        for cell in range(len(labels)):
            labels[cell] = 4 * labels[cell] + 2 * bits[high[cell]] + bits[low[cell]]
    mapped = flat(points)
    kinds = flat(alphabet)
    for cell in range(len(labels)):
        mapped[cell] = _ANY_LABEL[kinds[cell], labels[cell]]
    return points


@inlined
def _axis_ratio(position: Any, bit: int, bits: int) -> Any:
    """For a Gray-labelled axis with levels at the odd numbers. Each later bit is the sign of a folded axis."""
    position = _F(1 << bits - 1) - abs(position) if bit > 0 else position
    position = _F(2) - abs(position) if bit > 1 else position
    ratio = position
    outer = (1 << bits - 1 - bit) - 1
    for beyond in range(1, 4):
        edge = _F(2 * beyond)
        ratio += position - clipped(position, -edge, edge) if beyond <= outer else _F(0)
    return ratio


@inlined
def _psk_ratio(value: Any, shift: int) -> Any:
    with_zero = with_one = _F(-np.inf)
    for label in range(8):
        match = value.real * POINTS[PSK8, label].real + value.imag * POINTS[PSK8, label].imag
        if (label >> shift) & 1:
            with_one = match if match > with_one else with_one
        else:
            with_zero = match if match > with_zero else with_zero
    return _F(2) * (with_one - with_zero)


@kernel(writes=("ratios",))
def _demap_256qam(values: Complex1, weights: Float1, cells: Byte1, start: int, ratios: Float1) -> None:
    """Apart from `demap`, where a fourth bit on each axis would slow the other alphabets by a third."""
    half_step = _HALF_STEPS[QAM256]
    for bit in range(8):
        own_bit = bit & 3
        outer = _F(7 >> own_bit)
        for cell in range(len(cells)):
            position = (values[cell].real if bit < 4 else values[cell].imag) / half_step
            position = _F(8) - abs(position) if own_bit > 0 else position
            position = _F(4) - abs(position) if own_bit > 1 else position
            position = _F(2) - abs(position) if own_bit > 2 else position
            # The ratio's slope rises by one at each boundary between levels that the position has passed.
            passed = np.trunc(clipped(_F(0.5) * position, -outer, outer))
            ratio = _F(4) * half_step * half_step * weights[cell] * (abs(passed) + _F(1)) * (position - passed)
            ratios[np.uint64(start + bit * len(cells) + cell)] = ratio if cells[cell] == QAM256 else _F(0)


@kernel()
def demap(equalised: Complex2, reliability: Float2, alphabet: Byte2, kinds: Byte1) -> Float1:
    """Return max-log ratios ln P(1)/P(0), where `reliability` is the inverse of each cell's noise power."""
    planes = 0
    for kind in kinds:
        planes += BITS[kind]
    values = flat(equalised)
    weights = flat(reliability)
    cells = flat(alphabet)
    ratios = np.empty(planes * len(cells) + 1, np.float32)
    start = 0
    for kind in kinds:
        if kind == QAM256:
            _demap_256qam(values, weights, cells, start, ratios)
            start += BITS[kind] * len(cells)
            continue
        half_step = _HALF_STEPS[kind]
        axis_bits = 1 if kind == BPSK else BITS[kind] // 2
        inverse = _F(1) / half_step
        gain = _F(4) * half_step * half_step
        for bit in range(BITS[kind]):
            plane = ratios[start:]
            on_real_axis = bit < axis_bits
            own_bit = bit % axis_bits
            start += len(cells)
            if kind == PSK8:
                for cell in range(len(cells)):
                    plane[cell] = weights[cell] * _psk_ratio(values[cell], 2 - bit) if cells[cell] == kind else _F(0)
                continue
            for cell in range(len(cells)):
                position = inverse * (values[cell].real if on_real_axis else values[cell].imag)
                ratio = gain * weights[cell] * _axis_ratio(position, own_bit, axis_bits)
                plane[cell] = ratio if cells[cell] == kind else _F(0)
    ratios[start] = 0
    return ratios


@kernel()
def hard_bits(ratios: Float1, indices: Unsigned1) -> Bits:
    bits = np.empty(len(indices), np.uint8)
    for bit in range(len(indices)):
        bits[bit] = ratios[indices[bit]] > 0
    return bits
