"""One try at decoding a word with a channel, and the new observation of the channel that it gives."""

from dataclasses import dataclass, field

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float2, Index1
from ofdm_phy.kernels import kernel
from ofdm_phy.layout import Grid, Layout, cells_of
from ofdm_phy.word_code import WordCode
from ofdm_phy.words import TrellisWord
from receiver.code_fit import Decoded, decode_and_measure, excess_of_noise
from receiver.estimators.denoiser import Denoiser
from receiver.estimators.projection import Basis, analyse, synthesise
from receiver.estimators.slots import observe
from receiver.estimators.time_filters import apply_filter
from receiver.estimators.windows import per_symbol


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
        bits, points, excess, channel, responses, coefficients = _try_filtered(
            self.received, series, firsts, weights, self.edges, denoiser.basis, self.layout.grid, self.word.code
        )
        return Try(
            Decoded(bits, points, excess / excess_of_noise(self.word)), channel, responses, denoiser, coefficients
        )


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
) -> tuple[Bits, Complex2, float, Complex3, Complex3, Complex3]:
    channel = per_symbol(synthesise(apply_filter(series, firsts, weights), basis), edges)
    bits, points, excess = decode_and_measure(received, channel, grid, code)
    responses = observe(received, cells_of(points, grid), channel, edges)
    return bits, points, excess, channel, responses, analyse(responses, basis)
