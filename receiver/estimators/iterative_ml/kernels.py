"""The loop of `iterative-ml`: for each symbol, slicing and least squares in turn."""

from typing import Any, NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex1, Complex2, Complex3, Float1, Float2, Float3, WideComplex1
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import LANES, flat, load, load_parts, splat, store, store_parts, total
from ofdm_phy.modulation.constellations import slice_into
from ofdm_phy.modulation.layout import Grid
from receiver.estimators.iterative_ml.pilot_start import PilotStarts, start_from_pilots
from receiver.filters.projection import Basis, analyse_parts, new_work, synthesise_parts

PREDICTOR_MEMORY = 0.98  # for each symbol; more steadies the predictor, and follows a change of speed later
PREDICTOR_RIDGE = 1e-4  # draws it towards the last estimate alone; more is safer in noise, and lags a fast channel


class Rules(NamedTuple):
    iterations: int
    tolerance: float
    predicts: bool


@kernel()
def _inner(first: Complex1, second: Complex1) -> Any:
    product = np.complex64(0)
    for index in range(len(first)):
        product += first[index].conjugate() * second[index]
    return product


@kernel(writes=("work", "solution"))
def _solve(powers: Float1, shapes: Float2, work: Float2, solution: Complex1) -> None:
    """Solve B^H diag(powers) B h = z by conjugate gradients. `solution` comes in as z."""
    rank = len(solution)
    residual = solution.copy()
    direction = solution.copy()
    image = np.empty(rank, np.complex64)
    for n in range(rank):
        solution[n] = 0
    size = _inner(residual, residual).real
    enough = 1e-11 * size
    for _ in range(2 * rank):
        if not size > enough:
            break
        synthesise_parts(direction, shapes, work)
        for k in range(0, len(powers), LANES):
            store(work, k, load(work, k) * load(powers, k))
            store(work, work.shape[1] + k, load(work, work.shape[1] + k) * load(powers, k))
        analyse_parts(shapes, work, image)
        step = size / _inner(direction, image).real
        for n in range(rank):
            solution[n] += scaled(direction[n], step)
            residual[n] -= scaled(image[n], step)
        previous = size
        size = _inner(residual, residual).real
        for n in range(rank):
            direction[n] = residual[n] + scaled(direction[n], size / previous)


@kernel(writes=("estimate",))
def _predict(past: Complex3, moments: WideComplex1, predicts: bool, estimate: Complex2) -> None:
    """The weights of the last two estimates are least squares, drawn a little towards the last alone."""
    ridge = PREDICTOR_RIDGE * moments[0].real + 1e-60
    last = moments[0].real + ridge
    older = moments[1].real + ridge
    between = moments[2]
    with_last = moments[3] + ridge
    with_older = moments[4]
    inverse = 1 / (last * older - power_of(between))
    first = np.complex64((older * with_last - between * with_older) * inverse if predicts else 1)
    second = np.complex64((last * with_older - between.conjugate() * with_last) * inverse if predicts else 0)
    known = flat(past)
    predicted = flat(estimate)
    for n in range(len(predicted)):
        predicted[n] = first * known[n] + second * known[np.uint64(len(predicted) + n)]


@kernel(writes=("past", "moments"))
def _remember(latest: Complex2, past: Complex3, moments: WideComplex1) -> None:
    last = flat(past[0])
    older = flat(past[1])
    estimate = flat(latest)
    products = (
        _inner(last, last),
        _inner(older, older),
        _inner(last, older),
        _inner(last, estimate),
        _inner(older, estimate),
    )
    for n in range(len(moments)):
        moments[n] = PREDICTOR_MEMORY * moments[n] + products[n]
    for n in range(len(estimate)):
        older[n] = last[n]
        last[n] = estimate[n]


@inlined
def _match(received: Any, gain: Any, ramp: Float2, symbol: int, antenna: int, matched: Float3, powers: Float1) -> None:
    _, antennas, carriers = received.shape
    width = matched.shape[2]
    whole = carriers // LANES * LANES
    for k in range(0, whole, LANES):
        x, y = load_parts(received, (symbol * antennas + antenna) * carriers + k)
        a, b = load_parts(gain, symbol * carriers + k)
        store(powers, k, a * a + b * b)
        a, b = a * load(ramp, k) - b * load(ramp, width + k), a * load(ramp, width + k) + b * load(ramp, k)
        store(matched, 2 * width * antenna + k, x * a + y * b)
        store(matched, 2 * width * antenna + width + k, y * a - x * b)
    for k in range(whole, carriers):
        powers[k] = power_of(gain[symbol, k])
        value = received[symbol, antenna, k] * (gain[symbol, k] * complex(ramp[0, k], ramp[1, k])).conjugate()
        matched[antenna, 0, k] = value.real
        matched[antenna, 1, k] = value.imag


@inlined
def _put_ramp_back(estimate: Float3, ramp: Float2, antenna: int, symbol: int, channel: Any) -> None:
    _, antennas, carriers = channel.shape
    width = estimate.shape[2]
    whole = carriers // LANES * LANES
    for k in range(0, whole, LANES):
        x, y = load(estimate, 2 * width * antenna + k), load(estimate, 2 * width * antenna + width + k)
        a, b = load(ramp, k), load(ramp, width + k)
        store_parts(channel, (symbol * antennas + antenna) * carriers + k, x * a - y * b, x * b + y * a)
    for k in range(whole, carriers):
        value = complex(estimate[antenna, 0, k], estimate[antenna, 1, k])
        channel[symbol, antenna, k] = value * complex(ramp[0, k], ramp[1, k])


