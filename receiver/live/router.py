"""Take in the frames, and hand each to its stream's workers.

The first worker does this between its own frames. So the control plane never touches a frame, and with one worker no
frame is copied on.
"""

import contextlib
import itertools
import pickle
from collections import Counter, deque
from multiprocessing.connection import Connection
from typing import Any

import zmq

from ofdm_link.processes.service import ThrottledLog
from ofdm_link.transport import sockets
from ofdm_link.transport.frames import FrameError, read_header
from receiver.live.messages import COMMAND, FRAME, Listen, Order, Route, Work

_FRAMES_AHEAD = 8  # of the first worker's own, so that the others are fed while it is busy
_MOST_IN_A_TURN = 32  # messages for other workers, before the first one gets to report


class Router:
    def __init__(
        self, resources: contextlib.ExitStack, context: zmq.Context[sockets.Socket], commands: Connection
    ) -> None:
        self.rejections: Counter[str] = Counter()
        """By cause, for frames that belong to no known stream."""
        self.is_idle = True
        self._resources = resources
        self._context = context
        self._commands = commands
        self._log = ThrottledLog()
        self._poller = zmq.Poller()
        self._poller.register(commands.fileno(), zmq.POLLIN)
        self._turns = itertools.count()
        self._is_listening = False
        self._outputs: dict[int, sockets.Socket] = {}
        self._routes: dict[str, tuple[int, ...]] = {}
        self._own: deque[Work] = deque()
        self._unsent: deque[tuple[int, list[Any]]] = deque()

    def receive(self) -> Work | None:
        """Return the first worker's next command or frame. Commands go in line with the frames."""
        most_ahead = _FRAMES_AHEAD if self._outputs else 1
        self.is_idle = False
        for _ in range(_MOST_IN_A_TURN):
            timeout_ms = 0 if self._own else sockets.POLL_MS
            if not self._hand_on(timeout_ms) or len(self._own) >= most_ahead:
                break
            if not self._take(timeout_ms):
                self.is_idle = not self._own
                break
        return self._own.popleft() if self._own else None

    def _hand_on(self, timeout_ms: int) -> bool:
        if not self._is_listening:
            return True
        while self._unsent and sockets.has_room(output := self._outputs[self._unsent[0][0]], timeout_ms):
            if sockets.send(output, self._unsent[0][1], lambda: True):
                self._unsent.popleft()
        return not self._unsent

    def _take(self, timeout_ms: int) -> bool:
        ready = [source for source, _ in self._poller.poll(timeout_ms)]
        sources = [source for source in ready if not isinstance(source, int)]
        parts = sockets.receive(sources[next(self._turns) % len(sources)], 0) if sources else None
        if len(sources) < len(ready):
            self._take_commands()
        if parts:
            self._route(parts)
        return bool(ready)

    def _take_commands(self) -> None:
        while self._commands.poll():
            order: Order = self._commands.recv()
            if isinstance(order, Listen):
                self._listen(order)
            elif isinstance(order, Route) and order.workers:
                self._routes[order.stream] = order.workers
            elif isinstance(order, Route):
                self._routes.pop(order.stream, None)
            elif order.worker:
                self._unsent.append((order.worker, [COMMAND, pickle.dumps(order.command)]))
            else:
                self._own.append(order.command)

    def _listen(self, order: Listen) -> None:
        for endpoint in order.inputs:
            self._poller.register(self._open(zmq.PULL, endpoint), zmq.POLLIN)
        self._outputs = {index: self._open(zmq.PUSH, endpoint) for index, endpoint in enumerate(order.outputs, 1)}
        self._is_listening = True

    def _open(self, kind: int, endpoint: str) -> sockets.Socket:
        return self._resources.enter_context(sockets.open_socket(self._context, kind, endpoint))

    def _route(self, parts: list[memoryview]) -> None:
        try:
            header = read_header(parts)
            if header.stream not in self._routes:
                self._take_commands()  # the stream may have been added just now
            if header.stream not in self._routes:
                advice = "add it with POST /v1/streams"
                raise FrameError("unknown_stream", f"there is no stream {header.stream!r}; {advice}")
        except FrameError as error:
            self.rejections[error.cause] += 1
            self._log.warn(error.cause, f"rejected a frame ({error.cause}): {error}")
            return
        for worker in self._routes[header.stream]:
            if worker:
                self._unsent.append((worker, [FRAME, *parts]))
            else:
                self._own.append((header, parts))
