"""DAB's frames, from the null and the phase reference symbols.

A frame is cut once the next one's phase reference has come, since the two give the clock. Where that is missing, the
timing is held, as a fade ends where it began, and the frame's samples are searched for another.
"""

import cmath
import dataclasses
import math
from collections.abc import Iterator

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Index1
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.modem import Turns
from receiver.burst import Burst
from receiver.front_end.impulses import blank_impulses
from receiver.sync.base import Synchroniser
from receiver.sync.continuous.guard import without_dc
from receiver.sync.dab.search import LEAST_PEAK, Found, delay_profile, find_frame
from receiver.sync.dab.timing import Timing
from receiver.sync.demodulator import Demodulator

_HELD_FRAMES = 16  # without a phase reference; the time interleaver bridges nothing longer
_OFFSET_GAIN = 0.25  # higher follows a drifting carrier sooner, and more of the fading's own shift
_KNOWN_PEAK = 0.6 * LEAST_PEAK  # the offset is known, so noise has fewer tries


class DabSynchroniser(Synchroniser):
    def start_at(self, first_sample: int) -> None:
        super().start_at(first_sample)
        self._format = burst_format(self._waveform)
        self._margin_samples = 3 * self._waveform.symbol_samples
        self._timing: Timing | None = None
        self._cursor = self._earliest = first_sample
        self.state = "searching"

    def _take_bursts(self, at_end: bool) -> Iterator[Burst]:
        length = self._format.sample_count
        while True:
            start = self._cursor if self._timing is None else round(self._timing.start_sample)
            self.settled_sample = max(start - (0 if self._timing else length), self._earliest) - self._margin_samples
            self._buffer.drop_before(self.settled_sample)
            if self._buffer.end_sample < start + (0 if at_end else length) + self._margin_samples:
                return
            if self._timing:
                yield from self._follow(self._timing)
            elif found := self._search(start):
                self._lock(found)
            else:
                self._cursor += length

    def _mended(self, first: int, end: int) -> Complex2:
        return blank_impulses(without_dc(self._buffer.read(first, end), self._waveform), self._format)[0]

    def _search(self, first: int) -> Found | None:
        end = min(first + self._format.sample_count + self._margin_samples, self._buffer.end_sample)
        found = find_frame(self._mended(first, end), self._format)
        return found and found._replace(body_sample=first + found.body_sample)

    def _profile(self, start_sample: float) -> Array | None:
        """Return None unless a phase reference is there."""
        first = round(start_sample)
        end = first + self._waveform.symbol_samples
        if end > self._buffer.end_sample + self._waveform.guard_samples:
            return None
        profile = delay_profile(self._mended(first, end), self._waveform.guard_samples, self._format, self._offset)
        return profile if profile.max() > _KNOWN_PEAK else None

    def _lock(self, found: Found) -> None:
        guard = self._waveform.guard_samples
        length = self._format.sample_count
        self._offset = found.offset_cycles_per_sample
        start = found.body_sample - guard - guard // 2
        while start - length > self._earliest - 2 * guard and self._profile(start - length) is not None:
            start -= length
        self._timing = Timing(start, length, guard)
        self._timing.centre(self._profile(start))
        self._demodulator = Demodulator(self._waveform, self._antennas)
        self._frames = self._missed = 0
        self._follows_a_drop = self.counts["locks"] > 0 and self.state != "searching"
        self.counts.update(["detected", "locks"])
        self.state = "locked"

    def _follow(self, timing: Timing) -> Iterator[Burst]:
        expected = timing.next_sample
        profile = self._profile(expected)
        lateness = 0.0 if profile is None else timing.lateness_samples(profile)
        following = expected if profile is None else round(expected) + lateness
        has_jumped = profile is not None and timing.measure_clock(following - expected)
        other = None
        if profile is None:
            other = self._search(round(timing.start_sample) + self._margin_samples)
            if other and abs(other.body_sample - expected) < 2 * self._waveform.guard_samples:
                is_retuned = abs(other.offset_cycles_per_sample - self._offset) * self._waveform.fft_size > 0.3
                other = other if is_retuned else None
        if burst := self._cut(timing):
            yield burst
        self._follows_a_drop = has_jumped
        self._missed = self._missed + 1 if profile is None else 0
        self.state = "holding" if self._missed else "locked"
        self._earliest = round(timing.start_sample) + self._margin_samples
        timing.advance(following, profile, lateness)
        if other:
            self._lock(other)
        elif self._missed > _HELD_FRAMES:
            self._timing = None
            self._cursor = round(timing.start_sample)
            self.state = "searching"

    def _cut(self, timing: Timing) -> Burst | None:
        form = self._format
        first = round(timing.start_sample)
        rate = 1 + timing.clock_error
        exact_starts = timing.start_sample - first + rate * form.body_starts
        starts = np.rint(exact_starts).astype(np.int64)
        end = min(first + math.ceil(rate * form.sample_count), self._buffer.end_sample + self._waveform.guard_samples)
        samples = without_dc(self._buffer.read(first, end), self._waveform)
        samples, repairs = self._demodulator.mend(samples, form, starts, self._offset)
        self._frames += 1
        if not self._missed:
            self._follow_offset(samples, starts)
        burst = self._demodulator.demodulate(samples, form, first, starts, self._offset)
        if burst is None or (self._missed and not burst.received.any()):
            return None
        cut_starts = burst.body_starts - first
        slopes = (exact_starts[: len(cut_starts)] - cut_starts) / self._waveform.fft_size
        correction = Turns(-self._offset * cut_starts.astype(np.float64), slopes)
        return dataclasses.replace(
            burst,
            received=correction.apply(burst.received, form.modem.carriers),
            correction=correction,
            carrier_offset_hz=self._offset * self._waveform.sample_rate_hz,
            clock_offset_ppm=1e6 * timing.clock_error,
            starts_afresh=self._frames == 1,
            repairs=repairs._replace(follows_a_drop=self._follows_a_drop),
        )

    def _follow_offset(self, samples: Complex2, body_starts: Index1) -> None:
        """A path in the guard's middle repeats itself over the half guards to either side of the body's start."""
        size = self._waveform.fft_size
        half = self._waveform.guard_samples // 2
        starts = body_starts[body_starts + half + size <= samples.shape[1]].tolist()
        total = sum(
            np.vdot(samples[:, at - half : at + half], samples[:, at - half + size : at + half + size]) for at in starts
        )
        error_cycles = (cmath.phase(total) / (2 * np.pi) - self._offset * size + 0.5) % 1 - 0.5
        if total and math.isfinite(error_cycles):
            gain = 1.0 if abs(error_cycles) > 0.1 else max(1 / self._frames, _OFFSET_GAIN)
            self._offset += gain * error_cycles / size
