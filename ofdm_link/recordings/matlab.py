"""MATLAB's .mat: up to version 7 by scipy, which loads it whole; and 7.3, which is HDF5, a block at a time."""

import contextlib
import functools
import pickle
import subprocess
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ofdm_link.recordings.arrays import StoredArray, open_chosen
from ofdm_link.recordings.recording import Recording
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError

MATLAB_MAGIC = b"MATLAB "
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HDF5_STARTS = (0, 512)  # MATLAB puts its own header first
_LOADER = (
    "import pickle, sys, scipy.io; pickle.dump(scipy.io.loadmat(sys.argv[1], appendmat=False), sys.stdout.buffer, 5)"
)
_MAX_DEPTH = 8
_MAX_ITEMS = 1000


def is_hdf5(head: bytes) -> bool:
    return any(head.startswith(_HDF5_MAGIC, start) for start in _HDF5_STARTS)


def open_matlab(path: Path, head: bytes, choice: str | None) -> Recording:
    """A struct's field is named as `s.field`, and an item of a cell or struct array as `c{2}` or `s(2).field`."""
    with _reading(path):
        arrays = _hdf5_arrays(path) if is_hdf5(head) else _classic_arrays(path)
    return open_chosen(path, arrays, choice)


@contextlib.contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Exception as error:  # both libraries raise nearly every kind for a damaged file
        raise InputError(f"{path}: not a whole MATLAB or HDF5 file: {' '.join(str(error).split())[:200]}") from None


def _classic_arrays(path: Path) -> dict[str, StoredArray]:
    """scipy's reader can crash on a damaged file, so it runs in a process of its own."""
    loading = subprocess.run([sys.executable, "-P", "-c", _LOADER, path], capture_output=True, check=False)
    if loading.returncode:
        last_words = loading.stderr.decode(errors="replace").splitlines()[-1:] if loading.returncode > 0 else []
        raise ValueError("".join(last_words) or "it is damaged, or too large to load")
    variables = pickle.loads(loading.stdout)
    named = ((name, value) for name, value in variables.items() if not name.startswith("__"))
    return dict(found for name, value in named for found in _classic_leaves(name, value, _MAX_DEPTH))


def _classic_leaves(name: str, value: Any, depth: int) -> Iterator[tuple[str, StoredArray]]:
    if not isinstance(value, np.ndarray) or not depth:
        return
    if not value.dtype.hasobject:
        yield name, StoredArray.of(value)
        return
    for number, item in enumerate(value.ravel("F")[:_MAX_ITEMS], 1):
        if value.dtype.names is None:
            yield from _classic_leaves(f"{name}{{{number}}}", item, depth - 1)
        for field in value.dtype.names or ():
            owner = name if value.size == 1 else f"{name}({number})"
            yield from _classic_leaves(f"{owner}.{field}", item[field], depth - 1)


def _hdf5_arrays(path: Path) -> dict[str, StoredArray]:
    import h5py  # slow to import

    arrays = {}

    def read(key: str, index: tuple[slice, ...]) -> Array:
        with _reading(path), h5py.File(path, "r") as file:
            return np.asarray(file[key][index])

    def note(name: str, node: Any, depth: int) -> None:
        if isinstance(node, h5py.Group):
            for key in node if depth else ():
                # A file's links are not followed into other files. MATLAB's own groups start with #.
                if isinstance(node.get(key, getlink=True), h5py.HardLink) and not key.startswith("#"):
                    note(f"{name}.{key}" if name else key, node[key], depth - 1)
        elif not isinstance(node, h5py.Dataset) or node.shape is None or node.external or node.is_virtual:
            return
        elif h5py.check_ref_dtype(node.dtype):
            owner, _, field = name.rpartition(".")
            is_cell = "MATLAB_class" in node.attrs
            for number, reference in enumerate(np.ravel(node) if depth and node.size <= _MAX_ITEMS else (), 1):
                item = f"{name}{{{number}}}" if is_cell else f"{owner}({number}).{field}"
                note(item, node.file[reference], depth - 1)
        elif "MATLAB_empty" not in node.attrs and node.attrs.get("MATLAB_class") not in (b"char", "char"):
            arrays[name] = StoredArray(node.shape, node.dtype, functools.partial(read, node.name))

    with h5py.File(path, "r") as file:
        note("", file, _MAX_DEPTH)
    return arrays
