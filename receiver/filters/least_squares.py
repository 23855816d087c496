"""Least squares for each carrier on its own, given the cells s that were sent: H = sum y conj(s) / sum |s|^2."""

from typing import Any

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Complex3, Index1, WideComplex3
from ofdm_phy.jit.complex_vectors import WIDTH, read, times_conjugate
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import load, splat, store


@kernel()
def correlate_blocks(received: Complex3, cells: Complex2, edges: Index1) -> WideComplex3:
    """Return each block's sums of received x conj(cell), and of |cell|^2 as if from one more antenna."""
    antennas = received.shape[1]
    carriers = received.shape[2]
    sums = np.empty((len(edges) - 1, antennas + 1, carriers), np.complex128)
    crosses = np.empty(carriers + WIDTH, np.complex64)
    powers = np.empty(carriers + WIDTH, np.complex64)
    for block in range(len(sums)):
        for antenna in range(antennas):
            for k in range(0, carriers - 2 * WIDTH + 1, 2 * WIDTH):  # a whole cache line at a time
                cross = power = next_cross = next_power = splat(0)
                for symbol in range(edges[block], edges[block + 1]):
                    at = (symbol * antennas + antenna) * carriers + k
                    cell, next_cell = load(cells, symbol * carriers + k), load(cells, symbol * carriers + k + WIDTH)
                    cross += times_conjugate(load(received, at), cell)
                    next_cross += times_conjugate(load(received, at + WIDTH), next_cell)
                    power += cell * cell
                    next_power += next_cell * next_cell
                store(crosses, k, cross)
                store(powers, k, power)
                store(crosses, k + WIDTH, next_cross)
                store(powers, k + WIDTH, next_power)
            for k in range(carriers - carriers % (2 * WIDTH), carriers, WIDTH):
                cross = power = splat(0)
                for symbol in range(edges[block], edges[block + 1]):
                    cell = read(cells, symbol * carriers + k, carriers - k)
                    value = read(received, (symbol * antennas + antenna) * carriers + k, carriers - k)
                    cross += times_conjugate(value, cell)
                    power += cell * cell
                store(crosses, k, cross)
                store(powers, k, power)
            for k in range(carriers):
                sums[block, antenna, k] = crosses[k]
                sums[block, antennas, k] = powers[k].real + powers[k].imag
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


@inlined
def _quotient(received: Any, cell: Any) -> Any:
    return scaled(received * cell.conjugate(), np.float32(1) / power_of(cell))


@kernel()
def divide_by_cells(received: Complex3, cells: Complex2) -> Complex3:
    """Return y / s, which is least squares on each cell alone."""
    values = np.empty(received.shape, np.complex64)
    for symbol in range(len(received)):
        for antenna in range(received.shape[1]):
            for k in range(received.shape[2]):
                values[symbol, antenna, k] = _quotient(received[symbol, antenna, k], cells[symbol, k])
    return values


@kernel()
def read_pilots(received: Complex3, cells: Complex2, symbols: Index1, columns: Index1) -> Complex3:
    """`divide_by_cells`, on these symbols and columns alone."""
    values = np.empty((len(symbols), received.shape[1], len(columns)), np.complex64)
    for row in range(len(symbols)):
        symbol = np.uint64(symbols[row])
        for antenna in range(received.shape[1]):
            for pilot in range(len(columns)):
                column = np.uint64(columns[pilot])
                values[row, antenna, pilot] = _quotient(received[symbol, antenna, column], cells[symbol, column])
    return values


def rows_by_pattern(is_known: Array, least_known: int) -> list[tuple[Index1, Index1]]:
    """Group the rows that have `least_known` known cells or more. Return each group's rows, and its known columns."""
    groups: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(is_known.sum(axis=1) >= least_known).tolist():
        groups.setdefault(is_known[row].tobytes(), []).append(row)
    return [(np.array(rows), np.flatnonzero(is_known[rows[0]])) for rows in groups.values()]
