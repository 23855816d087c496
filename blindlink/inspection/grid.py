"""An OFDM signal's grid, from its cyclic prefix.

The prefix makes the signal resemble itself N samples later, so its correlation R has a peak there. So does an echo, and
so do pilots. But only the prefix comes and goes with each symbol: z[n] = x[n + N] conj(x[n]) is rho during G of every
P = N + G samples, and zero otherwise. The correlation of z is therefore a row of triangles, P apart and rho^2 G / P
high. That needs no symbol timing, so bursts add up as a continuous signal does.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from blindlink.inspection.levels import SPECTRUM_BINS, Levels
from ofdm_phy.arrays import Array, Complex1, squared

_LAGS = (12, 2**16)
_GUARD_SHARES = (1 / 45, 0.55)  # of the FFT's length
_PEAKS_PER_OCTAVE = 4  # more find the prefix among more echoes and pilots, at an FFT each
_LEAST_PEAK = 3.5  # over the median of its octave
_LEAST_DEVIATIONS = 6.0  # of a triangle; fewer find a weaker or shorter signal, and more that are not there
_LEAST_LIKENESS = 0.12  # rho; a signal at -8 dB has as much
_LEAST_KEPT = 0.8  # of the first triangles' height; with less, later ones belong to other bursts
_LEAST_SHARPNESS = 4.0  # of the peak over other lags
_LEAST_SECOND = 0.3  # triangle, of the first; a burst of two symbols has none
_CHECKED_PERIODS = 3
_WEIGHED_SAMPLES = 2**18
_RESOLUTION = 256  # z is summed down to so many values in N, which saves most of the work
_MOST_SAMPLES = (2**18, 2**12)  # in all, and for each sample of N; more see a weaker signal, and take longer
_MOST_PERIODS = 40
_LEAST_CARRIERS = 10


class Grid(NamedTuple):
    fft_samples: float
    symbol_samples: float
    likeness: float
    """rho: the signal's share of the power, within its band."""
    band_cycles: tuple[float, float]
    """The lower and the upper edge, in cycles a sample. The upper may lie beyond a half."""


class _Period(NamedTuple):
    height: float
    lag: int
    samples: float
    likeness: float


