"""Timing from the sample numbers: a burst starts at sample 0, and each follows on the last."""

from collections.abc import Iterator

from ofdm_phy.formats import burst_format
from receiver.burst import Burst
from receiver.sync.base import State, Synchroniser
from receiver.sync.demodulator import Demodulator


class AlignedSynchroniser(Synchroniser):
    state: State = "given"

    def start_at(self, first_sample: int) -> None:
        super().start_at(first_sample)
        self._format = burst_format(self._waveform)
        self._demodulator = Demodulator(self._waveform, self._antennas)
        self.settled_sample += -first_sample % self._format.sample_count

    def _take_bursts(self, at_end: bool) -> Iterator[Burst]:
        form = self._format
        while self._buffer.end_sample - self.settled_sample >= (1 if at_end else form.sample_count):
            if burst := self._demodulator.cut(self._buffer, form, self.settled_sample, form.body_starts):
                yield burst
            self.settled_sample += form.sample_count
        self._buffer.drop_before(self.settled_sample)
