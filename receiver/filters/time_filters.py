"""Wiener filters along time.

With r the `TimeModel`'s correlation, the weights of observations at the times t for the channel at time u are

    w = (R + noise_ratio I)^-1 p,     R[i, j] = r(t[i] - t[j]),     p[i] = r(t[i] - u)

and the error is 1 - w . p.
"""

import functools

import numpy as np

from ofdm_phy.arrays import Array, Complex3, Float2, Index1
from ofdm_phy.jit.complex_vectors import WIDTH, read, write
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.vectors import load, splat, store
from receiver.filters.time_model import TimeModel


def filter_along_time(
    times: Index1, values: Complex3, wanted: Index1, order: int, model: TimeModel
) -> tuple[Complex3, float]:
    """Estimate the series at the `wanted` times from the `order` nearest observations. Also return the mean error."""
    firsts, weights, error = design_filter(
        tuple((times - wanted[0]).tolist()), tuple((wanted - wanted[0]).tolist()), order, model
    )
    return apply_filter(values, firsts, weights), error


@functools.lru_cache(maxsize=256)
def design_filter(
    given_times: tuple[float, ...],
    wanted_times: tuple[float, ...],
    order: int,
    model: TimeModel,
    doubts: tuple[float, ...] = (),
) -> tuple[Index1, Float2, float]:
    """Return, for each wanted time, the first observation to take and the weights from there on; and the mean error."""
    times = np.array(given_times)
    wanted = np.array(wanted_times)
    order = min(order, len(times))
    firsts = np.clip(np.searchsorted(times, wanted) - order // 2, 0, len(times) - order)
    taken = firsts[:, None] + np.arange(order)
    weights, errors = _unbiased_weights(
        times[taken] - wanted[:, None], model, np.array(doubts)[taken] if doubts else None
    )
    return firsts, weights, float(errors.mean())


@functools.lru_cache(maxsize=256)
def design_predictors(times: tuple[float, ...], stride: int, order: int, model: TimeModel) -> Float2:
    """Return a row of weights for each time but the first `order`. Each `stride` of them take the `order` before."""
    given = np.array(times)
    firsts = np.arange(len(times) - order) // stride * stride
    return _unbiased_weights(given[firsts[:, None] + np.arange(order)] - given[order:, None], model)[0]


def _unbiased_weights(offsets: Array, model: TimeModel, doubts: Array | None = None) -> tuple[Float2, Array]:
    """Detection wants no bias, and a filter across frequency knows better how far to shrink. Also return the errors."""
    patterns, which = np.unique(
        offsets if doubts is None else np.hstack([offsets, doubts]), axis=0, return_inverse=True
    )
    weights, errors = model.weights(*np.hsplit(patterns, 1 if doubts is None else 2))
    gains = np.maximum(1 - errors, 0.1)
    return (weights / gains[:, None]).astype(np.float32)[which.ravel()], (errors / gains)[which.ravel()]


@kernel()
def apply_filter(values: Complex3, firsts: Index1, weights: Float2) -> Complex3:
    result = np.empty((len(firsts), values.shape[1], values.shape[2]), np.complex64)
    width = values.shape[1] * values.shape[2]
    for symbol in range(len(firsts)):
        first = firsts[symbol] * width
        for n in range(0, width - 4 * WIDTH + 1, 4 * WIDTH):  # four sums at once hide each other's latency
            a = b = c = d = splat(0)
            for tap in range(weights.shape[1]):
                weight = splat(weights[symbol, tap])
                at = first + tap * width + n
                a += weight * load(values, at)
                b += weight * load(values, at + WIDTH)
                c += weight * load(values, at + 2 * WIDTH)
                d += weight * load(values, at + 3 * WIDTH)
            store(result, symbol * width + n, a)
            store(result, symbol * width + n + WIDTH, b)
            store(result, symbol * width + n + 2 * WIDTH, c)
            store(result, symbol * width + n + 3 * WIDTH, d)
        for n in range(width - width % (4 * WIDTH), width, WIDTH):
            a = splat(0)
            for tap in range(weights.shape[1]):
                a += splat(weights[symbol, tap]) * read(values, first + tap * width + n, width - n)
            write(result, symbol * width + n, width - n, a)
    return result
