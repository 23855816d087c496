"""Interference between carriers: what changes during the FFT window leaks each carrier into its neighbours.

**Doppler.** With a spread f and a window of length T, the leakage is (pi f T)^2 / 6 of the signal. To first order
it comes from the channel's change D over the window, and is a ramp in time, so two FFTs compute it:

    y[k] = H[k] s[k] + sum over m != k of D[m] s[m] / (2j pi (m - k)) + noise

**Phase noise** leaks by the same J[m] over the whole band:

    y[k] = x[k] + sum over m != 0 of J[m] x[k - m] + noise,      x = H s

The decoded cells give x, and as they are nearly uncorrelated, J[m] = sum_k (y - x)[k] conj(x[k - m]) / sum_k |x[k]|^2.
"""

import functools
import math

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Complex2, Complex3, Float1, Index1, frozen, squared
from ofdm_phy.waveform import Waveform

_REACH_CARRIERS = 4  # a random walk leaks 87% of its power so far; more terms also fit more of the noise
_LEAST_CARRIERS = 256  # with fewer, the fit would take wrong decisions for leakage


def doppler_leakage_share(waveform: Waveform, doppler_cycles: float) -> float:
    """`doppler_cycles` is in a whole symbol. With zeros for a guard the window is no ramp, and nothing is cancelled."""
    if waveform.guard != "cyclic":
        return 0.0
    return (math.pi * doppler_cycles * waveform.fft_size / waveform.symbol_samples) ** 2 / 6


@functools.lru_cache(maxsize=8)
def _bins_and_ramp(waveform: Waveform, window_shift_samples: int) -> tuple[Index1, Float1]:
    """The cells are turned as if the window opened at the end of the guard, so the ramp is moved round by as much."""
    size = waveform.fft_size
    carriers = waveform.active_carriers()
    ramp = np.roll((np.arange(size) - (size - 1) / 2) / size, window_shift_samples - waveform.advance_samples)
    return frozen(carriers - carriers[0]), frozen(ramp.astype(np.float32))


def doppler_leakage(changes: Complex3, cells: Complex2, waveform: Waveform, window_shift_samples: int) -> Complex3:
    """Return what each cell receives from the others, given D and s."""
    bins, ramp = _bins_and_ramp(waveform, window_shift_samples)
    columns = slice(len(bins)) if bins[-1] < len(bins) else bins
    spectra: Array = np.zeros((*changes.shape[:2], len(ramp)), np.complex64)
    spectra[..., columns] = changes * cells[:, None]
    windows = scipy.fft.ifft(spectra, overwrite_x=True)
    windows *= ramp
    return np.asarray(scipy.fft.fft(windows, overwrite_x=True)[..., columns])


def without_phase_noise(received: Complex3, expected: Complex3) -> Complex3:
    if received.shape[2] < _LEAST_CARRIERS:
        return received
    cleaned = received.copy()
    energies = squared(expected).sum(axis=(1, 2), keepdims=True) + 1e-37
    for distance in (*range(-_REACH_CARRIERS, 0), *range(1, _REACH_CARRIERS + 1)):
        neighbours = np.roll(expected, distance, axis=2)
        cleaned -= neighbours * (((cleaned - expected) * neighbours.conj()).sum(axis=(1, 2), keepdims=True) / energies)
    return cleaned
