"""A segment as received, one decoding of it with a channel, and the new observation of the channel that that gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Complex3, Float1, Float2, Index1
from ofdm_phy.codes.tables import CodeTables
from ofdm_phy.codes.trellis_codes import TrellisCode
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.modulation.constellations import KNOWN
from ofdm_phy.modulation.layout import Grid, Layout, cells_of
from receiver.detection.code_fit import Decoded, decode_and_measure, metric_of_noise
from receiver.estimators.code_aided.blocks import observe
from receiver.estimators.code_aided.carrier_noise import CarrierWeights
from receiver.filters.denoiser import Denoiser
from receiver.filters.projection import Basis, analyse, synthesise
from receiver.filters.time_filters import apply_filter
from receiver.filters.windows import copy_into, per_symbol

_LEAST_PILOTS = 8  # fewer may oppose the right channel by chance

_Result = tuple[Bits, Complex2, float, Complex3, Complex3, Complex3]
"""What `decode_and_measure` gives, and then a `Decoding`'s channel, responses and coefficients."""


class _Tables(NamedTuple):
    edges: Index1
    """Of one segment's blocks."""
    basis: Basis
    grid: Grid
    code: CodeTables
    steps: Float1
    observes_twice: bool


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
class Segment:
    """Symbols that are decoded together."""

    received: Complex3
    layout: Layout
    code: TrellisCode | None
    """None for the training."""
    symbols: slice
    """Within the burst."""
    edges: Index1
    times: list[float]
    """Of its blocks."""
    noise: CarrierWeights
    """`received` and the layout's gains are both multiplied by its amplitudes."""
    observes_twice: bool
    """With QAM an observation keeps some of the prediction's error, on which a fast channel's predictor runs away."""
    turn: complex = 1
    """What `received` is also multiplied by."""
    best: Decoding | None = None
    follows: bool = True
    """False where a new lock cut it off from the segment before."""
    is_right: bool = False
    """Its burst's packets all pass with the `best` decodings."""
    doubt: float = 1.0
    """How much noisier than usual its observations are taken to be."""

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

    def decode(self, channel: Complex3, denoiser: Denoiser, leakage: Complex3 | None = None) -> Decoding:
        received = self.received if leakage is None else self.received - leakage
        return self._as_decodings([_decode(received, channel, self._tables(denoiser))], denoiser)[0]

    def decode_filtered(self, series: Complex3, firsts: Index1, weights: Float2, denoiser: Denoiser) -> Decoding:
        """Decode with the channel that a filter along time makes of a `series` of coefficients."""
        result = _decode_filtered(self.received, series, firsts, weights, self._tables(denoiser))
        return self._as_decodings([result], denoiser)[0]

    def decode_in_turn(
        self, received: Complex3, grid: Grid, codes: CodeTables, series: Complex3, weights: Float2, denoiser: Denoiser
    ) -> list[Decoding]:
        """Decode this segment and the rest of its run. A row of `weights` predicts a block from earlier segments'."""
        tables = _Tables(self.edges, denoiser.basis, grid, codes, self.noise.steps, self.observes_twice)
        return self._as_decodings(_decode_in_turn(received, series, weights, tables), denoiser)

    def _tables(self, denoiser: Denoiser) -> _Tables:
        assert self.code is not None
        return _Tables(
            self.edges, denoiser.basis, self.layout.grid, self.code.tables, self.noise.steps, self.observes_twice
        )

    def _as_decodings(self, results: list[_Result], denoiser: Denoiser) -> list[Decoding]:
        scale = metric_of_noise(self.code)
        return [
            Decoding(Decoded(bits, points, min(metric / scale, 10.0)), channel, responses, denoiser, coefficients)
            for bits, points, metric, channel, responses, coefficients in results
        ]


@kernel(writes=("points",))
def _read_uncoded(received: Complex3, channel: Complex3, coded: Byte2, grid: Grid, points: Complex2) -> bool:
    """Slice the signalling, which is BPSK outside the code. Return whether the pilots oppose the channel."""
    agreement = np.float32(0)
    pilots = 0
    for symbol in range(len(coded)):
        uncoded = np.uint8(0)
        for carrier in range(coded.shape[1]):
            uncoded |= np.uint8(coded[symbol, carrier] == KNOWN)
        for carrier in range(coded.shape[1] if uncoded else 0):
            if coded[symbol, carrier] != KNOWN:
                continue
            match = np.float32(0)
            for antenna in range(received.shape[1]):
                expected = channel[symbol, antenna, carrier] * grid.gain[symbol, carrier]
                match += (received[symbol, antenna, carrier] * expected.conjugate()).real
            if grid.alphabet[symbol, carrier] == KNOWN:
                agreement += match
                pilots += 1
            else:
                points[symbol, carrier] = 1 if match > 0 else -1
    return bool(pilots >= _LEAST_PILOTS and agreement < 0)


@kernel()
def _decode(received: Complex3, channel: Complex3, tables: _Tables) -> _Result:
    bits, points, metric = decode_and_measure(received, channel, tables.grid, tables.code)
    if _read_uncoded(received, channel, tables.code.alphabet, tables.grid, points):
        metric = np.inf  # the code cannot see a half turn
    cells = cells_of(points, tables.grid)
    responses = observe(received, cells, channel, tables.edges, tables.steps)
    if tables.observes_twice:
        nearer = per_symbol(synthesise(analyse(responses, tables.basis), tables.basis), tables.edges)
        responses = observe(received, cells, nearer, tables.edges, tables.steps)
    return bits, points, metric, channel, responses, analyse(responses, tables.basis)


@kernel()
def _decode_filtered(received: Complex3, series: Complex3, firsts: Index1, weights: Float2, tables: _Tables) -> _Result:
    blocks = synthesise(apply_filter(series, firsts, weights), tables.basis)
    return _decode(received, blocks if len(blocks) == len(received) else per_symbol(blocks, tables.edges), tables)


@kernel()
def _decode_in_turn(received: Complex3, earlier: Complex3, weights: Float2, tables: _Tables) -> list[_Result]:
    symbols = tables.edges[-1]
    blocks = len(tables.edges) - 1
    grid = tables.grid
    codes = tables.code
    outputs = len(codes.indices) * symbols // len(codes.alphabet)
    planes = len(codes.sources) * symbols // len(codes.alphabet)
    order = weights.shape[1]
    series = np.empty((order + len(weights), earlier.shape[1], earlier.shape[2]), np.complex64)
    copy_into(earlier[len(earlier) - order :], series)
    firsts = np.zeros(blocks, np.int64)
    results = []
    for n in range(len(weights) // blocks):
        rows = slice(n * symbols, (n + 1) * symbols)
        block = n * blocks
        own_grid = Grid(grid.alphabet[rows], grid.gain[rows], grid.spread[rows], grid.source)
        own_code = CodeTables(
            codes.alphabet[rows],
            codes.generators,
            codes.steps,
            codes.indices[n * outputs : (n + 1) * outputs],
            codes.kinds,
            codes.sources[n * planes : (n + 1) * planes],
            codes.sent_bits,
            codes.points,
            codes.components,
        )
        own = _Tables(tables.edges, tables.basis, own_grid, own_code, tables.steps, tables.observes_twice)
        result = _decode_filtered(received[rows], series[block:], firsts, weights[block : block + blocks], own)
        copy_into(result[-1], series[order + block :])
        results.append(result)
    return results
