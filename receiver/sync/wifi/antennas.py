"""Each antenna's noise, from what does not repeat in an 802.11a packet's long training."""

import math

import numpy as np

from ofdm_phy.arrays import Complex2, Float1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled

_FIRST_SAMPLE = 176  # from here so many pairs repeat, for paths up to a guard before or after the strongest
_PAIRS = 64
_NOISE_FLOOR = 1e-4  # of the best antenna's signal; differences below it are the transmitter's, and harm nothing
_LIVE_SNR_SHARE = 0.1  # of the best antenna's; a worse one may be dead, and its silence is no standard for the rest
_EQUAL_NOISE_RATIO = 2.2  # lower weighs antennas by the error of this measurement
_LEAST_WEIGHT = 1e-6  # so that a weight can be undone


@kernel(writes=("samples",))
def weigh_antennas(start: int, samples: Complex2) -> Float1:
    """Scale the antennas to the same noise, and return the weights. They are one if it is about the same already."""
    antennas = len(samples)
    weights = np.empty(antennas, np.float32)
    weights[:] = 1
    if antennas == 1:
        return weights
    signals = np.empty(antennas)
    noises = np.empty(antennas)
    best = 0
    for antenna in range(antennas):
        own = samples[antenna, start + _FIRST_SAMPLE :]
        early = late = product = 0j
        power = 0.0
        for n in range(_PAIRS):
            before = np.complex128(own[n])
            after = np.complex128(own[n + 64])
            early += before
            late += after
            product += after * before.conjugate()
            power += (power_of(before) + power_of(after)) / 2
        signals[antenna] = math.sqrt(power_of(product - scaled(late * early.conjugate(), 1 / _PAIRS)))
        variance = power - (power_of(early) + power_of(late)) / (2 * _PAIRS)
        noises[antenna] = max(variance - signals[antenna], 1e-9 * power) + 1e-100
        if signals[antenna] / noises[antenna] > signals[best] / noises[best]:
            best = antenna
    floor = _NOISE_FLOOR * signals[best]
    least = noises[best] + floor
    most = 0.0
    for antenna in range(antennas):
        noises[antenna] += floor
        most = max(most, noises[antenna])
    for antenna in range(antennas):
        if signals[antenna] / noises[antenna] > _LIVE_SNR_SHARE * signals[best] / noises[best]:
            least = min(least, noises[antenna])
    for antenna in range(antennas if most > _EQUAL_NOISE_RATIO * least else 0):
        weights[antenna] = max(math.sqrt(min(least / noises[antenna], 1.0)), _LEAST_WEIGHT)
        for n in range(samples.shape[1]):
            samples[antenna, n] = scaled(samples[antenna, n], weights[antenna])
    return weights
