"""Find impulses in an 802.11a packet, and restore the samples under them.

In an FFT window, samples = signal + impulses + noise. Impulses are few in time. In frequency the signal is zero on the
empty carriers, known on the pilots, and from a small alphabet elsewhere. Each side in turn estimates its own part, and
hands the other only what it has added itself (expectation propagation). That finds impulses far below the signal's
peaks, which no threshold on the samples can.
"""

import numpy as np
import scipy.fft
import scipy.ndimage
import scipy.special

from ofdm_phy.arrays import Array, Complex2, squared
from ofdm_phy.modulation.constellations import POINTS, SIZES
from ofdm_phy.standards.wifi.format import SYMBOL_SAMPLES
from receiver.sync.wifi.mending.fit import PacketFit
from receiver.sync.wifi.symptoms import HARMLESS_ERROR

_SPIKE_POWER = 14  # over the signal's; lower also blanks the signal's own peaks
_SUSPECT_RATIO = 1.6  # of a symbol's error to its neighbours'; lower tries more symbols in vain
_NEIGHBOURS = 15  # symbols; more bear denser impulses, and take a drifting channel for them
_MAX_SUSPECTS = 128  # bounds the time that a packet takes
_HIT_SHARE = 0.04  # of the samples in a suspect window, as assumed beforehand
_BLANKED_CHANCES = (0.99, 0.4)  # that a blanked sample is wrong, and that one beside it is
_CAUTION = 3  # times the variance at which cells are decided; less is quicker, and settles on wrong points
_MAX_HITS = 20  # in a window; more is no impulse, and would fit anything
_HIT_OVER_NOISE = 25  # the least mean power of a window's hits; lower takes phase noise and fading for impulses
_PHASE_NOISE_CARRIERS = 2  # to either side; more also explain away part of an impulse
_ROUNDS = 20  # more resolve longer impulses, and take longer
_DAMPING = 0.8  # the share of each new message; higher is quicker, and may swing
_MAX_KEPT_VARIANCE = 0.95  # an estimate that has learnt nothing still hands on a finite variance


