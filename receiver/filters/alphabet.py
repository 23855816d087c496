"""Stripping the data from received cells, by a power.

Every alphabet has a least power J for which E[s^J] is not zero: 2 for BPSK, Q for Q-PSK, and 4 for square QAM. With
y = H s + circular noise, E[y^J] = H^J E[s^J]. That gives H up to a J-th root of unity, which a reference must pick.

`sum_powers` keeps the whole power, so its mean is unbiased. Where only the phase is wanted, `stripped` keeps the
cell's own magnitude, so that a few strong cells do not outweigh the rest.
"""

import cmath
import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofdm_phy.arrays import Array, Complex1, Complex2, Complex3, Index1, WideComplex3, WideFloat2, squared
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.constellations import KNOWN, POINTS, points_of
from ofdm_phy.modulation.layout import Layout


def mean_power(alphabet: int, order: int) -> complex:
    """Return E[s^order], which is exactly zero where that power leaves the data on."""
    mean = complex(np.mean(points_of(alphabet).astype(np.complex128) ** order))
    return mean if abs(mean) > 1e-3 else 0


@functools.cache
def _least_order(alphabet: int) -> int:
    return next(order for order in range(1, 65) if mean_power(alphabet, order))


@functools.cache
def _moments(order: int) -> tuple[Array, Array]:
    """Return E[s^J] by alphabet, and the [alphabet, i] coefficients of (noise / |H s|^2)^i in var(y^J) / |E y^J|^2."""
    means = np.ones(len(POINTS), np.complex128)
    terms = np.zeros((len(POINTS), order + 1))
    for alphabet in range(len(POINTS)):
        points = points_of(alphabet).astype(np.complex128)
        if alphabet != KNOWN and order % _least_order(alphabet) == 0:
            means[alphabet] = mean_power(alphabet, order)
            for i in range(order + 1):
                moment = math.comb(order, i) ** 2 * math.factorial(i) * np.mean(squared(points) ** (order - i))
                terms[alphabet, i] = max(moment / abs(means[alphabet]) ** 2 - (i == 0), 0)
    return means, terms


@dataclass(frozen=True, eq=False)
class PowerLaw:
    order: int
    """J: the least power that leaves every data alphabet with a mean."""
    weights: Complex2
    """1 / E[s^J] for each data cell, and 0 for known ones."""
    variance_terms: Array
    """[i, carrier]: var(y^J) / |E y^J|^2 as a polynomial in noise / |H|^2, averaged over the burst."""

    @functools.cached_property
    def has_self_noise(self) -> bool:
        """Whether s^J varies, as it does for QAM."""
        return bool(self.variance_terms[0].max() > 1e-3)


def power_weights(layout: Layout, order: int) -> Complex2:
    means = _moments(order)[0][layout.alphabet] * layout.gain.astype(np.complex128) ** order
    return np.where(layout.is_known, 0, 1 / means).astype(np.complex64)


@functools.lru_cache(maxsize=32)
def power_law(layout: Layout) -> PowerLaw:
    order = math.lcm(
        *(_least_order(int(alphabet)) for alphabet in np.flatnonzero(np.bincount(layout.alphabet.ravel())))
    )
    terms = _moments(order)[1]
    inverse_power = 1 / squared(layout.gain)
    data_counts = np.maximum((~layout.is_known).sum(axis=0), 1)
    by_carrier = [(terms[layout.alphabet, i] * inverse_power**i).sum(axis=0) / data_counts for i in range(order + 1)]
    return PowerLaw(order, power_weights(layout, order), np.array(by_carrier))


@inlined
def _raised(cell: Any, order: int) -> Any:
    power = cell
    for _ in range(order - 1):
        power *= cell
    return power


@inlined
def stripped(cell: Any, order: int) -> Any:
    """Multiply a cell's angle by `order`, and keep its magnitude. A loop vectorises if `order` is a constant."""
    magnitude = np.sqrt(power_of(cell))
    return scaled(_raised(scaled(cell, np.float32(1) / (magnitude + np.float32(1e-30))), order), magnitude)


@kernel()
def strip_cells(cells: Complex3, order: int) -> Complex3:
    result = np.empty(cells.shape, np.complex64)
    given = flat(cells)
    wanted = flat(result)
    for n in range(len(given)):
        wanted[n] = stripped(given[n], order)
    return result


@kernel()
def sum_powers(received: Complex3, weights: Complex2, edges: Index1, order: int) -> WideComplex3:
    """Return each block's sum of weight x received^order, in double precision, since high powers overflow float32."""
    carriers = received.shape[2]
    sums = np.zeros((len(edges) - 1, received.shape[1], carriers), np.complex128)
    for block in range(len(sums)):
        for symbol in range(np.uint64(edges[block]), np.uint64(edges[block + 1])):
            for antenna in range(received.shape[1]):
                if order == 4:  # the usual order, in a form that vectorises
                    for k in range(carriers):
                        square = np.complex128(received[symbol, antenna, k] * received[symbol, antenna, k])
                        sums[block, antenna, k] += square * square * weights[symbol, k]
                    continue
                for k in range(carriers):
                    sums[block, antenna, k] += (
                        _raised(np.complex128(received[symbol, antenna, k]), order) * weights[symbol, k]
                    )
    return sums


@kernel()
def mean_roots(sums: WideComplex3, counts: WideFloat2, order: int) -> Complex3:
    """Return one of the `order`-th roots of each mean. Square roots vectorise, so they do as much as they can."""
    roots = np.empty(sums.shape, np.complex64)
    values = np.empty(sums.shape[2], np.complex128)
    for block in range(len(sums)):
        for antenna in range(sums.shape[1]):
            left = order
            for k in range(len(values)):
                values[k] = scaled(sums[block, antenna, k], 1 / max(counts[block, k], 1.0))
            while left % 2 == 0 and order <= 8:  # beyond that the squared magnitude may overflow
                left //= 2
                for k in range(len(values)):
                    larger = math.sqrt((math.sqrt(power_of(values[k])) + abs(values[k].real)) / 2)
                    smaller = values[k].imag / (2 * larger + 1e-300)
                    values[k] = complex(larger, smaller) if values[k].real > 0 else complex(smaller, larger)
            for k in range(len(values) if left > 1 else 0):
                angle = math.atan2(values[k].imag, values[k].real) / left
                values[k] = scaled(complex(math.cos(angle), math.sin(angle)), abs(values[k]) ** (1 / left))
            for k in range(len(values)):
                roots[block, antenna, k] = values[k]
    return roots


@functools.cache
def roots_of_unity(order: int) -> Complex1:
    return np.exp(2j * np.pi * np.arange(order) / order).astype(np.complex64)


@inlined
def nearest_rotation(wanted: Any, rotations: Complex1) -> Any:
    """Return the one of `rotations` whose angle is nearest."""
    best = np.uint64(0)
    best_match = np.float32(-np.inf)
    for index in range(len(rotations)):
        match = wanted.real * rotations[index].real + wanted.imag * rotations[index].imag
        best = np.uint64(index) if match > best_match else best
        best_match = max(match, best_match)
    return rotations[best]


def nearest_root_of_unity(wanted: complex, order: int) -> np.complex64:
    """`nearest_rotation`, outside a kernel."""
    root: np.complex64 = roots_of_unity(order)[round(cmath.phase(wanted) * order / (2 * np.pi)) % order]
    return root
