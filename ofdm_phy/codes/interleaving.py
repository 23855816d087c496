"""The interleaver of our own waveforms."""

import math

import numpy as np

from ofdm_phy.arrays import Array, Index1

_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2


def golden_stride(count: int) -> Index1:
    """Return a permutation that keeps any few neighbours far apart."""
    stride = max(1, round(count * _GOLDEN_SECTION))
    while math.gcd(stride, count) > 1:
        stride += 1
    return np.arange(count) * stride % max(count, 1)


def frequency_interleaver(room: Array) -> Index1:
    """Spread neighbours over the band, symbol by symbol, where each [symbol, carrier] cell has `room` for so many."""
    counts = room.sum(axis=1)
    orders = {count: golden_stride(count) for count in set(counts.tolist())}
    return np.concatenate(
        [start + orders[count] for start, count in zip(counts.cumsum() - counts, counts, strict=True)]
    )
