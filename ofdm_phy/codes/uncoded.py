"""No code: each of the cells' bits is an information bit."""

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Float1, Float2, Index2
from ofdm_phy.codes.base import Code
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.vectors import LANES, flat, load, store
from ofdm_phy.modulation.constellations import QPSK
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
        self._qpsk_runs: Index2 | None = None
        """Where all the data are QPSK: the first cell and the end of each run of them."""
        if self._kinds.tolist() == [QPSK]:
            changes = np.diff(self.alphabet.ravel() == QPSK, prepend=False, append=False)
            self._qpsk_runs = np.flatnonzero(changes).reshape(-1, 2)

    def encode(self, bits: Bits) -> Complex2:
        return map_bits(bits, self._sources, self.alphabet)

    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        if self._qpsk_runs is not None:
            return _signs_in_runs(equalised, self._qpsk_runs)
        return hard_bits(demap(equalised, reliability, self.alphabet, self._kinds), self._indices)

    def decode_soft(self, equalised: Complex2, reliability: Float2) -> Float1:
        return np.asarray(demap(equalised, reliability, self.alphabet, self._kinds)[self._indices])


@kernel()
def _signs_in_runs(equalised: Complex2, runs: Index2) -> Bits:
    """The signs are copied a vector at a time, which overhangs: hence the spare room."""
    parts = flat(equalised).view(np.float32)
    signs = np.empty(len(parts) + 4 * LANES, np.uint8)
    bits = np.empty(len(signs), np.uint8)
    for n in range(len(parts)):
        signs[n] = parts[n] > 0
    count = 0
    for run in range(len(runs)):
        first, end = 2 * runs[run, 0], min(2 * runs[run, 1], len(parts))
        for n in range(first, end, 4 * LANES):
            store(bits, count + n - first, load(signs, n))
        count += max(end - first, 0)
    return bits[:count]