def whitened(levels: Levels) -> Complex1:
    """Level the band, and take out tones and what lies outside. Finer detail stays: the prefix shows in that."""
    spectrum = levels.spectrum
    plain = scipy.ndimage.median_filter(spectrum, 9, mode="wrap")
    smooth = scipy.ndimage.uniform_filter1d(plain, SPECTRUM_BINS // 16, mode="wrap")
    gains = (smooth - 0.8 * smooth.min()) / np.maximum(smooth, 0.05 * smooth.max()) ** 2
    gains *= np.where(spectrum > 4 * plain, plain / spectrum, 1) ** 2
    count = scipy.fft.next_fast_len(len(levels.samples))
    weights = np.sqrt(gains).astype(np.float32)[
        np.rint(np.arange(count) * (SPECTRUM_BINS / count)).astype(int) % SPECTRUM_BINS
    ]
    samples: Array = scipy.fft.ifft(scipy.fft.fft(levels.samples, count) * weights)[: len(levels.samples)]
    return np.asarray(samples / np.sqrt(squared(samples).mean() / levels.loud_share + 1e-30), np.complex64)


def correlation(values: Array, lags: int) -> Array:
    """Return the mean of v[n + lag] conj(v[n])."""
    spectrum = scipy.fft.fft(values, scipy.fft.next_fast_len(len(values) + lags))
    return np.asarray(scipy.fft.ifft(squared(spectrum))[:lags] / (len(values) - np.arange(lags)).clip(1))


def lag_profile(samples: Complex1) -> Array:
    likeness = correlation(samples, max(min(_LAGS[1], len(samples) // 5), 1))
    return np.asarray(likeness / (likeness[0].real + 1e-30))


def find_grid(levels: Levels, samples: Complex1, profile: Array) -> Grid | None:
    """`samples` are `whitened`, and `profile` is their `lag_profile`."""
    periods = [
        period for lag in _peaks(np.abs(profile)) if (period := _period(samples, profile, lag, levels.loud_share))
    ]
    for period in sorted(periods, reverse=True)[:_CHECKED_PERIODS]:
        band = _band(levels, period.lag)
        if (band[1] - band[0]) * period.lag < _LEAST_CARRIERS:
            continue
        if fft_samples := _exact_lag(samples[: _length(period.lag, levels.loud_share)], period, sum(band) / 2):
            return Grid(fft_samples, period.samples, min(period.likeness, 1), band)
    return None


def _peaks(sizes: Array) -> Iterator[int]:
    """At short lags the band's edges ripple the correlation by as much as a prefix raises it."""
    first = _LAGS[0]
    while (end := min(2 * first, len(sizes) - 1)) > first:
        octave = sizes[first:end]
        is_short = first < _RESOLUTION / 2
        around = scipy.ndimage.maximum_filter1d(sizes, 3 if is_short else first // 12)[first:end]
        peaks = np.flatnonzero((octave == around) & (is_short | (octave > _LEAST_PEAK * np.median(octave))))
        yield from (first + peaks[np.argsort(-octave[peaks] * (first + peaks))][:_PEAKS_PER_OCTAVE]).tolist()
        first = end


def _length(lag: int, loud_share: float) -> int:
    return int(max(_MOST_SAMPLES[0], _MOST_SAMPLES[1] * lag) / loud_share)


def _period(samples: Complex1, profile: Array, lag: int, loud_share: float) -> _Period | None:
    step = max(lag // _RESOLUTION, 1)
    count = min(len(samples) - lag, _length(lag, loud_share)) // step * step
    products = (samples[lag : lag + count] * samples[:count].conj()).reshape(-1, step).mean(axis=1)
    share = float(squared(samples[:count]).mean()) + 1e-30
    size = lag / step
    longest = size * (1 + _GUARD_SHARES[1])
    repeats = min(_MOST_PERIODS, int(len(products) / longest / 3))
    if repeats < 1:
        return None
    lags = int((repeats + 1) * longest) + 2
    triangles = correlation(products, lags) / share
    # Any signal's products resemble each other by |R|^2, which would make a triangle of an echo.
    plain = scipy.ndimage.uniform_filter1d(squared(profile[: lags * step]), step)[::step]
    triangles[: len(plain)] -= plain
    sums = np.cumsum(np.append(0, triangles), dtype=np.complex128)

    def around(middles: Array, width: Array | float) -> Array:
        """The triangles are real, so the imaginary part shows the noise."""
        late, early = (np.interp(middles + 0.5 + side * width / 2, np.arange(lags + 1), sums) for side in (1, -1))
        return np.asarray((late - early) / width)

    def contrasts(periods: Array, count: int, width: Array | float) -> Array:
        places = np.arange(1, count + 1)[:, None] * periods
        return np.asarray((around(places, width) - around(places - periods / 2, width)).real)

    guards = np.arange(max(size * _GUARD_SHARES[0], 1), size * _GUARD_SHARES[1], 0.25)
    few = min(repeats, 3)
    period = size + guards[contrasts(size + guards, few, np.maximum(guards / 4, 1)).sum(axis=0).argmax()]
    guard = period - size
    # Later triangles give a longer lever, for as long as the symbols keep their rhythm.
    for count in (few, min(repeats, 10), repeats):
        tried = period + np.linspace(-1, 1, 401) * max(guard / 2 / count, 0.3)
        heights = contrasts(tried, count, max(guard / 12, 1))
        best = heights.sum(axis=0).argmax()
        if count > few and heights[count // 2 :, best].mean() < _LEAST_KEPT * heights[:few, best].mean():
            break
        period = float(tried[best])
    width = max((guard := period - size) / 2, 1)
    if guard < 0.8 * guards[0]:
        return None
    places = np.arange(1, few + 1)[:, None] * period
    # Whatever repeats within a symbol, as a single carrier's pulses do, is no prefix.
    between = around(places - period * np.linspace(0.38, 0.62, 25), width).real.mean(axis=0).max()
    height = float(around(places, width).real.mean() - between) * 8 / 7
    noise = squared(np.diff(around(np.linspace(period / 2, lags - period, 2 * repeats + 2), width).imag)).mean() / 2
    least_noise = (squared(products).mean() / share) ** 2 / (2 * len(products) * loud_share * width)
    likeness = math.sqrt(max(height, 0) * period / guard)
    is_prefix = height > _LEAST_DEVIATIONS * math.sqrt(max(noise, least_noise) / few) and likeness > _LEAST_LIKENESS
    first, second = contrasts(np.array([period]), 2, width)[:, 0]
    return _Period(height, lag, period * step, likeness) if is_prefix and second > _LEAST_SECOND * first else None


def _exact_lag(samples: Complex1, period: _Period, centre_cycles: float) -> float | None:
    """Return where the peak lies between the samples; or None if other lags come and go with the symbols too.

    The products are weighed by where the symbols before and after have their prefix, which leaves out all else.
    """
    count = min(len(samples) - 2 * period.lag, _WEIGHED_SAMPLES + 100 * period.lag)
    opening = samples[:count].conj()
    own = samples[period.lag : period.lag + count] * opening
    widths = max(round((period.samples - period.lag) / 2), 1), round(period.samples)
    prefixes = np.subtract(*(scipy.ndimage.uniform_filter1d(own, width) for width in widths))
    weights = sum(np.roll(prefixes, round(symbols * period.samples)) for symbols in (-2, -1, 1, 2))

    def likeness(lags: Array) -> Array:
        """A product belongs to the time halfway between its samples."""
        halves = (
            (lag, np.roll(weights, (period.lag - lag) // 2) + np.roll(weights, (period.lag - lag + 1) // 2))
            for lag in lags.tolist()
        )
        return np.array([np.vdot(own, opening * samples[lag : lag + count]) for lag, own in halves])

    offsets = np.arange(-9, 10)
    fine = np.linspace(-2.5, 2.5, 501)
    distances = fine[:, None] - offsets
    kernel = np.sinc(distances) * np.sinc(distances / 9) * np.exp(2j * np.pi * centre_cycles * distances)
    sizes = np.abs(kernel @ likeness(period.lag + offsets))
    others = np.abs(likeness(np.rint(period.lag * np.r_[0.65:0.85:6j, 1.15:1.35:6j]).astype(np.int64)))
    best = int(sizes.argmax())
    return (
        period.lag + float(fine[best])
        if sizes[best] > _LEAST_SHARPNESS * others.mean() and 0 < best < len(fine) - 1
        else None
    )


def _band(levels: Levels, lag: int) -> tuple[float, float]:
    """The band is roughly where the prefix shows, whatever shape the noise has. Its edges are the steps near that."""
    reach = int(np.clip(lag // 4, 8, 64))
    likeness = correlation(levels.samples, lag + reach + 1)
    taper = np.hanning(2 * reach + 3)[1:-1]
    own = np.concatenate([likeness[reach:0:-1].conj(), likeness[: reach + 1]])
    powers, repeated = (np.abs(scipy.fft.fft(each * taper, SPECTRUM_BINS)) for each in (own, likeness[lag - reach :]))
    shares = repeated / np.maximum(powers, 0.01 * powers.max())
    is_outside = shares < 0.35 * np.quantile(shares[shares > 0.3 * shares.max()], 0.7)
    floor, top = np.quantile(powers, [0.02, 0.98])
    is_outside |= powers < max(min(1.1 * floor, top / 2), 0.005 * top)
    blur_bins = SPECTRUM_BINS // reach
    logs = np.log(scipy.ndimage.median_filter(levels.spectrum, 3, mode="wrap"))
    # A fade is outside too, but the band's own gap has the least power.
    depths = logs.max() - logs
    first, end = _longest_run(is_outside, depths) if is_outside.any() else (int(logs.argmin()),) * 2
    width = max(round(1.5 * SPECTRUM_BINS / lag), 3)
    means = scipy.ndimage.uniform_filter1d(logs, width, mode="wrap")
    rises = np.roll(means, -(width // 2)) - np.roll(means, width - width // 2)
    near = np.arange(-blur_bins, 2 * blur_bins + 1)
    lower = end + near[rises.take(end + near, mode="wrap").argmax()]
    upper = first - near[rises.take(first - near, mode="wrap").argmin()]
    if not is_outside.any() and min(rises[lower % SPECTRUM_BINS], -rises[upper % SPECTRUM_BINS]) < 1.5:
        return -0.5, 0.5
    extent = (upper - lower) % SPECTRUM_BINS / SPECTRUM_BINS or 1.0
    centre = ((lower - 0.5) / SPECTRUM_BINS + extent / 2 + 0.5) % 1 - 0.5
    return float(centre - extent / 2), float(centre + extent / 2)


def _longest_run(is_set: Array, weights: Array) -> tuple[int, int]:
    """Return the circular run whose weights sum highest."""
    turn = int(is_set.argmin())
    labels, count = scipy.ndimage.label(np.roll(is_set, -turn))
    best = 1 + int(scipy.ndimage.sum_labels(np.roll(weights, -turn), labels, np.arange(1, count + 1)).argmax())
    places = np.flatnonzero(labels == best)
    return turn + int(places[0]), turn + int(places[-1]) + 1
