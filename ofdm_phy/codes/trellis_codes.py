"""The K=7 convolutional code on the cells of a word, punctured and interleaved."""

import functools
import itertools

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Float2, Index1, Unsigned1, Unsigned2, frozen, table
from ofdm_phy.codes import convolutional
from ofdm_phy.codes.base import Code
from ofdm_phy.codes.convolutional import RATE_HALF, TAIL_BITS
from ofdm_phy.codes.interleaving import frequency_interleaver
from ofdm_phy.codes.tables import CodeTables, decode_word, encode_word
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.modulation.constellations import BITS
from ofdm_phy.modulation.mapping import BitMap


class TrellisCode(Code):
    tables: CodeTables

    def encode(self, bits: Bits) -> Complex2:
        """`bits` may run on past the tail, to give the padding."""
        return encode_word(bits, self.tables)

    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        return decode_word(equalised, reliability, self.tables)

    def segments(self, edges: tuple[int, ...]) -> list["TrellisCode"]:
        """Return codes for the runs of the word's symbols between these `edges`, to decode each on its own."""
        return open_segments(self.tables, edges)


class PuncturedCode(TrellisCode):
    """A terminated word of the rate-1/2 code. `positions` indices each output among the cells' bits; -1 is unsent."""

    def __init__(self, symbols: slice, burst_alphabet: Byte2, positions: Index1) -> None:
        super().__init__(symbols, burst_alphabet)
        self.steps = len(positions) // 2
        self.info_bits = self.steps - TAIL_BITS
        bit_map = BitMap(self.alphabet)
        outputs = np.flatnonzero(positions >= 0)
        steps = self.steps + TAIL_BITS + 1  # the encoder runs on to a zero, for the cells' bits that no output fills
        sources = np.full(self.cell_bits, steps - 1)
        sources[positions[outputs]] = outputs % 2 * steps + outputs // 2
        self.tables = CodeTables(
            table(self.alphabet, np.uint8),
            table(RATE_HALF, np.uint8),
            steps,
            table(bit_map.indices(positions), np.uint32),
            table(bit_map.kinds, np.uint8),
            table(bit_map.sources(sources), np.uint32),
            self.cell_bits,
        )


class RepeatedCode(TrellisCode):
    """Fills every symbol as `pattern` fills its one, and is quick to make. Padding follows the tail, as in 802.11a."""

    def __init__(self, symbols: slice, burst_alphabet: Byte2, pattern: PuncturedCode, info_bits: int) -> None:
        self.symbols = symbols
        self.alphabet = burst_alphabet[symbols]
        self.info_bits = info_bits
        self._pattern = pattern
        count = len(self.alphabet)
        one = pattern.tables
        self.steps = count * pattern.steps
        self.cell_bits = count * pattern.cell_bits
        indices, sources = _repeat_tables(one, count, self.steps)
        indices = frozen(indices[: 2 * (info_bits + TAIL_BITS)])
        sources = frozen(sources)
        self.tables = CodeTables(self.alphabet, one.generators, self.steps, indices, one.kinds, sources, self.cell_bits)

    def segments(self, edges: tuple[int, ...]) -> list[TrellisCode]:
        """These take the padding for data."""
        return [_repeated_segment(self._pattern, end - first) for first, end in itertools.pairwise(edges)]


