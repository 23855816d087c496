"""The search for 802.11a's short training: ten periods of 16 samples."""

import numpy as np

from ofdm_phy.arrays import Complex2
from ofdm_phy.jit.kernels import kernel

_PERIOD = 16
_WINDOW_PERIODS = 9  # all that the ten periods offer at a lag of one
_CLIMB_PERIODS = 12  # how long after the threshold the peak may come
_THRESHOLD = 0.27  # a packet at 0 dB SNR reaches 0.5; noise passes it once in some 30,000 periods
SEARCH_REACH_SAMPLES = 768
"""The search, and then the header's reader, look this far beyond the place where a climb begins."""


@kernel()
def find_short_training(samples: Complex2) -> tuple[int, int, float]:
    """Return how many samples hold nothing, the start of the best window after them or -1, and its carrier offset.

    The measure is the correlation coefficient at a lag of one period. Means are taken out, so DC does not count.
    """
    periods = samples.shape[1] // _PERIOD - 1
    searchable = (samples.shape[1] - SEARCH_REACH_SAMPLES) // _PERIOD + 1
    products = np.empty((len(samples), periods), np.complex128)
    sums = np.empty((len(samples), periods), np.complex128)
    powers = np.empty((len(samples), periods))
    filled = 0
    first = -1
    peak = -1
    best = _THRESHOLD**2
    best_covariance = 0j
    for window in range(searchable + _CLIMB_PERIODS):
        if window >= (searchable if first < 0 else first + _CLIMB_PERIODS):
            break
        while filled <= window + _WINDOW_PERIODS:
            for antenna in range(len(samples)):
                now = samples[antenna, filled * _PERIOD :]
                product = 0j
                total = 0j
                power = 0.0
                for n in range(_PERIOD):
                    value = np.complex128(now[n])
                    product += now[n + _PERIOD] * value.conjugate()
                    total += value
                    power += value.real**2 + value.imag**2
                products[antenna, filled] = product
                sums[antenna, filled] = total
                powers[antenna, filled] = power
            filled += 1
        covariance = 0j
        variance = 0.0
        whole = 0.0
        count = _WINDOW_PERIODS * _PERIOD
        for antenna in range(len(samples)):
            early = late = 0j
            for period in range(window, window + _WINDOW_PERIODS):
                covariance += products[antenna, period]
                early = early + sums[antenna, period]
                late = late + sums[antenna, period + 1]
                whole += (powers[antenna, period] + powers[antenna, period + 1]) / 2
            covariance -= late * early.conjugate() / count
            variance -= (early.real**2 + early.imag**2 + late.real**2 + late.imag**2) / (2 * count)
        variance += whole
        level = (covariance.real**2 + covariance.imag**2) / variance**2
        if variance > 1e-9 * whole and level > best:
            first = window if first < 0 else first
            peak = window
            best = level
            best_covariance = covariance
    if first < 0:
        return searchable * _PERIOD, -1, 0.0
    if peak - first > _CLIMB_PERIODS - 3:  # still climbing
        return peak * _PERIOD, -1, 0.0
    return first * _PERIOD, (peak - first) * _PERIOD, np.angle(best_covariance) / (2 * np.pi * _PERIOD)
