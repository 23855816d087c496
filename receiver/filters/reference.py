"""The steps that the estimators' references share, in plain numpy.

`received` and a channel are [symbol, antenna, carrier], and a steady channel is [antenna, carrier]. A `Layout` gives
each [symbol, carrier] an alphabet and a gain: the cell sent is the gain times a point, so a known cell is its gain. A
`basis` is [carrier, dimension], and spans the responses of a short channel.
"""

from collections.abc import Sequence

import numpy as np

from ofdm_phy.arrays import Array
from ofdm_phy.modulation.constellations import POINTS, SIZES
from ofdm_phy.modulation.layout import Layout
from receiver.burst import Burst


def join(bursts: Sequence[Burst]) -> tuple[Array, Layout]:
    """Return the bursts' symbols end to end, in double precision, and their layout."""
    received = np.concatenate([burst.received for burst in bursts]).astype(np.complex128)
    alphabet = np.concatenate([burst.layout.alphabet for burst in bursts])
    gain = np.concatenate([burst.layout.gain for burst in bursts])
    return received, Layout(alphabet, gain, bursts[0].layout.precoder)


def nearest_points(values: Array, alphabet: Array) -> Array:
    """Slice each value to its own alphabet."""
    is_point = np.arange(POINTS.shape[1]) < SIZES[alphabet, None]
    distances = np.where(is_point, abs(values[..., None] - POINTS[alphabet]), np.inf)
    return np.asarray(POINTS[alphabet, distances.argmin(axis=-1)])


def combine(received: Array, channel: Array, gain: Array) -> tuple[Array, Array]:
    """Return the points as maximum-ratio combining sees them, y / (H gain) for one antenna, and the power of each."""
    paths = channel * gain[..., None, :]
    power = (abs(paths) ** 2).sum(axis=-2)
    return (received * paths.conj()).sum(axis=-2) / (power + 1e-30), power


def decide(received: Array, channel: Array, layout: Layout) -> Array:
    """Return the likeliest cells, one at a time."""
    equalised, _ = combine(received, channel, layout.gain)
    return np.asarray(nearest_points(equalised, layout.alphabet) * layout.gain)


def correlate(received: Array, cells: Array) -> tuple[Array, Array]:
    """Return the sums over the symbols of y conj(s) and of |s|^2."""
    return (received * cells[:, None].conj()).sum(axis=0), (abs(cells) ** 2).sum(axis=0)


def least_squares(received: Array, cells: Array) -> Array:
    """Return the steady channel that fits best on each carrier, or zero where nothing was sent."""
    cross, energy = correlate(received, cells)
    return np.asarray(cross / (energy + 1e-30))


def denoise(channel: Array, basis: Array, weights: Array | float = 1.0) -> Array:
    """Return the response along the basis that is nearest `channel`. A carrier of weight zero is bridged."""
    roots = np.sqrt(weights * np.ones(len(basis)))
    coefficients = np.linalg.lstsq(roots[:, None] * basis, (roots * channel).T)[0]
    return np.asarray(basis @ coefficients).T


def scale_to_pilots(shape: Array, received: Array, known_cells: Array) -> Array:
    """Scale a steady channel by the one scalar that fits the known cells best."""
    expected = shape * known_cells[:, None]
    return np.asarray(shape * np.vdot(expected, received) / np.vdot(expected, expected))
