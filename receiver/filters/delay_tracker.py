"""Follow the span of delays that holds a channel's power, from noisy estimates of its response."""

import math

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Complex2, Index1, WideFloat1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.waveform import Waveform
from receiver.filters.denoiser import DelayParams, Denoiser, delay_span, denoiser_for, denoiser_over

_MEMORY = 0.8  # of the delay profile; more steadies it, and is slower to see a new path
_TAIL_SHARE = 0.15  # added to the span for weak late paths under the noise; more lets more noise in
_DYNAMIC_RANGE = 10**-3.7  # weaker paths are left out, or else the taper's sidelobes would pass for paths
_STEPS_IN_SPAN = 32  # finer steps fit the span closer, and call for a new basis more often
_NARROWING = 0.75  # the span narrows only below this share of itself: fewer new bases, for a little noise


class DelayTracker:
    """`denoiser` covers the span. It stays as the parameters say, where they give one."""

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
        earliest = -waveform.advance_samples - 0.5
        latest = delay_span(waveform, params)[1]
        self._period = np.arange(int(2 * earliest), int(2 * (earliest + waveform.fft_size / spacing)))  # half samples
        self._earliest = earliest
        self._latest = min(latest, self._period[-1] / 2)
        self._step = max(1.0, (latest - earliest) // _STEPS_IN_SPAN)
        self._profile: Array = np.zeros(len(self._period))
        self._observations = 0.0
        self.span: tuple[float, float] | None = None
        self._denoiser: Denoiser | None = None

    @property
    def denoiser(self) -> Denoiser:
        if self._denoiser is None:
            self._denoiser = (
                denoiser_over(self._waveform, self.span) if self.span else denoiser_for(self._waveform, self._params)
            )
        return self._denoiser

    def observe(self, responses: Array) -> None:
        """Take any number of estimates, with carriers as the last axis."""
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
        threshold = max(floor * (1 + 4 / math.sqrt(averaged) + 4 / averaged), _DYNAMIC_RANGE * smoothed.max())
        delays = self._period[(smoothed > threshold) & (self._period <= 2 * self._latest)] / 2
        if not len(delays):
            return
        tail = _TAIL_SHARE * (delays[-1] - delays[0])
        earliest = max(np.floor(delays[0] / self._step) * self._step, self._earliest)
        latest_delay = min((np.floor((delays[-1] + tail) / self._step) + 1) * self._step, self._latest)
        # A new span costs a new basis: widen at once, but narrow only by a good deal.
        if self.span and latest_delay - earliest > _NARROWING * (self.span[1] - self.span[0]):
            earliest = min(earliest, self.span[0])
            latest_delay = max(latest_delay, self.span[1])
        if (earliest, latest_delay) != self.span:
            self.span = (float(earliest), float(latest_delay))
            self._denoiser = None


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
            profile[n] += power_of(taps[row, period[n]]) / len(taps)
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
