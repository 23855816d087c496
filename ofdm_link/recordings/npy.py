"""numpy's .npy: complex samples with an optional antenna axis, or real pairs of I and Q."""

import tokenize
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ofdm_link.recordings.binary import to_floats
from ofdm_link.recordings.recording import BLOCK_SAMPLES, Recording
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError


def _map(path: Path) -> Any:
    """Return [sample, column]. The longer axis is time."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, TypeError, SyntaxError, OverflowError, tokenize.TokenError) as error:
        raise InputError(f"{path}: not a whole .npy file of numbers: {error!s:.200}") from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "cfiu" or not array.size:
        raise InputError(f"{path}: an array of {array.dtype} with shape {array.shape} holds no samples")
    columns = array[:, None] if array.ndim == 1 else array
    return columns.T if columns.shape[0] < columns.shape[1] else columns


def open_npy(path: Path) -> Recording:
    columns = _map(path)
    count, width = columns.shape
    is_complex = columns.dtype.kind == "c"
    if not is_complex and width != 2:
        raise InputError(f"{path}: the samples are real; blindlink needs complex numbers, or two columns of I and Q")

    def read_components() -> Iterator[Array]:
        for start in range(0, count, BLOCK_SAMPLES):
            block = np.array(_map(path)[start : start + BLOCK_SAMPLES])  # mapped afresh, so that read pages are let go
            if is_complex:
                yield np.stack([block.real, block.imag], axis=-1)
            else:
                yield to_floats(block.tobytes(), block.dtype).reshape(-1, 1, 2)

    return Recording(path, read_components, width if is_complex else 1, count)
