"""Array types. The digit is the number of axes.

`kernel` reads the two values after the type, since the insides of `NDArray` differ from numpy to numpy.
"""

from typing import Annotated, Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Complex1: TypeAlias = Annotated[NDArray[np.complex64], np.complex64, 1]
Complex2: TypeAlias = Annotated[NDArray[np.complex64], np.complex64, 2]
Complex3: TypeAlias = Annotated[NDArray[np.complex64], np.complex64, 3]
WideComplex1: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 1]
WideComplex2: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 2]
WideComplex3: TypeAlias = Annotated[NDArray[np.complex128], np.complex128, 3]
Float1: TypeAlias = Annotated[NDArray[np.float32], np.float32, 1]
Float2: TypeAlias = Annotated[NDArray[np.float32], np.float32, 2]
Float3: TypeAlias = Annotated[NDArray[np.float32], np.float32, 3]
WideFloat1: TypeAlias = Annotated[NDArray[np.float64], np.float64, 1]
WideFloat2: TypeAlias = Annotated[NDArray[np.float64], np.float64, 2]
WideFloat3: TypeAlias = Annotated[NDArray[np.float64], np.float64, 3]
Index1: TypeAlias = Annotated[NDArray[np.int64], np.int64, 1]
Index2: TypeAlias = Annotated[NDArray[np.int64], np.int64, 2]
Byte1: TypeAlias = Annotated[NDArray[np.uint8], np.uint8, 1]
Byte2: TypeAlias = Annotated[NDArray[np.uint8], np.uint8, 2]
Signed1: TypeAlias = Annotated[NDArray[np.int8], np.int8, 1]
Unsigned1: TypeAlias = Annotated[NDArray[np.uint32], np.uint32, 1]
Unsigned2: TypeAlias = Annotated[NDArray[np.uint32], np.uint32, 2]
"""Indices for tight loops: without a sign, numba need not check for one."""
Word1: TypeAlias = Annotated[NDArray[np.uint64], np.uint64, 1]
Short2: TypeAlias = Annotated[NDArray[np.int16], np.int16, 2]

Bits: TypeAlias = Byte1
"""One bit, 0 or 1, in each element."""

Array: TypeAlias = NDArray[Any]
"""For arithmetic that holds at any precision and shape."""

_MANY_VALUES = 2**13  # beyond this, BLAS is quicker on the components than on complex numbers
_ArrayT = TypeVar("_ArrayT", bound=Array)


def frozen(array: _ArrayT) -> _ArrayT:
    """Make a cached array read-only, so that one user of it cannot corrupt the others."""
    array.flags.writeable = False
    return array


def table(values: Any, dtype: Any) -> Any:
    """Return a contiguous, read-only copy, as a kernel's named tuple wants."""
    return frozen(np.array(values, dtype, order="C"))


def squared(values: Array) -> Array:
    """Return the squared magnitudes."""
    result: Array = values.real**2 + values.imag**2
    return result


def energy(values: Array) -> float:
    """Return the sum of the squared magnitudes."""
    if values.size > _MANY_VALUES and values.dtype == np.complex64 and values.flags.c_contiguous:
        values = values.view(np.float32)
    return float(np.vdot(values, values).real)


def phasor(radians: Array | float) -> NDArray[np.complex64]:
    """Return exp(j radians). Whole turns come off in double precision, so that the fast float32 sine will do."""
    turns = np.multiply(radians, 0.5 / np.pi, dtype=np.float64)
    angles = np.asarray(2 * np.pi * (turns - np.rint(turns)), np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def rotation(first_cycles: float, step_cycles: float, count: int) -> NDArray[np.complex64]:
    """Return exp(2j pi (first + n step)), as a product of coarse and fine steps, which saves most of the sines."""
    fine = phasor(2 * np.pi * step_cycles * np.arange(min(count, 256)))
    coarse = phasor(2 * np.pi * ((first_cycles + step_cycles * np.arange(0, count, 256)) % 1))
    return np.outer(coarse, fine).ravel()[:count]
