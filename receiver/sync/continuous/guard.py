"""What the cyclic prefix shows of a signal: that it is there, its symbol timing, and its fractional carrier offset."""

import cmath
import functools
import math
from dataclasses import dataclass

import numpy as np

from ofdm_phy.arrays import Complex1, Complex2, Float1, squared
from ofdm_phy.formats import burst_format
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import clipped, power_of, scaled
from ofdm_phy.jit.vectors import LANES, load_parts, splat
from ofdm_phy.jit.vectors import total as sum_of_lanes
from ofdm_phy.waveform import Waveform
from receiver.filters.denoiser import MAX_EARLY_SAMPLES
from receiver.sync.window import antenna_weights

_SIGNIFICANCE = 4.5  # in deviations of noise; lower finds a weaker signal, and more that are not there
_STEADY_MEAN = 0.25  # of a data cell; pilots of random sign stay below it over a long burst, and DVB-T's reach 1/3


@dataclass(frozen=True)
class GuardMatch:
    """How the samples resemble those one FFT length later."""

    start_samples: float
    """Where symbols start, within half a symbol of 0, such that the paths lie in the middle of the assumed span."""
    offset_cycles_per_sample: float
    """Modulo one carrier spacing."""
    offset_deviation: float
    coherence: float
    is_significant: bool


def without_dc(samples: Complex2, waveform: Waveform) -> Complex2:
    """A waveform may have a carrier at DC, so a mean that it could explain is left alone."""
    means, count = _large_means(samples, 16 / samples.shape[1] + _own_dc_share(waveform))
    return samples - means[:, None] if count else samples


@functools.lru_cache(maxsize=16)
def _own_dc_share(waveform: Waveform) -> float:
    """Known cells at DC that do not average out may put up to a carrier's share of the power into the mean."""
    at_dc = burst_format(waveform).layout.known_cells[:, waveform.active_carriers() == 0]
    return 1 / waveform.fft_size if abs(at_dc.sum()) > _STEADY_MEAN * len(at_dc) else 0.0


