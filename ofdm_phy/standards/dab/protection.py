"""A logical frame's energy dispersal, and the punctured rate-1/4 code (EN 300 401, clauses 10 and 11)."""

import functools
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Index2, frozen
from ofdm_phy.codes.convolutional import TAIL_BITS, encode
from ofdm_phy.models import InputError
from ofdm_phy.standards.dab.presets import CIF_BITS, CIF_UNITS, UNIT_BITS

GENERATORS = (0o133, 0o171, 0o145)
"""The fourth output repeats the first."""
_BYTES_PER_KBPS = 3
_FILLING_ORDER = np.array([0, 4, 2, 6, 1, 5, 3, 7])  # each puncturing index sends one more output in eight steps

Runs = tuple[tuple[int, int], ...]
"""Blocks of 32 steps, and their puncturing index."""

# Unequal protection, in the order in which FIG 0/1 numbers it, by kb/s and level.
_UNEQUAL_RUNS: dict[tuple[int, int], Runs] = {
    (32, 5): ((3, 5), (4, 3), (17, 2), (0, 0)),
    (32, 4): ((3, 11), (3, 6), (18, 5), (0, 0)),
    (32, 3): ((3, 15), (4, 9), (14, 6), (3, 8)),
    (32, 2): ((3, 22), (4, 13), (14, 8), (3, 13)),
    (32, 1): ((3, 24), (5, 17), (13, 12), (3, 17)),
    (48, 5): ((4, 5), (3, 4), (26, 2), (3, 3)),
    (48, 4): ((3, 9), (4, 6), (26, 4), (3, 6)),
    (48, 3): ((3, 15), (4, 10), (26, 6), (3, 9)),
    (48, 2): ((3, 24), (4, 14), (26, 8), (3, 15)),
    (48, 1): ((3, 24), (5, 18), (25, 13), (3, 18)),
    (56, 5): ((6, 5), (10, 4), (23, 2), (3, 3)),
    (56, 4): ((6, 9), (10, 6), (23, 4), (3, 5)),
    (56, 3): ((6, 16), (12, 7), (21, 6), (3, 9)),
    (56, 2): ((6, 23), (10, 13), (23, 8), (3, 13)),
    (64, 5): ((6, 5), (9, 3), (31, 2), (2, 3)),
    (64, 4): ((6, 11), (9, 6), (33, 5), (0, 0)),
    (64, 3): ((6, 16), (12, 8), (27, 6), (3, 9)),
    (64, 2): ((6, 23), (10, 13), (29, 8), (3, 13)),
    (64, 1): ((6, 24), (11, 18), (28, 12), (3, 18)),
    (80, 5): ((6, 6), (10, 3), (41, 2), (3, 3)),
    (80, 4): ((6, 11), (10, 6), (41, 5), (3, 6)),
    (80, 3): ((6, 16), (11, 8), (40, 6), (3, 7)),
    (80, 2): ((6, 23), (10, 13), (41, 8), (3, 13)),
    (80, 1): ((6, 24), (10, 17), (41, 12), (3, 18)),
    (96, 5): ((7, 5), (9, 4), (53, 2), (3, 4)),
    (96, 4): ((7, 9), (10, 6), (52, 4), (3, 6)),
    (96, 3): ((6, 16), (12, 9), (51, 6), (3, 10)),
    (96, 2): ((6, 22), (10, 12), (53, 9), (3, 12)),
    (96, 1): ((6, 24), (13, 18), (50, 13), (3, 19)),
    (112, 5): ((14, 5), (17, 4), (50, 2), (3, 5)),
    (112, 4): ((11, 9), (21, 6), (49, 4), (3, 8)),
    (112, 3): ((11, 16), (23, 8), (47, 6), (3, 9)),
    (112, 2): ((11, 23), (21, 12), (49, 9), (3, 14)),
    (128, 5): ((12, 5), (19, 3), (62, 2), (3, 4)),
    (128, 4): ((11, 11), (21, 6), (61, 5), (3, 7)),
    (128, 3): ((11, 16), (22, 9), (60, 6), (3, 10)),
    (128, 2): ((11, 22), (21, 12), (61, 9), (3, 14)),
    (128, 1): ((11, 24), (20, 17), (62, 13), (3, 19)),
    (160, 5): ((11, 5), (19, 4), (87, 2), (3, 4)),
    (160, 4): ((11, 11), (23, 6), (83, 5), (3, 9)),
    (160, 3): ((11, 16), (24, 8), (82, 6), (3, 11)),
    (160, 2): ((11, 22), (21, 11), (85, 9), (3, 13)),
    (160, 1): ((11, 24), (22, 18), (84, 12), (3, 19)),
    (192, 5): ((11, 6), (20, 4), (110, 2), (3, 5)),
    (192, 4): ((11, 10), (22, 6), (108, 4), (3, 9)),
    (192, 3): ((11, 16), (24, 10), (106, 6), (3, 11)),
    (192, 2): ((11, 22), (20, 13), (110, 9), (3, 13)),
    (192, 1): ((11, 24), (21, 20), (109, 13), (3, 24)),
    (224, 5): ((12, 8), (22, 6), (131, 2), (3, 6)),
    (224, 4): ((12, 12), (26, 8), (127, 4), (3, 11)),
    (224, 3): ((11, 16), (20, 10), (134, 7), (3, 9)),
    (224, 2): ((11, 24), (22, 16), (132, 10), (3, 15)),
    (224, 1): ((11, 24), (24, 20), (130, 12), (3, 20)),
    (256, 5): ((11, 6), (24, 5), (154, 2), (3, 5)),
    (256, 4): ((11, 12), (24, 9), (154, 5), (3, 10)),
    (256, 3): ((11, 16), (27, 10), (151, 7), (3, 10)),
    (256, 2): ((11, 24), (22, 14), (156, 10), (3, 13)),
    (256, 1): ((11, 24), (26, 19), (152, 14), (3, 18)),
    (320, 5): ((11, 8), (26, 5), (200, 2), (3, 6)),
    (320, 4): ((11, 13), (25, 9), (201, 5), (3, 10)),
    (320, 2): ((11, 24), (26, 17), (200, 9), (3, 17)),
    (384, 5): ((11, 8), (27, 6), (247, 2), (3, 7)),
    (384, 3): ((11, 16), (24, 9), (250, 7), (3, 10)),
    (384, 1): ((12, 24), (28, 20), (245, 14), (3, 23)),
}
UNEQUAL_PROFILES = tuple(_UNEQUAL_RUNS)
"""(kb/s, level)"""
# Equal protection, by option: the step in kb/s, and the capacity units that a step takes at each level.
_EQUAL = {"A": (8, (12, 8, 6, 4)), "B": (32, (27, 21, 18, 15))}
FIC_RUNS: Runs = ((21, 16), (3, 15))


