"""Sources of bytes to send."""

import contextlib
import io
import reprlib
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ofdm_link.payloads import udp_address
from ofdm_phy.models import InputError
from ofdm_phy.standards.bursts import Read


class Payload(Protocol):
    def read(self, count: int, /) -> bytes:
        """Return `count` bytes, or fewer if there are no more for now."""


class RandomPayload:
    def __init__(self, seed: int) -> None:
        self._generator = np.random.PCG64(seed)

    def read(self, count: int, /) -> bytes:
        return np.asarray(self._generator.random_raw(-(-count // 8))).tobytes()[:count]


def reader_of(payload: Any) -> Read:
    """Check a user's payload: bytes, or anything with `read(count)`. None stands for random bytes."""
    if payload is None:
        return RandomPayload(0).read
    if isinstance(payload, bytes | bytearray | memoryview):
        return io.BytesIO(bytes(payload)).read
    if isinstance(payload, io.TextIOBase):
        raise InputError('the payload is a text file: open it with mode "rb"')
    if not callable(getattr(payload, "read", None)):
        raise InputError(f"payload must be bytes or a file open for reading bytes, not {reprlib.repr(payload)}")

    def read(count: int) -> bytes:
        if isinstance(payload, io.IOBase) and (payload.closed or not payload.readable()):
            raise InputError("the payload is closed, or not open for reading")
        data = payload.read(count)
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"payload.read must give bytes, not {reprlib.repr(data)}")
        if len(data := bytes(data)) > count:
            raise InputError(f"payload.read({count}) gave {len(data)} bytes")
        return data

    return read


class UdpPayload:
    """Datagrams as one stream of bytes. While the link is slower than they come, the system drops them."""

    def __init__(self, udp: socket.socket) -> None:
        self._socket = udp
        self._held = bytearray()
        udp.setblocking(False)

    def read(self, count: int, /) -> bytes:
        with contextlib.suppress(BlockingIOError):
            while len(self._held) < count:
                self._held += self._socket.recv(2**16)
        taken = bytes(self._held[:count])
        self._held = self._held[count:]
        return taken


@contextlib.contextmanager
def open_payload(source: str) -> Iterator[Payload]:
    if (found := udp_address(source)) is None:
        with Path(source).open("rb") as file:
            yield file
        return
    with socket.socket(found[0], socket.SOCK_DGRAM) as udp:
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**22)
        try:
            udp.bind(found[1])
        except OSError as error:
            raise InputError(f"cannot listen on {source}: {error.strerror}") from None
        yield UdpPayload(udp)
