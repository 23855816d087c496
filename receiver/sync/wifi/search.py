"""The search for an 802.11a preamble: short training repeats after 16 samples, and long training after 64."""

import math
from typing import Any

import numpy as np

from ofdm_phy.arrays import Complex2
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import power_of, scaled

_PERIOD = 16
_SHORT_PERIODS = 9  # all that the ten periods offer at a lag of one
_CLIMB_PERIODS = 12  # how long after the threshold the peak may come
_SHORT_THRESHOLD = 0.27  # a packet at 0 dB SNR reaches 0.5; noise passes it once in some 30,000 periods
_LONG_LAG_PERIODS = 4
_LONG_PERIODS = 5  # one symbol, so that in data the guards always give 0.2
_LONG_THRESHOLD = 0.52  # lower finds weaker packets, and stops more often in data
_MAX_SHORT_SHARE = 0.7  # of the long measure; what repeats as well after 16 samples is no long training
SEARCH_REACH_SAMPLES = 768
"""The search, and then the header's reader, look this far beyond the place where a climb begins."""


@inlined
def _coefficient(terms: Any, antenna: int, first: int, column: int, lag: int, periods: int) -> Any:
    """Return the correlation coefficient of so many periods with those `lag` periods later."""
    product = early = late = 0j
    power = 0.0
    for period in range(np.uint64(first), np.uint64(first + periods)):
        later = period + np.uint64(lag)
        product += terms[antenna, period, column]
        early += terms[antenna, period, 0]
        late += terms[antenna, later, 0]
        power += (terms[antenna, period, 1].real + terms[antenna, later, 1].real) / 2
    share = 1 / (periods * _PERIOD)
    variance = power - (power_of(early) + power_of(late)) * share / 2
    covariance = product - scaled(late * early.conjugate(), share)
    return scaled(covariance, 1 / variance) if variance > 1e-9 * power else 0j


@kernel()
def find_training(samples: Complex2, short_from_sample: int) -> tuple[int, int, float, bool]:
    """Return how many samples hold nothing, the start of the best window after them or -1, its carrier offset, and
    whether it is long training. That shows the offset only to within whole carriers.

    The measures are correlation coefficients. Means are taken out, so DC does not count. The best antenna decides, so
    a noisy one hides nothing. Short training before `short_from_sample` has been tried, and is passed over.
    """
    periods = samples.shape[1] // _PERIOD
    searchable = (samples.shape[1] - SEARCH_REACH_SAMPLES) // _PERIOD + 1
    # For each antenna and period: the sum, the power, and the products at the two lags.
    terms = np.empty((len(samples), periods, 4), np.complex128)
    filled = 0
    first = -1
    peak = -1
    best = _SHORT_THRESHOLD**2
    best_turn = 0j
    for window in range(searchable + _CLIMB_PERIODS):
        if window >= (searchable if first < 0 else first + _CLIMB_PERIODS):
            break
        while filled <= window + _SHORT_PERIODS:
            for antenna in range(len(samples)):
                now = samples[antenna, filled * _PERIOD :]
                total = short = long = 0j
                power = 0.0
                for n in range(_PERIOD):
                    value = np.complex128(now[n])
                    total += value
                    power += power_of(value)
                    short += now[n + _PERIOD] * value.conjugate()
                    long += now[n + _LONG_LAG_PERIODS * _PERIOD] * value.conjugate()
                terms[antenna, filled, 0] = total
                terms[antenna, filled, 1] = power
                terms[antenna, filled, 2] = short
                terms[antenna, filled, 3] = long
            filled += 1
        short_level = long_level = 0.0
        short_turn = long_turn = 0j
        for antenna in range(len(samples)):
            short = _coefficient(terms, antenna, window, 2, 1, _SHORT_PERIODS)
            long = _coefficient(terms, antenna, window, 3, _LONG_LAG_PERIODS, _LONG_PERIODS)
            short_level = max(short_level, power_of(short))
            short_turn += scaled(short, power_of(short))
            if power_of(short) < _MAX_SHORT_SHARE**2 * power_of(long):
                long_level = max(long_level, power_of(long))
                long_turn += scaled(long, power_of(long))
        if short_level > best and window * _PERIOD >= short_from_sample:
            first = window if first < 0 else first
            peak = window
            best = short_level
            best_turn = short_turn
        if first < 0 and long_level > _LONG_THRESHOLD**2:
            cycles = math.atan2(long_turn.imag, long_turn.real) / (2 * np.pi)
            return window * _PERIOD, 0, cycles / (_LONG_LAG_PERIODS * _PERIOD), True
    if first < 0:
        return searchable * _PERIOD, -1, 0.0, False
    if peak - first > _CLIMB_PERIODS - 3:  # still climbing
        return peak * _PERIOD, -1, 0.0, False
    cycles = math.atan2(best_turn.imag, best_turn.real) / (2 * np.pi)
    return first * _PERIOD, (peak - first) * _PERIOD, cycles / _PERIOD, False
