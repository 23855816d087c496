"""The header that `pass_tags` puts before the samples. Tags have no overall length, so each must be walked over."""

import struct

from ofdm_phy.models import InputError

_HEADER = struct.Struct("<HBQQ")
_MAGIC = 0x5FF0
_VERSION = 1
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL = 0x02
_PAIR = 0x07
_VECTOR = 0x08
_DICT = 0x09
_UNIFORM = 0x0A
_TUPLE = 0x0C
_UNIFORM_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_MAX_OBJECTS = 2**16


def has_header(message: bytes | memoryview) -> bool:
    return len(message) >= _HEADER.size and _HEADER.unpack_from(message)[:2] == (_MAGIC, _VERSION)


def empty_header(first_item: int) -> bytes:
    return _HEADER.pack(_MAGIC, _VERSION, first_item, 0)


def skip_header(message: bytes | memoryview) -> tuple[int, int]:
    """Return the index of the first item, and where the items start."""
    _, _, first_item, tag_count = _HEADER.unpack_from(message)
    position = _HEADER.size
    budget = _MAX_OBJECTS
    try:
        for _ in range(tag_count):
            position += 8  # its index
            pending = 3  # key, value and source
            while pending:
                if (budget := budget - 1) < 0:
                    raise InputError(f"a message's tags hold more than the limit of {_MAX_OBJECTS} values")
                position, children = _skip_object(message, position)
                pending += children - 1
        if position > len(message):
            raise IndexError
    except (IndexError, struct.error):
        raise InputError("a message ends in the middle of its tags") from None
    return first_item, position


def _skip_object(message: bytes | memoryview, position: int) -> tuple[int, int]:
    """Pass over the head of one serialised PMT. Return the new position, and how many objects it contains."""
    kind = message[position]
    position = position + 1
    if kind in _FIXED_BYTES:
        return position + _FIXED_BYTES[kind], 0
    if kind == _SYMBOL:
        return position + 2 + struct.unpack_from(">H", message, position)[0], 0
    if kind in (_PAIR, _DICT):
        return position, 2
    if kind in (_VECTOR, _TUPLE):
        return position + 4, struct.unpack_from(">I", message, position)[0]
    if kind == _UNIFORM:
        item_kind, count, padding = struct.unpack_from(">BIB", message, position)
        return position + 6 + padding + count * _UNIFORM_ITEM_BYTES[item_kind], 0
    raise InputError(f"a tag holds a value of the unknown type {kind:#x}")
