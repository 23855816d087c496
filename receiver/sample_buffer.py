"""Samples kept between calls, addressed by their number in the stream."""

import numpy as np

from ofdm_phy.arrays import Complex2


class SampleBuffer:
    """A sample is never overwritten, so what `read` returns stays good."""

    def __init__(self, antennas: int, first_sample: int = 0) -> None:
        self.first_sample = self.end_sample = first_sample
        self._store: Complex2 = np.empty((antennas, 0), np.complex64)
        """The samples from `first_sample` on, and then room for more."""

    def append(self, samples: Complex2) -> None:
        """The caller may reuse its array, so it is copied."""
        held = self.end_sample - self.first_sample
        count = samples.shape[1]
        if held + count > self._store.shape[1]:
            spare = 2 * max(held - count, 0)  # so that a long history is not copied again for every piece
            store = np.empty((len(samples), held + count + spare), np.complex64)
            store[:, :held] = self._store[:, :held]
            self._store = store
        self._store[:, held : held + count] = samples
        self.end_sample += count

    def read(self, first_sample: int, end_sample: int) -> Complex2:
        """Return [antenna, sample], with silence for samples that the buffer does not hold."""
        start, stop = first_sample - self.first_sample, end_sample - self.first_sample
        if start >= 0 and end_sample <= self.end_sample:
            return self._store[:, start:stop]
        held = self._store[:, : self.end_sample - self.first_sample][:, max(start, 0) : max(stop, 0)]
        before = min(max(-start, 0), stop - start)
        return np.pad(held, ((0, 0), (before, stop - start - before - held.shape[1])))

    def drop_before(self, sample: int) -> None:
        count = min(sample, self.end_sample) - self.first_sample
        if count > 0:
            rest = self._store[:, count:]
            self._store = rest.copy() if 2 * rest.shape[1] < count else rest  # a view keeps the whole array alive
            self.first_sample += count
