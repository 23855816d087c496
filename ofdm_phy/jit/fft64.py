"""A 64-point FFT that stays in vector registers.

At this size scipy spends longer moving samples than transforming them. Here a symbol is an 8 x 8 matrix: 8-point FFTs
down its columns, a turn of each entry, and 8-point FFTs along its rows.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ofdm_phy.jit.kernels import FAST_MATH
from ofdm_phy.jit.vectors import FLOATS, LANES, PAIRS, address, pick

SIZE = 64
_LANES = np.arange(LANES)
# The column in each lane. In this order, parting real from imaginary moves nothing between 128-bit halves.
_HELD = np.array([0, 1, 4, 5, 2, 3, 6, 7])


class _Row:
    """Eight complex numbers, whose arithmetic emits code."""

    def __init__(self, builder: Any, real: Any, imag: Any) -> None:
        self.builder = builder
        self.real = real
        self.imag = imag

    def _emit(self, instruction: str, first: Any, second: Any) -> Any:
        return getattr(self.builder, instruction)(first, second, flags=FAST_MATH)

    def __add__(self, other: "_Row") -> "_Row":
        return _Row(self.builder, self._emit("fadd", self.real, other.real), self._emit("fadd", self.imag, other.imag))

    def __sub__(self, other: "_Row") -> "_Row":
        return _Row(self.builder, self._emit("fsub", self.real, other.real), self._emit("fsub", self.imag, other.imag))

    def __mul__(self, other: "_Row") -> "_Row":
        a, b, c, d = (self._emit("fmul", x, y) for x in (self.real, self.imag) for y in (other.real, other.imag))
        return _Row(self.builder, self._emit("fsub", a, d), self._emit("fadd", b, c))

    def turned_back(self, cycles: Any) -> "_Row":
        if np.all(cycles == 0):
            return self
        if np.all(cycles == 0.25):
            return _Row(self.builder, self.imag, self.builder.fneg(self.real, flags=FAST_MATH))
        factors = np.exp(-2j * np.pi * cycles * np.ones(LANES)).astype(np.complex64)
        return self * _Row(self.builder, FLOATS(factors.real.tolist()), FLOATS(factors.imag.tolist()))

    def mixed(self, other: "_Row", lanes: Any) -> "_Row":
        parts = (pick(self.builder, own, lanes, its) for own, its in ((self.real, other.real), (self.imag, other.imag)))
        return _Row(self.builder, *parts)


def _fft_of_columns(rows: list[_Row]) -> list[_Row]:
    if len(rows) == 1:
        return rows
    odd = [row.turned_back(k / len(rows)) for k, row in enumerate(_fft_of_columns(rows[1::2]))]
    pairs = list(zip(_fft_of_columns(rows[::2]), odd, strict=True))
    return [a + b for a, b in pairs] + [a - b for a, b in pairs]


def _transposed(rows: list[_Row]) -> list[_Row]:
    rows = [rows[index] for index in _HELD]
    for step in (1, 2, 4):
        lanes = np.where(_LANES & step, LANES + _LANES - step, _LANES)
        rows = [rows[n & ~step].mixed(rows[n | step], lanes + (n & step)) for n in range(LANES)]
    return [rows[index] for index in _HELD]


@intrinsic  # type: ignore[untyped-decorator]
def fft64(_: Any, samples: Any, first: Any, before: Any, after: Any, spectrum: Any) -> Any:
    """spectrum = after x FFT(before x the samples from `first` on)"""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def addresses(argument: int, start: Any = None) -> list[Any]:
            place = arguments[argument], start or arguments[1].type(0)
            base = address(context, builder, signature.args[argument], place, PAIRS)
            return [builder.gep(base, [arguments[1].type(row)]) for row in range(LANES)]

        def read(argument: int, start: Any = None) -> list[_Row]:
            rows = (builder.load(each, align=4) for each in addresses(argument, start))
            return [_Row(builder, pick(builder, row, 2 * _HELD), pick(builder, row, 2 * _HELD + 1)) for row in rows]

        rows = _fft_of_columns([a * b for a, b in zip(read(0, arguments[1]), read(2), strict=True)])
        rows = _fft_of_columns(_transposed([row.turned_back(k * _HELD / SIZE) for k, row in enumerate(rows)]))
        paired = np.stack([_HELD, LANES + _HELD], axis=1).ravel()
        for row, scale, target in zip(rows, read(3), addresses(4), strict=True):
            scaled = row * scale
            builder.store(pick(builder, scaled.real, paired, scaled.imag), target, align=4)

    return types.void(samples, types.intp, before, after, spectrum), emit
