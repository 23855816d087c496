"""The loop of `iterative-ml`: for each symbol, slicing and least squares in turn."""

from typing import Any

import numpy as np

from ofdm_phy.arrays import Byte1, Byte2, Complex1, Complex2, Complex3, Float1, Float2, WideComplex1
from ofdm_phy.constellations import slice_into
from ofdm_phy.kernels import kernel
from ofdm_phy.scalars import power_of, scaled
from ofdm_phy.vectors import flat
from receiver.estimators.projection import analyse_into, new_work, synthesise_into

_PREDICTOR_MEMORY = 0.98


@kernel()
def _inner(first: Complex1, second: Complex1) -> Any:
    total = np.complex64(0)
    for index in range(len(first)):
        total += first[index].conjugate() * second[index]
    return total


@kernel(writes=("work", "solution"))
def _solve(powers: Float1, shapes: Float2, ramp: Complex1, work: Float2, solution: Complex1) -> None:
    """Solve (11) by conjugate gradients. `solution` comes in as its right-hand side."""
    rank, response = len(solution), np.empty(len(ramp), np.complex64)
    residual, direction, image = (
        np.empty(rank, np.complex64),
        np.empty(rank, np.complex64),
        np.empty(rank, np.complex64),
    )
    for n in range(rank):
        residual[n], direction[n], solution[n] = solution[n], solution[n], 0
    size = _inner(residual, residual).real
    enough = 1e-11 * size
    for _ in range(2 * rank):
        if not size > enough:
            break
        synthesise_into(direction, shapes, ramp, work, response)
        for carrier in range(len(response)):
            response[carrier] = scaled(response[carrier], powers[carrier])
        analyse_into(response, shapes, ramp, work, image)
        step = size / _inner(direction, image).real
        for n in range(rank):
            solution[n] += scaled(direction[n], step)
            residual[n] -= scaled(image[n], step)
        previous, size = size, _inner(residual, residual).real
        for n in range(rank):
            direction[n] = residual[n] + scaled(direction[n], size / previous)


@kernel()
def _predictor(moments: WideComplex1) -> tuple[Any, Any]:
    """Least-squares weights of the last two estimates, drawn a little towards the last alone."""
    ridge = 1e-4 * moments[0].real + 1e-60
    last, older, between = moments[0].real + ridge, moments[1].real + ridge, moments[2]
    with_last, with_older, inverse = moments[3] + ridge, moments[4], 1 / (last * older - power_of(between))
    first, second = older * with_last - between * with_older, last * with_older - between.conjugate() * with_last
    return np.complex64(first * inverse), np.complex64(second * inverse)


@kernel(writes=("channel", "past", "moments"))
def iterate(
    received: Complex3,
    alphabet: Byte2,
    gain: Complex2,
    from_pilots: Byte1,
    shapes: Float2,
    ramp: Complex1,
    rank: int,
    iterations: int,
    tolerance: float,
    predicts: bool,
    channel: Complex3,
    past: Complex3,
    moments: WideComplex1,
) -> None:
    """`channel` comes in with the rows that start `from_pilots`. `past` and `moments` carry on to the next call."""
    antennas, carriers, work = received.shape[1], received.shape[2], new_work(shapes.shape[1])
    matched, cells = np.empty(carriers, np.complex64), np.zeros(carriers, np.complex64)
    points, powers = np.empty(carriers, np.complex64), np.empty(carriers, np.float32)
    coefficients = np.empty(rank, np.complex64)
    last, older = flat(past[0]), flat(past[1])
    for symbol in range(len(received)):
        estimate = flat(channel[symbol])
        if not from_pilots[symbol]:
            first, second = _predictor(moments) if predicts else (np.complex64(1), np.complex64(0))
            for n in range(len(estimate)):
                estimate[n] = first * last[n] + second * older[n]
        for iteration in range(iterations):
            for k in range(carriers):
                matched[k] = received[symbol, 0, k] * channel[symbol, 0, k].conjugate()
                powers[k] = power_of(channel[symbol, 0, k])
            for antenna in range(1, antennas):
                for k in range(carriers):
                    matched[k] += received[symbol, antenna, k] * channel[symbol, antenna, k].conjugate()
                    powers[k] += power_of(channel[symbol, antenna, k])
            for k in range(carriers):
                inverse = np.float32(1) / (powers[k] * power_of(gain[symbol, k]) + np.float32(1e-30))
                matched[k] = scaled(matched[k] * gain[symbol, k].conjugate(), inverse)
            slice_into(matched, alphabet[symbol], points)
            change = uneven = moved = size = np.float32(0)
            for k in range(carriers):
                cell = points[k] * gain[symbol, k]
                change += power_of(cell - cells[k])
                cells[k], powers[k] = cell, power_of(cell)
                uneven += abs(power_of(cell) - np.float32(1))
            if iteration and change < 1e-9:
                break
            for antenna in range(antennas):
                for k in range(carriers):
                    matched[k] = received[symbol, antenna, k] * cells[k].conjugate()
                analyse_into(matched, shapes, ramp, work, coefficients)
                if uneven > 1e-5 * carriers:  # at constant modulus the projection is the answer, as in (17)
                    _solve(powers, shapes, ramp, work, coefficients)
                synthesise_into(coefficients, shapes, ramp, work, matched)
                for k in range(carriers):
                    moved += power_of(matched[k] - channel[symbol, antenna, k])
                    size += power_of(matched[k])
                    channel[symbol, antenna, k] = matched[k]
            if moved < tolerance * size:
                break
        if predicts:
            among_past = _inner(last, last), _inner(older, older), _inner(last, older)
            latest = (*among_past, _inner(last, estimate), _inner(older, estimate))
            for n in range(len(moments)):
                moments[n] = _PREDICTOR_MEMORY * moments[n] + latest[n]
        for n in range(len(estimate)):
            older[n], last[n] = last[n], estimate[n]
