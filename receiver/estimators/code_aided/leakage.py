"""Take out what phase noise does within a symbol.

A gain that changes during the FFT window leaks each carrier into its neighbours, by the same J[m] over the whole band:

    y[k] = x[k] + sum over m != 0 of J[m] x[k - m] + noise,      x = H s

The decoded cells give x, and as they are nearly uncorrelated, J[m] = sum_k (y - x)[k] conj(x[k - m]) / sum_k |x[k]|^2.
"""

import numpy as np

from ofdm_phy.arrays import Complex3, squared

_REACH_CARRIERS = 4  # a random walk leaks 87% of its power so far; more terms also fit more of the noise
_LEAST_CARRIERS = 256  # with fewer, the fit would take wrong decisions for leakage


def without_leakage(received: Complex3, expected: Complex3) -> Complex3:
    if received.shape[2] < _LEAST_CARRIERS:
        return received
    cleaned = received.copy()
    energies = squared(expected).sum(axis=(1, 2), keepdims=True) + 1e-37
    for distance in (*range(-_REACH_CARRIERS, 0), *range(1, _REACH_CARRIERS + 1)):
        neighbours = np.roll(expected, distance, axis=2)
        cleaned -= neighbours * (((cleaned - expected) * neighbours.conj()).sum(axis=(1, 2), keepdims=True) / energies)
    return cleaned
