"""blindlink's own packets: payload length (2 bytes), sequence number (2), payload padded with zeros, CRC-32 (4)."""

import struct
import zlib
from dataclasses import dataclass

_HEADER = struct.Struct("<HH")
CRC_BYTES = 4
_RESIDUE = 0x2144DF1C  # the CRC of anything that ends with its own CRC
OVERHEAD_BYTES = _HEADER.size + CRC_BYTES


@dataclass(slots=True, unsafe_hash=True)  # a frozen one takes three times as long to make
class Packet:
    start_sample: int
    payload: bytes
    """For `wifi`, the whole PSDU with its FCS. Empty in the idle packets that fill a burst."""
    crc_ok: bool
    rate_mbps: int | None = None
    """For `wifi` only."""


def with_crc(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(CRC_BYTES, "little")


def crc_matches(packet: bytes) -> bool:
    return len(packet) > CRC_BYTES and zlib.crc32(packet) == _RESIDUE


def pack(payload: bytes, sequence: int, packet_bytes: int) -> bytes:
    return with_crc((_HEADER.pack(len(payload), sequence & 0xFFFF) + payload).ljust(packet_bytes - CRC_BYTES, b"\0"))


def unpack(packet: bytes, start_sample: int) -> Packet:
    crc_ok, room = crc_matches(packet), len(packet) - OVERHEAD_BYTES
    length = min(packet[0] | packet[1] << 8, room) if crc_ok else room
    return Packet(start_sample, packet[_HEADER.size : _HEADER.size + length], crc_ok)
