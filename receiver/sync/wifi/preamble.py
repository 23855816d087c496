"""What an 802.11a preamble shows in the time domain: the packet's start, the carrier offset, and the receiver's DC."""

import math

import numpy as np

from ofdm_phy.arrays import Complex2
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import clipped, power_of, scaled, turn
from ofdm_phy.jit.vectors import LANES, load, splat, store
from ofdm_phy.standards.wifi.format import CARRIERS, LONG_TRAINING, SHORT_PERIOD_SAMPLES, SHORT_TRAINING_SAMPLES

_FIRST_PATH_SEARCH_SAMPLES = 12  # further back finds earlier paths, and more false ones
_FIRST_PATH_SHARE = 0.12  # of the strongest path's power; above the long training's own sidelobes
_SETTLED_SAMPLES = 32  # gain control and the channel's filter need the first two periods
_PERIODS = (SHORT_TRAINING_SAMPLES - _SETTLED_SAMPLES) // SHORT_PERIOD_SAMPLES
_REPEATING = ((_SETTLED_SAMPLES, 156), (172, 316))  # after 64 samples, in the short training and in the long
_MATCHED_TAPS = (np.exp(-2j * np.pi / 64 * np.outer(np.arange(64), CARRIERS)) @ LONG_TRAINING / 64).astype(np.complex64)


@kernel()
def less_dc(samples: Complex2, dc: Complex2, first: int, count: int) -> Complex2:
    rest = np.empty((len(samples), count), np.complex64)
    for antenna in range(len(samples)):
        level = dc[antenna, 0]
        own = samples[antenna, first:]
        for n in range(count):
            rest[antenna, n] = own[n] - level
    return rest


@kernel()
def find_start(samples: Complex2, cycles_per_sample: float) -> int:
    """Correlate with both long training symbols, and return the lag of the first strong path."""
    length = samples.shape[1] - 64
    count = samples.shape[1] - 127
    both = np.zeros((2, length + LANES), np.float32)
    profile = np.zeros(count + LANES, np.float32)
    taps = np.empty(64, np.complex64)
    between = turn(-64 * cycles_per_sample)
    strongest = 0
    for n in range(64):
        taps[n] = _MATCHED_TAPS[n] * turn(-cycles_per_sample * n)
    for antenna in range(len(samples)):
        mean = np.complex64(0)
        for n in range(samples.shape[1]):
            mean += scaled(samples[antenna, n], np.float32(1 / samples.shape[1]))
        for n in range(length):
            value = samples[antenna, n] - mean + (samples[antenna, n + 64] - mean) * between
            both[0, n] = value.real
            both[1, n] = value.imag
        for lag in range(0, count, LANES):
            real = less = imag = more = splat(0)
            for n in range(64):
                x, y = load(both, lag + n), load(both, both.shape[1] + lag + n)
                real, imag = real + splat(taps[n].real) * x, imag + splat(taps[n].real) * y
                less = less + splat(taps[n].imag) * y
                more = more + splat(taps[n].imag) * x
            store(profile, lag, load(profile, lag) + (real - less) * (real - less) + (imag + more) * (imag + more))
    for lag in range(count):
        strongest = lag if profile[lag] > profile[strongest] else strongest
    for lag in range(max(strongest - _FIRST_PATH_SEARCH_SAMPLES, 0), strongest):
        if profile[lag] >= _FIRST_PATH_SHARE * profile[strongest]:
            return lag
    return strongest


@kernel()
def measure_offset_and_dc(samples: Complex2, coarse_cycles_per_sample: float) -> tuple[float, Complex2]:
    """With the offset taken out, the short training repeats and the receiver's DC is a tone that does not.

    A packet's mean would not do: the offset moves a carrier onto DC.
    """
    covariance = 0j
    for antenna in range(len(samples)):
        for start, end in _REPEATING:
            early = late = product = 0j
            for n in range(start, end - 64):
                before, after = np.complex128(samples[antenna, n]), samples[antenna, n + 64]
                early = early + before
                late = late + after
                product = product + before.conjugate() * after
            covariance += product - scaled(early.conjugate() * late, 1 / (end - 64 - start))
    covariance *= turn(-64 * coarse_cycles_per_sample)
    cycles_per_sample = coarse_cycles_per_sample + math.atan2(covariance.imag, covariance.real) / (2 * np.pi * 64)
    count = _PERIODS * SHORT_PERIOD_SAMPLES
    dc = np.empty((len(samples), 1), np.complex64)
    rows = np.empty((len(samples) + 1, count), np.complex128)  # the antennas, and then the tone
    for n in range(count):
        rows[-1, n] = turn(np.float32(-cycles_per_sample) * np.float32(_SETTLED_SAMPLES - 4 + n))
    for row in range(len(rows)):
        repeating = np.zeros(SHORT_PERIOD_SAMPLES, np.complex128)
        mean = 0j
        for n in range(count if row < len(samples) else 0):
            rows[row, n] = rows[-1, n] * samples[row, _SETTLED_SAMPLES - 4 + n]
        for n in range(count):
            mean += rows[row, n]
            repeating[n % SHORT_PERIOD_SAMPLES] += rows[row, n]
        for n in range(count):  # take out what repeats, but for its mean: the short training has no centre carrier
            rows[row, n] += scaled(mean, 1 / count) - scaled(repeating[n % SHORT_PERIOD_SAMPLES], 1 / _PERIODS)
    for antenna in range(len(samples)):
        match = 0j
        energy = 0.0
        tone_energy = 0.0
        for n in range(count):
            match += rows[antenna, n] * rows[-1, n].conjugate()
            energy = energy + power_of(rows[antenna, n])
            tone_energy = tone_energy + power_of(rows[-1, n])
        level = scaled(match, 1 / tone_energy)
        variance = (energy / tone_energy - power_of(level)) / count
        # DC that is lost in the noise is better left alone.
        dc[antenna, 0] = scaled(level, clipped(1 - 4 * variance / (power_of(level) + 1e-30), 0.0, 1.0))
    return cycles_per_sample, dc
