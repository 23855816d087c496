"""Samples from GNU Radio's ZeroMQ sinks, and to its sources."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Literal
from urllib.parse import parse_qsl

import numpy as np
import zmq
from pydantic import Field
from zmq.utils.monitor import parse_monitor_message

from ofdm_link.gnuradio import tags
from ofdm_link.transport import sockets
from ofdm_phy.arrays import Complex2
from ofdm_phy.models import InputError, Settings

SCHEME = "gnuradio:"
_MESSAGE_SAMPLES = 2**14
_QUEUED_MESSAGES = 256  # its messages are far smaller than our frames


class Port(Settings):
    """Written as gnuradio:connect:tcp://HOST:PORT?socket=pub&key=KEY&tags=true."""

    endpoint: sockets.Endpoint
    socket: Literal["push", "pub"] = "push"
    """PUSH with PULL, which waits; or PUB with SUB, which drops."""
    key: str = ""
    """The block's key, with PUB."""
    tags: bool = False
    """Whether the block passes tags."""
    idle_s: float | None = Field(None, ge=0.1, le=86400)
    """End the input when it has been quiet for this long."""

    @classmethod
    def of(cls, address: str) -> "Port":
        endpoint, _, query = address.removeprefix(SCHEME).partition("?")
        try:
            return cls.parse({**dict(parse_qsl(query, keep_blank_values=True)), "endpoint": endpoint})
        except InputError as error:
            raise InputError(f"{address}: {error}") from None

    def open(self, context: zmq.Context[sockets.Socket], kinds: tuple[int, int]) -> sockets.Socket:
        return sockets.open_socket(context, kinds[self.socket == "pub"], self.endpoint, _QUEUED_MESSAGES, encrypt=False)


class MessageReader:
    """Takes the items out of successive messages, and names any mismatch with the sender's settings."""

    def __init__(self, port: Port, item_bytes: int) -> None:
        self._port = port
        self._item_bytes = item_bytes
        self._next_item: int | None = None
        self._last_count = 0
        self._item_size_is_confirmed = False

    def read(self, message: bytes) -> tuple[bytes, bool]:
        """Return the items, and whether some were dropped before them."""
        if tags.has_header(message) != self._port.tags:
            fix = "turn pass_tags on, or leave out tags=true" if self._port.tags else "add ?tags=true to the address"
            raise InputError(f"the sender passes {'no ' * self._port.tags}tags: {fix}")
        first_item, start = tags.skip_header(message) if self._port.tags else (None, 0)
        count, spare = divmod(len(message) - start, self._item_bytes)
        if spare:
            raise InputError(self._wrong_size(f"a message has {len(message) - start} bytes"))
        if first_item is None:
            return message, False
        skipped = 0 if self._next_item is None else first_item - self._next_item
        # The sender counts its own items, so the first two messages show their size.
        if skipped and not self._item_size_is_confirmed and (own_count := self._last_count + skipped) > 0:
            own_bytes = self._last_count * self._item_bytes / own_count
            if self._port.socket == "push" or skipped < 0 or own_bytes in (1, 2, 4):
                raise InputError(self._wrong_size(f"the sender's items have {own_bytes:g} bytes"))
        self._item_size_is_confirmed = self._next_item is not None
        self._next_item = first_item + count
        self._last_count = count
        return message[start:], bool(skipped)

    def _wrong_size(self, evidence: str) -> str:
        return f"the item size differs: {evidence}, and a sample here has {self._item_bytes}; check the block's type"


def receive_items(port: Port, item_bytes: int, stop: threading.Event) -> Iterator[bytes | None]:
    """Yield each message's items; empty bytes when none came for a moment; and None where the sender dropped some."""
    reader = MessageReader(port, item_bytes)
    heard_s = None
    with zmq.Context() as context, port.open(context, (zmq.PULL, zmq.SUB)) as socket:
        if port.socket == "pub":
            socket.subscribe(port.key)
        while not stop.is_set():
            if parts := sockets.receive(socket):
                items, after_a_drop = reader.read(bytes(parts[-1]))
                heard_s = time.monotonic()
                yield from [None, items] if after_a_drop else [items]
            elif port.idle_s and heard_s and time.monotonic() - heard_s > port.idle_s:
                return
            else:
                yield b""


@contextlib.contextmanager
def _watching(socket: sockets.Socket) -> Iterator[Callable[[], bool]]:
    """Yield a function that tells whether the latest news of a peer is that it left."""
    has_left = False

    def look() -> bool:
        nonlocal has_left
        while parts := sockets.receive(events, 0):
            has_left = parse_monitor_message([*map(bytes, parts)])["event"] == zmq.EVENT_DISCONNECTED
        return has_left

    with socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED) as events:
        try:
            yield look
        finally:
            socket.disable_monitor()


def send_samples(port: Port, blocks: Iterable[Complex2], stop: threading.Event) -> None:
    """Wait for a reader as long as it takes; but after `stop`, only for one that is connected."""
    sent = 0
    with zmq.Context() as context, port.open(context, (zmq.PUSH, zmq.PUB)) as socket, _watching(socket) as has_left:
        for block in blocks:
            has_left()  # events that pile up would block ZeroMQ
            for start in range(0, block.shape[1], _MESSAGE_SAMPLES):
                samples: Any = np.asarray(block[0, start : start + _MESSAGE_SAMPLES], "<c8")
                message = (tags.empty_header(sent) if port.tags else b"") + samples.tobytes()
                while not sockets.send(socket, [port.key.encode(), message] if port.key else [message], stop.is_set):
                    if has_left() or not sent:
                        raise InputError(f"stopped while nothing reads from {port.endpoint}: the end was not sent")
                sent += len(samples)
        socket.linger = -1  # a slow flowgraph still gets the end
