"""Interleaved binary samples, which raw files, SigMF and WAV all come down to."""

import contextlib
import hashlib
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from ofdm_link.recordings.recording import BLOCK_SAMPLES, Recording
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError, unknown

Opener = Callable[[], contextlib.AbstractContextManager[IO[bytes]]]

RAW_FORMATS = ("cf32", "ci16", "ci8", "cu8", "cf64", "ci32")
_ALIASES = {
    "cfile": "cf32",
    "fc32": "cf32",
    "complex": "cf32",
    "c64": "cf32",
    "fc64": "cf64",
    "cs16": "ci16",
    "sc16": "ci16",
    "c16": "ci16",
    "cs8": "ci8",
    "sc8": "ci8",
    "cs32": "ci32",
    "sc32": "ci32",
    # Universal Radio Hacker counts the bits of I and Q together, as numpy does.
    "complex16s": "ci8",
    "complex16u": "cu8",
    "complex32s": "ci16",
    "complex32u": "cu16",
    "complex64": "cf32",
    "complex128": "cf64",
}
ARCHIVE_DAMAGE = (
    tarfile.TarError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    EOFError,
    NotImplementedError,
    RuntimeError,
    OSError,
    OverflowError,
    ValueError,
)
_SKIP_BYTES = 2**20
_DATATYPE = re.compile(r"c(f32|f64|[iu](?:8|16|32))(_le|_be)?")


def raw_format_of(path: Path) -> str | None:
    """Return the format that the extension names."""
    extension = path.suffix.lower().removeprefix(".")
    extension = _ALIASES.get(extension, extension)
    return extension if _DATATYPE.fullmatch(extension) else None


def component_type(datatype: str) -> np.dtype[Any]:
    """Return the type of I and of Q for a datatype named as in SigMF, such as `ci16` or `cf32_be`."""
    match = _DATATYPE.fullmatch(_ALIASES.get(datatype.lower(), datatype.lower()))
    if match is None:
        raise unknown("format", datatype, RAW_FORMATS)
    return np.dtype(f"{'>' if match[2] == '_be' else '<'}{match[1][0]}{int(match[1][1:]) // 8}")


def to_floats(raw: bytes, component: np.dtype[Any]) -> Array:
    """Integers are scaled to the range -1 to 1."""
    if component.itemsize == 3:  # 24-bit WAV
        widened = np.zeros((len(raw) // 3, 4), np.uint8)
        widened[:, 1:] = np.frombuffer(raw, np.uint8).reshape(-1, 3)
        return to_floats(widened.tobytes(), np.dtype("<i4"))
    values = np.frombuffer(raw, component)
    if component.kind == "f":
        return values
    half_range = 2.0 ** (8 * component.itemsize - 1)
    floats: Array = values.astype(np.float32 if component.itemsize < 4 else np.float64)
    if component.kind == "u":
        floats -= half_range - 0.5
    floats *= 1 / half_range
    return floats


class _Reader:
    """Reads byte ranges of a file, in order. With `hashed` it also reads what lies between, to hash the whole."""

    def __init__(self, path: Path, file: IO[bytes], hashed: bool) -> None:
        self._path = path
        self._file = file
        self._hash = hashlib.sha512() if hashed else None
        self._position = 0

    def blocks(self, spans: Sequence[tuple[int, int]], block_bytes: int) -> Iterator[bytes]:
        """Yield the ranges' bytes as one stream, so that a sample may straddle two."""
        pieces = []
        room = block_bytes
        for start, end in spans:
            self._skip_to(start)
            while self._position < end:
                pieces.append(self._read(min(end - self._position, room)))
                if not pieces[-1]:
                    raise InputError(f"{self._path}: the file ends before its last sample")
                room -= len(pieces[-1])
                if not room:
                    yield b"".join(pieces)
                    pieces = []
                    room = block_bytes
        yield b"".join(pieces)

    def final_sha512(self) -> str | None:
        while self._hash and self._read(_SKIP_BYTES):
            pass
        return self._hash.hexdigest() if self._hash else None

    def _skip_to(self, position: int) -> None:
        while self._hash and self._position < position and self._read(min(position - self._position, _SKIP_BYTES)):
            pass
        if self._position != position:
            self._position = self._file.seek(position)

    def _read(self, count: int) -> bytes:
        raw = self._file.read(count)
        self._position += len(raw)
        if self._hash:
            self._hash.update(raw)
        return raw


def _after(spans: Sequence[tuple[int, int]], skipped_bytes: int) -> list[tuple[int, int]]:
    rest = []
    for start, end in spans:
        if skipped_bytes < end - start:
            rest.append((start + skipped_bytes, end))
        skipped_bytes = max(skipped_bytes - max(end - start, 0), 0)
    return rest


def binary_recording(
    path: Path,
    component: np.dtype[Any],
    spans: Sequence[tuple[int, int]],
    *,
    antennas: int = 1,
    opener: Opener | None = None,
    sha512: str | None = None,
) -> Recording:
    """Describe the samples in the byte ranges `spans` of a file. A wrong `sha512` gives a warning once all are read."""
    sample_bytes = 2 * component.itemsize * max(antennas, 1)
    count, spare_bytes = divmod(sum(max(end - start, 0) for start, end in spans), sample_bytes)

    def components_of(reader: _Reader, first_sample: int) -> Iterator[Array]:
        for raw in reader.blocks(_after(spans, first_sample * sample_bytes), BLOCK_SAMPLES * sample_bytes):
            if whole := raw[: len(raw) - len(raw) % sample_bytes]:
                yield to_floats(whole, component).reshape(-1, antennas, 2)

    def read_from(first_sample: int) -> Iterator[Array]:
        with path.open("rb") as file:
            yield from components_of(_Reader(path, file, hashed=False), first_sample)

    def read_components() -> Iterator[Array]:
        with opener() if opener else path.open("rb") as file:
            reader = _Reader(path, file, hashed=sha512 is not None)
            yield from components_of(reader, 0)
            if reader.final_sha512() != sha512:
                recording.warn(
                    "the samples do not match core:sha512, so they were changed, cut or damaged; all were read anyway"
                )

    recording = Recording(path, read_components, antennas, count, read_from=None if opener else read_from)
    if spare_bytes:
        recording.warn(f"the last sample is cut off; its {spare_bytes} bytes were left out")
    return recording
