"""Antenna combining, equalisation and slicing."""

from typing import Any

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Float2
from ofdm_phy.jit.complex_vectors import WIDTH, powers_of, read, repeated, times, times_conjugate, write
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.jit.vectors import splat
from ofdm_phy.modulation.constellations import KNOWN, POINTS, SIZES, nearest_points, slice_into
from ofdm_phy.modulation.layout import Grid, cells_of


@kernel(writes=("points", "reliability"))
def _undo_precoder(grid: Grid, points: Complex2, reliability: Float2) -> None:
    """d[T] is found by maximum likelihood over every carrier, so that a fade on T alone does not ruin the symbol."""
    alphabet = grid.alphabet
    spread = grid.spread
    source = grid.source
    rest = np.empty(points.shape[1], np.complex64)
    nearest = np.empty(points.shape[1], np.complex64)
    for symbol in range(len(points)):
        kind = alphabet[symbol, source]
        found = np.complex64(1)
        least_cost = np.float32(np.inf)
        for label in range(0 if kind == KNOWN else SIZES[kind]):
            candidate = POINTS[kind, label]
            cost = np.float32(0)
            for carrier in range(len(rest)):
                rest[carrier] = points[symbol, carrier] - spread[symbol, carrier] * candidate
            slice_into(rest, alphabet[symbol], nearest)
            nearest[source] = candidate
            for carrier in range(len(rest)):
                cost += reliability[symbol, carrier] * power_of(rest[carrier] - nearest[carrier])
            if cost < least_cost:
                found = candidate
                least_cost = cost
        gathered = np.float32(0)
        for carrier in range(0, len(rest), WIDTH):
            at = symbol * len(rest) + carrier
            left = len(rest) - carrier
            write(points, at, left, read(points, at, left) - times(read(spread, at, left), repeated(found)))
        for carrier in range(0 if kind == KNOWN else len(rest)):
            gathered += reliability[symbol, carrier] * power_of(spread[symbol, carrier])
        points[symbol, source] = found
        reliability[symbol, source] += gathered


@inlined
def _combine(arrays: Any, cell: int, at: int, antennas: int, stride: int, left: int) -> None:
    received, channel, gains, equalised, reliability = arrays
    gain = read(gains, cell, left)
    matched = power = splat(0)
    for antenna in range(antennas):
        path = times(read(channel, at + antenna * stride, left), gain)
        matched += times_conjugate(read(received, at + antenna * stride, left), path)
        power += powers_of(path)
    write(equalised, cell, left, matched / (power + splat(1e-30)))
    write(reliability, cell, left, power)


@inlined
def _combine_run(arrays: Any, first_cell: int, first_at: int, count: int, antennas: int) -> None:
    """With a constant for what is left, the loop has no tests for the end."""
    whole = count // WIDTH * WIDTH
    for n in range(0, whole, WIDTH):
        _combine(arrays, first_cell + n, first_at + n, antennas, count, WIDTH)
    if whole < count:
        _combine(arrays, first_cell + whole, first_at + whole, antennas, count, count - whole)


@kernel()
def equalise(received: Complex3, channel: Complex3, grid: Grid) -> tuple[Complex2, Float2]:
    """Combine the antennas by maximum ratio, without bias, and undo the precoder.

    Returns [symbol, carrier] estimates of the constellation points, and their SNR times the noise power.
    """
    if channel.shape != received.shape or grid.gain.shape != (len(received), received.shape[2]):
        raise ValueError("the received cells, the channel and the layout differ in shape")
    equalised = np.empty(grid.gain.shape, np.complex64)
    reliability = np.empty(grid.gain.shape, np.float32)
    antennas, carriers = received.shape[1:]
    arrays = received, channel, grid.gain, equalised, reliability
    if antennas == 1:
        _combine_run(arrays, 0, 0, equalised.size, 1)
    for symbol in range(len(received) if antennas == 2 else 0):
        _combine_run(arrays, symbol * carriers, 2 * symbol * carriers, carriers, 2)
    for symbol in range(len(received) if antennas > 2 else 0):
        _combine_run(arrays, symbol * carriers, antennas * symbol * carriers, carriers, antennas)
    if grid.spread.size:
        _undo_precoder(grid, equalised, reliability)
    return equalised, reliability


@kernel()
def decide(received: Complex3, channel: Complex3, grid: Grid) -> Complex2:
    """Return the likeliest transmitted cells, one at a time."""
    return cells_of(nearest_points(equalise(received, channel, grid)[0], grid.alphabet), grid)
