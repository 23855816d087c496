"""J-th powers of received cells, which strip the data from them (Zhou and Giannakis, eq. 12 and 18)."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofdm_phy.arrays import Array, Complex1, Complex2, Complex3, Index1, WideComplex3, WideFloat2, squared
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.modulation.constellations import KNOWN, POINTS, points_of
from ofdm_phy.modulation.layout import Layout


@functools.cache
def _least_order(alphabet: int) -> int:
    return next(order for order in range(1, 65) if abs(np.mean(points_of(alphabet) ** order)) > 1e-3)


@functools.cache
def _moments(order: int) -> tuple[Array, Array]:
    """Return E[s^J] by alphabet, and the [alphabet, i] coefficients of (noise / |H s|^2)^i in var(y^J) / |E y^J|^2."""
    means = np.ones(len(POINTS), np.complex128)
    terms = np.zeros((len(POINTS), order + 1))
    for alphabet in range(len(POINTS)):
        points = points_of(alphabet).astype(np.complex128)
        if alphabet != KNOWN and order % _least_order(alphabet) == 0:
            means[alphabet] = np.mean(points**order)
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
    """[i, carrier], averaged over the burst."""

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


@kernel()
def sum_powers(received: Complex3, weights: Complex2, edges: Index1, order: int) -> WideComplex3:
    """Return each block's sum of weight x received^order, in double precision, since high powers overflow float32."""
    carriers = received.shape[2]
    sums = np.zeros((len(edges) - 1, received.shape[1], carriers), np.complex128)
    for block in range(len(sums)):
        for symbol in range(np.uint64(edges[block]), np.uint64(edges[block + 1])):
            for antenna in range(received.shape[1]):
                if order == 4:  # a loop within would not vectorise
                    for k in range(carriers):
                        square = np.complex128(received[symbol, antenna, k] * received[symbol, antenna, k])
                        sums[block, antenna, k] += square * square * weights[symbol, k]
                    continue
                for k in range(carriers):
                    power = np.complex128(weights[symbol, k])
                    for _ in range(order):
                        power *= received[symbol, antenna, k]
                    sums[block, antenna, k] += power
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
def nearest_turn(wanted: Any, turns: Complex1) -> Any:
    """Return the one of `turns` whose angle is nearest."""
    best = np.uint64(0)
    best_match = np.float32(-np.inf)
    for index in range(len(turns)):
        match = wanted.real * turns[index].real + wanted.imag * turns[index].imag
        best = np.uint64(index) if match > best_match else best
        best_match = max(match, best_match)
    return turns[best]


def principal_root(powers: Array, order: int) -> Array:
    return np.asarray(np.abs(powers) ** (1 / order) * np.exp(1j / order * np.angle(powers)), np.complex64)


def nearest_root(roots: Array, reference: Array, order: int) -> Array:
    """Turn each root by the `order`-th root of unity that brings it nearest `reference` (eq. 15)."""
    turns = np.rint(np.angle(reference * roots.conj()) * (order / (2 * np.pi))).astype(np.int64)
    return np.asarray(roots * roots_of_unity(order)[turns % order])
