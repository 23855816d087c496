"""Find a DAB frame: the null symbol shows roughly where, and the phase reference exactly where and at what offset."""

import cmath
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from ofdm_phy.arrays import Array, Complex2, rotation, squared
from ofdm_phy.standards.bursts import BurstFormat

OVERSAMPLING = 2
"""Of a delay profile."""
LEAST_PEAK = 24.0
"""Over a delay profile's mean. Noise passes that once in some ten thousand searches."""
_MAX_OFFSET_CARRIERS = 200  # the band's edge is then near the samples'
_CANDIDATES = 5  # dips that are tried; more find the null among more fades, at 401 FFTs each
_STEP_SAMPLES = 32


class Found(NamedTuple):
    body_sample: int
    """Where the strongest path's phase reference starts, after its guard."""
    offset_cycles_per_sample: float


def _window(samples: Complex2, start: int, form: BurstFormat, cycles_per_sample: float) -> Array:
    size = form.waveform.fft_size
    spectra: Array = scipy.fft.fft(samples[:, start : start + size] * rotation(0.0, -cycles_per_sample, size))
    powers = squared(spectra)
    # A tone that is left must not outweigh the band.
    return np.asarray(spectra / np.sqrt(np.maximum(powers, 8 * powers.mean(axis=1, keepdims=True)) + 1e-37))


def delay_profile(samples: Complex2, start: int, form: BurstFormat, cycles_per_sample: float) -> Array:
    """Return the power of each delay from the window at `start`, circularly, over its mean."""
    size = form.waveform.fft_size
    carriers = form.modem.carriers
    taper = np.cos(np.pi * carriers / (2.4 * carriers.max()), dtype=np.float32)
    responses = np.zeros((len(samples), OVERSAMPLING * size), np.complex64)
    responses[:, carriers] = _window(samples, start, form, cycles_per_sample)[:, carriers]
    responses[:, carriers] *= taper * form.layout.gain[0].conj()
    profile = squared(scipy.fft.ifft(responses)).sum(axis=0, dtype=np.float64)
    return np.asarray(profile / (profile.mean() + 1e-300))


def find_frame(samples: Complex2, form: BurstFormat) -> Found | None:
    size = form.waveform.fft_size
    guard = form.waveform.guard_samples
    if samples.shape[1] < 2 * (size + guard):
        return None
    fraction = cmath.phase(np.vdot(samples[:, :-size], samples[:, size:])) / (2 * np.pi * size)
    shifts = np.arange(-_MAX_OFFSET_CARRIERS, _MAX_OFFSET_CARRIERS + 1)
    reference = np.zeros(size, np.complex64)
    reference[form.modem.carriers] = form.layout.gain[0].conj()
    for start in _ends_of_nulls(samples, form):
        spectra = _window(samples, start + guard // 2, form, fraction)
        shifted = np.lib.stride_tricks.sliding_window_view(np.tile(spectra, 3), size, axis=1)[:, size + shifts]
        profiles = squared(scipy.fft.ifft(shifted * reference, overwrite_x=True)).sum(axis=0)
        profiles /= profiles.mean() + 1e-37
        # The reference resembles itself at other shifts, but only the right one gathers all of its power.
        best = int(squared(profiles).sum(axis=1).argmax())
        if profiles[best].max() > LEAST_PEAK:
            delay = (int(profiles[best].argmax()) + size // 2) % size - size // 2
            return Found(start + guard // 2 + delay, fraction + int(shifts[best]) / size)
    return None


def _ends_of_nulls(samples: Complex2, form: BurstFormat) -> list[int]:
    """Return where the power dips most for the length of a null; and the start, where a transmitter's file has one."""
    steps = samples.shape[1] // _STEP_SAMPLES
    powers = squared(samples[:, : steps * _STEP_SAMPLES]).sum(axis=0).reshape(steps, -1).mean(axis=1, dtype=np.float64)
    length = form.waveform.gap_samples // _STEP_SAMPLES
    means = np.convolve(powers, np.ones(length) / length)[:steps]
    dips, after = means[length - 1 : -length], means[2 * length - 1 :]
    before = np.concatenate([after[:length], dips[:-length]])[: len(dips)]
    # Silence before a signal is a null too.
    contrasts = (dips + 1e-37) / (np.where(before > 2 * dips, np.minimum(before, after), after) + 1e-37)
    is_lowest = (contrasts == scipy.ndimage.minimum_filter1d(contrasts, 2 * length)) & (contrasts < 0.9)
    lowest = np.flatnonzero(is_lowest)[np.argsort(contrasts[is_lowest])][:_CANDIDATES]
    return [*((lowest + length) * _STEP_SAMPLES).tolist(), 0]
