"""Timing from the sample numbers: a burst starts at sample 0, and each follows on the last."""

from collections.abc import Iterator

from ofdm_phy.arrays import Complex2, Index1
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.bursts import BurstFormat
from receiver.burst import Burst
from receiver.sample_buffer import SampleBuffer
from receiver.sync.base import State, Synchroniser


def cut_burst(
    buffer: SampleBuffer,
    form: BurstFormat,
    first_sample: int,
    body_starts: Index1,
    offset_cycles_per_sample: float = 0.0,
) -> Burst | None:
    """Demodulate as much of a burst as the buffer holds. `body_starts` count from `first_sample`."""
    reach = int(body_starts[-1]) - form.modem.advance_samples + form.modem.window_samples
    end = min(first_sample + max(form.sample_count, reach), buffer.end_sample)
    samples = buffer.read(first_sample, max(first_sample, end))
    return demodulate_burst(samples, form, first_sample, body_starts, offset_cycles_per_sample)


def demodulate_burst(
    samples: Complex2, form: BurstFormat, first_sample: int, body_starts: Index1, offset_cycles_per_sample: float
) -> Burst | None:
    last_start = samples.shape[1] + form.modem.advance_samples - form.modem.window_samples
    starts = body_starts if body_starts[-1] <= last_start else body_starts[body_starts <= last_start]
    if len(starts) <= form.layout.training_symbols:
        return None
    received = form.modem.demodulate(samples, starts, offset_cycles_per_sample)
    offset_hz = offset_cycles_per_sample * form.waveform.sample_rate_hz or None
    return Burst(received, form, first_sample, samples, first_sample + starts, carrier_offset_hz=offset_hz)


class AlignedSynchroniser(Synchroniser):
    state: State = "given"

    def start_at(self, first_sample: int) -> None:
        super().start_at(first_sample)
        self._format = burst_format(self._waveform)
        self.settled_sample += -first_sample % self._format.sample_count

    def _take_bursts(self, at_end: bool) -> Iterator[Burst]:
        form = self._format
        while self._buffer.end_sample - self.settled_sample >= (1 if at_end else form.sample_count):
            if burst := cut_burst(self._buffer, form, self.settled_sample, form.body_starts):
                yield burst
            self.settled_sample += form.sample_count
        self._buffer.drop_before(self.settled_sample)
