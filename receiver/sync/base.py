"""What every synchroniser offers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import Literal, TypeAlias

from ofdm_phy.arrays import Complex2
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.sample_buffer import SampleBuffer

State: TypeAlias = Literal["given", "searching", "locked", "holding"]


class Synchroniser(ABC):
    state: State = "searching"

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._waveform = waveform
        self._antennas = antennas
        self.counts: Counter[str] = Counter()
        """What was seen on the way to a burst, by name."""
        self.start_at(0)

    def start_at(self, first_sample: int) -> None:
        """Forget the past. The next sample given has this number."""
        self._buffer = SampleBuffer(self._antennas, first_sample)
        self.settled_sample = first_sample
        """No burst that starts before this sample is still to come."""

    def process(self, samples: Complex2) -> Iterator[Burst]:
        """Bursts come one at a time, so that `report_lock` can tell of each before the next is cut."""
        self._buffer.append(samples)
        return self._take_bursts(False)

    def flush(self) -> Iterator[Burst]:
        yield from self._take_bursts(True)
        self.settled_sample = self._buffer.end_sample

    def report_lock(self, locked: bool) -> None:
        """Learn whether the estimator could make sense of a burst."""
        return

    @abstractmethod
    def _take_bursts(self, at_end: bool) -> Iterator[Burst]:
        """Yield the bursts that the buffer now holds, and drop the samples that are done with."""
