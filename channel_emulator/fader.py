"""Time-varying multipath in the time domain.

Path gains are computed at knots and are linear between them. Time is kept in cycles of the greatest Doppler shift,
so a change of Doppler changes the speed of the fading and never its value.
"""

import numpy as np

from channel_emulator.clock import RINGING_SAMPLES, interpolating_kernel
from channel_emulator.paths import Paths
from ofdm_link.channel_settings import MAX_DELAY_SAMPLES, MAX_KNOT_SAMPLES, knot_spacing_samples
from ofdm_link.truth import TrueChannel
from ofdm_phy.arrays import Complex1, Complex2, Complex3, Float2, Index1, WideFloat1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import scaled
from ofdm_phy.jit.vectors import LANES, load, splat, store

_HISTORY_SAMPLES = MAX_DELAY_SAMPLES + 2 * RINGING_SAMPLES


def delay_filters(delays_samples: WideFloat1) -> tuple[Float2, int]:
    """Return [path, tap] windowed sincs, and the delay of the first tap. A whole delay is a single tap."""
    whole = np.abs(delays_samples - np.rint(delays_samples)) < 1e-9
    reach = np.where(whole, 0.5, RINGING_SAMPLES)
    first_tap = int(np.ceil((delays_samples - reach).min()))
    filters = np.zeros((len(delays_samples), int((delays_samples + reach).max()) + 1 - first_tap), np.float32)
    near = np.floor(delays_samples).astype(np.int64)[:, None] + np.arange(-RINGING_SAMPLES, RINGING_SAMPLES + 1)
    offsets = near - delays_samples[:, None]
    reached = np.abs(offsets) < reach[:, None]
    filters[reached.nonzero()[0], near[reached] - first_tap] = interpolating_kernel(offsets[reached])
    return filters, first_tap


