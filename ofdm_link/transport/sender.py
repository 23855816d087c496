"""A service's output, which waits for a stalled reader however long, but not for one whose host is gone.

TCP's own timeout for unanswered data cuts off both, and so does ZeroMQ's heartbeat. Keepalive tells them apart, but
only on a connection with nothing to send. So an idle one is kept beside the real one, and its end renews both.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, Self

import zmq

from ofdm_link.transport import sockets

_UNANSWERED_MS = 5000  # for the handshake, which keepalive does not cover


class Sender:
    def __init__(self, context: zmq.Context[sockets.Socket], endpoint: str) -> None:
        self._socket = sockets.open_socket(context, zmq.PUSH, endpoint)
        self._endpoint = endpoint
        self._peer_was_lost = threading.Event()
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)
        self._watcher.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._socket.close()
        self._watcher.join()

    def has_room(self, timeout_ms: int) -> bool:
        self._reconnect_if_lost()
        return sockets.has_room(self._socket, timeout_ms)

    def send(self, parts: Sequence[Any], give_up: Callable[[], bool]) -> bool:
        """Wait until the message is queued. Return False if `give_up` says so while there is still no room."""
        self._reconnect_if_lost()
        return sockets.send(self._socket, parts, lambda: not self.has_room(0) and give_up())

    def _reconnect_if_lost(self) -> None:
        if self._peer_was_lost.is_set():
            self._peer_was_lost.clear()
            self._socket.disconnect(address := self._endpoint.removeprefix("connect:"))
            self._socket.connect(address)

    def _watch(self) -> None:
        if not self._endpoint.startswith("connect:tcp:"):  # a reader that connects comes back by its own keepalive
            return
        with zmq.Context() as context:
            context.setsockopt(zmq.TCP_MAXRT, _UNANSWERED_MS)
            idle = sockets.open_socket(context, zmq.PUSH, self._endpoint)
            with idle, idle.get_monitor_socket(zmq.EVENT_DISCONNECTED) as events:
                while not self._closed.is_set():
                    if sockets.receive(events):
                        self._peer_was_lost.set()
                idle.disable_monitor()
