"""No code: each of the cells' bits is an information bit."""

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Float1, Float2, Unsigned1
from ofdm_phy.codes.base import Code
from ofdm_phy.modulation.constellations import BPSK, QPSK
from ofdm_phy.modulation.mapping import BitMap, demap, hard_bits, map_bits


class Uncoded(Code):
    def __init__(self, symbols: slice, burst_alphabet: Byte2) -> None:
        super().__init__(symbols, burst_alphabet)
        self.info_bits = self.cell_bits
        bit_map = BitMap(self.alphabet)
        in_order = np.arange(self.cell_bits)
        self._kinds = bit_map.kinds
        self._indices = bit_map.indices(in_order)
        self._sources = bit_map.sources(in_order)
        self._sign_indices: Unsigned1 | None = None
        """Where every bit is the sign of I or of Q: its place among the cells' components."""
        if self._kinds.tolist() in ([BPSK], [QPSK]):
            axes, cells = np.divmod(self._indices, np.uint32(self.alphabet.size))
            self._sign_indices = 2 * cells + axes

    def encode(self, bits: Bits) -> Complex2:
        return map_bits(bits, self._sources, self.alphabet)

    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        if self._sign_indices is not None:
            return hard_bits(np.ascontiguousarray(equalised, np.complex64).view(np.float32).ravel(), self._sign_indices)
        return hard_bits(demap(equalised, reliability, self.alphabet, self._kinds), self._indices)

    def decode_soft(self, equalised: Complex2, reliability: Float2) -> Float1:
        return np.asarray(demap(equalised, reliability, self.alphabet, self._kinds)[self._indices])
