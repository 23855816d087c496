"""Figures and their intervals. Fading makes errors cluster, so an interval is taken over draws, never over bits."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Array

_RESAMPLES = 1000


class Interval(NamedTuple):
    """A figure with its 95% bootstrap interval. The upper end is None where no event was seen."""

    value: float
    low: float
    high: float | None


def resamples(count: int) -> Array:
    """Return [resample, draw] indices. They are always the same, so that figures from the same draws can be paired."""
    return np.random.default_rng(count).integers(count, size=(_RESAMPLES, count))


def ratio(numerators: Sequence[float], denominators: Sequence[float]) -> Interval | None:
    """Return the ratio of the sums, or None if there is nothing to divide by."""
    above = np.array(numerators, float)
    below = np.array(denominators, float)
    picks = resamples(len(numerators))
    if not below.sum():
        return None
    low, high = np.percentile(above[picks].sum(axis=1) / np.maximum(below[picks].sum(axis=1), 1e-300), [2.5, 97.5])
    return Interval(float(above.sum() / below.sum()), float(low), float(high) if above.any() else None)


def crossing(positions: Sequence[float], rates: Sequence[float] | Array, target: float) -> float:
    """Return where a falling error rate last passes `target`, by logarithmic interpolation; NaN if it does not."""
    logs = np.log(np.maximum(np.asarray(rates, float), target / 1e3) / target)
    above = np.flatnonzero(logs > 0)
    if not above.size or above[-1] == len(logs) - 1:
        return float("nan")
    n = above[-1]
    return float(positions[n] + (positions[n + 1] - positions[n]) * logs[n] / (logs[n] - logs[n + 1]))
