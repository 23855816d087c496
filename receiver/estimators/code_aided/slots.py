"""Least squares from re-encoded words, over slots: runs of symbols short enough to share one channel."""

import functools

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Index1, frozen
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled

_SLOT_CELLS = 512


@functools.lru_cache(maxsize=64)
def slots_of(symbol_count: int, carrier_count: int) -> tuple[Index1, tuple[int, ...]]:
    """Return the slots' edges, and their middle symbols."""
    size = 1 << max(_SLOT_CELLS // carrier_count, 1).bit_length() - 1
    slots = max(round(symbol_count / size), 1)
    edges = np.arange(slots + 1) * symbol_count // slots
    return frozen(edges), tuple(((edges[:-1] + edges[1:] - 1) // 2).tolist())


@kernel()
def observe(received: Complex3, cells: Complex2, channel: Complex3, edges: Index1) -> Complex3:
    """Return [slot, antenna, carrier]: the `channel` that was decoded with, corrected by what it leaves unexplained.

    Dividing by the cells would raise the noise wherever QAM sends a weak one.
    """
    slots = np.zeros((len(edges) - 1, received.shape[1], received.shape[2]), np.complex64)
    for slot in range(len(slots)):
        energy = np.float32(0)
        first = np.uint64(edges[slot])
        end = np.uint64(edges[slot + 1])
        for symbol in range(first, end):
            for carrier in range(cells.shape[1]):
                energy += power_of(cells[symbol, carrier])
        step = np.float32(cells.shape[1] / energy)
        share = np.float32(1 / (end - first))
        for symbol in range(first, end):
            for antenna in range(received.shape[1]):
                for carrier in range(cells.shape[1]):
                    cell = cells[symbol, carrier]
                    path = channel[symbol, antenna, carrier]
                    miss = (received[symbol, antenna, carrier] - path * cell) * cell.conjugate()
                    slots[slot, antenna, carrier] += scaled(path, share) + scaled(miss, step)
    return slots
