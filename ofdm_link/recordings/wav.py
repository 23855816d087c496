"""WAV files whose channels are I and Q. The standard library reads neither float samples nor RF64, which SDRs write."""

import contextlib
import dataclasses
import json
import re
import struct
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ofdm_link.recordings import sigmf_files
from ofdm_link.recordings.binary import binary_recording
from ofdm_link.recordings.metadata import Metadata
from ofdm_link.recordings.recording import Recording
from ofdm_phy.models import InputError

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE
_COMPONENTS = {
    (_PCM, 8): "u1",
    (_PCM, 16): "i2",
    (_PCM, 24): "V3",
    (_PCM, 32): "i4",
    (_FLOAT, 32): "f4",
    (_FLOAT, 64): "f8",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
_HEADER_BYTES = 8
_FILE_HEADER_BYTES = 12
_NAME = re.compile(rb"[ -~]{4}")
_TAG_CHUNKS = re.compile(rb"LIST|id3 |ID3 |cue |auxi|bext|iXML|JUNK")
_APPENDED_TAGS = (b"ID3", b"TAG", b"APETAGEX")
_ID3_HEADER_BYTES = 10
_SHORT_TAG_BYTES = 2**12
_TAIL_BYTES = 2**16
_MAX_COMMENT_BYTES = 2**24


class _Chunk(NamedTuple):
    name: bytes
    start: int
    end: int


def is_wav(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and head[8:12] == b"WAVE"


class _Riff:
    """Walks a file's chunks. A data chunk's size is believed only if another chunk, or the file's end, follows it."""

    def __init__(self, file: IO[bytes], file_bytes: int) -> None:
        self._file = file
        self._file_bytes = file_bytes
        self.order = ">" if self.read(0, 4) == b"RIFX" else "<"
        self.warnings: list[str] = []
        self._names = {b"data"}

    def read(self, start: int, count: int) -> bytes:
        self._file.seek(min(start, self._file_bytes))
        return self._file.read(count)

    def chunks(self) -> list[_Chunk]:
        chunks = []
        long_size = 0
        position = 0
        while position + _HEADER_BYTES <= self._file_bytes:
            if is_wav(self.read(position, _FILE_HEADER_BYTES)):  # also where files were joined end to end
                position += _FILE_HEADER_BYTES
                continue
            if (chunk := self._chunk_at(position)) is None or self.read(position, 8).startswith(_APPENDED_TAGS):
                break
            if chunk.name == b"ds64":
                long_size = int.from_bytes(self.read(chunk.start + 8, 8), "little")
            elif chunk.name == b"data":
                chunk = self._with_true_size(chunk, long_size)
            chunks.append(chunk)
            self._names.add(chunk.name)
            position = self._after(chunk) or chunk.end + (chunk.end - chunk.start) % 2
        if self.read(position, _TAIL_BYTES)[_HEADER_BYTES:].strip(b"\0") and not self._starts_something(position):
            self.warnings.append(f"the chunks end at byte {position}, and what follows was left out")
        return chunks

    def _chunk_at(self, position: int) -> _Chunk | None:
        header = self.read(position, _HEADER_BYTES)
        if len(header) < _HEADER_BYTES or not _NAME.match(header):
            return None
        name, size = struct.unpack(f"{self.order}4sI", header)
        return _Chunk(name, position + _HEADER_BYTES, position + _HEADER_BYTES + size)

    def _starts_something(self, position: int) -> bool:
        """Samples can spell a name, but hardly also a size that leads to the next."""
        opening = self.read(position, _FILE_HEADER_BYTES)
        if position == self._file_bytes or is_wav(opening) or opening[:4] in self._names:
            return True
        if _TAG_CHUNKS.match(opening) or self._is_trailer(position):
            return True
        chunk = self._chunk_at(position)
        if chunk is None or chunk.end > self._file_bytes:
            return False
        following = [self._chunk_at(end) for end in (chunk.end, chunk.end + 1)]
        return self._file_bytes - chunk.end < 2 or any(
            each and (each.name == b"data" or each.end <= self._file_bytes) for each in following
        )

    def _is_trailer(self, position: int) -> bool:
        """Whether the rest of the file is a tag that another program appended, or padding."""
        rest_bytes = self._file_bytes - position
        rest = self.read(position, _TAIL_BYTES)
        if rest.startswith(b"ID3") and rest[3:4] in b"\2\3\4":  # the size has seven bits in each of four bytes
            size = sum(byte << 7 * (3 - n) for n, byte in enumerate(rest[6:10]))
            return 0 <= rest_bytes - size - _ID3_HEADER_BYTES < _SHORT_TAG_BYTES
        is_padding = 0 < rest_bytes <= _TAIL_BYTES and not rest.strip(b"\0")
        return is_padding or rest.startswith(b"APETAGEX") or (rest.startswith(b"TAG") and rest_bytes < _SHORT_TAG_BYTES)

    def _after(self, chunk: _Chunk) -> int | None:
        """An odd size is padded to even, though not by every writer."""
        padded = chunk.end + (chunk.end - chunk.start) % 2
        return next((end for end in (padded, chunk.end) if self._starts_something(end)), None)

    def _with_true_size(self, chunk: _Chunk, long_size: int) -> _Chunk:
        size = chunk.end - chunk.start
        is_stated = size not in (0, _UNKNOWN_SIZE)  # not if written to a pipe, never closed, or RF64
        if long_size and not is_stated:
            size = long_size
            is_stated = True
        chunk = chunk._replace(end=chunk.start + size)
        if self._after(chunk) and (is_stated or not self._is_trailer(chunk.end)):
            return chunk
        end = max(self._start_of_last_tags(), chunk.start)
        if is_stated:
            fate = "the file is cut short" if end < chunk.end else "the size is out of date, and all were read"
            self.warnings.append(
                f"the data at byte {chunk.start} is said to have {size} bytes, and has {end - chunk.start}: {fate}"
            )
        return chunk._replace(end=end)

    def _start_of_last_tags(self) -> int:
        """Return where the chunks of tags that close the file begin, or else its end."""
        tail_start = max(self._file_bytes - _TAIL_BYTES, 0)
        end = self._file_bytes
        for match in reversed(list(_TAG_CHUNKS.finditer(self.read(tail_start, _TAIL_BYTES)))):
            if (chunk := self._chunk_at(tail_start + match.start())) and 0 <= end - chunk.end < 2:
                end = tail_start + match.start()
        return end


def open_wav(path: Path) -> Recording:
    with path.open("rb") as file:
        if not is_wav(file.read(_FILE_HEADER_BYTES)):
            raise InputError(f"{path}: not a WAV file; if it holds raw samples, give --format")
        riff = _Riff(file, path.stat().st_size)
        chunks = riff.chunks()
        layouts = {riff.read(start, min(end - start, 40)) for name, start, end in chunks if name == b"fmt "}
        lists = (
            riff.read(start, min(end - start, _MAX_COMMENT_BYTES)) for name, start, end in chunks if name == b"LIST"
        )
        metadata = next(filter(None, map(_own_metadata, lists)), Metadata())
    spans = [(start, end) for name, start, end in chunks if name == b"data"]
    if not (spans and layouts):
        raise InputError(f"{path}: the WAV file has no format or no data")
    if len(layouts) > 1:
        raise InputError(f"{path}: the format changes within the file, as when unlike WAV files are joined")
    component, antennas, sample_rate_hz = _parse_layout(path, layouts.pop().ljust(40, b"\0"), riff.order)
    recording = binary_recording(path, component, spans, antennas=antennas)
    for warning in riff.warnings:
        recording.warn(warning)
    return dataclasses.replace(recording, sample_rate_hz=sample_rate_hz or None, metadata=metadata)


def _parse_layout(path: Path, layout: bytes, order: str) -> tuple[np.dtype[Any], int, int]:
    """Return the type of I and of Q, the number of antennas, and the sample rate."""
    coding, channels, sample_rate_hz, _, frame_bytes, bits = struct.unpack_from(f"{order}HHIIHH", layout)
    if coding == _EXTENSIBLE:
        coding = struct.unpack_from(f"{order}H", layout, 24)[0]
    if channels % 2:
        raise InputError(f"{path}: {channels} channel(s), so the signal is real; blindlink needs I and Q as a pair")
    bits = 32 if (bits, frame_bytes) == (24, 4 * channels) else -(-bits // 8) * 8  # 12 bits are stored as 16
    if (coding, bits) not in _COMPONENTS or (order, bits) == (">", 24):
        raise InputError(f"{path}: WAV coding {coding} with {bits} bits is neither plain PCM nor float")
    return np.dtype(order + _COMPONENTS[coding, bits]), channels // 2, sample_rate_hz


def _own_metadata(body: bytes) -> Metadata | None:
    if body.startswith(b"INFOICMT"):
        with contextlib.suppress(RecursionError, *sigmf_files.INVALID):
            return sigmf_files.metadata_of(json.loads(body[12:].partition(b"\0")[0]))
    return None


def _comment_chunk(metadata: Metadata) -> bytes:
    """SigMF metadata as the file's comment, which other readers know to pass over."""
    text = json.dumps(sigmf_files.document_of(metadata, {})).encode()
    text += bytes(4 - len(text) % 4)
    return struct.pack("<4sI4s4sI", b"LIST", len(text) + 12, b"INFO", b"ICMT", len(text)) + text


def wav_header(
    component: np.dtype[Any], antennas: int, sample_rate_hz: float, metadata: Metadata, data_bytes: int
) -> bytes:
    """Beyond 4 GiB the sizes are marked unknown, and readers take the rest of the file."""
    frame_bytes = 2 * antennas * component.itemsize
    rate = min(round(sample_rate_hz), _UNKNOWN_SIZE)
    byte_rate = min(rate * frame_bytes, _UNKNOWN_SIZE)
    coding = _FLOAT if component.kind == "f" else _PCM
    layout = (coding, 2 * antennas, rate, byte_rate, frame_bytes, 8 * component.itemsize)
    body = struct.pack("<4s4sIHHIIHH", b"WAVE", b"fmt ", 16, *layout)
    body += _comment_chunk(metadata) if metadata != Metadata() else b""
    body += struct.pack("<4sI", b"data", min(data_bytes, _UNKNOWN_SIZE))
    return struct.pack("<4sI", b"RIFF", min(len(body) + data_bytes, _UNKNOWN_SIZE)) + body
