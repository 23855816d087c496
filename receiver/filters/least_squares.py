"""Least squares for each carrier on its own, given the cells that were sent."""

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Complex3, Index1, WideComplex3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled


@kernel()
def correlate_blocks(received: Complex3, cells: Complex2, edges: Index1) -> WideComplex3:
    """Return each block's sums of received x conj(cell), and of |cell|^2 as if from one more antenna."""
    antennas = received.shape[1]
    carriers = received.shape[2]
    sums = np.empty((len(edges) - 1, antennas + 1, carriers), np.complex128)
    real = np.empty(carriers, np.float32)
    imag = np.empty(carriers, np.float32)
    power = np.empty(carriers, np.float32)
    for block in range(len(sums)):
        for antenna in range(antennas):
            for carrier in range(carriers):
                real[carrier] = imag[carrier] = power[carrier] = 0
            for symbol in range(np.uint64(edges[block]), np.uint64(edges[block + 1])):
                for carrier in range(carriers):
                    product = received[symbol, antenna, carrier] * cells[symbol, carrier].conjugate()
                    power[carrier] += power_of(cells[symbol, carrier])
                    real[carrier] += product.real
                    imag[carrier] += product.imag
            for carrier in range(carriers):
                sums[block, antenna, carrier] = complex(real[carrier], imag[carrier])
                sums[block, antennas, carrier] = power[carrier]
    return sums


def cross_and_power(sums: Array) -> tuple[Array, Array]:
    """Part the sums of `correlate_blocks`. The ratio of the two is the least-squares channel."""
    return sums[..., :-1, :], sums[..., -1, :].real


@kernel()
def least_squares(sums: WideComplex3) -> Complex3:
    """Return the channel from the sums of `correlate_blocks`, or zero where no cell was sent."""
    channel = np.empty((len(sums), sums.shape[1] - 1, sums.shape[2]), np.complex64)
    for block in range(len(sums)):
        for antenna in range(channel.shape[1]):
            for carrier in range(sums.shape[2]):
                power = sums[block, channel.shape[1], carrier].real
                channel[block, antenna, carrier] = scaled(
                    sums[block, antenna, carrier], 1 / power if power > 1e-9 else 0.0
                )
    return channel


@kernel()
def read_pilots(received: Complex3, gain: Complex2, symbols: Index1, columns: Index1) -> Complex3:
    values = np.empty((len(symbols), received.shape[1], len(columns)), np.complex64)
    for row in range(len(symbols)):
        for antenna in range(received.shape[1]):
            for place in range(len(columns)):
                symbol = np.uint64(symbols[row])
                column = np.uint64(columns[place])
                product = received[symbol, antenna, column] * gain[symbol, column].conjugate()
                values[row, antenna, place] = scaled(product, np.float32(1) / power_of(gain[symbol, column]))
    return values
