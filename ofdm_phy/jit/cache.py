"""Machine code on disk: one file for each kernel, named by a digest of all that went into it.

numba's own cache watches a function's file alone, so it would serve stale code after a change of a constant, a helper
or a setting anywhere else.
"""

import contextlib
import fcntl
import functools
import hashlib
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import llvmlite
import numba
import numpy as np
from llvmlite import binding as llvm
from numba.core import caching, compiler, serialize

_FOLDER_VARIABLE = "NUMBA_CACHE_DIR"
_SUPERSEDED_S = 7 * 86400  # long enough to go back and forth between branches
_PATIENCE_S = 15.0  # several times what the largest kernel takes
_POLL_S = 0.02
_CHECK_BYTES = hashlib.sha256().digest_size

on_miss: Callable[[], None] | None = None
"""Called before a kernel is compiled in this process."""


def toolchain() -> bytes:
    """Describe what shapes machine code besides our source: versions, the CPU, and numba's settings."""
    versions = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
    cpu = (llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten())
    settings = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")
    values = [getattr(numba.config, name) for name in (*settings, "DEBUGINFO_DEFAULT", "USING_SVML")]
    return repr((versions, cpu, values)).encode()


@functools.cache
def _folders() -> list[Path]:
    """The installation's own, and the user's for when that is read-only."""
    if chosen := os.environ.get(_FOLDER_VARIABLE):
        return [Path(chosen, "blindlink")]
    folders = [Path(__file__).parent / "__pycache__"]
    with contextlib.suppress(RuntimeError):  # a user without a home
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "blindlink"))
    return folders


@functools.cache
def writable_folder() -> Path | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _wait_for_lock(file: IO[bytes]) -> None:
    """Its holder may have been stopped, and compiling twice does no harm, so give up in the end."""
    deadline_s = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline_s:
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_POLL_S)
    return None


class CacheFile(caching.NullCache):  # type: ignore[misc]
    """Stands in for the cache of one numba dispatcher. A file that is damaged, or cannot be written, is a miss."""

    def __init__(self, symbol: str, digest: str) -> None:
        self._symbol = symbol
        self._name = f"{symbol}-{digest}.kernel"

    def exists(self) -> bool:
        return self._read() is not None

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Wait for any other process that is compiling this kernel."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):
                if not self.exists() and (folder := writable_folder()):
                    _wait_for_lock(stack.enter_context((folder / f"{self._symbol}.lock").open("ab")))
            yield

    def load_overload(self, _: Any, context: Any) -> Any:
        if (payload := self._read()) is None:
            if on_miss:
                on_miss()
            return None
        context.refresh()
        return compiler.CompileResult._rebuild(context, *pickle.loads(payload))

    def save_overload(self, _: Any, result: Any) -> None:
        assert not result.library.has_dynamic_globals, f"{self._symbol} holds an address of this process"
        if (folder := writable_folder()) is None:
            return
        payload = serialize.dumps(result._reduce())
        draft = folder / f"{self._name}.{os.getpid()}"
        with contextlib.suppress(OSError):
            for other in folder.glob(f"{self._symbol}-*"):
                if other.stat().st_mtime < time.time() - _SUPERSEDED_S:
                    other.unlink()
        with contextlib.suppress(OSError):
            draft.write_bytes(hashlib.sha256(payload).digest() + payload)
            draft.replace(folder / self._name)

    def _read(self) -> bytes | None:
        for folder in _folders():
            with contextlib.suppress(OSError):
                contents = (folder / self._name).read_bytes()
                if hashlib.sha256(contents[_CHECK_BYTES:]).digest() == contents[:_CHECK_BYTES]:
                    return contents[_CHECK_BYTES:]
        return None
