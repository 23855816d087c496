"""The tracking loop of a locked stream: where the next burst is, and how to turn its cells to steady the channel."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Float1, Index1, WideFloat1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.standards.bursts import BurstFormat
from receiver.burst import Burst, Repairs
from receiver.filters.denoiser import MAX_EARLY_SAMPLES
from receiver.front_end.impulses import blank_impulses
from receiver.sample_buffer import SampleBuffer
from receiver.sync.continuous.drift import measure_drift
from receiver.sync.continuous.guard import GuardMatch, match_guard, weighted, without_dc
from receiver.sync.continuous.steadying import Steadier
from receiver.sync.demodulator import Demodulator

_CLOCK_PRIOR = 40e-6  # the clock error expected at first; more pulls in faster, and jitters more at the start
_CLOCK_WANDER = 0.15e-6  # from burst to burst; more follows a drifting clock, and averages less
_PHASE_WANDER_CYCLES = 0.03  # over one burst; more follows a drifting carrier, and averages less
_FADING_HZ = 100.0  # the guard cannot tell the channel's own Doppler shift from an offset
_GENTLE_SLEW = 0.5e-6  # faster centres good timing sooner, and looks more like fading
_FIRM_SLEW = 10e-6  # the same, once the timing is out of tolerance
_SURPRISE = 5.0  # deviations that mean a step; fewer follow it sooner, and take more outliers for one
_REACH_GUARDS = 5 / 8  # how far the strongest path may lie from where it was: the other end of the guard, and a little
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
        self, form: BurstFormat, antennas: int, start_sample: float, offset_cycles_per_sample: float, deviation: float
    ) -> None:
        self.form = form
        self._antennas = antennas
        self._is_new = True
        self._has_moved = False
        self._last_read: tuple[tuple[int, int, int], Complex2] | None = None
        self._may_have_impulses = True
        self._reach_samples = _REACH_GUARDS * form.waveform.guard_samples
        self.demodulator = self._new_demodulator()
        self._steadier = Steadier(form, antennas)
        self.antenna_weights: Float1 | None = None
        self.lost_symbols = 0
        """Of the next burst, which lie before a drop."""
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
        self._surprises: dict[str | int, float] = {}
        self.is_decoding = False
        """The latest burst made sense, so nothing has jumped, whatever fast fading does to a measurement."""

    @property
    def end_sample(self) -> int:
        """With what a late window needs of the burst after."""
        late = max(self.demodulator.window.shift_samples - self.form.modem.advance_samples, 0)
        return math.ceil(self.start_sample + self.form.sample_count * (1 + self._timing[_CLOCK])) + late

    @property
    def guard_start_sample(self) -> float:
        """Where the guards put the next burst. Weak echoes may keep `start_sample` away from that."""
        return self.start_sample + self._timing[_DELAY]

    def match_guards(self, buffer: SampleBuffer) -> GuardMatch:
        """Match the guards of the next burst. The start is given relative to the expected one."""
        samples = self._read(buffer)
        if self._may_have_impulses:
            samples, _ = blank_impulses(samples, self.form)
        match = match_guard(weighted(samples, self.antenna_weights), self.form.waveform)
        expected = self.start_sample - round(self.start_sample) + self._timing[_CLOCK] * samples.shape[1] / 2
        return dataclasses.replace(match, start_samples=match.start_samples - expected)

    def has_guards(self, match: GuardMatch) -> bool:
        return match.is_significant and abs(match.start_samples - self._timing[_DELAY]) < self._reach_samples

    def take(self, buffer: SampleBuffer, match: GuardMatch | None) -> Burst | None:
        """Cut the next burst, and move on; or only move the first burst's start. Without a `match` the loop coasts."""
        length = self.form.sample_count
        own = self._read(buffer)
        starts = self._body_starts()
        own, repairs = self.demodulator.mend(own, self.form, starts, self.offset_cycles_per_sample)
        if self._is_new and not self._has_moved and abs(move := self._within_span(0.0)) >= 1:
            self.start_sample += move
            self._timing[_DELAY] -= move
            self.demodulator = self._new_demodulator()
            self._has_moved = True
            return None
        self._may_have_impulses = repairs.blanked_samples > 0
        self.antenna_weights = self.demodulator.window.antenna_weights
        burst = self._cut(own, starts)
        if burst and match:
            self._follow_guard(match)
            for _ in range(1 + self._is_new):
                self._follow_drift(burst)
                burst = (self._cut(own, self._body_starts()) or burst) if self._is_new else burst
        rate = self._timing[_CLOCK] + self._slew()
        if burst:
            burst = self._corrected(burst, rate, repairs) if len(burst.received) > self.lost_symbols else None
        self._is_new = False
        self.lost_symbols = 0
        self._last_read = None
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

    def _new_demodulator(self) -> Demodulator:
        return Demodulator(self.form.waveform, self._antennas, int(self._reach_samples))

    def _read(self, buffer: SampleBuffer) -> Complex2:
        first = round(self.start_sample)
        # A burst that ends with the stream may seem to end just after it.
        end = max(min(self.end_sample + 1, buffer.end_sample + self.form.waveform.guard_samples // 2), first + 1)
        if self._last_read and self._last_read[0] == (first, end, buffer.end_sample):
            return self._last_read[1]
        samples = without_dc(buffer.read(first, end), self.form.waveform)
        if self.lost_symbols:
            samples = samples * (np.arange(samples.shape[1]) >= self.lost_symbols * self.form.waveform.symbol_samples)
        self._last_read = (first, end, buffer.end_sample), samples
        return samples

    def _body_starts(self) -> Index1:
        fraction = self.start_sample - round(self.start_sample)
        return _stretched(self.form.body_starts, fraction, 1 + self._timing[_CLOCK], self.form.modem.advance_samples)

    def _cut(self, samples: Complex2, body_starts: Index1) -> Burst | None:
        return self.demodulator.demodulate(
            samples, self.form, round(self.start_sample), body_starts, self.offset_cycles_per_sample
        )

    def _correction(self, burst: Burst, rate: float) -> Turns:
        modem = self.form.modem
        trajectory = _Trajectory(self.start_sample, 1 + rate, self._phase_cycles, self.offset_cycles_per_sample)
        to_centre = (modem.window_samples - 1) / 2 - modem.advance_samples
        return Turns(
            *_correction_cycles(
                burst.body_starts, self.form.body_starts, to_centre, self.form.waveform.fft_size, trajectory
            )
        )

    def _corrected(self, burst: Burst, rate: float, repairs: Repairs) -> Burst:
        correction = self._correction(burst, rate)
        received = correction.apply(burst.received, self.form.modem.carriers)
        gains, steps = self._steadier.gains(self._weighted(received), self.lost_symbols)
        if gains is not None:
            received *= gains[:, None, None]
        return Burst(
            received,
            self.form,
            burst.first_sample,
            burst.samples,
            burst.body_starts,
            correction,
            carrier_offset_hz=self.offset_cycles_per_sample * self.form.waveform.sample_rate_hz,
            clock_offset_ppm=1e6 * self._timing[_CLOCK],
            starts_afresh=self._is_new,
            window_shift_samples=burst.window_shift_samples,
            symbol_gains=gains,
            antenna_weights=burst.antenna_weights,
            lost_symbols=self.lost_symbols,
            repairs=repairs._replace(gain_steps=steps) if steps else repairs,
        )

    def _weighted(self, received: Complex3) -> Complex3:
        return received if self.antenna_weights is None else received * self.antenna_weights[:, None]

    def _within_span(self, move_samples: float) -> float:
        """Limit a move of the timing, so that every path ends up among the delays that estimators assume."""
        waveform = self.form.waveform
        if self.demodulator.delays_samples is None:
            return move_samples
        first, last = self.demodulator.delays_samples
        least = last - min(waveform.delay_span_samples, waveform.guard_samples)
        most = first + min(waveform.advance_samples, MAX_EARLY_SAMPLES)
        margin = min((most - least) / 2, min(waveform.delay_span_samples, waveform.guard_samples) / 8)
        return min(max(move_samples, least + margin), most - margin)

    def _slew(self) -> float:
        """Estimators take a change of timing for fading, so timing that is good enough is left nearly alone."""
        waveform = self.form.waveform
        error = self._within_span(self._timing[_DELAY])
        tolerance = min(waveform.delay_span_samples, waveform.guard_samples) / 8
        limit = _GENTLE_SLEW if abs(error) < tolerance else _FIRM_SLEW * abs(error) / max(tolerance, 0.5)
        return min(max(error / self.form.sample_count, -limit), limit)

    def _follow_guard(self, match: GuardMatch) -> None:
        waveform = self.form.waveform
        self._update_timing(_DELAY, match.start_samples, self._timing_deviation)
        spacing = 1 / waveform.fft_size
        error = (match.offset_cycles_per_sample - self.offset_cycles_per_sample + spacing / 2) % spacing - spacing / 2
        self._update_offset(error, math.hypot(match.offset_deviation, _FADING_HZ / waveform.sample_rate_hz), "guard")

    def _follow_drift(self, burst: Burst) -> None:
        rate = self._timing[_CLOCK]
        if drift := measure_drift(self._weighted(burst.received), self._correction(burst, rate), self.form):
            self._update_offset(drift.cycles_per_sample, drift.cycles_deviation, "drift")
            self._update_timing(_CLOCK, rate + drift.clock_error, drift.clock_deviation)

    def _is_step(self, error: float, variance: float, source: str | int) -> bool:
        """Fast fading surprises now and then, and a step does so twice in a row."""
        is_surprise = error**2 > _SURPRISE**2 * variance
        before = self._surprises.get(source, 0.0)
        self._surprises[source] = error if is_surprise else 0.0
        return is_surprise and not self.is_decoding and (self._is_new or error * before > 0)

    def _update_offset(self, error: float, deviation: float, source: str) -> None:
        if self._is_step(error, self._offset_variance + deviation**2, source):
            self._offset_variance = error**2
        gain = self._offset_variance / (self._offset_variance + deviation**2)
        self.offset_cycles_per_sample += gain * error
        self._offset_variance *= 1 - gain

    def _update_timing(self, state: int, measured: float, deviation: float) -> None:
        error = measured - self._timing[state]
        if self._is_step(error, self._variances[state] + deviation**2, state):
            self._variances[state] += error**2
        own_gain = self._variances[state] / (self._variances[state] + deviation**2)
        other_gain = self._covariance / (self._variances[state] + deviation**2)
        self._timing[state] += own_gain * error
        self._timing[1 - state] += other_gain * error
        self._variances[state] *= 1 - own_gain
        self._variances[1 - state] -= other_gain * self._covariance
        self._covariance *= 1 - own_gain


@kernel()
def _stretched(nominal_starts: Index1, fraction: float, samples_per_nominal: float, earliest: int) -> Index1:
    starts = np.empty(len(nominal_starts), np.int64)
    for symbol in range(len(starts)):
        starts[symbol] = max(int(np.rint(fraction + nominal_starts[symbol] * samples_per_nominal)), earliest)
    return starts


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