class OpenSegment(TrellisCode):
    """Some `symbols` of a word. Six unsent steps at each end let the trellis start and stop in any state.

    The bits near the ends are therefore less sure than in the whole word, and serve only as tentative pilots.
    """

    def __init__(self, symbols: slice, whole: CodeTables, steps: slice) -> None:
        super().__init__(symbols, whole.alphabet)
        size = self.alphabet.size
        cells = slice(symbols.start * whole.alphabet.shape[1], symbols.stop * whole.alphabet.shape[1])
        planes = BITS[whole.kinds].sum()
        plane, cell = np.divmod(whole.indices[2 * steps.start : 2 * steps.stop].astype(np.int64), whole.alphabet.size)
        is_sent = (plane < planes) & (cell >= cells.start) & (cell < cells.stop)
        indices = np.where(is_sent, plane * size + cell - cells.start, planes * size)
        self.info_bits = TAIL_BITS + steps.stop - steps.start
        encoded = self.info_bits + TAIL_BITS + 1  # on to a zero, as in `PuncturedCode`
        generator, step = np.divmod(whole.sources[:, cells].astype(np.int64), whole.steps)
        is_own = (step >= steps.start) & (step < steps.stop)
        sources = np.where(is_own, generator * encoded + step - steps.start + TAIL_BITS, encoded - 1)
        self.tables = CodeTables(
            table(self.alphabet, np.uint8),
            whole.generators,
            encoded,
            table(np.pad(indices, 2 * TAIL_BITS, constant_values=planes * size), np.uint32),
            whole.kinds,
            table(sources, np.uint32),
            self.cell_bits,
        )


def open_segments(whole: CodeTables, edges: tuple[int, ...]) -> list[TrellisCode]:
    """Every interleaver here works within a symbol, so a run of symbols holds a run of the trellis's steps."""
    plane, cell = np.divmod(whole.indices, whole.alphabet.size)
    outputs = np.flatnonzero(plane < BITS[whole.kinds].sum())
    symbols = cell[outputs] // whole.alphabet.shape[1]
    firsts = np.searchsorted(np.maximum.accumulate(symbols), edges)
    starts = outputs.take(firsts, mode="clip") // 2
    stops = outputs.take(firsts - 1, mode="clip") // 2 + 1
    return [
        OpenSegment(slice(*rows), whole, slice(int(start), int(max(start, stop))))
        for rows, start, stop in zip(itertools.pairwise(edges), starts[:-1], stops[1:], strict=True)
    ]


@functools.lru_cache(maxsize=128)
def _repeated_segment(pattern: PuncturedCode, count: int) -> TrellisCode:
    alphabet = frozen(pattern.alphabet.repeat(count, axis=0))
    whole = RepeatedCode(slice(None), alphabet, pattern, count * pattern.steps - TAIL_BITS)
    return open_segments(whole.tables, (0, count))[0]


@kernel()
def _repeat_tables(one: CodeTables, count: int, steps: int) -> tuple[Unsigned1, Unsigned2]:
    width = one.alphabet.size
    outputs = len(one.indices)
    planes = len(one.sources)
    indices = np.empty(count * outputs, np.uint32)
    sources = np.empty((planes, count * width), np.uint32)
    firsts = np.empty(outputs, np.uint32)
    strides = np.empty(outputs, np.uint32)
    for n, index in enumerate(one.indices):  # after the planes comes the one zero that all unsent outputs find
        firsts[n] = index + index // width * width * (count - 1)
        strides[n] = width * (index < planes * width)
    for symbol in range(count):
        for n in range(outputs):
            indices[np.uint64(symbol * outputs + n)] = firsts[n] + strides[n] * np.uint32(symbol)
    for plane in range(planes):
        for cell in range(width):
            generator, step = divmod(np.int64(one.sources[plane, cell]), one.steps)
            for symbol in range(count):
                sources[plane, np.uint64(symbol * width + cell)] = generator * steps + step + symbol * (outputs // 2)
    return indices, sources


def interleaved_code(rate: str, symbols: slice, burst_alphabet: Byte2) -> PuncturedCode:
    interleaver = frequency_interleaver(BITS[burst_alphabet[symbols]])
    return PuncturedCode(symbols, burst_alphabet, punctured_positions(rate, interleaver))


def punctured_positions(rate: str, interleaver: Index1) -> Index1:
    """Return `PuncturedCode`'s positions, where `interleaver[n]` is the position of the n-th bit that is sent."""
    sent = convolutional.sent_outputs(rate, len(interleaver))
    positions = np.full(len(sent), -1)
    positions[sent] = interleaver[: sent.sum()]
    return positions
