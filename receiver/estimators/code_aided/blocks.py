"""Least squares from re-encoded words, over coherence blocks: runs of symbols short enough to share one channel."""

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, Float1, Index1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled


@kernel()
def observe(received: Complex3, cells: Complex2, channel: Complex3, edges: Index1, steps: Float1) -> Complex3:
    """Return [block, antenna, carrier]: the `channel` that was decoded with, corrected by what it leaves unexplained.

    Dividing by the cells would raise the noise wherever QAM sends a weak one. `steps` scale each carrier's correction.
    """
    blocks = np.zeros((len(edges) - 1, received.shape[1], received.shape[2]), np.complex64)
    for block in range(len(blocks)):
        energy = np.float32(0)
        first = np.uint64(edges[block])
        end = np.uint64(edges[block + 1])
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
                    blocks[block, antenna, carrier] += scaled(path, share) + scaled(miss, step * steps[carrier])
    return blocks
