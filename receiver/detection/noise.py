"""The noise on each carrier, symbol and antenna, from what the decided cells leave unexplained.

With r = |y - H s|^2, the model is ln E r = floor[antenna] + excess[symbol, antenna] + excess[antenna, carrier]. Each
term is a mean of ln r, in which a few wrong decisions count for little, and is kept only if white noise could not have
given it. Multiplying y and H by the weights (E r)^-1/2 makes the noise white again, so the usual combiner and
demapper are then the best ones.
"""

import math

import numpy as np
import scipy.ndimage

from ofdm_phy.arrays import Array, Complex2, Complex3, Float2, Float3, squared
from ofdm_phy.modulation.layout import Grid
from receiver.detection.equaliser import equalise

_LOG_DEVIATION = math.pi / math.sqrt(6)  # of an exponential variable
_DEVIATIONS = 4.0  # fewer see weaker interference, and weigh white noise unevenly
_LEAST_EXCESS = math.log(2.0)  # less than this costs the soft bits next to nothing
_FLOOR_SHARE = 0.3  # of the carriers or symbols are taken to be free of interference
_FLOOR_DEVIATIONS = 0.52  # that quantile lies so far under the mean
_WIDTHS = (1, 3, 15)  # in carriers: wide interference shows in fewer symbols than narrow
_DYNAMIC_RANGE = 1e-5


def log_residuals(received: Complex3, channel: Complex3, cells: Complex2) -> Float3:
    powers = squared(received).mean(axis=(0, 2), keepdims=True)
    return np.asarray(np.log(squared(received - channel * cells[:, None]) + (_DYNAMIC_RANGE * powers + 1e-37)))


def noise_weights(received: Complex3, channel: Complex3, cells: Complex2) -> Float3 | None:
    """Return [symbol, antenna, carrier] amplitudes of at most 1, or None if the noise is white and steady."""
    logs = log_residuals(received, channel, cells)
    symbols, _, carriers = logs.shape
    by_symbol = _excess(logs.mean(axis=2).T, carriers)[0].T
    by_carrier = carrier_excess(logs - by_symbol[..., None])
    # An antenna that is silent adds nothing either way, and must not pass for the best one.
    floors = _excess(logs.mean(axis=0), symbols)[1][:, 0]
    is_heard = received.any(axis=(0, 2))
    by_antenna = (floors - floors[is_heard].min(initial=np.inf)).clip(0)
    by_antenna *= by_antenna > max(_LEAST_EXCESS, 2 * _DEVIATIONS * _LOG_DEVIATION / math.sqrt(symbols * carriers))
    if not (by_symbol.any() or by_carrier.any() or by_antenna.any()):
        return None
    return np.asarray(np.exp(-0.5 * (by_symbol[..., None] + by_carrier + by_antenna[:, None])), np.float32)


def carrier_excess(logs: Float3) -> Float2:
    """Return [antenna, carrier]: how far each carrier's noise stands above the floor, as a logarithm."""
    means = logs.mean(axis=0)
    widths = [width for width in _WIDTHS if width == 1 or 8 * width <= means.shape[1]]
    smoothed = (scipy.ndimage.uniform_filter1d(means, width, axis=1) for width in widths)
    excesses = [_excess(each, len(logs) * width)[0] for each, width in zip(smoothed, widths, strict=True)]
    return np.asarray(np.max(excesses, axis=0))


def _excess(means: Array, count: int) -> tuple[Array, Array]:
    """`means` are each of `count` cells. Return their significant excess along the last axis, and the floor."""
    deviation = _LOG_DEVIATION / math.sqrt(count)
    rank = int(_FLOOR_SHARE * means.shape[1])
    floor = np.partition(means, rank, axis=1)[:, rank : rank + 1] + np.float32(_FLOOR_DEVIATIONS * deviation)
    excess = means - floor
    return excess * (excess > max(_DEVIATIONS * deviation, _LEAST_EXCESS)), floor


def equalise_weighted(
    received: Complex3, channel: Complex3, grid: Grid, weights: Array | None
) -> tuple[Complex2, Float2]:
    """As `equalise`, with amplitudes that broadcast to the cells."""
    return (
        equalise(received, channel, grid) if weights is None else equalise(received * weights, channel * weights, grid)
    )
