"""The recursive correlation of `precoding`: each carrier's power, and the columns that may serve as R.

Those are either all, or T's and two that follow the carriers with the most power. A column that is taken up starts from
nothing, so it is the strongest only once it has averaged about as long as the others.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Complex3, Float1, Float2, Float3, Index1, Index2, WideComplex2, squared
from ofdm_phy.jit.complex_vectors import WIDTH, powers_of, read, repeated, times, write
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import splat
from ofdm_phy.modulation.layout import Layout

_COLUMNS = 3
_STRONGER = 1.25  # than the best carrier followed; less keeps nearer the peak, and starts afresh more often


class Recursion(NamedTuple):
    usable: Index1
    """The carriers that correlate with the others."""
    source: int
    may_choose: bool
    """Otherwise R is always T."""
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


def new_correlation(antennas: int, carriers: int, usable: Index1, keeps_all: bool) -> tuple[Index2, Complex3, Float2]:
    """Return each antenna's carriers R, their columns z[k, R], and z[k, k]. Columns come in threes, with T's first."""
    count = _COLUMNS * (len(usable) // _COLUMNS + 1) if keeps_all else _COLUMNS
    followed = np.full((antennas, count), -1)
    if keeps_all:
        followed[:, 1:] = np.resize(usable, count - 1)
    return followed, np.zeros((antennas, count, carriers), np.complex64), np.zeros((antennas, carriers), np.float32)


@kernel(writes=("powers",))
def _add_powers(received: Complex3, antenna: int, weight: float, powers: Float1) -> None:
    count, antennas, carriers = received.shape
    latest = np.empty(carriers, np.float32)
    for k in range(0, carriers, WIDTH):
        summed = splat(0)
        for symbol in range(count):
            summed += powers_of(read(received, (symbol * antennas + antenna) * carriers + k, carriers - k))
        write(latest, k, carriers - k, summed)
    for k in range(carriers):
        powers[k] += weight * (latest[k] / count - powers[k])


@kernel()
def _strongest_other(powers: Float1, usable: Index1, followed: Index1) -> int:
    best = -1
    for k in usable:
        is_other = k != followed[0] and k != followed[1] and k != followed[2]
        best = k if is_other and (best < 0 or powers[k] > powers[best]) else best
    return best if best >= 0 else int(followed[0])


@kernel(writes=("followed", "columns"))
def _follow_peak(powers: Float1, recursion: Recursion, followed: Index1, columns: Complex2) -> None:
    if len(followed) > _COLUMNS:
        followed[0] = recursion.source
        return
    if followed[0] < 0:
        followed[0] = recursion.source
        followed[1] = _strongest_other(powers, recursion.usable, followed)
        followed[2] = _strongest_other(powers, recursion.usable, followed)
    other = _strongest_other(powers, recursion.usable, followed)
    weaker = 1 if powers[followed[1]] < powers[followed[2]] else 2
    if powers[other] > _STRONGER * powers[followed[3 - weaker]]:
        followed[weaker] = other
        for k in range(columns.shape[1]):
            columns[weaker, k] = 0


@inlined
def _blend(columns: Any, at: int, left: int, weight: float, count: int, by_real: Any, by_imag: Any) -> None:
    latest = by_real + times(by_imag, repeated(np.complex64(-1j)))
    write(columns, at, left, splat(1 - weight) * read(columns, at, left) + splat(weight / count) * latest)


@kernel(writes=("columns",))
def _add_products(received: Complex3, followed: Index1, antenna: int, weight: float, columns: Complex2) -> None:
    count, antennas, carriers = received.shape
    references = np.empty((count, _COLUMNS), np.complex64)
    for symbol in range(count):
        for n in range(_COLUMNS):
            references[symbol, n] = received[symbol, antenna, followed[n]]
    for k in range(0, carriers, WIDTH):
        left = carriers - k
        a_real = a_imag = b_real = b_imag = c_real = c_imag = splat(0)
        for symbol in range(count):
            cells = read(received, (symbol * antennas + antenna) * carriers + k, left)
            a_real += cells * splat(references[symbol, 0].real)
            a_imag += cells * splat(references[symbol, 0].imag)
            b_real += cells * splat(references[symbol, 1].real)
            b_imag += cells * splat(references[symbol, 1].imag)
            c_real += cells * splat(references[symbol, 2].real)
            c_imag += cells * splat(references[symbol, 2].imag)
        _blend(columns, k, left, weight, count, a_real, a_imag)
        _blend(columns, carriers + k, left, weight, count, b_real, b_imag)
        _blend(columns, 2 * carriers + k, left, weight, count, c_real, c_imag)


@kernel()
def _strongest_column(columns: Complex2) -> int:
    strengths = np.zeros(len(columns))
    best = 0
    for n in range(len(columns)):
        for k in range(columns.shape[1]):
            strengths[n] += power_of(np.complex128(columns[n, k]))
        best = n if strengths[n] > strengths[best] else best
    return best


@kernel(writes=("followed", "columns", "powers"))
def read_columns(
    received: Complex3,
    edges: Index1,
    sent: WideComplex2,
    recursion: Recursion,
    followed: Index2,
    columns: Complex3,
    powers: Float2,
) -> tuple[Complex3, Float3]:
    """Return for each block and antenna z[k, R] / C[k, R] on the usable carriers, and each carrier's power z[k, k]."""
    usable = recursion.usable
    shapes = np.zeros((len(edges) - 1, len(powers), len(usable)), np.complex64)
    diagonals = np.empty((len(shapes), len(powers), powers.shape[1]), np.float32)
    for block in range(len(shapes)):
        own = received[edges[block] : edges[block + 1]]
        for antenna in range(len(powers)):
            weight = 1.0 if followed[antenna, 0] < 0 else (1 - recursion.forgetting) * len(own) / recursion.window
            _add_powers(own, antenna, weight, powers[antenna])
            _follow_peak(powers[antenna], recursion, followed[antenna], columns[antenna])
            for first in range(0, followed.shape[1], _COLUMNS):
                end = first + _COLUMNS
                _add_products(own, followed[antenna][first:end], antenna, weight, columns[antenna][first:end])
            chosen = _strongest_column(columns[antenna]) if recursion.may_choose else 0
            for position, k in enumerate(usable):
                factor = sent[k, followed[antenna, chosen]]
                if power_of(factor) > 0:
                    value = columns[antenna, chosen, k] * factor.conjugate()
                    shapes[block, antenna, position] = scaled(value, 1 / power_of(factor))
            for k in range(powers.shape[1]):
                diagonals[block, antenna, k] = powers[antenna, k]
    return shapes, diagonals
