"""Spread the streams over worker processes, and route each frame to its stream's worker."""

import contextlib
import functools
import itertools
import pickle
import queue
import tempfile
import threading
from collections import Counter
from concurrent.futures import Future, InvalidStateError
from dataclasses import dataclass
from typing import Self

import zmq

from ofdm_link.processes.service import ThrottledLog
from ofdm_link.settings.config import ConfiguredStream, ReceiverConfig
from ofdm_link.transport import sockets
from ofdm_link.transport.frames import FrameError, read_header
from receiver.live.ledger import Ledger
from receiver.live.messages import (
    COMMAND,
    FRAME,
    Command,
    Configure,
    Progress,
    Ready,
    Remove,
    Report,
    Snapshot,
    TakeSnapshot,
)
from receiver.live.monitor import Monitor
from receiver.live.preparation import Preparation
from receiver.live.worker_process import WorkerProcess

_COMMAND_POLL_MS = 20
_DRAIN_S = 1.5
_MAX_QUEUED_COMMANDS = 4096


@dataclass
class _Placement:
    settings: ConfiguredStream
    worker: int
    monitor: Monitor


class Pool:
    """Commands travel in line with the frames, so a worker knows a stream before its first frame."""

    def __init__(self, config: ReceiverConfig) -> None:
        self._config = config
        self.preparation = Preparation()
        self._log = ThrottledLog()
        self._ledger = Ledger(config.state_file)
        self._resumed = self._ledger.load()
        self._placements: dict[str, _Placement] = {}
        self._commands: queue.SimpleQueue[tuple[int, Command]] = queue.SimpleQueue()
        self._snapshots: dict[int, Future[Snapshot | None]] = {}
        self._tickets = itertools.count()
        self._lock = threading.RLock()
        self._workers: list[WorkerProcess] = []
        self._draining = threading.Event()
        self._stopped = threading.Event()
        self.unplaced_rejections: Counter[str] = Counter()
        """By cause, for frames that belong to no known stream."""

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="blindlink-"))
            context = stack.enter_context(zmq.Context())
            self._input = stack.enter_context(sockets.open_socket(context, zmq.PULL, self._config.input))
            self._feeds_address = f"ipc://{folder}/feeds"
            self._feeds = stack.enter_context(sockets.open_socket(context, zmq.PULL, f"bind:{self._feeds_address}"))
            self._outputs = []
            for index in range(self._config.workers):
                address = f"ipc://{folder}/{index}"
                self._outputs.append(stack.enter_context(sockets.open_socket(context, zmq.PUSH, f"bind:{address}")))
                self._workers.append(WorkerProcess(f"connect:{address}", functools.partial(self._take_report, index)))
                stack.callback(self._workers[-1].stop)
            self._router = threading.Thread(target=self._route, daemon=True)
            self._router.start()
            self._resources = stack.pop_all()
        self._resumed.clear()  # a stream that is added later starts afresh
        return self

    def __exit__(self, *_: object) -> None:
        self.preparation.close()
        self._draining.set()
        self._router.join(_DRAIN_S if self.is_ready else 0)
        self._stopped.set()
        self._router.join()
        self._resources.close()
        self.save_totals()

    @property
    def is_ready(self) -> bool:
        is_running = bool(self._workers) and all(worker.is_ready for worker in self._workers)
        return is_running and self._router.is_alive() and self.preparation.can_start

    @property
    def feeds_endpoint(self) -> str:
        """Where this process's own sources send their frames."""
        return f"connect:{self._feeds_address}"

    def settings_of(self, stream: str) -> ConfiguredStream | None:
        placement = self._placements.get(stream)
        return placement.settings if placement else None

    def monitors(self) -> dict[str, Monitor]:
        with self._lock:
            return {name: placement.monitor for name, placement in self._placements.items()}

    def save_totals(self) -> None:
        self._ledger.save({name: monitor.entry() for name, monitor in self.monitors().items()})

    def configure(self, settings: ConfiguredStream) -> None:
        with self._lock:
            placement = self._placements.get(settings.id)
            if placement is None:
                loads = Counter(placement.worker for placement in self._placements.values())
                worker = min(range(self._config.workers), key=lambda index: loads[index])
                placement = _Placement(
                    settings, worker, Monitor(next(self._tickets), self._resumed.pop(settings.id, None))
                )
            placement.settings = settings
            monitor = placement.monitor
            self._commands.put((placement.worker, Configure(settings, monitor.incarnation, monitor.position)))
            self._placements[settings.id] = placement

    def remove(self, stream: str) -> None:
        with self._lock:
            self._commands.put((self._placements.pop(stream).worker, Remove(stream)))

    def snapshot(self, stream: str) -> Future[Snapshot | None]:
        future: Future[Snapshot | None] = Future()
        with self._lock:
            if self._commands.qsize() > _MAX_QUEUED_COMMANDS:  # a worker is stopped, and this would wait without end
                future.set_exception(TimeoutError())
            elif placement := self._placements.get(stream):
                ticket = next(self._tickets)
                self._snapshots[ticket] = future
                future.add_done_callback(lambda _: self._snapshots.pop(ticket, None))
                self._commands.put((placement.worker, TakeSnapshot(stream, ticket)))
            else:
                future.set_result(None)
        return future

    def _take_report(self, worker: int, report: Report) -> None:
        if isinstance(report, Ready):
            with self._lock:
                for placement in list(self._placements.values()):
                    if placement.worker == worker:
                        self.configure(placement.settings)
        elif isinstance(report, Progress):
            found = self._placements.get(report.stream)
            if found and found.monitor.incarnation == report.incarnation:
                found.monitor.add(report)
        elif future := self._snapshots.get(report.ticket):
            with contextlib.suppress(InvalidStateError):  # its request has just timed out
                future.set_result(report.snapshot)

    def _route(self) -> None:
        poller = zmq.Poller()
        turns = itertools.count()
        for source in (self._input, self._feeds):
            poller.register(source, zmq.POLLIN)
        while not self._stopped.is_set():
            ready = poller.poll(_COMMAND_POLL_MS)
            parts = sockets.receive(ready[next(turns) % len(ready)][0]) if ready else None
            worker = self._worker_for(parts) if parts else None
            while not self._commands.empty():
                index, command = self._commands.get()
                sockets.send(self._outputs[index], [COMMAND, pickle.dumps(command)], self._stopped.is_set)
            if parts and worker is not None:
                sockets.send(self._outputs[worker], [FRAME, *parts], self._stopped.is_set)
            elif parts is None and self._draining.is_set():
                return

    def _worker_for(self, parts: list[memoryview]) -> int | None:
        try:
            stream = read_header(parts).stream
            if placement := self._placements.get(stream):
                return placement.worker
            raise FrameError("unknown_stream", f"there is no stream {stream!r}; add it with POST /v1/streams")
        except FrameError as error:
            self.unplaced_rejections[error.cause] += 1
            self._log.warn(error.cause, f"rejected a frame ({error.cause}): {error}")
            return None
