"""How a burst is cut into segments, which are decoded in turn, and those into blocks, which each share one channel."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Index1, frozen, table
from ofdm_phy.codes.mixed_psk import MixedPskCode
from ofdm_phy.codes.tables import CodeTables
from ofdm_phy.codes.trellis_codes import RepeatedCode, TrellisCode
from ofdm_phy.modulation.constellations import LEAST_DISTANCES
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.standards.bursts import BurstFormat

_BLOCK_CELLS = 512  # larger blocks average more noise and save work; smaller ones follow faster fading
_SEGMENT_CELLS = 2000  # longer segments lose less at their open ends, and wait longer for their decisions
_SEGMENT_CYCLES = 0.06  # of Doppler, times the points' least distance; fewer predict better, at more work
_LEAST_SEGMENT_BITS = 96  # in a shorter segment the code protects next to nothing


class Pace(NamedTuple):
    segment_symbols: int
    block_symbols: int


class Cut(NamedTuple):
    """One segment of a burst format."""

    symbols: slice
    code: TrellisCode | None
    """None for the training."""
    layout: Layout
    edges: Index1
    """Of its blocks, from its own first symbol."""
    middles: tuple[float, ...]


class Run(NamedTuple):
    """Segments in a row that are so alike that one call can decode them all."""

    cuts: list[Cut]
    tables: CodeTables | None
    """Their codes' tables, one after the other."""


class Plan(NamedTuple):
    runs: list[Run]
    has_whole_words: bool
    """The segments' decisions are then the words', and the CRCs can judge them."""
    block_starts: list[int]


def slow_pace(carriers: int) -> Pace:
    return Pace(max(_SEGMENT_CELLS // carriers, 1), _power_of_two(_BLOCK_CELLS / carriers))


def pace_for(form: BurstFormat, doppler_cycles: float) -> Pace:
    """The faster the channel and the denser the constellation, the shorter the segments."""
    slow = slow_pace(form.layout.gain.shape[1])
    wanted = _SEGMENT_CYCLES * least_distance(form) / max(doppler_cycles, 1e-9)
    if wanted >= slow.segment_symbols or slow.segment_symbols == 1:
        return slow
    word = form.words[-1]
    least = math.ceil(_LEAST_SEGMENT_BITS * len(word.alphabet) / (word.info_bits + _LEAST_SEGMENT_BITS / 4) - 0.1)
    segment = min(max(_power_of_two(wanted), least), slow.segment_symbols)
    return Pace(segment, min(_power_of_two(wanted / 2), slow.block_symbols))


@functools.lru_cache(maxsize=16)
def least_distance(form: BurstFormat) -> float:
    return float(LEAST_DISTANCES[form.layout.alphabet[-1]].min())


def _power_of_two(most: float) -> int:
    return int(2 ** (max(int(most), 1).bit_length() - 1))


def _even_edges(count: int, size: int) -> Index1:
    parts = max(round(count / size), 1)
    return frozen(np.arange(parts + 1) * count // parts)


@functools.lru_cache(maxsize=256)
def _blocks(count: int, size: int) -> tuple[Index1, tuple[float, ...]]:
    edges = _even_edges(count, size)
    return edges, tuple(((edges[:-1] + edges[1:] - 1) / 2).tolist())


@functools.lru_cache(maxsize=16)
def plan_for(form: BurstFormat, pace: Pace) -> Plan:
    spans: list[tuple[int, int, TrellisCode | None]] = []
    if training := form.words[0].symbols.start:
        spans.append((0, training, None))
    has_whole_words = True
    for word in form.words:
        assert isinstance(word, TrellisCode)
        first = word.symbols.start
        count = len(word.alphabet)
        # An anchor is acquired whole. A word that ends in padding cannot encode that from its bits.
        if isinstance(word, MixedPskCode) or (count < 2 * pace.segment_symbols and not isinstance(word, RepeatedCode)):
            spans.append((first, first + count, word))
            continue
        has_whole_words = False
        edges = (*range(0, max(count - pace.segment_symbols // 2, 1), pace.segment_symbols), count)
        for (start, end), code in zip(itertools.pairwise(edges), word.segments(edges), strict=True):
            spans.append((first + start, first + end, code))
    cuts = [
        Cut(slice(start, end), code, form.layout[start:end], *_blocks(end - start, pace.block_symbols))
        for start, end, code in spans
    ]
    runs = [_run(list(like)) for _, like in itertools.groupby(cuts, _likeness)]
    block_starts = [cut.symbols.start + edge for cut in cuts for edge in cut.edges[:-1].tolist()]
    return Plan(runs, has_whole_words, block_starts)


def _likeness(cut: Cut) -> object:
    if cut.code is None:
        return None
    own = cut.code.tables
    return own.alphabet.shape, own.steps, own.sent_bits, own.indices.shape, own.kinds.tobytes(), own.points.size


def _run(cuts: list[Cut]) -> Run:
    codes = [cut.code.tables for cut in cuts if cut.code]
    if len(codes) < 2:
        return Run(cuts, None)
    joined = {
        name: np.concatenate([getattr(each, name) for each in codes]) for name in ("alphabet", "indices", "sources")
    }
    return Run(cuts, codes[0]._replace(**{name: table(array, array.dtype) for name, array in joined.items()}))
