"""Unit-energy constellations with Gray labels, and the slicer.

A cell's alphabet is an index into the tables here. Labels are 802.11a's: the first half of the bits chooses I, the
second half Q, and a leading 1 is the positive side. A known cell has the one-point alphabet `KNOWN`. 3- and 5-PSK
are labelled in order round the circle, and carry trellis steps in place of bits.
"""

import math
from typing import Any

import numpy as np

from ofdm_phy.arrays import Byte1, Byte2, Complex1, Complex2, frozen
from ofdm_phy.jit.kernels import inlined, kernel
from ofdm_phy.jit.scalars import clipped
from ofdm_phy.jit.vectors import flat

ALPHABETS = {"known": 0, "bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 5, "3psk": 6, "5psk": 7, "256qam": 8}
KNOWN, BPSK, QPSK, PSK8, QAM16, QAM64, PSK3, PSK5, QAM256 = ALPHABETS.values()


def _psk(order: int) -> Complex1:
    steps = np.arange(order)
    points = np.empty(order, np.complex64)
    points[steps if order % 2 else steps ^ (steps >> 1)] = np.exp(2j * np.pi * steps / order)
    return points


def _qam(levels: int) -> Complex1:
    steps = np.arange(levels)
    axis = np.empty(levels)
    axis[steps ^ (steps >> 1)] = 2 * steps - levels + 1
    points = (axis[:, None] + 1j * axis).ravel()
    return np.asarray(points / np.sqrt(np.mean(np.abs(points) ** 2)), np.complex64)


_POINTS = [
    np.ones(1, np.complex64),
    np.array([-1, 1], np.complex64),
    _qam(2),
    _psk(8),
    _qam(4),
    _qam(8),
    _psk(3),
    _psk(5),
    _qam(16),
]

POINTS = frozen(np.array([np.pad(points, (0, 256 - len(points))) for points in _POINTS]))
"""[alphabet, label]"""
SIZES = frozen(np.array([len(points) for points in _POINTS]))
BITS = frozen(np.log2(SIZES).astype(np.int64))
LEAST_DISTANCES = frozen(np.array([np.min(np.abs(each[1:] - each[0]), initial=2.0) for each in _POINTS], np.float64))
"""Between two points."""

_F = np.float32
_QAM = 1 << QAM16 | 1 << QAM64
_ODD = 1 << PSK3 | 1 << PSK5
_ANY = (1 << len(ALPHABETS)) - 1
_DIAGONAL = _F(0.5**0.5)
# The step between an axis's levels, its inverse, and the levels on each side.
_AXIS_16 = (_F(2 / 10**0.5), _F(10**0.5 / 2), _F(2))
_AXIS_64 = (_F(2 / 42**0.5), _F(42**0.5 / 2), _F(4))
_AXIS_256 = (_F(2 / 170**0.5), _F(170**0.5 / 2), _F(8))
_EIGHTH_SLOPE = _F(math.tan(math.pi / 8))
_THIRD = POINTS[PSK3, 1]
_FIFTH = POINTS[PSK5, 1]
_TWO_FIFTHS = POINTS[PSK5, 2]


def points_of(alphabet: int) -> Complex1:
    return POINTS[alphabet, : SIZES[alphabet]]


@inlined
def _nearest_level(value: Any, step: Any, inverse_step: Any, half_levels: Any) -> Any:
    return (clipped(np.floor(value * inverse_step), -half_levels, half_levels - _F(1)) + _F(0.5)) * step


@inlined
def _nearest_point(value: Any, alphabet: Any, present: int) -> Any:
    """Closed forms, and no tables, so that a loop over cells vectorises. The work is done above the real axis."""
    x, y = value.real, abs(value.imag)
    real, imag = (_DIAGONAL, _DIAGONAL) if alphabet == QPSK else (_F(1), _F(0))
    if present & 1 << PSK8 and (alphabet == PSK8) & (y > _EIGHTH_SLOPE * abs(x)):
        real, imag = (_DIAGONAL, _DIAGONAL) if abs(x) > _EIGHTH_SLOPE * y else (_F(0), _F(1))
    real = real if (x > 0) | (alphabet == KNOWN) else -real
    is_256 = (present >> QAM256 != 0) & (alphabet == QAM256)
    if present & _QAM and (alphabet >> 1 == QAM16 >> 1) | is_256:
        step, inverse, half_levels = _AXIS_16 if alphabet == QAM16 else _AXIS_256 if is_256 else _AXIS_64
        real = _nearest_level(x, step, inverse, half_levels)
        imag = _nearest_level(y, step, inverse, half_levels)
    if present & _ODD and alphabet >> 1 == PSK3 >> 1:
        near, far = (_FIFTH, _TWO_FIFTHS) if present & 1 << PSK5 and alphabet == PSK5 else (_THIRD, _THIRD)
        to_near = x * near.real + y * near.imag
        to_far = x * far.real + y * far.imag
        real, imag = (near.real, near.imag) if to_near > x else (_F(1), _F(0))
        real, imag = (far.real, far.imag) if present & 1 << PSK5 and to_far > to_near else (real, imag)
    return complex(real, imag if value.imag > 0 else -imag)


@kernel(writes=("points",))
def slice_into(values: Complex1, alphabet: Byte1, points: Complex1) -> None:
    """The usual mixtures of alphabets each have a loop without the others' work."""
    present = np.uint32(0)
    for cell in range(len(alphabet)):
        present = np.uint32(present | np.uint32(1) << np.uint32(alphabet[cell] & 15))
    if present < 1 << PSK8:
        for cell in range(len(alphabet)):
            points[cell] = _nearest_point(values[cell], alphabet[cell], 0)
    elif not present & (_ODD | 1 << PSK8 | 1 << QAM256):
        for cell in range(len(alphabet)):
            points[cell] = _nearest_point(values[cell], alphabet[cell], _QAM)
    elif not present & (_QAM | 1 << PSK8 | 1 << PSK5 | 1 << QAM256):
        for cell in range(len(alphabet)):
            points[cell] = _nearest_point(values[cell], alphabet[cell], 1 << PSK3)
    else:
        for cell in range(len(alphabet)):
            points[cell] = _nearest_point(values[cell], alphabet[cell], _ANY)


@kernel()
def nearest_points(equalised: Complex2, alphabet: Byte2) -> Complex2:
    points = np.empty(alphabet.shape, np.complex64)
    slice_into(flat(equalised), flat(alphabet), flat(points))
    return points