def find_spikes(samples: Complex2) -> Array:
    """Mark the samples that stand far above the signal. Unless blanked, they mislead the tracking of phase."""
    powers = squared(samples)
    blocks = powers[:, : powers.shape[1] // SYMBOL_SAMPLES * SYMBOL_SAMPLES].reshape(len(powers), -1, SYMBOL_SAMPLES)
    medians = np.partition(blocks, SYMBOL_SAMPLES // 2)[..., SYMBOL_SAMPLES // 2]
    levels = scipy.ndimage.maximum_filter1d(medians, 3) / np.log(2)  # the louder side of a gain step counts
    is_spike = np.zeros(powers.shape, bool)
    is_spike[:, : blocks[0].size] = (blocks > _SPIKE_POWER * levels[..., None]).reshape(len(powers), -1)
    return is_spike


def without_impulses(fit: PacketFit, is_blanked: Array) -> Complex2 | None:
    """Return the samples with the impulses taken out, or None if there are none."""
    errors = _errors_less_phase_noise(fit)
    usual = np.maximum(scipy.ndimage.median_filter(fit.errors, _NEIGHBOURS, mode="mirror"), fit.noise_power)
    is_suspect = errors > np.maximum(_SUSPECT_RATIO * usual, HARMLESS_ERROR[fit.kind] * fit.signal_power / 4)
    is_suspect |= is_blanked[:, fit.windows(np.arange(len(errors)))].any(axis=(0, 2))
    symbols = np.flatnonzero(is_suspect)[:_MAX_SUSPECTS]
    if not len(symbols):
        return None
    places = fit.windows(symbols)
    windows = fit.samples[:, places].swapaxes(0, 1) * fit.derotation
    noise_power = fit.bin_noise_power * usual[symbols, None, None] / fit.noise_power
    blanked = is_blanked[:, places].swapaxes(0, 1)
    beside = scipy.ndimage.maximum_filter1d(blanked, 3)
    priors = np.select([blanked, beside], _BLANKED_CHANCES, _HIT_SHARE)
    impulses = _separate(windows, priors, fit, symbols, noise_power)
    # Enough false hits make any error fit the alphabet. True ones are strong, or were blanked.
    hits = np.count_nonzero(impulses * ~beside, axis=-1, keepdims=True)
    impulses *= squared(impulses).sum(axis=-1, keepdims=True) > _HIT_OVER_NOISE * hits * noise_power
    if not impulses.any():
        return None
    samples = fit.samples.copy()
    samples[:, places] -= (impulses / fit.derotation).swapaxes(0, 1)
    return samples


def _errors_less_phase_noise(fit: PacketFit) -> Array:
    """Return each symbol's error, less what a phase that wanders within it explains: a leak between carriers."""
    expected = np.zeros((*fit.residual.shape[:2], 64), np.complex64)
    expected[..., fit.bins] = fit.channel * fit.sent[:, None]
    errors = fit.errors
    for step in range(-_PHASE_NOISE_CARRIERS, _PHASE_NOISE_CARRIERS + 1):
        leak = expected[..., (fit.bins + step) % 64]
        match = (fit.residual * leak.conj()).mean(axis=(1, 2))
        errors = errors - squared(match) / (squared(leak).mean(axis=(1, 2)) + 1e-30)
    return np.asarray(errors)


def _separate(windows: Array, priors: Array, fit: PacketFit, symbols: Array, noise_power: Array) -> Array:
    """Return the impulses in [symbol, antenna, sample], given the chance of each beforehand."""
    channel = fit.bin_channel(symbols)
    is_known = fit.layout.is_known[symbols]
    spectra = scipy.fft.fft(windows.astype(np.complex128), norm="ortho")
    signal_power = squared(channel).sum(axis=-1, keepdims=True) / 64
    signal = np.zeros_like(spectra)
    # At first only the known cells are taken as given.
    signal[..., fit.bins] = channel * is_known[:, None]
    variance = signal_power * (1 - is_known.mean(axis=-1))[:, None, None] + noise_power
    for _ in range(_ROUNDS):
        rest = scipy.fft.ifft(spectra - signal, norm="ortho")
        impulses, error, chances = _likely_impulses(rest, variance, priors)
        told, told_variance = _news(rest, variance, impulses, error)
        seen = spectra - scipy.fft.fft(told, norm="ortho")
        seen_variance = _CAUTION * told_variance + noise_power
        likely, error = _likely_signal(seen, seen_variance, channel, is_known, fit)
        told, told_variance = _news(seen, seen_variance, likely, error)
        signal += _DAMPING * (told - signal)
        variance = variance + _DAMPING * (told_variance + noise_power - variance)
    is_hit = chances > 0.5
    return np.asarray(impulses * is_hit * (is_hit.sum(axis=-1, keepdims=True) <= _MAX_HITS))


def _news(seen: Array, variance: Array, estimate: Array, error: Array) -> tuple[Array, Array]:
    """Return the extrinsic mean and variance: an estimate, less what it owes to the observation that it came from."""
    kept = np.minimum(error / variance, _MAX_KEPT_VARIANCE)
    return (estimate - kept * seen) / (1 - kept), variance * kept / (1 - kept)


def _likely_impulses(rest: Array, variance: Array, priors: Array) -> tuple[Array, Array, Array]:
    """Return the mean of each sample's impulse, the mean variance of that, and the chance that there is one."""
    powers = squared(rest)
    strength = np.maximum(powers.max(axis=-1, keepdims=True) / 2, 4 * variance)
    share = strength / (strength + variance)
    chances = scipy.special.expit(powers * share / variance + np.log((1 - share) * priors / (1 - priors)))
    errors = chances * share * variance + chances * (1 - chances) * share**2 * powers
    return chances * share * rest, errors.mean(axis=-1, keepdims=True), chances


def _likely_signal(
    seen: Array, variance: Array, channel: Array, is_known: Array, fit: PacketFit
) -> tuple[Array, Array]:
    """Return the mean of each bin's signal, and the mean variance of that."""
    matched = (seen[..., fit.bins] * channel.conj() / variance).sum(axis=1)
    precision = (squared(channel) / variance).sum(axis=1)
    alphabet = POINTS[fit.kind, : SIZES[fit.kind]]
    real, real_variance = _likely_level(matched.real, precision, np.unique(alphabet.real.round(5)))
    imag, imag_variance = _likely_level(matched.imag, precision, np.unique(alphabet.imag.round(5)))
    signal = np.zeros_like(seen)
    signal[..., fit.bins] = channel * np.where(is_known, 1, real + 1j * imag)[:, None]
    errors = squared(channel) * np.where(is_known, 0, real_variance + imag_variance)[:, None]
    return signal, errors.sum(axis=-1, keepdims=True) / 64


def _likely_level(matched: Array, precision: Array, levels: Array) -> tuple[Array, Array]:
    """Return the mean and the variance along one axis of a square constellation."""
    levels = levels[:, None, None]
    scores = 2 * levels * matched - levels**2 * precision
    chances = np.exp(scores - scores.max(axis=0))
    chances /= chances.sum(axis=0)
    mean = (chances * levels).sum(axis=0)
    return mean, (chances * (levels - mean) ** 2).sum(axis=0)
