"""What an 802.11a preamble shows in the time domain: the packet's start, the carrier offset, and the receiver's DC."""

import math

import numpy as np

from ofdm_phy.arrays import Complex2
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import clipped, power_of, scaled, turn
from ofdm_phy.jit.vectors import LANES, load, splat, store
from ofdm_phy.standards.wifi.format import (
    CARRIERS,
    LONG_TRAINING,
    LONG_TRAINING_START,
    SHORT_PERIOD_SAMPLES,
    SHORT_TRAINING_SAMPLES,
)

_FIRST_PATH_SEARCH_SAMPLES = 12  # further back finds earlier paths, and more false ones
_FIRST_PATH_SHARE = 0.12  # of the strongest path's power; above the long training's own sidelobes
_SPIKE_POWER = 16  # over the mean; lower also blanks the signal's own peaks
_SPIKE_ROUNDS = 4  # strong impulses raise the mean, and so hide weaker ones for a round
_LOST_POWER_SHARE = 0.2  # of the long training's; higher takes a slow gain control for a squelch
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
def without_spikes(samples: Complex2) -> Complex2:
    """Put the mean in place of samples that no OFDM signal of this power reaches. Weaker impulses spare a header."""
    kept = less_dc(samples, np.zeros((len(samples), 1), np.complex64), 0, samples.shape[1])
    count = samples.shape[1]
    for antenna in range(len(samples)):
        own = kept[antenna]
        for _ in range(_SPIKE_ROUNDS):
            real = imag = power = np.float32(0)
            spikes = np.int32(0)
            for n in range(count):
                real += own[n].real
                imag += own[n].imag
            mean = np.complex64(complex(real / count, imag / count))
            for n in range(count):
                power += power_of(own[n] - mean)
            limit = power * np.float32(_SPIKE_POWER / count)
            for n in range(count):
                spikes |= np.int32(power_of(own[n] - mean) > limit)
            if not spikes:
                break
            for n in range(count):
                if power_of(own[n] - mean) > limit:
                    own[n] = mean
    return kept


@kernel()
def find_start(samples: Complex2, cycles_per_sample: float) -> tuple[int, int, float]:
    """Correlate with both long training symbols. Return the lags of the first strong path and of the strongest, and
    the height of that. Each antenna counts by the share of its power that matches, so a noisy one hides nothing.
    """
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
        energy = np.float32(0)
        for n in range(length):
            value = samples[antenna, n] - mean + (samples[antenna, n + 64] - mean) * between
            both[0, n] = value.real
            both[1, n] = value.imag
            energy += power_of(value)
        share = splat(1 / energy if energy > 0 else 0)
        for lag in range(0, count, LANES):
            real = less = imag = more = splat(0)
            for n in range(64):
                x, y = load(both, lag + n), load(both, both.shape[1] + lag + n)
                real, imag = real + splat(taps[n].real) * x, imag + splat(taps[n].real) * y
                less = less + splat(taps[n].imag) * y
                more = more + splat(taps[n].imag) * x
            power = (real - less) * (real - less) + (imag + more) * (imag + more)
            store(profile, lag, load(profile, lag) + share * power)
    for lag in range(count):
        strongest = lag if profile[lag] > profile[strongest] else strongest
    for lag in range(max(strongest - _FIRST_PATH_SEARCH_SAMPLES, 0), strongest):
        if profile[lag] >= _FIRST_PATH_SHARE * profile[strongest]:
            return lag, strongest, float(profile[strongest])
    return strongest, strongest, float(profile[strongest])


@kernel()
def lacks_short_training(samples: Complex2) -> bool:
    """Whether the packet is still silent where its short training should have settled."""
    short = long = np.float32(0)
    for antenna in range(len(samples)):
        own = samples[antenna]
        for n in range(_SETTLED_SAMPLES, _SETTLED_SAMPLES + 32):  # differences leave DC out
            short += power_of(own[n + 2] - own[n])
            long += power_of(own[n + LONG_TRAINING_START + 2] - own[n + LONG_TRAINING_START])
    return bool(short < _LOST_POWER_SHARE * long)


@kernel()
def measure_offset_and_dc(
    samples: Complex2, coarse_cycles_per_sample: float, has_short_training: bool
) -> tuple[float, Complex2]:
    """With the offset taken out, the short training repeats and the receiver's DC is a tone that does not.

    A mean is only good enough to read SIGNAL by, since the offset moves a carrier onto DC. It stands in where the short
    training is lost.
    """
    covariance = 0j
    for antenna in range(len(samples)):
        for start, end in _REPEATING:
            if end < SHORT_TRAINING_SAMPLES and not has_short_training:
                continue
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
    dc = np.zeros((len(samples), 1), np.complex64)
    if not has_short_training:
        for antenna in range(len(samples)):
            for n in range(LONG_TRAINING_START, LONG_TRAINING_START + 128):
                dc[antenna, 0] += scaled(samples[antenna, n], np.float32(1 / 128))
        return cycles_per_sample, dc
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