def match_guard(samples: Complex2, waveform: Waveform) -> GuardMatch:
    size = waveform.fft_size
    guard = waveform.guard_samples
    period = waveform.symbol_samples
    count = len(samples) * max((samples.shape[1] - size) / period, 1e-9)
    width = max(guard // 16, 1)
    products, powers = fold_guards(samples, size, period)
    peak, total, profile = _profile(products, powers, guard, width, count)
    if peak < 0:
        return GuardMatch(0.0, 0.0, math.inf, 0.0, False)
    coherence = min(abs(total) / guard, 1.0)
    is_significant = coherence * math.sqrt(count * guard) > _SIGNIFICANCE and coherence > 0.05

    # The profile is flat where every path is inside the guard, whose middle lies between the first and the last.
    level = float(np.partition(profile, -max(guard // 4, 1))[-max(guard // 4, 1)])
    deviation = math.sqrt(max(1 - level**2, 0.01) / (2 * count * width))
    margin = min(max(5 * deviation, 0.04 * level), 0.6 * abs(level)) + 1e-9
    middle = _centre_above(profile, level, margin) + (width - 1) / 2 + peak - guard - (guard - 1) / 2
    start = (middle - _middle_of_span(waveform) + period / 2) % period - period / 2
    # Twice the figure for white signals, since a channel colours them.
    radians = 2 * math.sqrt(max(1 - coherence**2, 0.01) / (2 * count * guard)) / max(coherence, 1e-3)
    return GuardMatch(
        start, cmath.phase(total) / (2 * np.pi * size), radians / (2 * np.pi * size), coherence, is_significant
    )


def weigh_antennas(samples: Complex2, waveform: Waveform) -> Float1 | None:
    """Return amplitudes that keep a noisy antenna from hiding the signal on the others, before any timing is known."""
    if len(samples) == 1:
        return None
    coherences = np.array([match_guard(row[None], waveform).coherence for row in samples])
    powers = squared(samples).mean(axis=1, dtype=np.float64)
    return antenna_weights((1 - coherences) * powers, powers)


def weighted(samples: Complex2, weights: Float1 | None) -> Complex2:
    return samples if weights is None else samples * weights[:, None]


def _middle_of_span(waveform: Waveform) -> float:
    latest = min(waveform.delay_span_samples, waveform.guard_samples - waveform.advance_samples)
    return (latest - min(waveform.advance_samples, MAX_EARLY_SAMPLES)) / 2


@kernel()
def _large_means(samples: Complex2, least_share: float) -> tuple[Complex1, int]:
    """Return each antenna's mean if it holds more than that share of the power, or else zero; and how many do."""
    means = np.zeros(len(samples), np.complex64)
    count = 0
    for antenna in range(len(samples)):
        reals = imags = powers = splat(0)
        whole = samples.shape[1] // LANES * LANES
        for n in range(0, whole, LANES):
            real, imag = load_parts(samples, antenna * samples.shape[1] + n)
            reals += real
            imags += imag
            powers += real * real + imag * imag
        summed = np.complex64(complex(sum_of_lanes(reals), sum_of_lanes(imags)))
        power = sum_of_lanes(powers)
        for n in range(whole, samples.shape[1]):
            summed += samples[antenna, n]
            power += power_of(samples[antenna, n])
        if power_of(np.complex128(summed)) > least_share * power * samples.shape[1]:
            means[antenna] = scaled(summed, 1 / samples.shape[1])
            count += 1
    return means, count


@kernel()
def fold_guards(samples: Complex2, lag: int, period: int) -> tuple[Complex1, Float1]:
    """Return each sample's product with that `lag` later, and their power, summed by its place in the `period`."""
    products = np.zeros(period, np.complex64)
    powers = np.zeros(period, np.float32)
    for antenna in range(len(samples)):
        for start in range(0, samples.shape[1] - lag, period):
            early = np.uint64(start)
            late = np.uint64(start + lag)
            for n in range(np.uint64(min(period, samples.shape[1] - start - lag))):
                a = samples[antenna, early + n]
                b = samples[antenna, late + n]
                products[n] += b * a.conjugate()
                powers[n] += np.float32(0.5) * (power_of(a) + power_of(b))
    return products, powers


@kernel()
def _profile(products: Complex1, powers: Float1, guard: int, width: int, count: float) -> tuple[int, complex, Float1]:
    """Return where the guard is, or -1 in silence; its sum; and the likeness from a guard before it to a guard after.

    Sums are over the mean power, and the likeness is taken over `width` samples.
    """
    period = len(products)
    laps = 3
    sums = np.empty(laps * period + 1, np.complex128)  # these two are running sums, round and round the period
    energies = np.empty(laps * period + 1)
    running = 0j
    energy = 0.0
    profile = np.empty(min(3 * guard, period), np.float32)
    for n in range(period):
        sums[n] = running
        energies[n] = energy
        running += products[n]
        energy += powers[n]
    for n in range((laps - 1) * period + 1):
        sums[np.uint64(period + n)] = sums[n] + running
        energies[np.uint64(period + n)] = energies[n] + energy
    if not 0 < energy < np.inf:
        return -1, 0j, profile
    # A tone resembles itself everywhere, and a signal only in its guards.
    peak = 0
    best = -1.0
    everywhere = scaled(running, guard / period)
    unit = period / energy
    for n in range(period):
        strength = power_of(sums[np.uint64(n + guard)] - sums[n] - everywhere)
        if strength > best:
            peak = n
            best = strength
    first = (peak - guard) % period
    skipped = 3 * guard if period >= 5 * guard else 2 * guard + guard // 2
    tone = 0j
    if skipped < period:
        mean = scaled(sums[first + period] - sums[first + skipped], 1 / (period - skipped))
        tone = mean if power_of(mean) * unit * unit * count * (period - skipped) > _SIGNIFICANCE**2 else tone
    total = scaled(sums[peak + guard] - sums[peak] - scaled(tone, guard), unit)
    back = scaled(total.conjugate(), 1 / (math.sqrt(power_of(total)) + 1e-30))
    for n in range(len(profile)):
        early = np.uint64(first + n)
        late = np.uint64(first + n + width)
        along = ((sums[late] - sums[early] - scaled(tone, width)) * back).real
        profile[n] = along / max(energies[late] - energies[early], 1e-9 / unit)
    return peak, total, profile


@kernel()
def _centre_above(profile: Float1, level: float, margin: float) -> float:
    moment = weight = 0.0
    for n in range(len(profile)):
        share = clipped((profile[n] - level) / margin + 1, 0.0, 1.0)
        moment += share * n
        weight += share
    return moment / weight
