"""The loops that take a response to its coefficients along a `Denoiser`'s basis, and back."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ofdm_phy.arrays import Array, Complex1, Complex3, Float2, Float3, Index1, table
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.vectors import LANES, flat, load, padded, splat, store, totals

_ROWS = 4  # taken together, so that each load serves several products
_COLUMNS = 4 * LANES  # whose sums stay in registers
_SEGMENT_CARRIERS = 128  # longer segments need more local shapes; shorter ones leave more to join
_LOCAL_FLOOR = 1e-6  # what the local shapes leave out is 25 dB below what the basis does


class Basis(NamedTuple):
    """Real, orthonormal shapes over the carriers, times a `ramp`.

    Responses are smooth, so on a wide grid a few `local` shapes hold each segment of it. The `shapes` are then given
    over those, which leaves a fraction of the work. Both are padded with zeros.
    """

    ramp: Complex1
    local: Float3
    """[segment, dimension, carrier], or empty."""
    local_rank: int
    shapes: Float2
    """[dimension, carrier or local dimension]"""
    joined_ramp: Complex1
    """Over the last axis of `shapes`."""
    rank: int
    band_starts: Index1
    """The first column of each band. All of the above serves one band, and their coefficients follow each other."""


def basis_of(shapes: Array, ramp: Array, band_starts: Sequence[int] = (0,), *, may_split: bool = True) -> Basis:
    """`shapes` is [dimension, carrier]."""
    ramp = table(ramp, np.complex64)
    rank = len(shapes)
    local = np.empty((0, 0, 0))
    local_rank = 0
    joined_ramp = ramp
    if may_split and len(ramp) >= 4 * _SEGMENT_CARRIERS:
        segments = padded(shapes, 1, _SEGMENT_CARRIERS).reshape(rank, -1, _SEGMENT_CARRIERS).transpose(1, 0, 2)
        strengths, axes = np.linalg.eigh(segments.transpose(0, 2, 1).astype(np.float64) @ segments)
        needed = int((strengths > _LOCAL_FLOOR * strengths.max()).sum(axis=1).max())
        if needed * (rank + _SEGMENT_CARRIERS) < rank * _SEGMENT_CARRIERS / 2:
            local = padded(axes[..., -needed:].transpose(0, 2, 1), 1, _ROWS, 1)
            local_rank = needed
            shapes = (segments @ axes[..., -needed:]).transpose(1, 0, 2).reshape(rank, -1)
            joined_ramp = table(np.ones(shapes.shape[1]), np.complex64)
    shapes = table(padded(shapes, _ROWS, LANES), np.float32)
    return Basis(ramp, table(local, np.float32), local_rank, shapes, joined_ramp, rank, table(band_starts, np.int64))


@inlined
def new_work(width: int) -> Float2:
    """Room for the real and the imaginary parts of a response, and then for its coefficients."""
    return np.empty((4, width + LANES), np.float32)


@kernel(writes=("work", "coefficients"))
def analyse_parts(shapes: Float2, work: Float2, coefficients: Complex1) -> None:
    """`work` comes in with the parts of a response that has no ramp, and zeros up to the width of the shapes."""
    width = shapes.shape[1]
    plane = work.shape[1]
    for row in range(0, len(shapes), _ROWS):
        a_real = a_imag = b_real = b_imag = c_real = c_imag = d_real = d_imag = splat(0)
        for n in range(0, width, LANES):
            real = load(work, n)
            imag = load(work, plane + n)
            at = row * width + n
            a = load(shapes, at)
            b = load(shapes, at + width)
            c = load(shapes, at + 2 * width)
            d = load(shapes, at + 3 * width)
            a_real = a_real + a * real
            a_imag = a_imag + a * imag
            b_real = b_real + b * real
            b_imag = b_imag + b * imag
            c_real = c_real + c * real
            c_imag = c_imag + c * imag
            d_real = d_real + d * real
            d_imag = d_imag + d * imag
        store(work, 2 * plane + 2 * row, totals(a_real, a_imag, b_real, b_imag, c_real, c_imag, d_real, d_imag))
    sums = flat(work)[2 * plane :]
    for row in range(len(coefficients)):
        coefficients[row] = complex(sums[2 * row], sums[2 * row + 1])


@inlined
def _store_both(work: Float2, at: int, real: Any, imag: Any) -> None:
    store(work, at, real)
    store(work, work.shape[1] + at, imag)


@kernel(writes=("work",))
def synthesise_parts(coefficients: Complex1, shapes: Float2, work: Float2) -> None:
    width = shapes.shape[1]
    for n in range(0, width - _COLUMNS + 1, _COLUMNS):
        a_real = a_imag = b_real = b_imag = c_real = c_imag = d_real = d_imag = splat(0)
        for row in range(len(coefficients)):
            real = splat(coefficients[row].real)
            imag = splat(coefficients[row].imag)
            at = row * width + n
            a = load(shapes, at)
            b = load(shapes, at + LANES)
            c = load(shapes, at + 2 * LANES)
            d = load(shapes, at + 3 * LANES)
            a_real, a_imag = a_real + a * real, a_imag + a * imag
            b_real, b_imag = b_real + b * real, b_imag + b * imag
            c_real, c_imag = c_real + c * real, c_imag + c * imag
            d_real, d_imag = d_real + d * real, d_imag + d * imag
        _store_both(work, n, a_real, a_imag)
        _store_both(work, n + LANES, b_real, b_imag)
        _store_both(work, n + 2 * LANES, c_real, c_imag)
        _store_both(work, n + 3 * LANES, d_real, d_imag)
    for n in range(width - width % _COLUMNS, width, LANES):
        a_real = a_imag = splat(0)
        for row in range(len(coefficients)):
            a = load(shapes, row * width + n)
            a_real, a_imag = a_real + a * splat(coefficients[row].real), a_imag + a * splat(coefficients[row].imag)
        _store_both(work, n, a_real, a_imag)


@kernel(writes=("work", "coefficients"))
def analyse_into(response: Complex1, shapes: Float2, ramp: Complex1, work: Float2, coefficients: Complex1) -> None:
    for carrier in range(len(ramp)):
        value = response[carrier] * ramp[carrier].conjugate()
        work[0, carrier] = value.real
        work[1, carrier] = value.imag
    for carrier in range(np.uint64(len(ramp)), np.uint64(shapes.shape[1])):
        work[0, carrier] = work[1, carrier] = 0
    analyse_parts(shapes, work, coefficients)


@kernel(writes=("work", "response"))
def synthesise_into(coefficients: Complex1, shapes: Float2, ramp: Complex1, work: Float2, response: Complex1) -> None:
    synthesise_parts(coefficients, shapes, work)
    for carrier in range(len(ramp)):
        response[carrier] = complex(work[0, carrier], work[1, carrier]) * ramp[carrier]


@kernel()
def analyse(responses: Complex3, basis: Basis) -> Complex3:
    local = basis.local
    local_rank = basis.local_rank
    shapes = basis.shapes
    ramp = basis.ramp
    width = basis.local.shape[2]
    starts = basis.band_starts
    coefficients = np.empty((len(responses), responses.shape[1], len(starts) * basis.rank), np.complex64)
    joined = np.empty(len(basis.joined_ramp), np.complex64)
    work = new_work(max(shapes.shape[1], width))
    for row in range(len(responses) * responses.shape[1]):
        for band in range(len(starts)):
            response = flat(responses)[row * responses.shape[2] + starts[band] :]
            target = flat(coefficients)[(row * len(starts) + band) * basis.rank :][: basis.rank]
            for n in range(len(local)):
                own = joined[n * local_rank : (n + 1) * local_rank]
                analyse_into(response[n * width :], local[n], ramp[n * width : (n + 1) * width], work, own)
            if len(local):
                analyse_into(joined, shapes, basis.joined_ramp, work, target)
            else:
                analyse_into(response, shapes, ramp, work, target)
    return coefficients


@kernel()
def synthesise(coefficients: Complex3, basis: Basis) -> Complex3:
    local = basis.local
    local_rank = basis.local_rank
    shapes = basis.shapes
    ramp = basis.ramp
    width = basis.local.shape[2]
    starts = basis.band_starts
    responses = np.empty((len(coefficients), coefficients.shape[1], starts[-1] + len(ramp)), np.complex64)
    joined = np.empty(len(basis.joined_ramp), np.complex64)
    work = new_work(max(shapes.shape[1], width))
    for row in range(len(responses) * responses.shape[1]):
        for band in range(len(starts)):
            response = flat(responses)[row * responses.shape[2] + starts[band] :]
            source = flat(coefficients)[(row * len(starts) + band) * basis.rank :][: basis.rank]
            synthesise_into(source, shapes, basis.joined_ramp, work, joined if len(local) else response)
            for n in range(len(local)):
                own = joined[n * local_rank : (n + 1) * local_rank]
                synthesise_into(own, local[n], ramp[n * width : (n + 1) * width], work, response[n * width :])
    return responses


@kernel()
def project(responses: Complex3, basis: Basis) -> Complex3:
    return synthesise(analyse(responses, basis), basis)
