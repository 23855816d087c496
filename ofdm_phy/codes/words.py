"""Words: how information bits fill the data cells of some symbols, and how they are read back."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ofdm_phy.arrays import Array, Bits, Byte2, Complex2, Float1, Float2, Index1, Place1, Place2, frozen, table
from ofdm_phy.codes import convolutional
from ofdm_phy.codes.convolutional import RATE_HALF, TAIL_BITS
from ofdm_phy.codes.word_code import WordCode, decode_word, encode_word
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.modulation.constellations import BITS
from ofdm_phy.modulation.mapping import BitMap, demap, hard_bits, map_bits

_GOLDEN_SECTION = (3 - math.sqrt(5)) / 2


class Word(ABC):
    """Arrays here are [symbol, active carrier], and cover the word's own `symbols` of the burst."""

    info_bits: int

    def __init__(self, symbols: slice, burst_alphabet: Byte2) -> None:
        self.symbols = symbols
        self.alphabet = burst_alphabet[symbols]
        self.cell_bits = int(BITS[self.alphabet].sum())

    def info_bits_by_symbol(self) -> Index1:
        """Share out the information bits among the symbols, by the room in each."""
        through_symbol = BITS[self.alphabet].sum(axis=1).cumsum() * self.info_bits // self.cell_bits
        return np.asarray(np.diff(through_symbol, prepend=0))

    @abstractmethod
    def encode(self, bits: Bits) -> Complex2:
        """Return the constellation points for `info_bits` bits."""

    @abstractmethod
    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        """Return the likeliest bits. `reliability` is proportional to the inverse of each cell's noise power."""

    def decode_soft(self, equalised: Complex2, reliability: Float2) -> Float1 | None:
        """Return ln P(1)/P(0) for each of the cells' bits, given the whole word; or None, with no soft decoder."""
        return None


class UncodedWord(Word):
    def __init__(self, symbols: slice, burst_alphabet: Byte2) -> None:
        super().__init__(symbols, burst_alphabet)
        self.info_bits = self.cell_bits
        bit_map = BitMap(self.alphabet)
        in_order = np.arange(self.cell_bits)
        self._kinds = bit_map.kinds
        self._places = bit_map.places(in_order)
        self._sources = bit_map.sources(in_order)

    def encode(self, bits: Bits) -> Complex2:
        return map_bits(bits, self._sources, self.alphabet)

    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        return hard_bits(demap(equalised, reliability, self.alphabet, self._kinds), self._places)

    def decode_soft(self, equalised: Complex2, reliability: Float2) -> Float1:
        return np.asarray(demap(equalised, reliability, self.alphabet, self._kinds)[self._places])


class TrellisWord(Word):
    code: WordCode

    def encode(self, bits: Bits) -> Complex2:
        """`bits` may run on past the tail, to give the padding."""
        return encode_word(bits, self.code)

    def decode(self, equalised: Complex2, reliability: Float2) -> Bits:
        return decode_word(equalised, reliability, self.code)


class CodedWord(TrellisWord):
    """A terminated word of the rate-1/2 code. `positions` places each output among the cells' bits; -1 is unsent."""

    def __init__(self, symbols: slice, burst_alphabet: Byte2, positions: Index1) -> None:
        super().__init__(symbols, burst_alphabet)
        self.steps = len(positions) // 2
        self.info_bits = self.steps - TAIL_BITS
        bit_map = BitMap(self.alphabet)
        outputs = np.flatnonzero(positions >= 0)
        steps = self.steps + TAIL_BITS + 1  # the encoder runs on to a zero, for the cells' bits that no output fills
        sources = np.full(self.cell_bits, steps - 1)
        sources[positions[outputs]] = outputs % 2 * steps + outputs // 2
        self.code = WordCode(
            table(self.alphabet, np.uint8),
            table(RATE_HALF, np.uint8),
            steps,
            table(bit_map.places(positions), np.uint32),
            table(bit_map.kinds, np.uint8),
            table(bit_map.sources(sources), np.uint32),
            self.cell_bits,
        )


class RepeatedWord(TrellisWord):
    """Fills every symbol as `pattern` fills its one, and is quick to make. Padding follows the tail, as in 802.11a."""

    def __init__(self, symbols: slice, burst_alphabet: Byte2, pattern: CodedWord, info_bits: int) -> None:
        self.symbols = symbols
        self.alphabet = burst_alphabet[symbols]
        self.info_bits = info_bits
        count = len(self.alphabet)
        one = pattern.code
        self.steps = count * pattern.steps
        self.cell_bits = count * pattern.cell_bits
        places, sources = _repeat_tables(one, count, self.steps)
        places = frozen(places[: 2 * (info_bits + TAIL_BITS)])
        sources = frozen(sources)
        self.code = WordCode(self.alphabet, one.generators, self.steps, places, one.kinds, sources, self.cell_bits)


@kernel()
def _repeat_tables(one: WordCode, count: int, steps: int) -> tuple[Place1, Place2]:
    width = one.alphabet.size
    outputs = len(one.places)
    planes = len(one.sources)
    places = np.empty(count * outputs, np.uint32)
    sources = np.empty((planes, count * width), np.uint32)
    firsts = np.empty(outputs, np.uint32)
    strides = np.empty(outputs, np.uint32)
    for n, place in enumerate(one.places):  # after the planes comes the one zero that all unsent outputs find
        firsts[n] = place + place // width * width * (count - 1)
        strides[n] = width * (place < planes * width)
    for symbol in range(count):
        for n in range(outputs):
            places[np.uint64(symbol * outputs + n)] = firsts[n] + strides[n] * np.uint32(symbol)
    for plane in range(planes):
        for cell in range(width):
            generator, step = divmod(np.int64(one.sources[plane, cell]), one.steps)
            for symbol in range(count):
                sources[plane, np.uint64(symbol * width + cell)] = generator * steps + step + symbol * (outputs // 2)
    return places, sources


def interleaved_word(rate: str, symbols: slice, burst_alphabet: Byte2) -> CodedWord:
    interleaver = frequency_interleaver(BITS[burst_alphabet[symbols]])
    return CodedWord(symbols, burst_alphabet, punctured_positions(rate, interleaver))


def punctured_positions(rate: str, interleaver: Index1) -> Index1:
    """Return `CodedWord`'s positions, where `interleaver[n]` is the place of the n-th bit that is sent."""
    sent = convolutional.sent_outputs(rate, len(interleaver))
    positions = np.full(len(sent), -1)
    positions[sent] = interleaver[: sent.sum()]
    return positions


def golden_stride(count: int) -> Index1:
    """Return a permutation that keeps any few neighbours far apart."""
    stride = max(1, round(count * _GOLDEN_SECTION))
    while math.gcd(stride, count) > 1:
        stride += 1
    return np.arange(count) * stride % max(count, 1)


def frequency_interleaver(room: Array) -> Index1:
    """Spread neighbours over the band, symbol by symbol, where each [symbol, carrier] cell has `room` for so many."""
    counts = room.sum(axis=1)
    orders = {count: golden_stride(count) for count in set(counts.tolist())}
    return np.concatenate(
        [start + orders[count] for start, count in zip(counts.cumsum() - counts, counts, strict=True)]
    )
