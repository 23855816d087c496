"""The outer code of an ensemble, soft in and soft out, behind the time interleaver (clause 12).

Soft bits wait in a ring with a row for each CIF, in the order of the cells. Bit i of a logical frame lies
`DELAYS[i % 16]` rows after the frame's first.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ofdm_phy.arrays import Bits, Byte2, Complex2, Index2, Short2, Unsigned2, frozen
from ofdm_phy.codes.convolutional import encode
from ofdm_phy.codes.decoders import trace_back
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.soft_signs import scaled_tanh
from ofdm_phy.jit.trellis import CHOICE_BITS, map_pass, viterbi_pass
from ofdm_phy.jit.vectors import flat
from ofdm_phy.standards.dab import eti, fic
from ofdm_phy.standards.dab.cells import bit_places
from ofdm_phy.standards.dab.eti import LogicalFrame
from ofdm_phy.standards.dab.presets import (
    CARRIERS,
    CIF_BITS,
    CIF_SYMBOLS,
    CIFS_PER_FRAME,
    FIB_BYTES,
    FIBS_PER_CIF,
    FIC_BYTES,
    FIC_SYMBOLS,
    UNIT_BITS,
)
from ofdm_phy.standards.dab.protection import FIC_RUNS, GENERATORS, Subchannel, recover, sent_positions
from ofdm_phy.standards.differential import StreamDecoder

DELAYS = frozen(np.array([0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15]))
_LEVELS_PER_NAT = 16
_MAX_LEVEL = 240  # four of them are within the trellis's greatest cost
_FEEDBACK = 0.75  # makes up for max-log's overconfidence
_SURE_NATS = 14.0  # between the best path and any other; more spends further rounds on words that are right already
_MAX_PRIOR = 0.9995
_UNSENT = 2**32 - 1
_FIC_BITS = 2 * CARRIERS * FIC_SYMBOLS
_viterbi_pass = viterbi_pass(GENERATORS)
_map_pass = map_pass(GENERATORS)


def data_of(frames: Sequence[LogicalFrame], whole_count: int = CIFS_PER_FRAME) -> bytes:
    """Return a burst's data, with the sub-channels of its first `whole_count` logical frames."""
    mains = (
        bytes([len(each.streams)]) + eti.describe_streams(each) + b"".join(each.streams.values()) for each in frames
    )
    return b"".join([*(frame.fic for frame in frames), *list(mains)[:whole_count]])


@functools.lru_cache(maxsize=128)
def _subchannel_places(subchannel: Subchannel) -> Unsigned2:
    """Return [step, output]: where its soft bit lies in the ring, counted from the logical frame's first row."""
    positions = sent_positions(subchannel.runs)
    bits = positions + UNIT_BITS * subchannel.start_unit
    return _as_places(positions, DELAYS[bits % len(DELAYS)] * CIF_BITS + bit_places(CIF_SYMBOLS)[bits])