class Fader:
    """Output sample n lines up with input sample n, so the output trails the input by the filters' look-ahead."""

    def __init__(self, paths: Paths, doppler_cycles_per_sample: float) -> None:
        self.doppler_cycles_per_sample = doppler_cycles_per_sample
        self.set_paths(paths)
        self.next_input = self.next_output = 0
        self._history = np.zeros(_HISTORY_SAMPLES, np.complex64)
        # The last knot at or before the next output, the one after it once that is fixed, and their times.
        self._knots = [0]
        self._knot_cycles = [0.0]

    def set_paths(self, paths: Paths) -> None:
        self._paths = paths
        self._filters, self._first_tap = delay_filters(paths.delays_samples)
        if paths.weights is not None:
            self._filters = paths.weights.astype(np.float32) @ self._filters
        self._used_taps = np.flatnonzero(self._filters.any(axis=0))
        self._used_filters = self._filters.T[self._used_taps]

    def jump_to(self, sample: int) -> None:
        """Carry on at another sample number. Forwards, the fading moves on by the time skipped."""
        cycles = float(np.interp(self.next_output, self._knots, self._knot_cycles))
        cycles += max(sample - self.next_output, 0) * self.doppler_cycles_per_sample
        self._knots = [sample]
        self._knot_cycles = [cycles]
        self.next_input = self.next_output = sample
        self._history[:] = 0

    def process(self, samples: Complex1, last: bool) -> tuple[Complex2, TrueChannel]:
        """Return [antenna, sample] and the channel they met. With `last`, silence is taken to follow."""
        look_ahead = max(-self._first_tap, 0)
        signal = np.concatenate([self._history, samples, np.zeros(look_ahead, np.complex64)])
        signal_start = self.next_input - _HISTORY_SAMPLES
        self._history = signal[len(samples) : len(samples) + _HISTORY_SAMPLES].copy()
        self.next_input += len(samples)
        first, end = self.next_output, max(self.next_output, self.next_input - (0 if last else look_ahead))
        self.next_output = end

        knots, gains = self._gains_until(end)
        origin = first - signal_start - self._first_tap
        faded = _filter(signal, gains, self._used_filters, self._used_taps, knots - first, origin, end - first)
        return faded, TrueChannel(first, end, knots, gains, self._filters, self._first_tap, first)

    def _gains_until(self, end: int) -> tuple[Index1, Complex3]:
        rate = self.doppler_cycles_per_sample
        spacing = knot_spacing_samples(rate)
        # Knots already fixed keep their times, so a new Doppler starts from the last of them.
        steps = np.arange(1, (end - self._knots[-1]) // spacing + 2)
        knots = np.concatenate([self._knots, self._knots[-1] + spacing * steps]).astype(np.int64)
        cycles = np.concatenate([self._knot_cycles, self._knot_cycles[-1] + rate * spacing * steps])
        gains = self._paths.gains(self._knot_cycles[-1], rate * spacing, len(steps) + 1)
        if len(self._knots) == 2:
            gains = np.concatenate([self._paths.gains(self._knot_cycles[0], 0.0, 1), gains])
        self._knots = knots[-2:].tolist()
        self._knot_cycles = cycles[-2:].tolist()
        return knots, gains


@kernel()
def _filter(
    signal: Complex1, gains: Complex3, filters: Float2, delays: Index1, knots: Index1, origin: int, count: int
) -> Complex2:
    """out[a, n] = sum over t of tap[n, a, t] signal[origin + n - delays[t]], with the taps linear between `knots`."""
    faded = np.empty((gains.shape[1], count), np.complex64)
    size = len(signal) + 2 * LANES
    # Real parts, then imaginary ones, each with room for vectors that overhang its end.
    planes = np.empty(2 * size, np.float32)
    span = MAX_KNOT_SAMPLES + LANES
    sums = np.empty(2 * span, np.float32)
    progress = np.zeros(span, np.float32)
    for n in range(len(signal)):
        planes[n] = signal[n].real
        planes[np.uint64(size + n)] = signal[n].imag
    for n in range(len(signal), size):
        planes[n] = planes[size + n] = 0
    levels = np.empty(len(delays), np.complex64)
    slopes = np.empty(len(delays), np.complex64)
    for antenna in range(gains.shape[1]):
        for knot in range(len(knots) - 1):
            for index in range(len(delays)):
                level = slope = np.complex64(0)
                for path in range(filters.shape[1]):
                    before, after = gains[knot, antenna, path], gains[knot + 1, antenna, path]
                    level += scaled(before, filters[index, path])
                    slope += scaled(after - before, filters[index, path])
                levels[index] = level
                slopes[index] = slope
            start, stop = max(knots[knot], 0), min(knots[knot + 1], count)
            first = np.int32(start - knots[knot])
            step = np.float32(1 / (knots[knot + 1] - knots[knot]))
            for n in range(stop - start):
                progress[n] = np.float32(np.int32(first + n)) * step
            for n in range(start, stop, LANES):
                late = load(progress, n - start)
                real = imag = less = more = slope_real = slope_imag = slope_less = slope_more = splat(0)
                for index in range(len(delays)):
                    x, y = load(planes, origin + n - delays[index]), load(planes, size + origin + n - delays[index])
                    level = levels[index]
                    slope = slopes[index]
                    real, imag = real + splat(level.real) * x, imag + splat(level.real) * y
                    less = less + splat(level.imag) * y
                    more = more + splat(level.imag) * x
                    slope_real, slope_imag = slope_real + splat(slope.real) * x, slope_imag + splat(slope.real) * y
                    slope_less = slope_less + splat(slope.imag) * y
                    slope_more = slope_more + splat(slope.imag) * x
                store(sums, n - start, real - less + late * (slope_real - slope_less))
                store(sums, span + n - start, imag + more + late * (slope_imag + slope_more))
            for n in range(stop - start):
                faded[antenna, np.uint64(start + n)] = complex(sums[n], sums[np.uint64(span + n)])
    return faded
