"""Vectors of eight float32 for kernels, where LLVM would not keep sums in registers by itself.

They have the four operations. LLVM lowers them to whatever the CPU has. Loads and stores check no bounds.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ofdm_phy.arrays import Array
from ofdm_phy.jit.operators import FLOATS as FLOATS
from ofdm_phy.jit.operators import LANES as LANES
from ofdm_phy.jit.operators import VECTOR as VECTOR

PAIRS = ir.VectorType(ir.FloatType(), 2 * LANES)


def pick(builder: Any, first: Any, lanes: Any, second: Any = None) -> Any:
    """Emit a shuffle. `lanes` count on from `first` into `second`."""
    mask = ir.VectorType(ir.IntType(32), len(lanes))([int(lane) for lane in lanes])
    return builder.shuffle_vector(first, first if second is None else second, mask)


def address(context: Any, builder: Any, array_type: Any, arguments: Any, vector_type: Any) -> Any:
    """The arguments open with an array and an index."""
    data = context.make_array(array_type)(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), vector_type.as_pointer())


def _splat(builder: Any, value: Any) -> Any:
    return pick(builder, builder.insert_element(FLOATS(None), value, ir.IntType(32)(0)), [0] * LANES)


@intrinsic  # type: ignore[untyped-decorator]
def splat(_: Any, value: Any) -> Any:
    """Return a number in every lane."""
    return VECTOR(types.float32), lambda _, builder, __, arguments: _splat(builder, arguments[0])


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, index: Any) -> Any:
    """Return eight floats from `index` on, which counts items through all the axes."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, array, arguments, FLOATS), align=1)

    return VECTOR(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        builder.store(arguments[2], address(context, builder, array, arguments, FLOATS), align=1)

    return types.void(array, types.intp, VECTOR), emit


@intrinsic  # type: ignore[untyped-decorator]
def load_parts(_: Any, array: Any, index: Any) -> Any:
    """Return the real and the imaginary parts of eight complex64."""
    parts = types.UniTuple(VECTOR, 2)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pairs = builder.load(address(context, builder, array, arguments, PAIRS), align=4)
        return context.make_tuple(builder, parts, [pick(builder, pairs, 2 * np.arange(LANES) + n) for n in (0, 1)])

    return parts(array, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def store_parts(_: Any, array: Any, index: Any, real: Any, imag: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        pairs = pick(builder, arguments[2], np.arange(2 * LANES).reshape(2, -1).T.ravel(), arguments[3])
        builder.store(pairs, address(context, builder, array, arguments, PAIRS), align=4)

    return types.void(array, types.intp, VECTOR, VECTOR), emit


@intrinsic  # type: ignore[untyped-decorator]
def store_rounded(_: Any, shorts: Any, index: Any, vector: Any, limit: Any) -> Any:
    """Store the nearest whole numbers within the limit either way, as int16. NaN becomes the limit."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        values = arguments[2]
        high = _splat(builder, arguments[3])
        wide = ir.VectorType(ir.IntType(32), LANES)
        for comparison, bound in (("<", high), (">", builder.fneg(high))):
            values = builder.select(builder.fcmp_ordered(comparison, values, bound), values, bound)
        # Beside 1.5 x 2^23 a float has no fraction, and its low bits are the whole number.
        rounded = builder.bitcast(builder.fadd(values, FLOATS([1.5 * 2**23] * LANES)), wide)
        narrow = builder.trunc(rounded, ir.VectorType(ir.IntType(16), LANES))
        builder.store(narrow, address(context, builder, shorts, arguments, narrow.type), align=2)

    return types.void(shorts, types.intp, VECTOR, types.float32), emit


@intrinsic  # type: ignore[untyped-decorator]
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        sums = arguments[0]
        for step in (4, 2, 1):
            sums = builder.fadd(sums, pick(builder, sums, np.arange(LANES) ^ step))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float32(VECTOR), emit


@intrinsic  # type: ignore[untyped-decorator]
def totals(_: Any, a: Any, b: Any, c: Any, d: Any, e: Any, f: Any, g: Any, h: Any) -> Any:
    """Return the sums of the lanes of eight vectors, as one."""

    def emit(_: Any, builder: Any, __: Any, sums: Any) -> Any:
        neighbours = np.array([0, 2, 8, 10, 4, 6, 12, 14])
        halves = np.array([0, 1, 2, 3, 8, 9, 10, 11])
        for lanes, partner in ((neighbours, 1), (neighbours, 1), (halves, 4)):
            pairs = zip(sums[::2], sums[1::2], strict=True)
            sums = [builder.fadd(pick(builder, x, lanes, y), pick(builder, x, lanes + partner, y)) for x, y in pairs]
        return sums[0]

    return VECTOR(*[VECTOR] * LANES), emit


@intrinsic  # type: ignore[untyped-decorator]
def flat(_: Any, array: Any) -> Any:
    """Return a contiguous array as one axis. Unlike `reshape`, this is quick to compile."""
    flat_type = array.copy(ndim=1)

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        whole = context.make_array(array)(context, builder, arguments[0])
        view = context.make_array(flat_type)
        view = view(context, builder)
        shape = [whole.nitems]
        strides = [whole.itemsize]
        context.populate_array(
            view, data=whole.data, shape=shape, strides=strides, itemsize=whole.itemsize, meminfo=whole.meminfo
        )
        context.nrt.incref(builder, flat_type, view._getvalue())
        return view._getvalue()

    return flat_type(array), emit


def padded(array: Array, *multiples: int) -> Array:
    """Return float32 with zeros added, so that the length of each axis is a multiple of the number given."""
    ends = [(0, -length % multiple) for length, multiple in zip(array.shape, multiples, strict=True)]
    return np.ascontiguousarray(np.pad(array, ends), np.float32)
