"""Which user's estimator a worker is in, kept in a mapped file so that its supervisor sees it whatever happens."""

import mmap
import os
import pickle
import struct
from pathlib import Path
from typing import NamedTuple

_SIZE_BYTES = 4096
_NUMBER = struct.Struct("Q")


class Call(NamedTuple):
    stream: str
    incarnation: int
    estimator: str


class Heartbeat:
    def __init__(self, path: Path) -> None:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
        os.ftruncate(descriptor, _SIZE_BYTES)
        self._memory = mmap.mmap(descriptor, _SIZE_BYTES)
        os.close(descriptor)
        self._calls = 0

    @property
    def number(self) -> int:
        """Of the call that is under way, or 0 between calls."""
        return int(_NUMBER.unpack_from(self._memory)[0])

    @property
    def call(self) -> Call | None:
        """Only for a worker that has ended, since a running one may be writing."""
        return Call(*pickle.loads(self._memory[_NUMBER.size :])) if self.number else None

    def begin(self, call: Call) -> None:
        packed = pickle.dumps(tuple(call))
        self._memory[_NUMBER.size : _NUMBER.size + len(packed)] = packed
        self._calls += 1
        _NUMBER.pack_into(self._memory, 0, self._calls)

    def end(self) -> None:
        _NUMBER.pack_into(self._memory, 0, 0)
