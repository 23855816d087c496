"""Samples held as arrays: complex with an optional antenna axis, or real I and Q; and choosing one among several."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ofdm_link.recordings.binary import to_floats
from ofdm_link.recordings.recording import BLOCK_SAMPLES, Recording
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError

_MIN_RAMP_VALUES = 16
I_NAMES = ("i", "re", "real", "inphase")
Q_NAMES = ("q", "im", "imag", "imaginary", "quadrature")
_RATE_NAME = re.compile(r"(?:fs|fsamp|sr|samp(?:le|ling)?(?:rate|freq|frequency))(hz|khz|mhz|ghz)?")
_HZ_PER_UNIT = {None: 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_PERIOD_NAMES = ("xdelta", "dt")
_RATES_HZ = (1e3, 1e11)
_MIN_SIGNAL_SAMPLES = 64  # a shorter array beside a long one is taps or pilots
_MAX_LISTED = 20


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[tuple[slice, ...]], Array]

    @classmethod
    def of(cls, array: Array) -> "StoredArray":
        return cls(array.shape, array.dtype, array.__getitem__)

    @property
    def length(self) -> int:
        """The longest axis is time."""
        return max(self.shape, default=1)

    @property
    def width(self) -> int:
        return math.prod(self.shape) // max(self.length, 1)

    @property
    def part_names(self) -> list[str] | None:
        """The fields of a record that are I and Q, as HDF5 stores complex numbers."""
        return _i_and_q(self.dtype.names or ())

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c" or self.part_names is not None

    @property
    def is_numeric(self) -> bool:
        """Whether it is a vector or a matrix of numbers."""
        parts = [self.dtype[name] for name in self.part_names] if self.part_names else [self.dtype]
        kinds = "fiu" if self.part_names else "cfiu"
        return all(part.kind in kinds for part in parts) and self.width > 0 and sum(n > 1 for n in self.shape) <= 2

    @property
    def holds_samples(self) -> bool:
        return self.is_numeric and (self.is_complex or self.width == 2)

    def rows(self, start: int) -> Array:
        """Return a block as [sample, column]."""
        axis = self.shape.index(self.length)
        block = self.read((slice(None),) * axis + (slice(start, start + BLOCK_SAMPLES),))
        return np.moveaxis(block, axis, 0).reshape(-1, self.width)

    def components(self, start: int) -> Array:
        block = self.rows(start)
        if names := self.part_names:
            return np.stack([_floats(block[name]) for name in names], axis=-1)
        return np.stack([block.real, block.imag], axis=-1) if self.is_complex else _floats(block)[:, None]

    def __str__(self) -> str:
        return f"{'x'.join(map(str, self.shape or (1,)))} {'complex' if self.is_complex else 'real'}"


def _floats(values: Array) -> Array:
    return to_floats(values.tobytes(), values.dtype).reshape(values.shape)


def _plain(name: str) -> str:
    """Return the last part of a dotted name, in lower case and without its underscores."""
    return re.sub(r"[^a-z0-9]", "", name.removesuffix(".value").rpartition(".")[2].lower())  # Octave adds .value


def _i_and_q(names: tuple[str, ...]) -> list[str] | None:
    found = [[name for name in names if _plain(name) in wanted] for wanted in (I_NAMES, Q_NAMES)]
    return [each[0] for each in found] if all(len(each) == 1 for each in found) else None


def is_ramp(values: Array) -> bool:
    """Whether a column counts evenly, as time or an index does and no signal."""
    if len(values) < _MIN_RAMP_VALUES:
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return bool(steps.min() >= 0 < steps.mean() and (np.abs(steps - steps.mean()) <= 1.5 * steps.mean()).all())


def array_recording(path: Path, array: StoredArray, sample_rate_hz: float | None = None) -> Recording:
    if not (array.shape and array.is_numeric):
        raise InputError(f"{path}: an array of {array.dtype} with shape {array.shape} holds no samples")
    if not array.holds_samples:
        raise InputError(f"{path}: the samples are real; blindlink needs complex numbers, or two columns of I and Q")

    def read_components() -> Iterator[Array]:
        for start in range(0, array.length, BLOCK_SAMPLES):
            components = array.components(start)
            if not (start or array.is_complex) and is_ramp(components[:, 0, 0]):
                recording.warn("the first column counts like time, and was read as I")
            yield components

    recording = Recording(path, read_components, array.width if array.is_complex else 1, array.length, sample_rate_hz)
    return recording


def open_chosen(path: Path, arrays: Mapping[str, StoredArray], choice: str | None) -> Recording:
    """Open the array named `choice`, two real ones named as I,Q, or else the only one that can be the signal."""
    arrays = {name: array for name, array in arrays.items() if array.is_numeric}
    names = [name.strip() for name in (choice or _only_signal(path, arrays)).split(",")]
    if len(names) > 2 or not all(name in arrays for name in names):
        raise InputError(f"{path}: no array of numbers is named {choice!r:.80}; it holds {_listing(arrays)}")
    array = _paired(path, *(arrays[name] for name in names)) if len(names) == 2 else arrays[names[0]]
    rates_hz = _stated_rates_hz(arrays, names[0])
    rate_hz = next(iter(rates_hz.values()), 0.0)
    is_clear = _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1] and np.allclose(list(rates_hz.values()), rate_hz, rtol=1e-6)
    recording = array_recording(path, array, rate_hz if is_clear else None)
    if rates_hz and not is_clear:
        stated = ", ".join(f"{name!r} gives {rate_hz:g} Hz" for name, rate_hz in rates_hz.items())
        recording.warn(f"its sample rate is unclear ({stated}), and was not used; --sample-rate gives one")
    return recording


def _only_signal(path: Path, arrays: Mapping[str, StoredArray]) -> str:
    lengths = {name: array.length for name, array in arrays.items() if array.holds_samples and array.length > 1}
    if pair := _i_and_q(tuple(name for name, array in arrays.items() if array.length > 1 and not array.is_complex)):
        lengths[",".join(pair)] = arrays[pair[0]].length
    names = [name for name, length in lengths.items() if length >= _MIN_SIGNAL_SAMPLES] or list(lengths)
    if not names:
        raise InputError(
            f"{path}: no array is complex or has two columns; it holds {_listing(arrays)}. "
            "If I and Q are two of them, name both, as in --array x,y"
        )
    if len(names) > 1:
        raise InputError(
            f"{path}: {len(names)} arrays could be the samples; it holds {_listing(arrays)}. "
            f"Choose one, as in --array {names[0]!r} (samples_array in a configuration)"
        )
    return names[0]


def _listing(arrays: Mapping[str, StoredArray]) -> str:
    longest = sorted(arrays, key=lambda name: -arrays[name].length)[:_MAX_LISTED]
    more = f", and {len(arrays) - _MAX_LISTED} more" * (len(arrays) > _MAX_LISTED)
    return ", ".join(f"{name!r} ({arrays[name]})" for name in longest) + more or "no numbers"


def _paired(path: Path, first: StoredArray, second: StoredArray) -> StoredArray:
    if first.is_complex or second.is_complex or first.shape != second.shape:
        raise InputError(f"{path}: I and Q must be real arrays of one shape, and these are {first} and {second}")
    record = np.dtype([("i", first.dtype), ("q", second.dtype)])

    def read(index: tuple[slice, ...]) -> Array:
        in_phase = first.read(index)
        both = np.empty(in_phase.shape, record)
        both["i"] = in_phase
        both["q"] = second.read(index)
        return both

    return StoredArray(first.shape, record, read)


def _stated_rates_hz(arrays: Mapping[str, StoredArray], chosen: str) -> dict[str, float]:
    """Return the scalars that name a sample rate. Those in the chosen array's own struct rule out the others."""
    rates_hz = {}
    for name, array in arrays.items():
        match = _RATE_NAME.fullmatch(_plain(name))
        if array.length == 1 and not array.is_complex and (match or _plain(name) in _PERIOD_NAMES):
            value = float(np.ravel(array.read(()))[0])
            rates_hz[name] = value * _HZ_PER_UNIT[match[1]] if match else 1 / (value or math.inf)
    struct = chosen.rpartition(".")[0]
    return {name: rate for name, rate in rates_hz.items() if name.rpartition(".")[0] == struct} or rates_hz