@functools.cache
def _fic_places(cif: int) -> Unsigned2:
    positions = sent_positions(FIC_RUNS)
    return _as_places(positions, bit_places(FIC_SYMBOLS)[positions + cif * _FIC_BITS // CIFS_PER_FRAME])


def _as_places(positions: Index2, places: Index2) -> Unsigned2:
    return frozen(np.where(positions >= 0, places, _UNSENT).astype(np.uint32))


@dataclass
class _Word:
    data: bytes | None = None
    """Set once it is decided."""
    knowledge: float = 0.0


@dataclass
class _Held:
    blocks: list[bytes] = field(default_factory=lambda: [bytes(FIB_BYTES)] * (CIFS_PER_FRAME * FIBS_PER_CIF))
    subchannels: list[Subchannel] = field(default_factory=list)
    words: dict[tuple[int, Subchannel], _Word] = field(default_factory=dict)

    def frame(self, cif: int) -> LogicalFrame:
        information = b"".join(self.blocks)[cif * FIC_BYTES : (cif + 1) * FIC_BYTES]
        streams = {each: word.data for (own, each), word in self.words.items() if own == cif and word.data}
        return LogicalFrame(information, dict(sorted(streams.items())))


class EnsembleDecoder(StreamDecoder):
    head_symbols = 1 + FIC_SYMBOLS

    def __init__(self, held_bursts: int) -> None:
        self._slots = held_bursts
        self._fic_ratios, self._fic_priors = np.zeros((2, held_bursts, _FIC_BITS), np.int16)
        self._ratios, self._priors = np.zeros((2, CIFS_PER_FRAME * held_bursts, CIF_BITS), np.int16)
        self._held: dict[int, _Held] = {}
        self._received_cifs = 0
        self._ensemble = fic.Ensemble()

    def _rows(self, burst: int) -> slice:
        return slice(first := burst % self._slots * CIFS_PER_FRAME, first + CIFS_PER_FRAME)

    def put(self, burst: int, ratios: Complex2) -> None:
        slot = burst % self._slots
        if burst not in self._held:
            self._held[burst] = _Held()
            self._fic_ratios[slot] = self._fic_priors[slot] = 0
            self._ratios[self._rows(burst)] = self._priors[self._rows(burst)] = 0
        _quantise(ratios[:FIC_SYMBOLS], self._fic_ratios[slot : slot + 1])
        _quantise(ratios[FIC_SYMBOLS:], self._ratios[self._rows(burst)])
        cifs = max(len(ratios) - FIC_SYMBOLS, 0) // CIF_SYMBOLS
        self._received_cifs = max(self._received_cifs, CIFS_PER_FRAME * burst + cifs)

    def priors(self, burst: int, turns: int) -> Complex2:
        main = self._priors[self._rows(burst)].ravel()[: 2 * CARRIERS * max(turns - FIC_SYMBOLS, 0)]
        levels = np.concatenate([self._fic_priors[burst % self._slots], main], dtype=np.float32)
        means = scaled_tanh(levels, _FEEDBACK / _LEVELS_PER_NAT / 2, _MAX_PRIOR)
        return np.asarray(means.view(np.complex64).reshape(-1, CARRIERS)[:turns])

    def decode_head(self, burst: int) -> bool:
        blocks = self._held[burst].blocks
        slot = burst % self._slots
        for cif in range(CIFS_PER_FRAME):
            first = cif * FIBS_PER_CIF
            if all(map(fic.is_good, blocks[first : first + FIBS_PER_CIF])):
                continue
            costs = _costs(self._fic_ratios, _fic_places(cif), slot)
            _feed_back(self._fic_ratios, _fic_places(cif), _max_log_map(costs), slot, self._fic_priors)
            for number, block in enumerate(fic.split_blocks(recover(_viterbi(costs))), first):
                if not fic.is_good(blocks[number]):
                    blocks[number] = block
                    if fic.is_good(block):
                        self._ensemble.read(block)
        return all(map(fic.is_good, blocks))

    def _whole_count(self, burst: int) -> int:
        return int(np.clip(self._received_cifs - (len(DELAYS) - 1) - CIFS_PER_FRAME * burst, 0, CIFS_PER_FRAME))

    def decode(self, burst: int, is_last_round: bool) -> bool:
        held = self._held[burst]
        newer = (each for each in self._ensemble.subchannels if each not in held.subchannels)
        held.subchannels += [each for each in newer if not any(map(each.overlaps, held.subchannels))]
        for cif in range(self._whole_count(burst)):
            row = self._rows(burst).start + cif
            for subchannel in held.subchannels:
                word = held.words.setdefault((cif, subchannel), _Word())
                if word.data is None:
                    self._decode_word(word, _subchannel_places(subchannel), row, is_last_round)
        return bool(held.subchannels) and all(word.data for word in held.words.values())

    def _decode_word(self, word: _Word, places: Unsigned2, row: int, is_last_round: bool) -> None:
        costs = _costs(self._ratios, places, row)
        if not is_last_round:
            margin, knowledge = _feed_back(self._ratios, places, _max_log_map(costs), row, self._priors)
            is_growing = knowledge > word.knowledge
            word.knowledge = knowledge
            if margin < _SURE_NATS * _LEVELS_PER_NAT and is_growing:
                return
        bits = _viterbi(costs)
        word.data = recover(bits)
        if is_last_round:
            _feed_back_decided(places, encode(bits, np.array(GENERATORS), len(bits)), row, self._priors)

    def take(self, burst: int) -> Bits:
        held = self._held.pop(burst)
        frames = [held.frame(cif) for cif in range(CIFS_PER_FRAME)]
        return np.unpackbits(np.frombuffer(data_of(frames, self._whole_count(burst)), np.uint8))


@kernel(writes=("levels",))
def _quantise(ratios: Complex2, levels: Short2) -> None:
    parts = flat(ratios.view(np.float32))
    target = flat(levels)
    limit = np.float32(_MAX_LEVEL)
    for n in range(len(parts)):
        level = parts[n] * np.float32(_LEVELS_PER_NAT)
        level = level if level < limit else limit
        target[n] = np.int16(np.int32(np.rint(level if level > -limit else -limit)))


@kernel()
def _viterbi(costs: Short2) -> Bits:
    choices = np.empty(len(costs), np.uint64)
    _viterbi_pass(costs, choices)
    return trace_back(choices, CHOICE_BITS)


@kernel()
def _max_log_map(costs: Short2) -> Short2:
    posterior = np.empty(costs.shape, np.int16)
    _map_pass(costs, np.empty((len(costs), 64), np.int16), posterior)
    return posterior


@inlined
def _in_ring(place: Any, first: Any, size: Any) -> Any:
    at = np.uint64(place) + first
    return at - size if at >= size else at


@inlined
def _level(ring: Any, place: Any, first: Any) -> Any:
    return np.int32(0) if place == _UNSENT else np.int32(ring[_in_ring(place, first, np.uint64(len(ring)))])


@kernel()
def _costs(ratios: Short2, places: Unsigned2, row: int) -> Short2:
    """Return [step, label]. The first generator's output is the label's highest bit."""
    ring = flat(ratios)
    first = np.uint64(row * ratios.shape[1])
    costs = np.empty((len(places), 8), np.int16)
    for step in range(len(places)):
        high = _level(ring, places[step, 0], first) + _level(ring, places[step, 3], first)
        middle = _level(ring, places[step, 1], first)
        low = _level(ring, places[step, 2], first)
        for label in range(8):
            costs[step, label] = (label >> 2) * high + (label >> 1 & 1) * middle + (label & 1) * low
    return costs


@kernel(writes=("priors",))
def _feed_back(ratios: Short2, places: Unsigned2, posterior: Short2, row: int, priors: Short2) -> tuple[int, float]:
    """Write each bit's extrinsic ratio. Return the least margin of any decision, and the mean size of those ratios."""
    ring = flat(ratios)
    target = flat(priors)
    size = np.uint64(len(ring))
    first = np.uint64(row * ratios.shape[1])
    margin = np.int32(2**15)
    total = 0
    for step in range(len(places)):
        p = posterior[step]
        p01, p23, p45, p67 = min(p[0], p[1]), min(p[2], p[3]), min(p[4], p[5]), min(p[6], p[7])
        high = np.int32(min(p45, p67)) - np.int32(min(p01, p23))
        middle = np.int32(min(p23, p67)) - np.int32(min(p01, p45))
        low = np.int32(min(min(p[1], p[3]), min(p[5], p[7]))) - np.int32(min(min(p[0], p[2]), min(p[4], p[6])))
        margin = min(margin, abs(high))
        for output, level in enumerate((high, middle, low, high)):
            if places[step, output] != _UNSENT:
                at = _in_ring(places[step, output], first, size)
                extrinsic = min(max(level - ring[at], -2 * _MAX_LEVEL), 2 * _MAX_LEVEL)
                target[at] = extrinsic
                total += abs(extrinsic)
    return int(margin), total / len(places)


@kernel(writes=("priors",))
def _feed_back_decided(places: Unsigned2, outputs: Byte2, row: int, priors: Short2) -> None:
    target = flat(priors)
    first = np.uint64(row * priors.shape[1])
    for step in range(len(places)):
        for output in range(4):
            if places[step, output] != _UNSENT:
                at = _in_ring(places[step, output], first, np.uint64(len(target)))
                target[at] = _MAX_LEVEL * (1 - 2 * np.int16(outputs[output % 3, step]))
