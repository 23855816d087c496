"""Words over alternating QPSK and 3- or 5-PSK (Necker and Stueber, section V).

Each trellis step is one cell and one information bit, so a step's branch costs are that cell's q-ary soft values.
"""

import numpy as np

from ofdm_phy.arrays import Byte2, table
from ofdm_phy.codes.convolutional import RATE_HALF, RATE_THIRD, TAIL_BITS
from ofdm_phy.codes.interleaving import frequency_interleaver
from ofdm_phy.codes.tables import CodeTables
from ofdm_phy.codes.trellis_codes import TrellisCode
from ofdm_phy.jit.vectors import LANES, padded
from ofdm_phy.modulation.constellations import ALPHABETS, KNOWN, POINTS, QPSK

# By order: the code, then for each of its labels the QPSK point and the odd alphabet's point (Tables I and II).
_MAPS = {
    3: (RATE_HALF, [0, 1, 2, 3], [0, 2, 1, 1]),
    5: (RATE_THIRD, [0, 1, 0, 1, 2, 3, 2, 3], [0, 1, 2, 3, 0, 4, 3, 2]),
}


class MixedPskCode(TrellisCode):
    def __init__(self, symbols: slice, burst_alphabet: Byte2, order: int) -> None:
        super().__init__(symbols, burst_alphabet)
        generators, even_map, odd_map = _MAPS[order]
        is_data = self.alphabet != KNOWN
        # An odd stride over an even number of cells keeps the two kinds of step alternating.
        cells = np.flatnonzero(is_data)[frequency_interleaver(is_data)]
        points = np.stack([POINTS[QPSK, even_map], POINTS[ALPHABETS[f"{order}psk"], odd_map]])
        self.info_bits = len(cells) - TAIL_BITS
        self.tables = CodeTables(
            table(self.alphabet, np.uint8),
            table(generators, np.uint8),
            len(cells),
            table(cells, np.uint32),
            table(self.alphabet.ravel()[cells] != QPSK, np.uint8),
            points=table(points, np.complex64),
            components=table(padded(np.concatenate([points.real, points.imag]), 1, LANES), np.float32),
        )
