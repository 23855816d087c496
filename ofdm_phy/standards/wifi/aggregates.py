"""A-MPDUs: several frames in one packet, each behind a delimiter that a receiver can find again after an error."""

from collections.abc import Iterable, Sequence

DELIMITER_BYTES = 4
_SIGNATURE = 0x4E


def crc8(bits: Iterable[int]) -> int:
    """x^8 + x^2 + x + 1, as in HT-SIG and the delimiters. Its first bit on the air is the lowest here."""
    register = 0xFF
    for bit in bits:
        register = register >> 1 ^ (0xE0 if (register ^ bit) & 1 else 0)
    return register ^ 0xFF


def _delimiter(field: int) -> bytes:
    return field.to_bytes(2, "little") + bytes([crc8(field >> shift & 1 for shift in range(16)), _SIGNATURE])


def aggregate_bytes(frame_bytes: int, count: int) -> int:
    return count * (DELIMITER_BYTES + frame_bytes) + (count - 1) * (-frame_bytes % DELIMITER_BYTES)


def join(frames: Sequence[bytes]) -> bytes:
    joined = b""
    for frame in frames:
        joined += bytes(-len(joined) % DELIMITER_BYTES) + _delimiter(len(frame) << 4) + frame
    return joined


def split(data: bytes) -> list[bytes]:
    """Return the frames. What lies behind a broken delimiter is given as one too, which then fails its FCS."""
    frames = []
    at = lost_from = 0
    while at + DELIMITER_BYTES <= len(data):
        field = int.from_bytes(data[at : at + 2], "little")
        end = at + DELIMITER_BYTES + (field >> 4)
        if data[at + 3] != _SIGNATURE or data[at : at + DELIMITER_BYTES] != _delimiter(field) or end > len(data):
            at += DELIMITER_BYTES
            continue
        frames += [data[lost_from + DELIMITER_BYTES : at], data[at + DELIMITER_BYTES : end]]
        at = lost_from = end + -end % DELIMITER_BYTES
    return [frame for frame in [*frames, data[lost_from + DELIMITER_BYTES :]] if frame] or [data]
