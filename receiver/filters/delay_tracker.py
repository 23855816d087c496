"""Follow the clusters of delays that hold a channel's power, from noisy estimates of its response."""

import math

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Complex2, Index1, WideFloat1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.waveform import Waveform
from receiver.filters.denoiser import (
    DelayParams,
    Denoiser,
    band_count,
    delay_span,
    denoiser_for,
    denoiser_over,
    symmetric_clusters,
)

_MEMORY = 0.8  # of the delay profile; more steadies it, and is slower to see a new path
_TAIL_SHARE = 0.15  # added to the span for weak late paths under the noise; more lets more noise in
_DYNAMIC_RANGE = 10**-3.7  # weaker paths are left out, or else the taper's sidelobes would pass for paths
_STEPS_IN_SPAN = 32  # finer steps fit the span closer, and call for a new basis more often
_LEAST_GAP = (3, 16)  # in steps and in samples; clusters that are closer would save the basis next to nothing
_MAX_PATIENCE = 64  # observations before a cluster is given up; it grows as faint ones come and go with the fading
_NARROWING = 0.75  # the span narrows only below this share of itself: fewer new bases, for a little noise


class DelayTracker:
    """`denoiser` covers the clusters. It stays as the parameters say, where they give one."""

    def __init__(self, waveform: Waveform, params: DelayParams, columns: Index1) -> None:
        """`columns` are the carriers on which estimates will be given."""
        self._waveform = waveform
        self._params = params
        self._is_fixed = params.taps is not None or params.max_delay_samples is not None or len(columns) < 8
        carriers = waveform.active_carriers()[columns]
        spacing = int(np.bincount(np.diff(carriers)).argmax()) if len(carriers) > 1 else 1
        # Carriers off the regular grid would raise the sidelobes.
        self._on_grid = np.flatnonzero(carriers % spacing == np.bincount(carriers % spacing).argmax())
        grid = carriers[self._on_grid]
        self._bins = grid % (2 * waveform.fft_size)
        self._taper = np.sin(np.pi * (grid - grid[0] + spacing) / (np.ptp(grid) + 2 * spacing), dtype=np.float32) ** 2
        self._period_samples = waveform.fft_size / spacing
        self._step = max(1.0, (delay_span(waveform, params)[1] + waveform.advance_samples + 0.5) // _STEPS_IN_SPAN)
        self._observations = 0.0
        self._patience = 1
        self._narrower = 0
        """Observations in a row that a much narrower span would hold."""
        self.span: tuple[float, ...] | None = None
        """The earliest and the latest delay of each cluster in turn."""
        self._denoiser: Denoiser | None = None
        self._search_around(0)

    def follow_window(self, shift_samples: int) -> None:
        """A window that has moved shows paths where there were none, so the profile starts afresh."""
        if shift_samples != self._shift_samples and not self._is_fixed:
            self._search_around(shift_samples)
            self._observations = 0.0
            self.span = (self._earliest, self._latest)
            self._denoiser = None

    def _search_around(self, shift_samples: int) -> None:
        """The paths lie where the window lets none of them interfere. That also settles what sparse pilots fold in."""
        waveform = self._waveform
        self._shift_samples = shift_samples
        opening = shift_samples - waveform.advance_samples
        margin = waveform.guard_samples // 16 if shift_samples else 0
        self._earliest = opening - margin - 0.5
        latest = delay_span(waveform, self._params)[1]
        if shift_samples > 0:
            latest = max(latest, opening + waveform.guard_samples + margin + 0.5)
        self._period = np.arange(int(2 * self._earliest), int(2 * (self._earliest + self._period_samples)))
        """In half samples."""
        self._latest = min(latest, self._period[-1] / 2)
        self._profile: Array = np.zeros(len(self._period))

    @property
    def denoiser(self) -> Denoiser:
        if self._denoiser is None and self.span:
            self._denoiser = denoiser_over(self._waveform, self.span, None, band_count(self._waveform, self._params))
        elif self._denoiser is None:
            self._denoiser = denoiser_for(self._waveform, self._params)
        return self._denoiser

    def observe(self, responses: Array, least_share: float = _DYNAMIC_RANGE) -> None:
        """Take any number of estimates, with carriers as the last axis. `least_share` is of the strongest path."""
        if self._is_fixed:
            return
        spectrum: Array = np.zeros((responses.size // responses.shape[-1], 2 * self._waveform.fft_size), np.complex64)
        spectrum[:, self._bins] = responses.reshape(len(spectrum), -1)[:, self._on_grid] * self._taper
        taps: Array = scipy.fft.ifft(spectrum, overwrite_x=True)
        smoothed = _update_profile(taps, self._period, int(self._step), self._profile)
        self._observations = _MEMORY * self._observations + 1
        averaged = self._observations * max(self._step / 2.5, 1)
        # The noise floor is a low quantile, scaled up to the mean. A path must stand four deviations above it.
        low = round(0.3 * (len(smoothed) - 1))
        floor = np.partition(smoothed, low)[low] / max(1 - 0.62 / math.sqrt(averaged), 0.36)
        threshold = max(floor * (1 + 4 / math.sqrt(averaged) + 4 / averaged), least_share * smoothed.max())
        delays = self._period[(smoothed > threshold) & (self._period <= 2 * self._latest)] / 2
        if not len(delays):
            return
        gap = max(_LEAST_GAP[0] * self._step, _LEAST_GAP[1])
        ends = np.flatnonzero(np.diff(delays) > gap).tolist()
        clusters = []
        for first, last in zip(delays[[0, *(end + 1 for end in ends)]], delays[[*ends, -1]], strict=True):
            earliest = math.floor(first / self._step) * self._step
            latest = (math.floor((last + _TAIL_SHARE * (last - first)) / self._step) + 1) * self._step
            clusters.append((max(earliest, self._earliest), float(min(latest, self._latest))))
        span = _joined(clusters, gap)
        # A new span costs a new basis: widen at once, but narrow only by a good deal.
        self._narrower = self._narrower + 1 if self.span and _width(span) <= _NARROWING * _width(self.span) else 0
        if self.span and self._narrower < (self._patience if len(self.span) > 2 else 1):
            span = _joined([*clusters, *zip(self.span[::2], self.span[1::2], strict=True)], gap)
        if self.span and len(span) > len(self.span):
            self._patience = min(4 * self._patience, _MAX_PATIENCE)
        if span != self.span:
            self.span = span
            self._denoiser = None


def _joined(clusters: list[tuple[float, float]], gap_samples: float) -> tuple[float, ...]:
    edges: list[float] = []
    for first, last in sorted(clusters):
        if edges and first <= edges[-1] + gap_samples:
            edges[-1] = max(edges[-1], last)
        else:
            edges += [first, last]
    return tuple(edges)


def _width(span: tuple[float, ...]) -> float:
    return sum(last - first for first, last in symmetric_clusters(span))


@kernel(writes=("profile",))
def _update_profile(taps: Complex2, period: Index1, reach: int, profile: WideFloat1) -> WideFloat1:
    """Add the taps' power to the fading `profile`, and return its circular sums over `reach` to either side."""
    count = len(profile)
    smoothed = np.empty(len(profile))
    total = 0.0
    for n in range(count):
        profile[n] *= _MEMORY
    for row in range(len(taps)):
        for n in range(count):
            profile[n] += power_of(taps[row, period[n] % taps.shape[1]]) / len(taps)
    for n in range(-reach, reach):
        total += profile[n % count]
    entering = reach % count
    leaving = -reach % count
    for n in range(count):
        smoothed[n] = total
        total = total + (profile[entering] - profile[leaving])
        entering = entering + 1 if entering + 1 < count else 0
        leaving = leaving + 1 if leaving + 1 < count else 0
    return smoothed
