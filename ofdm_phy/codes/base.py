"""What every code offers. `registry` lists those that a waveform can name."""

from abc import ABC, abstractmethod

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Float1, Float2, Index1
from ofdm_phy.modulation.constellations import BITS


class Code(ABC):
    """A code, fitted to one word: the data cells of some `symbols` of a burst. Arrays are [symbol, active carrier]."""

    info_bits: int

    def __init__(self, symbols: slice, burst_alphabet: Byte2) -> None:
        self.symbols = symbols
        self.alphabet = burst_alphabet[symbols]
        self.cell_bits = int(BITS[self.alphabet].sum())

    def info_bits_by_symbol(self) -> Index1:
        """Share out the information bits among the symbols, by the room in each."""
        through_symbol = BITS[self.alphabet].sum(axis=1).cumsum() * self.info_bits // self.cell_bits
        return np.asarray(np.diff(through_symbol, prepend=0))

    @abstractmethod
    def encode(self, bits: Bits) -> Complex2:
        """Return the constellation points for `info_bits` bits."""

    @abstractmethod
    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        """Return the likeliest bits. `reliability` is proportional to the inverse of each cell's noise power."""

    def decode_soft(self, equalised: Complex2, reliability: Float2) -> Float1 | None:
        """Return ln P(1)/P(0) for each of the cells' bits, given the whole word; or None, with no soft decoder."""
        return None
