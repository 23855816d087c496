"""Sets of carriers or symbols, written like "-26:-1,1:26" or "0::4". Both ends of a range are included."""

import re
from collections.abc import Iterator, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from ofdm_phy.arrays import Index1
from ofdm_phy.models import InputError

_MAX_PARTS = 1024
_PART = re.compile(r"(-?[0-9]{1,6})?(?:(:)(-?[0-9]{1,6})?(?::([1-9][0-9]{0,5}))?)?")


def _as_text(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.integer):
        value = value.tolist()
    if isinstance(value, range) and len(value) <= 2**16:
        value = list(value)
    if isinstance(value, list | tuple):
        return ",".join(map(str, value) if len(value) <= _MAX_PARTS else _runs(value))
    return str(value) if isinstance(value, int) else value


def _runs(members: Sequence[Any]) -> list[str]:
    """Write a long list as ranges of neighbours."""
    if not all(isinstance(each, int | np.integer) for each in members):
        return list(map(str, members))
    runs = np.split(np.array(members), np.flatnonzero(np.diff(members) != 1) + 1)
    return [f"{run[0]}:{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]


Ranges = Annotated[str, Field(max_length=8192), BeforeValidator(_as_text)]


def expand(ranges: str, lowest: int, highest: int, what: str) -> Index1:
    """Return the sorted members of `ranges`. An open end stands for `lowest` or `highest`."""
    chosen = np.zeros(highest - lowest + 1, bool)
    for part in _slices(ranges, lowest, highest, what):
        chosen[part] = True
    return np.flatnonzero(chosen) + lowest


def expand_as_written(ranges: str, lowest: int, highest: int, what: str) -> Index1:
    """Return the members of `ranges` in the order in which each is first named."""
    parts = list(_slices(ranges, lowest, highest, what))
    named_in = np.full(highest - lowest + 1, -1)
    for index in reversed(range(len(parts))):
        named_in[parts[index]] = index
    members = np.flatnonzero(named_in >= 0)
    return members[np.argsort(named_in[members], kind="stable")] + lowest


def _slices(ranges: str, lowest: int, highest: int, what: str) -> Iterator[slice]:
    parts = ranges.replace(" ", "").split(",")
    if len(parts) > _MAX_PARTS:
        raise InputError(f"{what}: the limit is {_MAX_PARTS} ranges")
    for part in parts:
        match = _PART.fullmatch(part)
        if not part or match is None:
            raise InputError(f"{what}: {part[:40]!r} is not a number, first:last or first:last:step")
        first_text, colon, last_text, step_text = match.groups()
        first = int(first_text or lowest)
        last = int(last_text or highest) if colon else first
        if not lowest <= first <= last <= highest:
            raise InputError(f"{what}: {part!r} must rise and lie within {lowest} to {highest}")
        yield slice(first - lowest, last - lowest + 1, int(step_text or 1))
