"""Take a receiver across the gaps in a recording, and tell where in the file a received sample lies."""

import bisect
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ofdm_link.recordings.metadata import Gap
from ofdm_link.recordings.recording import BLOCK_SAMPLES
from ofdm_phy.arrays import Complex2
from ofdm_phy.formats import burst_format
from ofdm_phy.resampling import Tuner
from ofdm_phy.waveform import Waveform


class GapTuner:
    """A `Tuner` for a stream with gaps, which numbers its output at the waveform's rate with the gaps counted in.

    A gap of up to a burst becomes silence, so that the lock holds and the rest of that burst is kept. After a longer
    one the numbers jump, and the receiver starts afresh.
    """

    def __init__(self, rate_hz: float, waveform: Waveform, antennas: int, shift_hz: float, mirror: bool) -> None:
        self._tuning = (rate_hz, waveform.sample_rate_hz, shift_hz, mirror)
        self._tuner = Tuner(*self._tuning)
        self._ratio = waveform.sample_rate_hz / rate_hz
        self._antennas = antennas
        self._max_silence_samples = burst_format(waveform).sample_count / self._ratio
        self._next_input = 0
        self._next_output = 0

    def process(self, item: Complex2 | Gap) -> Iterator[tuple[int, Complex2]]:
        """Yield the number of a block's first sample, and the block. A gap of unknown length takes no time."""
        if not isinstance(item, Gap):
            yield from self._tune([item])
        elif (missing := item.missing_samples or 0) <= self._max_silence_samples:
            sizes = (min(BLOCK_SAMPLES, missing - done) for done in range(0, missing, BLOCK_SAMPLES))
            yield from self._tune(np.zeros((self._antennas, size), np.complex64) for size in sizes)
        else:
            yield self.flush()
            self._tuner = Tuner(*self._tuning)
            self._next_input += missing
            self._next_output = round(self._next_input * self._ratio)

    def flush(self) -> tuple[int, Complex2]:
        return self._numbered(self._tuner.flush(self._antennas))

    def _tune(self, blocks: Iterable[Complex2]) -> Iterator[tuple[int, Complex2]]:
        step = max(1, int(4 * BLOCK_SAMPLES / self._ratio))  # bounds what upsampling makes
        for block in blocks:
            self._next_input += block.shape[1]
            for start in range(0, block.shape[1], step):
                yield self._numbered(self._tuner.process(block[:, start : start + step]))

    def _numbered(self, samples: Complex2) -> tuple[int, Complex2]:
        first_sample = self._next_output
        self._next_output += samples.shape[1]
        return first_sample, samples


class FilePositions:
    """Turns sample numbers that count the gaps into those of the file, which do not."""

    def __init__(self, gaps: Sequence[Gap]) -> None:
        self.gaps = gaps
        self._missing = [0, *itertools.accumulate(gap.missing_samples or 0 for gap in gaps)]
        self._gap_starts = [gap.next_sample + before for gap, before in zip(gaps, self._missing, strict=False)]

    def of(self, stream_sample: int) -> int:
        """A sample that was lost has the position of the first after it."""
        passed = bisect.bisect_right(self._gap_starts, stream_sample)
        return (
            max(stream_sample - self._missing[passed], self.gaps[passed - 1].next_sample) if passed else stream_sample
        )
