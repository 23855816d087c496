"""The frame of an estimator that works on a fixed number of symbols at a time, whatever the length of a burst."""

from abc import abstractmethod

import numpy as np

from ofdm_phy.arrays import Complex3, Index1
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator, ParamsT
from receiver.filters.windows import block_edges, per_symbol


class BlockEstimator(Estimator[ParamsT]):
    """Regroups bursts into blocks, and holds what is left over. Only `flush` makes a short block."""

    def __init__(self, waveform: Waveform, antennas: int, params: ParamsT, block_symbols: int) -> None:
        super().__init__(waveform, antennas, params)
        self._block_symbols = block_symbols
        self._held: list[Complex3] = []

    @abstractmethod
    def _estimate(self, received: Complex3, layout: Layout, edges: Index1) -> Complex3:
        """Return [block, antenna, carrier]."""

    def process(self, burst: Burst) -> Estimate | None:
        self._held.append(burst.received)
        self._last_burst_layout = burst.format.layout
        self._last_burst_symbols = len(burst.received)
        return self._answer(keep_symbols=sum(map(len, self._held)) % self._block_symbols)

    def flush(self) -> Estimate | None:
        return self._answer(keep_symbols=0)

    def _answer(self, keep_symbols: int) -> Estimate | None:
        count = sum(map(len, self._held)) - keep_symbols
        if not count:
            return None
        received = np.concatenate(self._held) if len(self._held) > 1 else self._held[0]
        self._held = [received[count:].copy()] if keep_symbols else []
        layout = self._last_burst_layout.ending_at(self._last_burst_symbols - keep_symbols, count)
        edges = block_edges(count, self._block_symbols, None)
        return Estimate(per_symbol(self._estimate(received[:count], layout, edges), edges), keep_symbols)