@inlined
def _equalise(matched: Float3, estimate: Float3, gain_powers: Float1, equalised: Complex1) -> None:
    width = len(equalised)
    for k in range(0, width, LANES):
        real = imag = power = splat(0)
        for antenna in range(len(matched)):
            at = 2 * width * antenna + k
            x = load(matched, at)
            y = load(matched, at + width)
            a = load(estimate, at)
            b = load(estimate, at + width)
            real = real + x * a + y * b
            imag = imag + y * a - x * b
            power = power + a * a + b * b
        inverse = splat(1) / (power * load(gain_powers, k) + splat(1e-30))
        store_parts(equalised, k, real * inverse, imag * inverse)


@inlined
def _take_points(points: Complex1, gain_powers: Float1, parts: Float1, powers: Float1) -> tuple[Any, Any]:
    """Return how far they are from the `parts` that they replace, and how far the cells' `powers` are from one."""
    width = len(points)
    change = splat(0)
    spread = splat(0)
    for k in range(0, width, LANES):
        real, imag = load_parts(points, k)
        x = real - load(parts, k)
        y = imag - load(parts, width + k)
        power = real * real + imag * imag
        excess = power * (power * load(gain_powers, k) - splat(1))  # none in the padding
        change = change + x * x + y * y
        spread = spread + excess * excess
        store(parts, k, real)
        store(parts, width + k, imag)
        store(powers, k, power * load(gain_powers, k))
    return total(change), total(spread)


@inlined
def _strip_points(matched: Float3, first: int, point_parts: Float1, work: Float2) -> None:
    width = matched.shape[2]
    for k in range(0, width, LANES):
        x = load(matched, first + k)
        y = load(matched, first + width + k)
        real = load(point_parts, k)
        imag = load(point_parts, width + k)
        store(work, k, x * real + y * imag)
        store(work, work.shape[1] + k, y * real - x * imag)


@inlined
def _take_estimate(work: Float2, estimate: Float3, first: int) -> tuple[Any, Any]:
    """Return the energy of the change, and that of the new estimate, each spread over a vector."""
    width = estimate.shape[2]
    moved = splat(0)
    size = splat(0)
    for part in range(2):
        for k in range(0, width, LANES):
            fresh = load(work, part * work.shape[1] + k)
            step = fresh - load(estimate, first + part * width + k)
            moved = moved + step * step
            size = size + fresh * fresh
            store(estimate, first + part * width + k, fresh)
    return moved, size


@kernel(writes=("past", "moments"))
def iterate(
    received: Complex3,
    starts: PilotStarts,
    grid: Grid,
    basis: Basis,
    rules: Rules,
    past: Complex3,
    moments: WideComplex1,
) -> Complex3:
    """Return each symbol's channel. `past` and `moments` carry on to the next call.

    `matched` is the received cells times the conjugate gains. It and `estimate` are [antenna, part, carrier], and have
    the ramp taken out. The `basis` must not be split into segments.
    """
    _, antennas, carriers = received.shape
    gain = grid.gain
    shapes = basis.shapes
    ramp = basis.ramp
    predicts = rules.predicts
    width = shapes.shape[1]
    matched = np.zeros((antennas, 2, width), np.float32)
    estimate = np.zeros((antennas, 2, width), np.float32)
    gain_powers = np.zeros(width, np.float32)
    powers = np.zeros(width, np.float32)
    equalised = np.empty(width, np.complex64)
    points = np.zeros(width, np.complex64)
    point_parts = np.zeros(2 * width, np.float32)
    work = new_work(width)
    coefficients = np.empty(basis.rank, np.complex64)
    channel = np.empty(received.shape, np.complex64)
    ramp_parts = np.zeros((2, width), np.float32)
    for k in range(carriers):
        ramp_parts[0, k] = ramp[k].real
        ramp_parts[1, k] = ramp[k].imag
    for symbol in range(len(received)):
        pattern = starts.patterns[symbol]
        carries_on = symbol > 0 and not predicts and pattern < 0
        if pattern >= 0:
            start_from_pilots(received[symbol], gain[symbol], pattern, starts, channel[symbol])
        elif not carries_on:
            _predict(past, moments, predicts, channel[symbol])
        for antenna in range(antennas):
            _match(received, gain, ramp_parts, symbol, antenna, matched, gain_powers)
            for k in range(0 if carries_on else carriers):
                value = channel[symbol, antenna, k] * ramp[k].conjugate()
                estimate[antenna, 0, k] = value.real
                estimate[antenna, 1, k] = value.imag
        for iteration in range(rules.iterations):
            _equalise(matched, estimate, gain_powers, equalised)
            slice_into(equalised, grid.alphabet[symbol], points)
            change, spread = _take_points(points, gain_powers, point_parts, powers)
            if iteration and not change:
                break
            moved = size = splat(0)
            for first in range(0, matched.size, 2 * width):
                _strip_points(matched, first, point_parts, work)
                analyse_parts(shapes, work, coefficients)
                if spread > 1e-10 * carriers:  # at constant modulus the projection is the answer
                    _solve(powers, shapes, work, coefficients)
                synthesise_parts(coefficients, shapes, work)
                own_moved, own_size = _take_estimate(work, estimate, first)
                moved = moved + own_moved
                size = size + own_size
            if total(moved) < rules.tolerance * total(size):
                break
        for antenna in range(antennas):
            _put_ramp_back(estimate, ramp_parts, antenna, symbol, channel)
        if predicts or symbol == len(received) - 1:
            _remember(channel[symbol], past, moments)
    return channel
