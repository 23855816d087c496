"""Blank impulses: samples far above the power around them, and the weaker ones that belong to the same impulse.

An OFDM sample is nearly Gaussian, so its power exceeds T times the mean once in exp(T) samples. Blanking m of a
symbol's N samples leaves interference of m / N, whatever the impulse's own level.
"""

import functools
import math

import numpy as np

from ofdm_phy.arrays import Array, Complex2, squared
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.vectors import LANES, load_parts, splat, total
from ofdm_phy.modulation.constellations import BPSK, KNOWN, POINTS
from ofdm_phy.standards.bursts import BurstFormat

_THRESHOLD = 20.0  # lower catches weaker impulses, and puts a floor under the BER by blanking the signal's own peaks
_EDGE_THRESHOLD = 4.0  # beside an impulse; lower blanks more of it, and more of the signal
_REACH_SAMPLES = 4  # a longer reach bridges the dips within an impulse, and blanks more of the signal
_BLOCK_SAMPLES = 256
_OUTBURST_SHARE = 0.12  # more bears a longer outburst, and scales down more of a signal that has just begun
_SCANNED_SAMPLES = 1024
_LEVEL_BLOCKS = 5  # to each side; more bear a longer impulse, and need a longer burst


def blank_impulses(samples: Complex2, form: BurstFormat) -> tuple[Complex2, int]:
    """Return [antenna, sample], and how many samples were blanked."""
    threshold = _threshold_for(form)
    if threshold == math.inf or not _has_peak(samples, 0.9 * threshold):
        return samples, 0
    powers = squared(samples)
    levels = _levels(powers)
    is_impulse = powers > threshold * levels
    is_high = powers > _EDGE_THRESHOLD * levels
    blanked = samples.copy()
    count = 0
    for antenna in np.flatnonzero(is_impulse.any(axis=1)):
        highs = np.flatnonzero(is_high[antenna])
        firsts = np.flatnonzero(np.diff(highs, prepend=-_REACH_SAMPLES - 1) > _REACH_SAMPLES)
        lasts = np.append(firsts[1:], len(highs)) - 1
        holds_impulse = np.logical_or.reduceat(is_impulse[antenna, highs], firsts)
        for first, last in zip(highs[firsts[holds_impulse]], highs[lasts[holds_impulse]], strict=True):
            blanked[antenna, first : last + 1] = 0
            count += int(last + 1 - first)
    return (blanked, count) if count else (samples, 0)


def limit_outbursts(samples: Complex2) -> Complex2:
    """Scale down the few blocks that are far above all others, so that they do not outweigh them in a search."""
    whole = samples.shape[1] // _BLOCK_SAMPLES * _BLOCK_SAMPLES
    if not whole:
        return samples
    powers = squared(samples[:, :whole]).reshape(len(samples), -1, _BLOCK_SAMPLES).mean(axis=2)
    usual = np.quantile(powers, 1 - _OUTBURST_SHARE, axis=1, keepdims=True)
    is_outburst = (powers > _EDGE_THRESHOLD * usual) & (usual > 0)
    if not is_outburst.any():
        return samples
    gains = np.sqrt(np.where(is_outburst, usual / (powers + 1e-37), 1)).repeat(_BLOCK_SAMPLES, axis=1)
    return np.concatenate([samples[:, :whole] * gains, samples[:, whole:]], axis=1, dtype=np.complex64)


@functools.lru_cache(maxsize=32)
def _threshold_for(form: BurstFormat) -> float:
    """Known cells that are all in phase make a peak of their own, which the data ride on.

    BPSK makes some samples real, and their power then has twice the tail. Zero padding pulls the level down.
    """
    layout = form.layout
    waveform = form.waveform
    if waveform.gap_samples and form.sample_count - waveform.gap_samples < (_LEVEL_BLOCKS - 1) * _BLOCK_SAMPLES:
        return math.inf  # so short a burst is itself an impulse
    duty = waveform.fft_size / waveform.symbol_samples if waveform.guard == "zeros" else 1.0
    known = form.modem.transform(layout.known_cells)
    data_powers = np.maximum(squared(layout.gain).sum(axis=1) / layout.symbol_energy - squared(known).mean(axis=1), 0)
    tails = np.where((layout.alphabet == BPSK).mean(axis=1) > 0.5, 2, 1)
    own_peaks = np.abs(known).max(axis=1)
    if layout.precoder:  # it may spread a point of data over every carrier
        kinds = layout.alphabet[:, layout.precoder.source]
        spread = np.abs(layout.grid.spread * layout.grid.gain).sum(axis=1) / np.sqrt(layout.symbol_energy)
        own_peaks += spread * np.abs(POINTS[kinds]).max(axis=1) * (kinds != KNOWN)
    peaks = (own_peaks + np.sqrt(0.9 * _THRESHOLD * tails * data_powers)) ** 2
    highest = float((peaks / data_powers.clip(0.5, 1)).max())  # the level misses what lies in peaks
    return max(_THRESHOLD, highest) / math.pow(duty, 1.5)


def _levels(powers: Array) -> Array:
    """Return the power around each sample, from its stronger side: a signal that starts or stops is no impulse."""
    padded = np.pad(powers, ((0, 0), (0, -powers.shape[1] % _BLOCK_SAMPLES)), mode="symmetric")
    blocks = np.sort(padded.reshape(len(powers), -1, _BLOCK_SAMPLES))
    # Exponential powers have their upper quartile at ln 4 times their mean.
    means = blocks[..., 3 * _BLOCK_SAMPLES // 4] / np.float32(np.log(4))
    around = np.pad(means, ((0, 0), (_LEVEL_BLOCKS - 1, _LEVEL_BLOCKS - 1)), mode="edge")
    medians = np.median(np.lib.stride_tricks.sliding_window_view(around, _LEVEL_BLOCKS, axis=1), axis=2)
    sides = np.maximum(medians[:, : means.shape[1]], medians[:, _LEVEL_BLOCKS - 1 :])
    following = np.pad(sides, ((0, 0), (1, 1)), mode="edge")
    sides = np.maximum(sides, np.maximum(following[:, :-2], following[:, 2:]))
    # Where a burst is too short for those medians, or lies in exact silence, there is no level to stand above.
    return np.where(sides > 0, sides, np.inf).repeat(_BLOCK_SAMPLES, axis=1)[:, : powers.shape[1]]


@kernel()
def _has_peak(samples: Complex2, threshold: float) -> bool:
    """Whether a sample may exceed `threshold` times the mean power of the block before, or of its own in the first.

    A sum of eighth powers stands in for the maximum, which would not vectorise.
    """
    length = samples.shape[1]
    for antenna in range(len(samples)):
        inverse_limit = splat(0)
        for start in range(-_SCANNED_SAMPLES, length, _SCANNED_SAMPLES):
            first = max(min(start, length - _SCANNED_SAMPLES), 0)
            count = min(_SCANNED_SAMPLES, length) // LANES * LANES
            powers = peaks = splat(0)
            for n in range(0, count, LANES):
                real, imag = load_parts(samples, antenna * length + first + n)
                power = real * real + imag * imag
                square = (power * inverse_limit) * (power * inverse_limit)
                powers += power
                peaks += (square * square) * (square * square)
            if total(peaks) > 1:
                return True
            inverse_limit = splat(count / (threshold * total(powers)))
    return False
