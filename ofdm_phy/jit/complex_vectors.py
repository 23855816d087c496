"""Vectors of four complex64, as they lie in memory.

LLVM vectorises complex arithmetic by parting real from imaginary and joining them again, which takes longer than the
arithmetic. Here `read` and `write` take the count of items that are left, and touch no more than those.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ofdm_phy.jit.kernels import FAST_MATH
from ofdm_phy.jit.vectors import FLOATS, LANES, VECTOR, address, pick

WIDTH = LANES // 2
_LANES = np.arange(LANES)
_REAL = _LANES & ~1
_IMAG = _LANES | 1
_SWAPPED = _LANES ^ 1


@intrinsic  # type: ignore[untyped-decorator]
def read(_: Any, array: Any, index: Any, left: Any) -> Any:
    """Return the items from `index` on, which counts through all the axes. Zeros fill up."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = address(context, builder, array, arguments, FLOATS)
        spare = cgutils.alloca_once(builder, FLOATS)
        before = builder.block
        with cgutils.if_unlikely(builder, builder.icmp_signed("<", arguments[2], arguments[2].type(WIDTH))):
            builder.store(FLOATS(None), spare)
            cgutils.raw_memcpy(builder, spare, source, arguments[2], 8)
            short = builder.block
        chosen = builder.phi(source.type)
        chosen.add_incoming(source, before)
        chosen.add_incoming(spare, short)
        return builder.load(chosen, align=4)

    return VECTOR(array, types.intp, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def write(_: Any, array: Any, index: Any, left: Any, vector: Any) -> Any:
    """An array of float32 takes the real parts."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = pick(builder, arguments[3], _LANES[::2]) if array.dtype == types.float32 else arguments[3]
        target = address(context, builder, array, arguments, values.type)
        left = arguments[2]
        with builder.if_else(builder.icmp_signed(">=", left, left.type(WIDTH)), likely=True) as (whole, part):
            with whole:
                builder.store(values, target, align=4)
            with part:
                cgutils.raw_memcpy(builder, target, cgutils.alloca_once_value(builder, values), left, values.type.count)

    return types.void(array, types.intp, types.intp, VECTOR), emit


def _product(sign: int) -> Any:
    def emit(_: Any, builder: Any, __: Any, pair: Any) -> Any:
        first, second = pair
        crossed = builder.fmul(pick(builder, first, _SWAPPED), pick(builder, second, _IMAG), flags=FAST_MATH)
        straight = builder.fmul(first, pick(builder, second, _REAL), flags=FAST_MATH)
        signed = builder.fmul(crossed, FLOATS([-sign, sign] * WIDTH), flags=FAST_MATH)
        return builder.fadd(straight, signed, flags=FAST_MATH)

    return intrinsic(lambda _, first, second: (VECTOR(VECTOR, VECTOR), emit))


times = _product(1)
times_conjugate = _product(-1)


@intrinsic  # type: ignore[untyped-decorator]
def powers_of(_: Any, vector: Any) -> Any:
    """Return each number's squared magnitude in both of its lanes, ready to scale a vector."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        squares = builder.fmul(arguments[0], arguments[0], flags=FAST_MATH)
        return builder.fadd(squares, pick(builder, squares, _SWAPPED), flags=FAST_MATH)

    return VECTOR(VECTOR), emit


@intrinsic  # type: ignore[untyped-decorator]
def repeated(_: Any, value: Any) -> Any:
    """Return a number in every place."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        pair = FLOATS(None)
        for part in (0, 1):
            pair = builder.insert_element(pair, builder.extract_value(arguments[0], part), ir.IntType(32)(part))
        return pick(builder, pair, _LANES & 1)

    return VECTOR(types.complex64), emit
