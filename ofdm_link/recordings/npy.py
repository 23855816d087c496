"""numpy's .npy, and .npz with its named arrays."""

import contextlib
import tokenize
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ofdm_link.recordings.arrays import StoredArray, array_recording, open_chosen
from ofdm_link.recordings.binary import ARCHIVE_DAMAGE
from ofdm_link.recordings.recording import Recording
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError

NPY_MAGIC = b"\x93NUMPY"


@contextlib.contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (*ARCHIVE_DAMAGE, TypeError, SyntaxError, MemoryError, tokenize.TokenError) as error:
        raise InputError(f"{path}: not a whole {kind} file of numbers: {error!s:.200}") from None


def open_npy(path: Path) -> Recording:
    def mapped() -> Array:
        """Mapped afresh for each block, so that read pages are let go."""
        with _reading(path, ".npy"):
            return np.lib.format.open_memmap(path, mode="r")

    whole = mapped()
    return array_recording(path, StoredArray(whole.shape, whole.dtype, lambda index: np.array(mapped()[index])))


def open_npz(path: Path, choice: str | None) -> Recording:
    arrays = {}
    with _reading(path, ".npz"), path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as members:
        for name in members.files:
            try:
                arrays[name] = StoredArray.of(np.asarray(members[name]))
            except ValueError as error:
                if "allow_pickle" not in str(error):  # pickled objects are never opened
                    raise
    return open_chosen(path, arrays, choice)
