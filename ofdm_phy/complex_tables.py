"""Tables of complex numbers in settings. JSON and TOML have no such type, so there one is text, like "0.5-1j"."""

import cmath
import numbers
import reprlib
from typing import Annotated, Any, TypeAlias

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from ofdm_phy.models import InputError

MAX_VALUES = 2**16
HOW_TO_WRITE = 'in JSON and TOML a complex number is text, like "0.5-1j"'

Rows: TypeAlias = tuple[tuple[complex, ...], ...]
Written: TypeAlias = list[float | str] | list[list[float | str]]


def is_row(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def complex_rows(value: Any) -> Rows:
    """Read one number, one row of them, or several rows."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not is_row(value):
        value = [value]
    if not len(value):
        return ()
    rows = value if all(map(is_row, value)) else [value]
    if len({len(row) for row in rows}) > 1 or not len(rows[0]):
        raise InputError("the rows must be of equal length, and not empty")
    if len(rows) * len(rows[0]) > MAX_VALUES:
        raise InputError(f"the limit is {MAX_VALUES} values")
    return tuple(tuple(map(_complex_number, row)) for row in rows)


def _complex_number(value: Any) -> complex:
    number: Any = value
    if isinstance(value, str):
        number = value.replace(" ", "")
        number = number[:-1] + "j" if number.endswith("i") else number  # as MATLAB writes it
    try:
        if isinstance(number, str | numbers.Complex) and cmath.isfinite(result := complex(number)):
            return result
    except (ValueError, OverflowError):
        pass
    if is_row(value):
        raise InputError("give one row of numbers, or a list of such rows")
    raise InputError(f"{reprlib.repr(value)} is not a finite number; {HOW_TO_WRITE}")


def _written(rows: Rows) -> Written:
    return [[repr(each).strip("()") if each.imag else each.real for each in row] for row in rows]


ComplexTable = Annotated[
    Rows, PlainValidator(complex_rows, json_schema_input_type=Written), PlainSerializer(_written, return_type=Written)
]
