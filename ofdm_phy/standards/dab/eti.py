"""ETI-NI (ETS 300 799): an ensemble as frames of 6144 bytes, one for each 24 ms."""

import binascii
import struct
from collections.abc import Iterator
from typing import NamedTuple

from ofdm_phy.models import InputError
from ofdm_phy.standards.dab.presets import FIC_BYTES
from ofdm_phy.standards.dab.protection import Subchannel

FRAME_BYTES = 6144
COUNT_PERIOD = 5000
_SYNCS = (bytes.fromhex("073ab6"), bytes.fromhex("f8c549"))
_MODE_I = 1
_MAX_SUBCHANNELS = 64
_UNEQUAL, _EQUAL = 0x10, 0x20
_PADDING = b"\x55"
# Bytes before the first frame, and whether each has its length before it: as sent, and ODR's streamed and framed files.
_PACKINGS = ((0, False), (0, True), (4, True))


class LogicalFrame(NamedTuple):
    fic: bytes
    streams: dict[Subchannel, bytes]
    """In the order of their start addresses."""


def crc(data: bytes) -> bytes:
    return (binascii.crc_hqx(data, 0xFFFF) ^ 0xFFFF).to_bytes(2)


def describe_streams(frame: LogicalFrame) -> bytes:
    """Return ETI's four bytes for each sub-channel."""
    words = []
    for each in frame.streams:
        protection = (_EQUAL | "AB".index(each.option) << 2 if each.option else _UNEQUAL) | each.level - 1
        words.append(each.number << 26 | each.start_unit << 16 | protection << 10 | each.frame_bytes // 8)
    return struct.pack(f">{len(words)}I", *words)


def split_streams(descriptions: bytes, data: bytes) -> dict[Subchannel, bytes]:
    streams: dict[Subchannel, bytes] = {}
    start = 0
    for (word,) in struct.iter_unpack(">I", descriptions):
        protection, size = word >> 10 & 63, 8 * (word & 1023)
        if not size:
            continue
        if size % 3 or (protection & _EQUAL and protection & 0b11000):
            raise InputError(f"sub-channel {word >> 26} has a size or a protection that DAB does not")
        option, level = ("AB"[protection >> 2 & 1], protection & 3) if protection & _EQUAL else ("", protection & 7)
        subchannel = Subchannel(word >> 16 & 1023, word >> 26, size // 3, level + 1, option)
        subchannel.check()
        if clash := next((other for other in streams if subchannel.overlaps(other)), None):
            raise InputError(f"sub-channels {clash.number} and {subchannel.number} overlap")
        if start + size > len(data):
            raise InputError(f"sub-channel {subchannel.number} runs past the end of the frame")
        streams[subchannel] = data[start : start + size]
        start += size
    return dict(sorted(streams.items()))


def build(frame: LogicalFrame, count: int) -> bytes:
    main = frame.fic + b"".join(frame.streams.values())
    words = len(frame.streams) + 1 + len(main) // 4
    control = struct.pack(">BBH", count % 250, 0x80 | len(frame.streams), count % 8 << 13 | _MODE_I << 11 | words)
    header = control + describe_streams(frame) + b"\xff\xff"
    whole = b"\xff" + _SYNCS[count % 2] + header + crc(header) + main + crc(main) + b"\xff" * 6
    return whole.ljust(FRAME_BYTES, _PADDING)


def _has_header(frame: bytes) -> bool:
    end = 10 + 4 * (frame[5] & 0x7F) if len(frame) > 5 else 0
    return frame[1:4] in _SYNCS and frame[end : end + 2] == crc(frame[4:end])


def parse(frame: bytes) -> tuple[LogicalFrame, int]:
    """Return its contents, and its count modulo 8."""
    if not _has_header(frame):
        raise InputError("it has no sync word, or its header fails its CRC")
    count = frame[5] & 0x7F
    if frame[6] >> 3 & 3 != _MODE_I or not frame[5] & 0x80:
        raise InputError("it is not of mode I with a fast information channel")
    main = frame[12 + 4 * count :]
    if count > _MAX_SUBCHANNELS or len(main) < FIC_BYTES:
        raise InputError("it has too many sub-channels, or is cut short")
    return LogicalFrame(main[:FIC_BYTES], split_streams(frame[8 : 8 + 4 * count], main[FIC_BYTES:])), frame[6] >> 5


class Reader:
    """Cuts a stream into frames, as its bytes come."""

    def __init__(self, skipped_bytes: int, has_lengths: bool) -> None:
        self._skipped_bytes = skipped_bytes
        self._has_lengths = has_lengths
        self._count = 0
        self.held = b""

    @classmethod
    def of(cls, head: bytes) -> "Reader | None":
        """Return None unless an ETI stream opens with these bytes."""
        fitting = (each for each in _PACKINGS if _has_header(head[each[0] + 2 * each[1] :]))
        return next((cls(*each) for each in fitting), None)

    def frames(self) -> Iterator[tuple[LogicalFrame, int]]:
        while True:
            start = self._skipped_bytes + 2 * self._has_lengths
            size = int.from_bytes(self.held[start - 2 : start], "little") if self._has_lengths else FRAME_BYTES
            if len(self.held) < start + size:
                return
            frame, self.held = self.held[start : start + size], self.held[start + size :]
            self._skipped_bytes = 0
            self._count += 1
            try:
                yield parse(frame)
            except InputError as error:
                raise InputError(f"ETI frame {self._count}: {error}") from None
