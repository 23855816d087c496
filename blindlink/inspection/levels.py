"""What a recording's samples show before any structure is known: DC, clipping, bursts, and the spectrum."""

from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from ofdm_phy.arrays import Array, Complex1, squared

SPECTRUM_BINS = 1024
_BLOCK_SAMPLES = 64
_LEAST_CONTRAST = 3.0  # between the loud and the quiet parts, for the quiet to be left out; noise alone gives 1.5
_PEAK_POWER = 16.0  # over the signal's; greater samples are impulses, and are cut down to that
_LEAST_QUIET_SHARE = 0.03  # less is DAB's null symbol, or a glitch


class Levels(NamedTuple):
    samples: Complex1
    """Less DC, at unit power where they are loud, and zero where they are quiet."""
    loud_share: float
    quiet_power: float | None
    """Set where the signal comes in bursts."""
    dc_power: float
    spectrum: Array
    """Of the loud parts, in the FFT's order, with a mean of one."""


def clipped_share(samples: Complex1) -> float:
    """A converter that clips leaves many parts at exactly its limit."""
    parts = samples.view(np.float32)
    at_limits = int(np.count_nonzero(parts == parts.max()) + np.count_nonzero(parts == parts.min()))
    return at_limits / len(parts) if at_limits > 4 else 0.0


def measure_levels(given: Complex1) -> Levels | None:
    """Return None where there is nothing but DC."""
    dc = np.complex64(given.mean(dtype=np.complex128))
    count = len(given) // _BLOCK_SAMPLES
    blocks = (given[: count * _BLOCK_SAMPLES] - dc).reshape(count, _BLOCK_SAMPLES)
    powers = squared(blocks).mean(axis=1, dtype=np.float64)
    if count < 4 or not powers.max() > 1e-12 * abs(dc) ** 2:
        return None
    smoothed = scipy.ndimage.median_filter(powers, 5, mode="nearest")
    quiet, loud = np.quantile(smoothed, [0.02, 0.998])
    is_loud = np.ones(count, bool)
    quiet_power = None
    if loud > _LEAST_CONTRAST * quiet:
        is_loud = smoothed > max(min(np.sqrt(quiet * loud), 8 * quiet), 1e-4 * loud)
        if _comes_in_bursts(smoothed, is_loud):
            quiet_power = float(np.median(powers[~is_loud]))
        else:
            is_loud[:] = True
    power = float(np.minimum(powers, 4 * smoothed)[is_loud].mean()) or float(powers.mean())
    samples = (blocks * (is_loud[:, None] / np.sqrt(power)).astype(np.float32)).ravel()
    samples /= np.sqrt(np.maximum(squared(samples) / np.float32(_PEAK_POWER), 1))
    relative_quiet = None if quiet_power is None else quiet_power / power
    return Levels(samples, float(is_loud.mean()), relative_quiet, float(abs(dc)) ** 2 / power, _spectrum(samples))


def _comes_in_bursts(powers: Array, is_loud: Array) -> bool:
    """A burst begins and ends at once, and a fade does not."""
    edges = np.flatnonzero(np.diff(is_loud))
    if not len(edges) or 1 - is_loud.mean() < _LEAST_QUIET_SHARE:
        return False
    logs = np.log(powers + 1e-9 * powers.max())
    steps = abs(logs.take(edges + 2, mode="clip") - logs.take(edges - 1, mode="clip"))
    return bool(np.median(steps) > max(0.6 * (np.median(logs[is_loud]) - np.median(logs[~is_loud])), 0.7))


def periodograms(samples: Complex1, bins: int) -> Array:
    """Return [time, frequency], from windows that overlap by half."""
    padded = np.pad(samples, (0, max(bins - len(samples), 0)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, bins)[:: bins // 2]
    return squared(scipy.fft.fft(windows * np.hanning(bins).astype(np.float32)))


def _spectrum(samples: Complex1) -> Array:
    powers = periodograms(samples, SPECTRUM_BINS).mean(axis=0, dtype=np.float64)
    return np.asarray(powers / (powers.mean() + 1e-300) + 1e-9)
