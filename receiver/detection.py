"""Antenna combining, equalisation and slicing."""

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Float2
from ofdm_phy.constellations import KNOWN, POINTS, SIZES, nearest_points, slice_into
from ofdm_phy.kernels import kernel
from ofdm_phy.layout import Grid, cells_of
from ofdm_phy.scalars import power_of, scaled
from ofdm_phy.vectors import flat


@kernel(writes=("points", "reliability"))
def _undo_precoder(grid: Grid, points: Complex2, reliability: Float2) -> None:
    """d[T] is found by maximum likelihood over every carrier, so that a fade on T alone does not ruin the symbol."""
    alphabet, spread, source = grid.alphabet, grid.spread, grid.source
    rest, nearest = np.empty(points.shape[1], np.complex64), np.empty(points.shape[1], np.complex64)
    for symbol in range(len(points)):
        kind, found, least_cost = alphabet[symbol, source], np.complex64(1), np.float32(np.inf)
        for label in range(0 if kind == KNOWN else SIZES[kind]):
            candidate, cost = POINTS[kind, label], np.float32(0)
            for carrier in range(len(rest)):
                rest[carrier] = points[symbol, carrier] - spread[symbol, carrier] * candidate
            slice_into(rest, alphabet[symbol], nearest)
            nearest[source] = candidate
            for carrier in range(len(rest)):
                cost += reliability[symbol, carrier] * power_of(rest[carrier] - nearest[carrier])
            if cost < least_cost:
                found, least_cost = candidate, cost
        gathered = np.float32(0)
        for carrier in range(len(rest)):
            points[symbol, carrier] -= spread[symbol, carrier] * found
            gathered += reliability[symbol, carrier] * power_of(spread[symbol, carrier])
        points[symbol, source] = found
        reliability[symbol, source] += gathered


@kernel()
def equalise(received: Complex3, channel: Complex3, grid: Grid) -> tuple[Complex2, Float2]:
    """Combine the antennas by maximum ratio, without bias, and undo the precoder.

    Returns [symbol, carrier] estimates of the constellation points, and their SNR times the noise power.
    """
    gains, tiny = flat(grid.gain), np.float32(1e-30)
    if channel.shape != received.shape or grid.gain.shape != (len(received), received.shape[2]):
        raise ValueError("the received cells, the channel and the layout differ in shape")
    equalised, reliability = np.empty(grid.gain.shape, np.complex64), np.empty(grid.gain.shape, np.float32)
    values, paths, points, powers = flat(received), flat(channel), flat(equalised), flat(reliability)
    if received.shape[1] == 1:
        for cell in range(len(gains)):
            path = paths[cell] * gains[cell]
            power = powers[cell] = power_of(path)
            points[cell] = scaled(values[cell] * path.conjugate(), np.float32(1) / (power + tiny))
    else:
        for cell in range(len(gains)):
            points[cell], powers[cell] = 0, 0
        for symbol in range(len(received)):
            for antenna in range(received.shape[1]):
                for carrier in range(received.shape[2]):
                    path = channel[symbol, antenna, carrier]
                    equalised[symbol, carrier] += received[symbol, antenna, carrier] * path.conjugate()
                    reliability[symbol, carrier] += power_of(path)
        for cell in range(len(gains)):
            power = powers[cell] = powers[cell] * power_of(gains[cell])
            points[cell] = scaled(points[cell] * gains[cell].conjugate(), np.float32(1) / (power + tiny))
    if grid.spread.size:
        _undo_precoder(grid, equalised, reliability)
    return equalised, reliability


@kernel()
def decide(received: Complex3, channel: Complex3, grid: Grid) -> Complex2:
    """Return the likeliest transmitted cells, one at a time."""
    return cells_of(nearest_points(equalise(received, channel, grid)[0], grid.alphabet), grid)
