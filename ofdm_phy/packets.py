"""blindlink's own packets: payload length (2 bytes), sequence number (2), payload padded with zeros, CRC-32 (4)."""

import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

_HEADER = struct.Struct("<HH")
CRC_BYTES = 4
_RESIDUE = 0x2144DF1C  # the CRC of anything that ends with its own CRC
OVERHEAD_BYTES = _HEADER.size + CRC_BYTES


class HtMode(NamedTuple):
    """How an 802.11n packet was sent."""

    mcs: int
    short_guard: bool
    aggregate: bool


@dataclass(slots=True, unsafe_hash=True)  # a frozen one takes three times as long to make
class Packet:
    start_sample: int
    payload: bytes
    """For `wifi`, the whole PSDU with its FCS. Empty in the idle packets that fill a burst."""
    crc_ok: bool
    rate_mbps: float | None = None
    """For `wifi` only: the rate on the air, which scales with the waveform's sample rate."""
    role: Literal["payload", "signalling", "unchecked"] = "payload"
    """Signalling is counted, and not delivered. What has no check on the air is delivered, and not counted."""
    ht: HtMode | None = None

    def __reduce__(self) -> tuple[type["Packet"], tuple[object, ...]]:
        """Slots are otherwise slow to pickle, and `decode` passes every packet between processes."""
        return type(self), (self.start_sample, self.payload, self.crc_ok, self.rate_mbps, self.role, self.ht)


def with_crc(body: bytes) -> bytes:
    return body + zlib.crc32(body).to_bytes(CRC_BYTES, "little")


def crc_matches(packet: bytes) -> bool:
    return len(packet) > CRC_BYTES and zlib.crc32(packet) == _RESIDUE


def pack(payload: bytes, sequence: int, packet_bytes: int) -> bytes:
    return with_crc((_HEADER.pack(len(payload), sequence & 0xFFFF) + payload).ljust(packet_bytes - CRC_BYTES, b"\0"))


def unpack(data: bytes, packet_bytes: int, start_samples: Iterable[int]) -> list[Packet]:
    """Return as many packets as there are `start_samples`."""
    packets = []
    room = packet_bytes - OVERHEAD_BYTES
    for first, start_sample in zip(range(0, len(data), packet_bytes), start_samples, strict=False):
        crc_ok = zlib.crc32(data[first : first + packet_bytes]) == _RESIDUE
        body = first + _HEADER.size
        length = data[first] | data[first + 1] << 8
        packets.append(Packet(start_sample, data[body : body + (length if crc_ok and length < room else room)], crc_ok))
    return packets
