"""Decision-directed estimation: slice with the present estimate, then least squares on the decisions.

On carrier k of symbol i, y[i, k] = H[k] s[i, k] + noise. H starts from each burst's training. Then, for each block of
`update_symbols`, and `iterations` times over, with B the denoiser's basis:

    s[i, k] = the point nearest y[i, k] / H[k]                       over the block, with the antennas combined
    G[k]    = sum_i y[i, k] conj(s[i, k]) / sum_i |s[i, k]|^2        over the latest `window` symbols
    H       = B B^H G

Assumes a channel that is steady over the window. At low SNR wrong decisions confirm the estimate that made them, and it
drifts away until the next training. Other estimators close with the same steps, as `DecisionSteps`.
"""

import itertools

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Array, Complex3, Index1, WideComplex3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.layout import Grid, Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.detection.equaliser import decide
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.needs import unmet_training_need
from receiver.estimators.training import train
from receiver.filters.denoiser import DelayParams, Denoiser, denoiser_for
from receiver.filters.least_squares import correlate_blocks, least_squares
from receiver.filters.windows import MAX_WINDOW_SYMBOLS, SlidingSum, block_edges, per_symbol

_CHUNK_CELLS = 2048  # more make fewer calls, and spill out of the nearest cache


@kernel()
def _correlate_decisions(received: Complex3, estimates: Complex3, edges: Index1, grid: Grid) -> WideComplex3:
    """A few symbols at a time, so that what is made on the way stays in the cache."""
    sums = np.zeros((len(estimates), received.shape[1] + 1, received.shape[2]), np.complex128)
    span = np.zeros(2, np.int64)
    for block in range(len(estimates)):
        count = edges[block + 1] - edges[block]
        pieces = -(-count * received[0].size // _CHUNK_CELLS)
        span[1] = step = -(-count // pieces)
        channel = per_symbol(estimates[block : block + 1], span)
        total = flat(sums[block])
        for first in range(edges[block], edges[block + 1], step):
            span[1] = min(step, edges[block + 1] - first)
            own = received[first : first + span[1]]
            end = first + span[1]
            part = Grid(grid.alphabet[first:end], grid.gain[first:end], grid.spread[first:end], grid.source)
            for n, value in enumerate(flat(correlate_blocks(own, decide(own, channel[: span[1]], part), span))):
                total[n] += value
    return sums


class DecisionSteps:
    def __init__(self, denoiser: Denoiser, window_symbols: int | None) -> None:
        self._denoiser = denoiser
        self._sliding = SlidingSum(window_symbols)

    def refine(self, received: Complex3, layout: Layout, estimates: Array, edges: Index1, steps: int) -> Array:
        """Improve [block, antenna, carrier] estimates. Only the last step's decisions stay in the window."""
        for remaining in reversed(range(steps)):
            sums = self._sliding.push(
                _correlate_decisions(received, estimates, edges, layout.grid), edges, keep=not remaining
            )
            estimates = self._denoiser.project(least_squares(sums))
        return estimates


class DecisionDirectedParams(DelayParams):
    window: int | None = Field(50, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols in the sliding window. Null for one that grows without end."""
    update_symbols: int = Field(25, ge=1, le=MAX_WINDOW_SYMBOLS)
    """Symbols between updates."""
    iterations: int = Field(2, ge=1, le=16)
    """Rounds of slicing and least squares at each update."""


class DecisionDirected(Estimator[DecisionDirectedParams]):
    name = "decision-directed"
    summary = "Slicing and least squares in turn, from the training on"
    params_model = DecisionDirectedParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: DecisionDirectedParams) -> str | None:
        return unmet_training_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: DecisionDirectedParams) -> None:
        super().__init__(waveform, antennas, params)
        self._denoiser = denoiser_for(waveform, params)
        self._steps = DecisionSteps(self._denoiser, params.window)

    def process(self, burst: Burst) -> Estimate:
        edges = block_edges(len(burst.received), self.params.update_symbols, self.params.window)
        estimates: list[Array] = [train(burst, self._denoiser)[0]]
        for start, stop in itertools.pairwise(edges.tolist()):
            received = burst.received[start:stop]
            whole = np.array([0, stop - start])
            estimates.append(
                self._steps.refine(received, burst.layout[start:stop], estimates[-1], whole, self.params.iterations)
            )
        return Estimate(per_symbol(np.concatenate(estimates[1:]), edges))
