"""Checks on what users hand to the Python API. Each returns the value as the signal path wants it."""

import math
import numbers
import reprlib
import warnings
from typing import Any

import numpy as np

from ofdm_phy.arrays import Array, Complex2, energy
from ofdm_phy.models import InputError

_MAX_MAGNITUDE = 1e15  # keeps sums of squares inside float32
_ROUNDING = 1e-6
_MAX_SAMPLE_NUMBER = 2**52  # exact as a float


def real_number(name: str, value: Any, lowest: float = -math.inf, highest: float = math.inf) -> float:
    number = _plain(value)
    if isinstance(number, complex) and abs(number.imag) <= _ROUNDING * abs(number.real):  # as numpy.vdot gives
        number = number.real
    if not isinstance(number, numbers.Real) or not lowest <= float(number) <= highest:
        span = "" if (lowest, highest) == (-math.inf, math.inf) else f" from {lowest:g} to {highest:g}"
        raise InputError(f"{name} must be a number{span}, not {reprlib.repr(value)}")
    return float(number)


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    number = _plain(value)
    if not isinstance(number, int | float) or not lowest <= number <= highest or number % 1:
        raise InputError(f"{name} must be a whole number from {lowest} to {highest}, not {reprlib.repr(value)}")
    return int(number)


def sample_number(value: Any) -> int:
    return whole_number("first_sample", value, -_MAX_SAMPLE_NUMBER, _MAX_SAMPLE_NUMBER)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def number_array(name: str, value: Any) -> Array:
    """Return an array of any shape and numeric type, with no copy if `value` is one."""
    try:
        array = np.asarray(value)
    except (ValueError, TypeError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length") from None
    if array.dtype.kind in "biufc":
        return array
    if array.dtype.kind == "O" and all(isinstance(each, numbers.Number) for each in array.flat):
        return array.astype(np.complex128)
    what = "text" if array.dtype.kind == "U" else reprlib.repr(value)
    if isinstance(getattr(value, "samples", None), np.ndarray):
        what = f"a {type(value).__name__}: give its .samples"
    raise InputError(f"{name} must be an array of numbers, not {what}")


def finite_array(name: str, value: Any) -> Array:
    array = number_array(name, value)
    if not np.isfinite(array).all():
        raise _out_of_range(name, array, ~np.isfinite(array))
    return array


def sample_block(samples: Any) -> Complex2:
    """Return [antenna, sample], given that or one antenna's samples."""
    given = block = number_array("samples", samples)
    if given.ndim > 2:
        block = given.squeeze()
        if block.ndim > 2:
            raise InputError(f"samples are [antenna, sample], and these have the shape {given.shape}")
    if block.dtype != np.complex64:
        with np.errstate(over="ignore", invalid="ignore"):
            block = block.astype(np.complex64)
    # One fast pass clears nearly every block.
    if not energy(block) < _MAX_MAGNITUDE**2 and (is_wild := ~(np.abs(given) <= np.float64(_MAX_MAGNITUDE))).any():
        warnings.warn(f"{_out_of_range('samples', given, is_wild)}; such samples are taken for silence", stacklevel=3)
        block = np.where(is_wild.reshape(block.shape), np.complex64(0), block)
    return block if block.ndim == 2 else block.reshape(1, -1)


def _out_of_range(name: str, array: Array, is_wrong: Array) -> InputError:
    index = np.unravel_index(is_wrong.argmax(), array.shape)
    cause = f"beyond {_MAX_MAGNITUDE:g}" if np.isfinite(array[index]) else "not finite"
    return InputError(f"{name}{list(map(int, index)) or ''} is {array[index]}, which is {cause}")
