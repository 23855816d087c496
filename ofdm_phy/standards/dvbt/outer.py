"""Between the transport stream and the inner code: energy dispersal, Reed-Solomon, and the outer interleaver."""

import itertools
from collections.abc import Iterator

import numpy as np

from ofdm_phy.arrays import Array, Byte1, Byte2
from ofdm_phy.codes import reed_solomon
from ofdm_phy.codes.reed_solomon import DATA_BYTES, WORD_BYTES
from ofdm_phy.models import InputError
from ofdm_phy.standards.bursts import Read

SYNC = 0x47
_GROUP_SYNC = 0xB8
_GROUP_PACKETS = 8
_BRANCHES = 12
DELAY_PACKETS = _BRANCHES - 1
_BYTE_DELAYS = np.arange(WORD_BYTES) % _BRANCHES * WORD_BYTES
_CARGO_BYTES = 184
IDLE_PACKET = bytes.fromhex("471fff10") + b"blindlink idle".ljust(_CARGO_BYTES, b"\xff")
"""A null packet that tells our own filling from a stream's."""


def _dispersal() -> Byte2:
    """1 + x^14 + x^15 runs on through the sync bytes, and only the first of each group changes."""
    bits = [int(bit) for bit in reversed("100101010000000")]
    for _ in range(8 * (_GROUP_PACKETS * DATA_BYTES - 1)):
        bits.append(bits[-14] ^ bits[-15])
    masks = np.append(0, np.packbits(bits[15:])).astype(np.uint8).reshape(_GROUP_PACKETS, DATA_BYTES)
    masks[:, 0] = 0
    masks[0, 0] = SYNC ^ _GROUP_SYNC
    return masks


_DISPERSAL = _dispersal()


def transport_packets(read: Read) -> Iterator[bytes]:
    """Pass on a transport stream as it is, and wrap other bytes in packets of PID 256. Idle while there are none."""
    held = b""
    is_transport = None
    counters = itertools.cycle(range(16))
    while True:
        if len(held) < 2 * DATA_BYTES:
            held += read(4 * DATA_BYTES)
        if is_transport is None and held:
            is_transport = len(held) >= DATA_BYTES and set(held[::DATA_BYTES]) == {SYNC}
        size = DATA_BYTES if is_transport else _CARGO_BYTES
        if not held or (is_transport and len(held) < size):
            yield IDLE_PACKET
            continue
        piece = held[:size]
        held = held[size:]
        if is_transport and piece[0] != SYNC:
            raise InputError("the transport stream has lost its 188-byte rhythm: a packet does not start with 0x47")
        yield piece if is_transport else _wrap(piece, next(counters))


def _wrap(cargo: bytes, counter: int) -> bytes:
    spare = _CARGO_BYTES - len(cargo)  # an adaptation field takes it up
    stuffing = (bytes([spare - 1, 0]) + b"\xff" * spare)[:spare] if spare else b""
    return bytes([SYNC, 1, 0, (0x30 if spare else 0x10) | counter]) + stuffing + cargo


class OuterEncoder:
    def __init__(self) -> None:
        self._count = 0
        # Zeros would open the signal with many equal cells, and so with a great peak.
        self._past = np.resize(_DISPERSAL[:, 1:], DELAY_PACKETS * WORD_BYTES)

    def encode(self, packets: Byte2) -> Byte1:
        dispersed = packets ^ _DISPERSAL[(self._count + np.arange(len(packets))) % _GROUP_PACKETS]
        stream = np.concatenate([self._past, np.hstack([dispersed, reed_solomon.parity(dispersed)]).ravel()])
        indices = np.arange(len(self._past), len(stream)).reshape(-1, WORD_BYTES) - _BYTE_DELAYS
        self._count = self._count + len(packets)
        self._past = stream[-len(self._past) :]
        return np.asarray(stream[indices].ravel())


class OuterDecoder:
    def __init__(self) -> None:
        self._held: Byte1 = np.empty(0, np.uint8)
        self._index_in_group: int | None = None

    def decode(self, received: Byte1) -> tuple[Array, Byte2, Array]:
        """Return the whole packets so far: their offsets in `received`, their bytes, and which are right."""
        stream = np.concatenate([self._held, received])
        rows = stream[: len(stream) // WORD_BYTES * WORD_BYTES].reshape(-1, WORD_BYTES)
        votes = ((rows == SYNC) | (rows == _GROUP_SYNC)).sum(axis=0)
        start = int(votes.argmax()) if votes.max(initial=0) > votes[0] + len(rows) // 4 else 0
        if start:
            self._index_in_group = None
        firsts = np.arange(start, len(stream) - _BRANCHES * WORD_BYTES + 1, WORD_BYTES)
        packets, is_right = reed_solomon.decode(stream[firsts[:, None] + np.arange(WORD_BYTES) + _BYTE_DELAYS])
        is_right &= np.isin(packets[:, 0], (SYNC, _GROUP_SYNC))  # silence decodes to zeros, which is a code word
        offsets = firsts - len(self._held)
        self._held = stream[start + len(firsts) * WORD_BYTES :]

        openings = np.flatnonzero(is_right & (packets[:, 0] == _GROUP_SYNC))
        if len(openings):
            self._index_in_group = -int(openings[0]) % _GROUP_PACKETS
        if self._index_in_group is None:
            return offsets, packets, np.zeros_like(is_right)
        packets = packets ^ _DISPERSAL[(self._index_in_group + np.arange(len(packets))) % _GROUP_PACKETS]
        self._index_in_group = (self._index_in_group + len(packets)) % _GROUP_PACKETS
        return offsets, packets, is_right & (packets[:, 0] == SYNC)
