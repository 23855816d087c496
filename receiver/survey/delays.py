"""The power delay profile of a channel estimate.

    P(d) = mean over symbols and antennas of |sum over k of w[k] H[k] exp(2j pi k d / N)|^2

with Hann's taper w over the carriers k. A path then has a lobe of 2 / bandwidth each way, so nearer paths merge.
"""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Complex2, squared
from ofdm_phy.waveform import Waveform
from receiver.reception import Reception

_SYMBOLS = 4  # more average the noise, at an FFT each
_MIN_POINTS = 512  # on a small grid, more draw a smoother curve
_MIN_CARRIERS = 8
_FLOOR = 10**-2.5  # of the strongest path; lower counts weaker paths, and at -31 dB the taper's sidelobes
_OVER_NOISE = 20.0  # over the median; lower counts weaker paths, and peaks of noise


def channel_rows(reception: Reception) -> Complex2:
    """Return a copy of the estimate at a few symbols, as [symbol and antenna, carrier]."""
    channel = reception.channel
    step = -(-len(channel) // _SYMBOLS)
    return channel[step // 2 :: step].reshape(-1, channel.shape[-1]).copy()


@dataclass(frozen=True, eq=False)
class DelayProfile:
    delays_ns: Array
    """Rising, from where the receiver takes a symbol to start."""
    powers: Array
    """Over the strongest."""
    guard_ns: tuple[float, float]
    """The delays that the FFT window takes in without interference between symbols."""
    spread_ns: float
    """RMS, less the taper's own."""
    span_ns: float
    """From the first path to the last."""

    @classmethod
    def of(cls, rows: Complex2, waveform: Waveform, window_shift_samples: int = 0) -> "DelayProfile | None":
        """Return None if no path stands out."""
        if rows.shape[1] < _MIN_CARRIERS or not rows.any() or not np.isfinite(rows).all():
            return None
        band = _without_holes(rows / np.abs(rows).max(), waveform.active_carriers())
        points = max(2 * waveform.fft_size, _MIN_POINTS)
        step = waveform.fft_size / points
        earliest = window_shift_samples - waveform.advance_samples
        # Delays repeat every symbol, so they are unwrapped about the middle of the guard.
        first = round((earliest + waveform.guard_samples / 2) / step) - points // 2
        powers = np.roll(_tapered_powers(band, points), -first)
        floor = max(_FLOOR, _OVER_NOISE * float(np.median(powers)))
        if floor >= 1:
            return None
        paths = np.flatnonzero((powers > floor) & (powers >= np.roll(powers, 1)) & (powers >= np.roll(powers, -1)))
        one_path = np.roll(_tapered_powers(np.ones_like(band[:1]), points), points // 2)
        variance = max(_variance(powers, floor) - _variance(one_path, floor), 0.0)
        sample_ns = 1e9 / waveform.sample_rate_hz
        return cls(
            delays_ns=(first + np.arange(points)) * step * sample_ns,
            powers=powers,
            guard_ns=(earliest * sample_ns, (earliest + waveform.guard_samples) * sample_ns),
            spread_ns=float(variance**0.5 * step * sample_ns),
            span_ns=float((paths[-1] - paths[0]) * step * sample_ns),
        )


def _without_holes(rows: Array, carriers: Array) -> Array:
    """Bridge unused carriers, such as that at DC, which would otherwise show as a floor under every path."""
    places = carriers - carriers[0]
    every = np.arange(places[-1] + 1)
    if len(every) == len(places):
        return rows
    # With the mean delay taken out, the channel is smooth across a hole.
    slope = np.angle(np.sum((rows[:, 1:] * rows[:, :-1].conj())[:, np.diff(places) == 1]))
    turns = np.exp(1j * slope * every)
    return np.asarray([np.interp(every, places, row) for row in rows / turns[places]] * turns)


def _tapered_powers(band: Array, points: int) -> Array:
    taper = np.hanning(band.shape[1] + 2)[1:-1]
    powers = squared(scipy.fft.ifft((band * taper).astype(np.complex64), points)).sum(axis=0)
    return np.asarray(powers / powers.max())


def _variance(powers: Array, floor: float) -> float:
    (places,) = np.nonzero(powers > floor)
    mean = np.average(places, weights=powers[places])
    return float(np.average((places - mean) ** 2, weights=powers[places]))
