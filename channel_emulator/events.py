"""Things that happen at random times: a Poisson process over a stream's samples."""

import numpy as np

from ofdm_phy.arrays import Index1, Index2

_BATCH = 256
_NEVER = 2.0**52


class Events:
    """How the samples are cut into calls does not change when the events come. A new rate draws them afresh."""

    def __init__(self, seed: list[int]) -> None:
        self._generator = np.random.default_rng(seed)
        self._per_sample = 0.0
        self._coming = np.empty(0)
        self._elapsed = 0
        self._overhang = 0

    def starts(self, count: int, per_sample: float) -> Index1:
        """Return the events of the next `count` samples, rising, as offsets into them."""
        if per_sample != self._per_sample:
            self._per_sample = per_sample
            self._coming = np.empty(0)
            self._elapsed = 0
        if not per_sample:
            return np.empty(0, np.int64)
        first = self._elapsed
        self._elapsed += count
        batches = [self._coming if self._coming.size else self._draw_waits()]
        while batches[-1][-1] < self._elapsed:
            batches.append(batches[-1][-1] + self._draw_waits())
        times = np.concatenate(batches)
        due = np.searchsorted(times, self._elapsed)
        self._coming = times[due:]
        return times[:due].astype(np.int64) - first

    def runs(self, count: int, per_sample: float, length_samples: int) -> Index2:
        """Return rows of (start, stop) for events that last. Those that overlap merge, and one may span calls."""
        starts = self.starts(count, per_sample)
        stops = np.maximum(starts + length_samples, self._overhang)
        if self._overhang:
            starts = np.append(0, starts)
            stops = np.append(self._overhang, stops)
        if not starts.size:
            return np.empty((0, 2), np.int64)
        self._overhang = max(int(stops[-1]) - count, 0)
        is_apart = starts[1:] > stops[:-1]
        return np.column_stack([starts[np.append(True, is_apart)], stops[np.append(is_apart, True)].clip(max=count)])

    def _draw_waits(self) -> np.ndarray:
        """Return the times from now to each of the next events, in samples."""
        return np.cumsum(self._generator.standard_exponential(_BATCH)) * min(1 / self._per_sample, _NEVER)


def samples_in(runs: Index2) -> Index1:
    """Return the number of every sample in rows of (start, stop)."""
    lengths = runs[:, 1] - runs[:, 0]
    return np.repeat(runs[:, 1] - np.cumsum(lengths), lengths) + np.arange(lengths.sum())
