"""Blocks of symbols, and sliding windows of those blocks."""

import functools

import numpy as np

from ofdm_phy.arrays import Complex3, Index1, WideComplex3, frozen
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.layout import Layout
from receiver.burst import Burst

MAX_WINDOW_SYMBOLS = 4096


@functools.lru_cache(maxsize=64)
def block_edges(symbol_count: int, update_symbols: int, window_symbols: int | None) -> Index1:
    """Cut a burst into blocks of about `update_symbols`, sized so that a whole number of them makes the window."""
    if window_symbols:
        update_symbols = -(-window_symbols // -(-window_symbols // update_symbols))
    return frozen(np.append(np.arange(0, symbol_count, update_symbols), symbol_count))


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


class WholeBlocks:
    """Regroups bursts into blocks of a fixed number of symbols, and holds what is left over."""

    def __init__(self, block_symbols: int) -> None:
        self._block_symbols = block_symbols
        self._held: list[Complex3] = []

    @property
    def held_symbols(self) -> int:
        return sum(map(len, self._held))

    def take(self, burst: Burst) -> tuple[Complex3, Layout, Index1] | None:
        """Return the symbols, layout and edges of the blocks that are now whole."""
        self._held.append(burst.received)
        self._layout = burst.format.layout
        self._stop = len(burst.received)
        return self._take(self.held_symbols // self._block_symbols * self._block_symbols)

    def take_rest(self) -> tuple[Complex3, Layout, Index1] | None:
        return self._take(self.held_symbols)

    def _take(self, count: int) -> tuple[Complex3, Layout, Index1] | None:
        if not count:
            return None
        received = np.concatenate(self._held) if len(self._held) > 1 else self._held[0]
        self._held = [received[count:].copy()] if count < len(received) else []
        layout = self._layout.ending_at(self._stop - self.held_symbols, count)
        return received[:count], layout, block_edges(count, self._block_symbols, None)


class SlidingSum:
    """Sums over the latest `window_symbols`, or over everything if that is None.

    Each sum is made anew from the blocks in its window, so no rounding error builds up, however long the stream.
    """

    def __init__(self, window_symbols: int | None) -> None:
        self._window = window_symbols or 0
        self._kept = np.empty((0, 0, 0), np.complex128), np.empty(0, np.int64)

    def push(self, block_sums: WideComplex3, edges: Index1, *, keep: bool = True) -> WideComplex3:
        """Take [block, ...] sums, and return the sum of the window that ends with each. Without `keep`, only look."""
        sums, blocks, lengths = _sum_windows(*self._kept, block_sums, edges, self._window)
        if keep:
            self._kept = blocks, lengths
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
            symbols = symbols - lengths[oldest]
            oldest = oldest + 1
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
