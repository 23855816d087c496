"""Figures and their intervals. Fading makes errors cluster, so an interval is taken over draws, never over bits."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from ofdm_phy.arrays import Array, frozen

_RESAMPLES = 1000
_TAIL = 0.025


class Interval(NamedTuple):
    """A figure with its 95% interval. The upper end is None where no event was seen."""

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


@functools.lru_cache(maxsize=4)
def _weights(count: int) -> Array:
    """Return [resample, draw]: each draw's share of each resample."""
    return frozen(np.array([np.bincount(picks, minlength=count) for picks in resamples(count)]) / count)


def resampled_mean(values: Array) -> Array:
    """Take [draw, ...], none negative. Return [1 + resample, ...]: the mean over the draws, then over each resample.

    Any function of such arrays is again a figure followed by its resamples, which `interval_of` reads. A plain
    bootstrap is too sure of few draws, so the resamples are spread, in decibels, as Student's t is wider than a normal.
    """
    count = len(values)
    mean = np.mean(values, axis=0, dtype=float)
    ratios = np.tensordot(_weights(count), values, 1) / np.where(mean > 0, mean, 1)
    widening = math.sqrt(count / (count - 1)) * stdtrit(count - 1, _TAIL) / ndtri(_TAIL)
    return np.concatenate([[mean], mean * ratios**widening])


def resampled_median(values: Array) -> Array:
    """Return the median of [draw], followed by its resamples."""
    return np.append(np.median(values), np.median(values[resamples(len(values))], axis=1))


def interval_of(resampled: Array) -> Interval:
    """Take a figure followed by its resamples. One that is NaN could be anything, so it counts against both ends."""
    is_unknown = np.isnan(resampled[1:])
    low = np.quantile(np.where(is_unknown, -np.inf, resampled[1:]), _TAIL, method="lower")
    high = np.quantile(np.where(is_unknown, np.inf, resampled[1:]), 1 - _TAIL, method="higher")
    if np.isnan(resampled[0]):
        return Interval(math.nan, -math.inf, math.inf)
    return Interval(float(resampled[0]), float(low), float(high))


def proportion(events: int, count: int) -> Interval:
    """Return the share of independent trials, with Clopper and Pearson's exact interval."""
    low = betaincinv(events, count - events + 1, _TAIL) if events else 0.0
    high = betaincinv(events + 1, count - events, 1 - _TAIL) if events < count else 1.0
    return Interval(events / count if count else math.nan, float(low), float(high))


def crossing(positions: Sequence[float], rates: Sequence[float] | Array, target: float) -> float:
    """Return where a falling error rate last passes `target`, by logarithmic interpolation; NaN if it does not."""
    logs = np.log(np.maximum(np.asarray(rates, float), target / 1e3) / target)
    above = np.flatnonzero(logs > 0)
    if not above.size or above[-1] == len(logs) - 1:
        return float("nan")
    n = above[-1]
    return float(positions[n] + (positions[n + 1] - positions[n]) * logs[n] / (logs[n] - logs[n + 1]))
