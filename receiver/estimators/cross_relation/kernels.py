"""The fast form of the cross relation, and of the decisions that fit its common factor."""

import functools
import math

import numpy as np
import scipy.linalg.lapack

from ofdm_phy.arrays import Array, Complex2, Complex3, Float2, WideComplex2, WideComplex3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.modulation.constellations import KNOWN
from ofdm_phy.modulation.layout import Grid
from ofdm_phy.waveform import Waveform
from receiver.detection.equaliser import decide
from receiver.filters.denoiser import fit_weighted, steering
from receiver.filters.least_squares import correlate_blocks, least_squares
from receiver.filters.projection import Basis
from receiver.filters.windows import per_symbol


@functools.lru_cache(maxsize=16)
def nested_basis(waveform: Waveform, taps: int) -> Array:
    """Return W as [dimension, carrier], orthonormal over the active carriers. Its first n rows span n taps."""
    return np.linalg.qr(steering(waveform.active_carriers(), waveform.fft_size, np.arange(taps)))[0].T.copy()


def solve_cross_relation(covariance: Array, taps: Array) -> Array:
    """Return W g as [antenna, carrier], with the least |V g|^2 over all pairs, from each carrier's sum of y y^H."""
    vector = scipy.linalg.lapack.zheevr(_mismatch(covariance, taps).T, range="I", il=1, iu=1, lower=True)[1]
    return np.asarray(vector.reshape(len(covariance), -1) @ taps)


@kernel()
def _mismatch(covariance: WideComplex3, taps: WideComplex2) -> WideComplex2:
    """Return the upper triangle of V^H V, transposed, over each antenna's taps in turn."""
    form = np.zeros((len(covariance) * len(taps), len(covariance) * len(taps)), np.complex128)
    weighted = np.empty(taps.shape[1], np.complex128)
    total = np.zeros(taps.shape[1], np.complex128)
    for antenna in range(len(covariance)):
        for k in range(len(total)):
            total[k] += covariance[antenna, antenna, k]
    for row in range(len(form)):
        first = np.uint64(row // len(taps))
        tap = np.uint64(row % len(taps))
        for column in range(row + 1):
            second = np.uint64(column // len(taps))
            other = np.uint64(column % len(taps))
            entry = 0j
            for k in range(0 if other else len(total)):
                weighted[k] = taps[tap, k].conjugate() * (total[k] * (first == second) - covariance[first, second, k])
            for k in range(len(total)):
                entry += weighted[k] * taps[other, k]
            form[column, row] = entry
    return form


@kernel()
def antenna_covariance(received: Complex3) -> WideComplex3:
    """Return [antenna, antenna, carrier]. The solution rests on its least eigenvalue, hence the double precision."""
    sums = np.zeros((received.shape[1], received.shape[1], received.shape[2]), np.complex128)
    for first in range(len(sums)):
        for second in range(first + 1):
            for symbol in range(len(received)):
                for k in range(sums.shape[2]):
                    value = np.complex128(received[symbol, first, k])
                    sums[first, second, k] += value * received[symbol, second, k].conjugate()
            for k in range(sums.shape[2]):
                sums[second, first, k] = sums[first, second, k].conjugate()
    return sums


@kernel()
def unexplained_energy(covariance: WideComplex3, shape: WideComplex2) -> float:
    """Return the energy that lies off each carrier's direction in `shape`."""
    total = along = 0.0
    for k in range(shape.shape[1]):
        form = 0.0
        power = 1e-300
        for first in range(len(shape)):
            total += covariance[first, first, k].real
            power += power_of(shape[first, k])
            for second in range(len(shape)):
                form += (shape[first, k].conjugate() * covariance[first, second, k] * shape[second, k]).real
        along += form / power
    return max(total - along, 1e-11 * total, 1e-300)


@kernel()
def unit_directions(shape: WideComplex2) -> Complex2:
    directions = np.empty(shape.shape, np.complex64)
    for k in range(shape.shape[1]):
        power = 1e-300
        for antenna in range(len(shape)):
            power += power_of(shape[antenna, k])
        for antenna in range(len(shape)):
            directions[antenna, k] = scaled(shape[antenna, k], 1 / math.sqrt(power))
    return directions


@kernel()
def _along(values: Complex2, directions: Complex2) -> Complex3:
    """Project each carrier's antennas on its direction."""
    projected = np.empty((1, len(values), values.shape[1]), np.complex64)
    for k in range(values.shape[1]):
        factor = np.complex64(0)
        for antenna in range(len(values)):
            factor += values[antenna, k] * directions[antenna, k].conjugate()
        for antenna in range(len(values)):
            projected[0, antenna, k] = factor * directions[antenna, k]
    return projected


@kernel()
def decision_step(
    received: Complex3, directions: Complex2, channel: Complex2, shapes: Float2, basis: Basis, grid: Grid
) -> tuple[float, Complex2]:
    """Slice, and fit the common factor to the data cells. Return the error per cell and antenna, and the channel."""
    powers = np.empty(received.shape[2])
    alphabet = grid.alphabet
    whole = np.zeros(2, np.int64)
    whole[1] = len(received)
    cells = decide(received, per_symbol(_along(channel, directions), whole), grid)
    for symbol in range(len(cells)):
        for k in range(len(powers)):
            cells[symbol, k] = scaled(cells[symbol, k], np.float32(alphabet[symbol, k] != KNOWN))
    sums = correlate_blocks(received, cells, whole)
    for k in range(len(powers)):
        powers[k] = sums[0, len(directions), k].real
    fitted = fit_weighted(_along(least_squares(sums)[0], directions)[0], powers, shapes, basis)
    misfit = count = np.float32(0)
    for symbol in range(len(cells)):
        for antenna in range(len(fitted)):
            for k in range(len(powers)):
                is_data = np.float32(alphabet[symbol, k] != KNOWN)
                misfit += is_data * power_of(received[symbol, antenna, k] - fitted[antenna, k] * cells[symbol, k])
                count += is_data
    return float(misfit) / max(float(count), 1.0), fitted
