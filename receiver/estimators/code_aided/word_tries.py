"""One try at decoding a word with a channel, and the new observation of the channel that it gives."""

from dataclasses import dataclass, field

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float2, Index1
from ofdm_phy.codes.word_code import WordCode
from ofdm_phy.codes.words import TrellisWord
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.layout import Grid, Layout, cells_of
from receiver.detection.code_fit import Decoded, decode_and_measure, excess_of_noise
from receiver.estimators.code_aided.slots import observe
from receiver.filters.denoiser import Denoiser
from receiver.filters.projection import Basis, analyse, synthesise
from receiver.filters.time_filters import apply_filter
from receiver.filters.windows import per_symbol

_Result = tuple[Bits, Complex2, float, Complex3, Complex3, Complex3]


@dataclass(eq=False, slots=True)
class Try:
    decoded: Decoded
    channel: Complex3
    """What it was decoded with."""
    responses: Complex3
    """[slot, antenna, carrier] by least squares."""
    denoiser: Denoiser | None = None
    coefficients: Complex3 = field(default_factory=lambda: np.empty((0, 0, 0), np.complex64))
    """The responses along that denoiser's basis."""


@dataclass(eq=False, slots=True)
class Unit:
    """One word's symbols."""

    received: Complex3
    layout: Layout
    word: TrellisWord
    first_symbol: int
    edges: Index1
    times: list[int]
    """Of its slots."""
    best: Try | None = None
    follows: bool = True
    """False where a new lock cut it off from the unit before."""
    is_right: bool = False
    """Its burst's packets all pass with the `best` tries."""

    @property
    def doubt(self) -> float:
        return self.best.decoded.doubt if self.best else float("inf")

    def observed(self, decoded: Decoded, channel: Complex3) -> Try:
        return Try(decoded, channel, observe(self.received, self.layout.transmit(decoded.points), channel, self.edges))

    def try_filtered(self, series: Complex3, firsts: Index1, weights: Float2, denoiser: Denoiser) -> Try:
        """Decode with the channel that a filter along time makes of a `series` of coefficients."""
        tables = self.edges, denoiser.basis, self.layout.grid, self.word.code
        return self._as_tries([_try_filtered(self.received, series, firsts, weights, *tables)], denoiser)[0]

    def try_in_turn(
        self, received: Complex3, layout: Layout, series: Complex3, weights: Float2, denoiser: Denoiser
    ) -> list[Try]:
        """Decode this word and the like ones after it. A row of `weights` predicts a slot from earlier words'."""
        tables = self.edges, denoiser.basis, layout.grid, self.word.code
        return self._as_tries(_try_in_turn(received, series, weights, *tables), denoiser)

    def _as_tries(self, results: list[_Result], denoiser: Denoiser) -> list[Try]:
        unit = excess_of_noise(self.word)
        return [
            Try(Decoded(bits, points, excess / unit), channel, responses, denoiser, coefficients)
            for bits, points, excess, channel, responses, coefficients in results
        ]


@kernel()
def _try_filtered(
    received: Complex3,
    series: Complex3,
    firsts: Index1,
    weights: Float2,
    edges: Index1,
    basis: Basis,
    grid: Grid,
    code: WordCode,
) -> _Result:
    channel = per_symbol(synthesise(apply_filter(series, firsts, weights), basis), edges)
    bits, points, excess = decode_and_measure(received, channel, grid, code)
    responses = observe(received, cells_of(points, grid), channel, edges)
    return bits, points, excess, channel, responses, analyse(responses, basis)


@kernel()
def _try_in_turn(
    received: Complex3, earlier: Complex3, weights: Float2, edges: Index1, basis: Basis, grid: Grid, code: WordCode
) -> list[_Result]:
    symbols = edges[-1]
    slots = len(edges) - 1
    known = weights.shape[1]
    series = np.empty((known + len(weights), earlier.shape[1], earlier.shape[2]), np.complex64)
    results = []
    latest = flat(earlier[len(earlier) - known :])
    firsts = np.zeros(slots, np.int64)
    place = flat(series)
    for n in range(len(latest)):
        place[n] = latest[n]
    for word in range(len(weights) // slots):
        rows = slice(word * symbols, (word + 1) * symbols)
        slot = word * slots
        own = Grid(grid.alphabet[rows], grid.gain[rows], grid.spread[rows], grid.source)
        result = _try_filtered(
            received[rows], series[slot:], firsts, weights[slot : slot + slots], edges, basis, own, code
        )
        observed = flat(result[-1])
        place = flat(series[known + slot :])
        for n in range(len(observed)):
            place[n] = observed[n]
        results.append(result)
    return results
