"""The tracking loop of a locked stream: where the next burst is, and how to turn its cells to steady the channel."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex2, Index1, WideFloat1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.standards.bursts import BurstFormat
from receiver.burst import Burst
from receiver.sample_buffer import SampleBuffer
from receiver.sync.aligned import demodulate_burst
from receiver.sync.continuous.drift import measure_drift
from receiver.sync.continuous.guard import GuardMatch, match_guard, without_dc

_CLOCK_PRIOR = 40e-6  # the clock error expected at first; more pulls in faster, and jitters more at the start
_CLOCK_WANDER = 0.15e-6  # from burst to burst; more follows a drifting clock, and averages less
_PHASE_WANDER_CYCLES = 0.03  # over one burst; more follows a drifting carrier, and averages less
_FADING_HZ = 100.0  # the guard cannot tell the channel's own Doppler shift from an offset
_GENTLE_SLEW = 0.5e-6  # faster centres good timing sooner, and looks more like fading
_FIRM_SLEW = 10e-6  # the same, once the timing is out of tolerance
_SURPRISE = 5.0  # deviations that mean a step; fewer follow it sooner, and take more outliers for one
_DELAY, _CLOCK = range(2)  # the states of the timing's filter


class _Trajectory(NamedTuple):
    """Timing and carrier phase at the start of a burst, and how each runs on."""

    start_sample: float
    samples_per_nominal: float
    phase_cycles: float
    cycles_per_sample: float


class Loop:
    """Kalman filters follow the timing, the clock and the carrier. What is applied moves smoothly towards them."""

    def __init__(
        self, form: BurstFormat, start_sample: float, offset_cycles_per_sample: float, deviation: float
    ) -> None:
        self.form = form
        self._is_new = True
        self.start_sample = start_sample
        """Of the next burst."""
        self.offset_cycles_per_sample = offset_cycles_per_sample
        self._offset_variance = deviation**2
        self._phase_cycles = 0.0
        self._timing_deviation = max(1.0, form.waveform.guard_samples / 40)
        self._timing = [0.0, 0.0]
        """How late the bursts truly are, in samples, and how that grows with each sample."""
        self._variances = [self._timing_deviation**2, _CLOCK_PRIOR**2]
        self._covariance = 0.0

    @property
    def end_sample(self) -> int:
        return math.ceil(self.start_sample + self.form.sample_count * (1 + self._timing[_CLOCK]))

    def match_guards(self, buffer: SampleBuffer) -> GuardMatch:
        """Match the guards of the next burst. The start is given relative to the expected one."""
        first = round(self.start_sample)
        samples = buffer.read(first, max(min(self.end_sample, buffer.end_sample), first + 1))
        match = match_guard(without_dc(samples, self.form.waveform), self.form.waveform)
        expected = self.start_sample - first + self._timing[_CLOCK] * samples.shape[1] / 2
        return dataclasses.replace(match, start_samples=match.start_samples - expected)

    def take(self, buffer: SampleBuffer, match: GuardMatch | None) -> Burst | None:
        """Cut the next burst, and move on. Without a `match` the loop coasts."""
        first = round(self.start_sample)
        length = self.form.sample_count
        # A burst that ends with the stream may seem to end just after it.
        end = min(self.end_sample + 1, buffer.end_sample + self.form.waveform.guard_samples // 2)
        own = without_dc(buffer.read(first, max(end, first + 1)), self.form.waveform)
        burst = self._cut(own, self._timing[_CLOCK])
        if burst and match:
            self._follow_guard(match)
            for _ in range(1 + self._is_new):
                self._follow_drift(burst)
                burst = (self._cut(own, self._timing[_CLOCK]) or burst) if self._is_new else burst
        rate = self._timing[_CLOCK] + self._slew()
        if burst:
            burst = self._corrected(burst, rate)
        self._is_new = False
        step = length * (1 + rate)
        self.start_sample = self.start_sample + step
        self._phase_cycles = (self._phase_cycles + self.offset_cycles_per_sample * step) % 1
        self._timing[_DELAY] += (self._timing[_CLOCK] - rate) * length
        self._variances[_DELAY] += length * (2 * self._covariance + length * self._variances[_CLOCK])
        self._variances[_DELAY] += 1e-3 * self._timing_deviation**2
        self._covariance += length * self._variances[_CLOCK]
        self._variances[_CLOCK] += _CLOCK_WANDER**2
        self._offset_variance += (_PHASE_WANDER_CYCLES / length) ** 2
        return burst

    def _cut(self, samples: Complex2, rate: float) -> Burst | None:
        form = self.form
        first = round(self.start_sample)
        starts = np.rint(self.start_sample - first + form.body_starts * (1 + rate)).astype(np.int64)
        starts[0] = max(starts[0], form.modem.advance_samples)
        return demodulate_burst(samples, form, first, starts, self.offset_cycles_per_sample)

    def _correction(self, burst: Burst, rate: float) -> Turns:
        modem = self.form.modem
        trajectory = _Trajectory(self.start_sample, 1 + rate, self._phase_cycles, self.offset_cycles_per_sample)
        to_centre = (modem.window_samples - 1) / 2 - modem.advance_samples
        return Turns(
            *_correction_cycles(
                burst.body_starts, self.form.body_starts, to_centre, self.form.waveform.fft_size, trajectory
            )
        )

    def _corrected(self, burst: Burst, rate: float) -> Burst:
        correction = self._correction(burst, rate)
        form = self.form
        received = correction.apply(burst.received, form.modem.carriers)
        return Burst(
            received,
            form,
            burst.first_sample,
            burst.samples,
            burst.body_starts,
            correction,
            carrier_offset_hz=self.offset_cycles_per_sample * form.waveform.sample_rate_hz,
            clock_offset_ppm=1e6 * self._timing[_CLOCK],
            starts_afresh=self._is_new,
        )

    def _slew(self) -> float:
        """Estimators take a change of timing for fading, so timing that is good enough is left nearly alone."""
        waveform = self.form.waveform
        error = self._timing[_DELAY]
        tolerance = min(waveform.delay_span_samples, waveform.guard_samples) / 8
        limit = _GENTLE_SLEW if abs(error) < tolerance else _FIRM_SLEW * abs(error) / max(tolerance, 0.5)
        return min(max(error / self.form.sample_count, -limit), limit)

    def _follow_guard(self, match: GuardMatch) -> None:
        waveform = self.form.waveform
        self._update_timing(_DELAY, match.start_samples, self._timing_deviation)
        spacing = 1 / waveform.fft_size
        error = (match.offset_cycles_per_sample - self.offset_cycles_per_sample + spacing / 2) % spacing - spacing / 2
        self._update_offset(error, math.hypot(match.offset_deviation, _FADING_HZ / waveform.sample_rate_hz))

    def _follow_drift(self, burst: Burst) -> None:
        rate = self._timing[_CLOCK]
        if drift := measure_drift(burst.received, self._correction(burst, rate), self.form):
            self._update_offset(drift.cycles_per_sample, drift.cycles_deviation)
            self._update_timing(_CLOCK, rate + drift.clock_error, drift.clock_deviation)

    def _update_offset(self, error: float, deviation: float) -> None:
        if error**2 > _SURPRISE**2 * (self._offset_variance + deviation**2):  # the offset has been changed
            self._offset_variance = error**2
        gain = self._offset_variance / (self._offset_variance + deviation**2)
        self.offset_cycles_per_sample += gain * error
        self._offset_variance *= 1 - gain

    def _update_timing(self, state: int, measured: float, deviation: float) -> None:
        error = measured - self._timing[state]
        if error**2 > _SURPRISE**2 * (self._variances[state] + deviation**2):
            self._variances[state] += error**2
        own_gain = self._variances[state] / (self._variances[state] + deviation**2)
        other_gain = self._covariance / (self._variances[state] + deviation**2)
        self._timing[state] += own_gain * error
        self._timing[1 - state] += other_gain * error
        self._variances[state] *= 1 - own_gain
        self._variances[1 - state] -= other_gain * self._covariance
        self._covariance *= 1 - own_gain


@kernel()
def _correction_cycles(
    starts: Index1, nominal_starts: Index1, to_centre: float, fft_size: int, trajectory: _Trajectory
) -> tuple[WideFloat1, WideFloat1]:
    """Undo the carrier's phase at each window's centre, and how far the window lies from where it should."""
    cycles = np.empty(len(starts))
    cycles_per_carrier = np.empty(len(starts))
    for symbol in range(len(starts)):
        centre = starts[symbol] - trajectory.start_sample + to_centre
        cycles[symbol] = -trajectory.phase_cycles - trajectory.cycles_per_sample * centre
        cycles_per_carrier[symbol] = (
            (nominal_starts[symbol] + to_centre) * trajectory.samples_per_nominal - centre
        ) / fft_size
    return cycles, cycles_per_carrier
