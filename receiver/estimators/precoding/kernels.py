"""The recursive correlation of `precoding`, between every pair of carriers.

The matrix is Hermitian, so it is kept as one real one: the real part plus the imaginary part.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ofdm_phy.arrays import Array, Complex3, Float2, Float3, Index1, WideComplex2, squared
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import LANES, load, splat, store
from ofdm_phy.modulation.layout import Layout

_TILE_ROWS = 4
_TILE_COLUMNS = 2 * LANES
_CHUNK_SYMBOLS = 25  # more pass over the matrix less often, and spill out of the nearest cache


class Recursion(NamedTuple):
    usable: Index1
    """The carriers that correlate with the others."""
    references: Index1
    """Those that may serve as R."""
    window: int
    forgetting: float


@functools.lru_cache(maxsize=16)
def sent_correlation(layout: Layout) -> Array:
    """Return C[k, l] = E[s[k] conj(s[l])] over a burst."""
    precoder = layout.precoder
    assert precoder is not None
    reached = precoder.reaches(layout.is_known)
    power = squared(layout.gain).astype(np.float64)
    share = precoder.scale * (precoder.spread + (np.arange(len(precoder.spread)) == precoder.source))
    carried = reached * share * np.sqrt(power[:, precoder.source, None])
    own = np.where(reached, power * precoder.scale**2, power)
    own[:, precoder.source] = 0
    return np.asarray(carried.T @ carried.conj() / len(layout) + np.diag(own.mean(axis=0)))


def new_correlation(antennas: int, carriers: int) -> Float3:
    size = -(-carriers // _TILE_COLUMNS) * _TILE_COLUMNS
    return np.zeros((antennas, size, size), np.float32)


@inlined
def _blend(matrix: Float2, at: int, kept: Any, weight: Any, left: Any, right: Any) -> None:
    store(matrix, at, kept * load(matrix, at) + weight * left)
    store(matrix, at + LANES, kept * load(matrix, at + LANES) + weight * right)


@kernel(writes=("matrix",))
def _add_products(first: Float2, second: Float2, kept_share: float, latest_weight: float, matrix: Float2) -> None:
    """matrix = kept_share matrix + latest_weight first^T second, a tile at a time, which stays in registers."""
    size = len(matrix)
    kept = splat(kept_share)
    weight = splat(latest_weight)
    for column in range(0, size, _TILE_COLUMNS):
        for row in range(0, size, _TILE_ROWS):
            a = b = c = d = e = f = g = h = splat(0)
            for n in range(len(first)):
                left = load(second, n * size + column)
                right = load(second, n * size + column + LANES)
                top = np.uint64(row)
                p = splat(first[n, top])
                q = splat(first[n, top + np.uint64(1)])
                r = splat(first[n, top + np.uint64(2)])
                s = splat(first[n, top + np.uint64(3)])
                a = a + p * left
                b = b + p * right
                c = c + q * left
                d = d + q * right
                e = e + r * left
                f = f + r * right
                g = g + s * left
                h = h + s * right
            _blend(matrix, row * size + column, kept, weight, a, b)
            _blend(matrix, (row + 1) * size + column, kept, weight, c, d)
            _blend(matrix, (row + 2) * size + column, kept, weight, e, f)
            _blend(matrix, (row + 3) * size + column, kept, weight, g, h)


@kernel(writes=("correlation",))
def read_columns(
    received: Complex3, edges: Index1, sent: WideComplex2, recursion: Recursion, is_first: bool, correlation: Float3
) -> tuple[Complex3, Float3]:
    """Return for each block and antenna z[k, R] / C[k, R] on the usable carriers, and each carrier's power z[k, k]."""
    usable = recursion.usable
    references = recursion.references
    antennas = received.shape[1]
    carriers = received.shape[2]
    size = correlation.shape[1]
    columns = np.zeros((len(edges) - 1, antennas, len(usable)), np.complex64)
    powers = np.empty((len(columns), antennas, carriers), np.float32)
    strengths = np.empty(carriers, np.float32)
    first = np.zeros((2 * _CHUNK_SYMBOLS, size), np.float32)
    second = np.zeros((2 * _CHUNK_SYMBOLS, size), np.float32)
    for block in range(len(columns)):
        count = edges[block + 1] - edges[block]
        weight = 1.0 if is_first and block == 0 else (1 - recursion.forgetting) * count / recursion.window
        for antenna in range(antennas):
            matrix = correlation[antenna]
            for start in range(edges[block], edges[block + 1], _CHUNK_SYMBOLS):
                rows = 2 * min(_CHUNK_SYMBOLS, edges[block + 1] - start)
                for n in range(rows // 2):
                    cells = received[start + n, antenna]
                    for k in range(carriers):
                        first[2 * n, k] = cells[k].real + cells[k].imag
                        second[2 * n, k] = cells[k].real
                    for k in range(carriers):
                        first[2 * n + 1, k] = cells[k].imag - cells[k].real
                        second[2 * n + 1, k] = cells[k].imag
                _add_products(
                    first[:rows], second[:rows], 1 - weight if start == edges[block] else 1.0, weight / count, matrix
                )
            total = 1e-300
            for k in range(carriers):
                strengths[k] = 0
                powers[block, antenna, k] = matrix[k, k]
                total = total + matrix[k, k]
            level = np.float32(min(1 / total, 1e37))  # so that the squares stay within single precision
            for row in range(carriers):  # twice a column's energy is that of this matrix's column and row
                along_row = np.float32(0)
                for k in range(carriers):
                    square = (level * matrix[row, k]) * (level * matrix[row, k])
                    strengths[k] = strengths[k] + square
                    along_row = along_row + square
                strengths[row] += along_row
            reference = references[0]
            for candidate in references:
                reference = candidate if strengths[candidate] > strengths[reference] else reference
            for position, column in enumerate(usable):
                power = power_of(sent[column, reference])
                if power > 0:
                    below = matrix[column, reference]
                    above = matrix[reference, column]
                    value = complex(below + above, below - above)
                    columns[block, antenna, position] = scaled(value * sent[column, reference].conjugate(), 0.5 / power)
    return columns, powers
