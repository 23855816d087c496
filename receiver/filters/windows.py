"""Blocks of symbols, and sliding windows of those blocks."""

import functools
from typing import Any

import numpy as np

from ofdm_phy.arrays import Complex3, Index1, WideComplex3, frozen
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.vectors import flat

MAX_WINDOW_SYMBOLS = 4096


@functools.lru_cache(maxsize=64)
def block_edges(symbol_count: int, update_symbols: int, window_symbols: int | None) -> Index1:
    """Cut a burst into blocks of about `update_symbols`, sized so that a whole number of them makes the window."""
    if window_symbols:
        update_symbols = -(-window_symbols // -(-window_symbols // update_symbols))
    return frozen(np.append(np.arange(0, symbol_count, update_symbols), symbol_count))


@inlined
def copy_into(source: Any, target: Any) -> None:
    """Fill the start of `target`. numba's own assignment to a slice takes seconds to compile."""
    given = flat(source)
    wanted = flat(target)
    for n in range(len(given)):
        wanted[n] = given[n]


@kernel()
def per_symbol(per_block: Complex3, edges: Index1) -> Complex3:
    rows = np.empty((edges[-1] - edges[0], per_block.shape[1], per_block.shape[2]), np.complex64)
    given = flat(per_block)
    repeated = flat(rows)
    width = np.uint64(per_block.shape[1] * per_block.shape[2])
    for block in range(len(edges) - 1):
        for symbol in range(edges[block] - edges[0], edges[block + 1] - edges[0]):
            for n in range(width):
                repeated[np.uint64(symbol) * width + n] = given[np.uint64(block) * width + n]
    return rows


class SlidingSum:
    """Sums over the latest `window_symbols`, or over everything if that is None.

    Each sum is made anew from the blocks in its window, so no rounding error builds up, however long the stream.
    """

    def __init__(self, window_symbols: int | None) -> None:
        self._window = window_symbols or 0
        self._blocks: WideComplex3 = np.empty((0, 0, 0), np.complex128)
        self._lengths: Index1 = np.empty(0, np.int64)

    def push(self, block_sums: WideComplex3, edges: Index1, *, keep: bool = True) -> WideComplex3:
        """Take [block, ...] sums, and return the sum of the window that ends with each. Without `keep`, only look."""
        sums, blocks, lengths = _sum_windows(self._blocks, self._lengths, block_sums, edges, self._window)
        if keep:
            self._blocks = blocks
            self._lengths = lengths
        return sums


@kernel()
def _sum_windows(
    earlier: WideComplex3, earlier_lengths: Index1, blocks: WideComplex3, edges: Index1, window_symbols: int
) -> tuple[WideComplex3, WideComplex3, Index1]:
    """Also return the blocks that a later window may need, and their lengths. An endless window keeps one, of all."""
    first = len(earlier)
    count = len(earlier) + len(blocks)
    width = blocks.shape[1] * blocks.shape[2]
    totals = np.zeros((count + 1, width), np.complex128)
    lengths = np.empty(count, np.int64)
    sums = np.empty(blocks.shape, np.complex128)
    oldest = 0
    symbols = 0
    for block in range(count):
        own = flat(earlier[block] if block < first else blocks[block - first])
        lengths[block] = earlier_lengths[block] if block < first else edges[block - first + 1] - edges[block - first]
        for n in range(width):
            totals[block + 1, n] = totals[block, n] + own[n]
        symbols += lengths[block]
        while 0 < window_symbols <= symbols - lengths[oldest]:
            symbols -= lengths[oldest]
            oldest += 1
        if block >= first:
            window = flat(sums[block - first])
            for n in range(width):
                window[n] = totals[block + 1, n] - totals[np.uint64(oldest), n]
    if not window_symbols:
        return sums, sums[-1:].copy(), lengths[-1:]
    kept = np.empty((count - oldest, blocks.shape[1], blocks.shape[2]), np.complex128)
    for block in range(oldest, count):
        own = flat(earlier[block] if block < first else blocks[block - first])
        copy = flat(kept[block - oldest])
        for n in range(width):
            copy[n] = own[n]
    return sums, kept, lengths[oldest:]
