"""One decoding of a word with a channel, and the new observation of the channel that it gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float1, Float2, Index1
from ofdm_phy.codes.tables import CodeTables
from ofdm_phy.codes.trellis_codes import TrellisCode
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.modulation.layout import Grid, Layout, cells_of
from receiver.detection.code_fit import Decoded, decode_and_measure, metric_of_noise
from receiver.detection.noise import equalise_weighted, noise_weights
from receiver.estimators.code_aided.blocks import observe
from receiver.estimators.code_aided.carrier_noise import CarrierWeights
from receiver.filters.denoiser import Denoiser
from receiver.filters.projection import Basis, analyse, synthesise
from receiver.filters.time_filters import apply_filter
from receiver.filters.windows import copy_into, per_symbol

_Result = tuple[Bits, Complex2, float, Complex3, Complex3, Complex3]
"""What `decode_and_measure` gives, and then a `Decoding`'s channel, responses and coefficients."""


class _Tables(NamedTuple):
    edges: Index1
    """Of one word's blocks."""
    basis: Basis
    grid: Grid
    code: CodeTables
    steps: Float1


@dataclass(eq=False, slots=True)
class Decoding:
    decoded: Decoded
    channel: Complex3
    """What it was decoded with."""
    responses: Complex3
    """[block, antenna, carrier] by least squares."""
    denoiser: Denoiser | None = None
    coefficients: Complex3 = field(default_factory=lambda: np.empty((0, 0, 0), np.complex64))
    """The responses along that denoiser's basis."""


@dataclass(eq=False, slots=True)
class ReceivedWord:
    """One word's symbols."""

    received: Complex3
    layout: Layout
    code_word: TrellisCode
    first_symbol: int
    edges: Index1
    times: list[int]
    """Of its blocks."""
    noise: CarrierWeights
    """`received` and the layout's gains are both multiplied by its amplitudes."""
    turn: complex = 1
    """What `received` is also multiplied by."""
    best: Decoding | None = None
    follows: bool = True
    """False where a new lock cut it off from the word before."""
    is_right: bool = False
    """Its burst's packets all pass with the `best` decodings."""

    @property
    def path_metric(self) -> float:
        return self.best.decoded.path_metric if self.best else float("inf")

    def observed(self, decoded: Decoded, channel: Complex3) -> Decoding:
        cells = self.layout.transmit(decoded.points)
        return Decoding(decoded, channel, observe(self.received, cells, channel, self.edges, self.noise.steps))

    def unweighted(self) -> tuple[Complex3, Complex3, Complex2]:
        """Return what was received, and the channel and the cells of the best decoding, as if there were no weights."""
        assert self.best is not None
        cells = self.layout.transmit(self.best.decoded.points)
        if (amplitudes := self.noise.amplitudes) is None:
            return self.received, self.best.channel, cells
        return self.received / amplitudes, self.best.channel, cells / amplitudes

    def decide(self, channel: Complex3) -> Bits:
        """Decode for the last time. Within a long word, some symbols may be noisier than the rest."""
        weights = None
        if self.best and len(self.received) > 1:
            weights = noise_weights(self.received, channel, self.layout.transmit(self.best.decoded.points))
        return self.code_word.decode(*equalise_weighted(self.received, channel, self.layout.grid, weights))

    def decode_filtered(self, series: Complex3, firsts: Index1, weights: Float2, denoiser: Denoiser) -> Decoding:
        """Decode with the channel that a filter along time makes of a `series` of coefficients."""
        result = _decode_filtered(self.received, series, firsts, weights, self._tables(self.layout, denoiser))
        return self._as_decodings([result], denoiser)[0]

    def decode_in_turn(
        self, received: Complex3, layout: Layout, series: Complex3, weights: Float2, denoiser: Denoiser
    ) -> list[Decoding]:
        """Decode this word and the like ones after it. A row of `weights` predicts a block from earlier words'."""
        return self._as_decodings(_decode_in_turn(received, series, weights, self._tables(layout, denoiser)), denoiser)

    def _tables(self, layout: Layout, denoiser: Denoiser) -> _Tables:
        return _Tables(self.edges, denoiser.basis, layout.grid, self.code_word.tables, self.noise.steps)

    def _as_decodings(self, results: list[_Result], denoiser: Denoiser) -> list[Decoding]:
        scale = metric_of_noise(self.code_word)
        return [
            Decoding(Decoded(bits, points, metric / scale), channel, responses, denoiser, coefficients)
            for bits, points, metric, channel, responses, coefficients in results
        ]


@kernel()
def _decode_filtered(received: Complex3, series: Complex3, firsts: Index1, weights: Float2, tables: _Tables) -> _Result:
    channel = per_symbol(synthesise(apply_filter(series, firsts, weights), tables.basis), tables.edges)
    bits, points, metric = decode_and_measure(received, channel, tables.grid, tables.code)
    responses = observe(received, cells_of(points, tables.grid), channel, tables.edges, tables.steps)
    return bits, points, metric, channel, responses, analyse(responses, tables.basis)


@kernel()
def _decode_in_turn(received: Complex3, earlier: Complex3, weights: Float2, tables: _Tables) -> list[_Result]:
    symbols = tables.edges[-1]
    blocks = len(tables.edges) - 1
    grid = tables.grid
    order = weights.shape[1]
    series = np.empty((order + len(weights), earlier.shape[1], earlier.shape[2]), np.complex64)
    copy_into(earlier[len(earlier) - order :], series)
    firsts = np.zeros(blocks, np.int64)
    results = []
    for word in range(len(weights) // blocks):
        rows = slice(word * symbols, (word + 1) * symbols)
        block = word * blocks
        own_grid = Grid(grid.alphabet[rows], grid.gain[rows], grid.spread[rows], grid.source)
        own = _Tables(tables.edges, tables.basis, own_grid, tables.code, tables.steps)
        result = _decode_filtered(received[rows], series[block:], firsts, weights[block : block + blocks], own)
        copy_into(result[-1], series[order + block :])
        results.append(result)
    return results
