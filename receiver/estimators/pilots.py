"""Least squares on single pilots."""

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Index1
from ofdm_phy.kernels import kernel
from ofdm_phy.scalars import power_of, scaled


@kernel()
def read_pilots(received: Complex3, gain: Complex2, symbols: Index1, columns: Index1) -> Complex3:
    values = np.empty((len(symbols), received.shape[1], len(columns)), np.complex64)
    for row in range(len(symbols)):
        for antenna in range(received.shape[1]):
            for place in range(len(columns)):
                symbol, column = np.uint64(symbols[row]), np.uint64(columns[place])
                product = received[symbol, antenna, column] * gain[symbol, column].conjugate()
                values[row, antenna, place] = scaled(product, np.float32(1) / power_of(gain[symbol, column]))
    return values