class Subchannel(NamedTuple):
    start_unit: int
    number: int
    bitrate_kbps: int
    level: int
    option: str
    """A or B for equal protection, and empty for unequal."""

    @classmethod
    def equally_protected(cls, start_unit: int, number: int, units: int, level: int, option: str) -> "Subchannel":
        step_kbps, step_units = _EQUAL[option]
        steps, rest = divmod(units, step_units[level - 1])
        return cls(start_unit, number, 0 if rest else steps * step_kbps, level, option)

    @property
    def protection(self) -> str:
        return f"EEP {self.level}-{self.option}" if self.option else f"UEP {self.level}"

    @property
    def frame_bytes(self) -> int:
        return _BYTES_PER_KBPS * self.bitrate_kbps

    @property
    def runs(self) -> Runs:
        if self.option:
            steps, rest = divmod(self.bitrate_kbps, _EQUAL[self.option][0])
            if steps and not rest and 1 <= self.level <= 4:
                return _equal_runs(self.option, self.level, steps)
        elif (self.bitrate_kbps, self.level) in _UNEQUAL_RUNS:
            return _UNEQUAL_RUNS[self.bitrate_kbps, self.level]
        raise InputError(f"DAB has no {self.protection} at {self.bitrate_kbps} kb/s, as in sub-channel {self.number}")

    @property
    def end_unit(self) -> int:
        sent_bits = sum(4 * blocks * (8 + index) for blocks, index in self.runs) + 2 * TAIL_BITS
        return self.start_unit - (-sent_bits // UNIT_BITS)

    def check(self) -> None:
        if self.end_unit > CIF_UNITS:
            raise InputError(f"sub-channel {self.number} ends at capacity unit {self.end_unit}, beyond {CIF_UNITS}")

    def overlaps(self, other: "Subchannel") -> bool:
        return self.start_unit < other.end_unit and other.start_unit < self.end_unit


def _equal_runs(option: str, level: int, steps: int) -> Runs:
    if option == "B":
        index = (10, 6, 4, 2)[level - 1]
        return (24 * steps - 3, index), (3, index - 1)
    if (level, steps) == (2, 1):
        return (5, 13), (1, 12)
    first, index = ((6, 24), (2, 14), (6, 8), (4, 3))[level - 1]
    return (first * steps - 3, index), ((6 - first) * steps + 3, index - 1)


@functools.lru_cache(maxsize=128)
def sent_positions(runs: Runs) -> Index2:
    """Return [step, output]: its place among the bits that are sent, or -1."""
    counts = [np.tile(1 + (index + 7 - _FILLING_ORDER) // 8, 4 * blocks) for blocks, index in runs]
    is_sent = np.arange(4) < np.concatenate([*counts, [2] * TAIL_BITS])[:, None]
    return frozen(np.where(is_sent, is_sent.cumsum().reshape(-1, 4) - 1, -1))


@functools.cache
def dispersal() -> Bits:
    """x^9 + x^5 + 1 from all ones, for as long as any logical frame."""
    bits = [1] * 9
    for _ in range(511):
        bits.append(bits[-9] ^ bits[-5])
    return frozen(np.resize(np.array(bits[9:], np.uint8), CIF_BITS))


def protect(data: bytes, runs: Runs) -> Bits:
    positions = sent_positions(runs)
    bits = np.unpackbits(np.frombuffer(data, np.uint8)) ^ dispersal()[: 8 * len(data)]
    return np.asarray(encode(bits, np.array(GENERATORS), len(positions))[[0, 1, 2, 0]].T[positions >= 0])


def recover(bits: Bits) -> bytes:
    """Take the decoded steps, with their tail."""
    return np.packbits(bits[:-TAIL_BITS] ^ dispersal()[: len(bits) - TAIL_BITS]).tobytes()
