"""The fast form of the cross relation, and of the decisions that fit its common factor."""

import functools
import math

import numpy as np
import scipy.linalg.lapack

from ofdm_phy.arrays import Array, Complex1, Complex2, Complex3, Float2, Index1, WideComplex2, WideComplex3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.modulation.constellations import KNOWN
from ofdm_phy.modulation.layout import Grid
from ofdm_phy.waveform import Waveform
from receiver.detection.equaliser import decide
from receiver.filters.alphabet import nearest_rotation
from receiver.filters.denoiser import fit_weighted, steering
from receiver.filters.least_squares import correlate_blocks, least_squares
from receiver.filters.projection import Basis
from receiver.filters.windows import per_symbol


@functools.lru_cache(maxsize=16)
def nested_basis(waveform: Waveform, taps: int) -> Array:
    """Return W as [dimension, carrier], orthonormal over the active carriers. Its first n rows span n taps."""
    return np.linalg.qr(steering(waveform.active_carriers(), waveform.fft_size, np.arange(taps)))[0].T.copy()


def solve_cross_relation(covariance: Array, taps: Array) -> tuple[Array, Complex2, float]:
    """Return W g as [antenna, carrier], with the least |V g|^2 over all pairs, from each carrier's sum of y y^H.

    Also return each carrier's unit direction in that, and the energy that lies off those.
    """
    vector = scipy.linalg.lapack.zheevr(_mismatch(covariance, taps).T, range="I", il=1, iu=1, lower=True)[1]
    return _shape_of(vector, covariance, taps)


@kernel()
def _shape_of(vector: WideComplex2, covariance: WideComplex3, taps: WideComplex2) -> tuple[Array, Complex2, float]:
    shape = np.zeros((len(covariance), taps.shape[1]), np.complex128)
    for antenna in range(len(shape)):
        for tap in range(len(taps)):
            for k in range(taps.shape[1]):
                shape[antenna, k] += vector[antenna * len(taps) + tap, 0] * taps[tap, k]
    return shape, _unit_directions(shape), unexplained_energy(covariance, shape)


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
            real = np.zeros(sums.shape[2])
            imag = np.zeros(sums.shape[2])
            for symbol in range(len(received)):
                for k in range(sums.shape[2] if first == second else 0):
                    real[k] += power_of(np.complex128(received[symbol, first, k]))
                for k in range(0 if first == second else sums.shape[2]):
                    product = np.complex128(received[symbol, first, k]) * received[symbol, second, k].conjugate()
                    real[k] += product.real
                    imag[k] += product.imag
            for k in range(sums.shape[2]):
                sums[first, second, k] = complex(real[k], imag[k])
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
def _unit_directions(shape: WideComplex2) -> Complex2:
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


@kernel()
def turned_to_pilots(
    received: Complex3, cells: Complex2, columns: Index1, channel: Complex2, previous: Complex2, roots: Complex1
) -> Complex2:
    """Turn by the root of unity that agrees best with the known `cells`; or, without any, with the last estimate."""
    agreement = 0j
    for antenna in range(len(channel)):
        for k in columns:
            cross = np.complex64(0)
            for symbol in range(len(received)):
                cross += received[symbol, antenna, k] * cells[symbol, k].conjugate()
            agreement += np.complex128(cross) * channel[antenna, k].conjugate()
        for k in range(0 if len(columns) else channel.shape[1]):
            agreement += np.complex128(previous[antenna, k]) * channel[antenna, k].conjugate()
    root = nearest_rotation(agreement, roots)
    turned = np.empty(channel.shape, np.complex64)
    for antenna in range(len(channel)):
        for k in range(channel.shape[1]):
            turned[antenna, k] = channel[antenna, k] * root
    return turned
