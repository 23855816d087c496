"""Spread the streams over worker processes, and keep their accounts."""

import contextlib
import functools
import itertools
import tempfile
import threading
from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Future, InvalidStateError
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import zmq

from ofdm_link.processes.service import ThrottledLog
from ofdm_link.settings.config import ConfiguredStream, ReceiverConfig
from ofdm_link.transport import sockets
from receiver.live.ledger import Ledger
from receiver.live.messages import (
    Addressed,
    Configure,
    Ended,
    Listen,
    Order,
    Progress,
    Ready,
    Reinstate,
    Rejected,
    Remove,
    Report,
    Route,
    Share,
    Snapshot,
    Suspended,
    TakeSnapshot,
)
from receiver.live.monitor import Monitor
from receiver.live.preparation import Preparation
from receiver.live.worker_process import WorkerProcess

_MAX_UNSENT_ORDERS = 4096
_ROUTE_WAIT_S = 0.2


@dataclass
class _Placement:
    settings: ConfiguredStream
    worker: int
    monitor: Monitor
    spare_worker: int | None = None
    """Has no stream of its own, and runs most of this one's shadows."""

    @property
    def shares(self) -> dict[int, Share]:
        if self.spare_worker is None:
            return {self.worker: "whole"}
        return {self.worker: "delivery", self.spare_worker: "shadows"}


class Pool:
    """Every command goes through the router, in line with the frames, so a worker knows a stream before its first."""

    def __init__(self, config: ReceiverConfig) -> None:
        self._config = config
        self.preparation = Preparation()
        self._log = ThrottledLog()
        self._ledger = Ledger(config.state_file)
        self._resumed = self._ledger.load()
        self._placements: dict[str, _Placement] = {}
        self._patiences_s: dict[str, float] = {}
        self._snapshots: dict[int, Future[Snapshot | None]] = {}
        self._tickets = itertools.count()
        self._lock = threading.RLock()
        self._workers: list[WorkerProcess] = []
        self._router: WorkerProcess | None = None
        """The first worker, once it has been told everything."""
        self.unplaced_rejections: Counter[str] = Counter()
        """By cause, for frames that belong to no known stream."""

    def __enter__(self) -> Self:
        with zmq.Context() as context:  # a port that is in use stops us here, and not a worker again and again
            if self._config.input.startswith("bind:"):
                sockets.open_socket(context, zmq.PULL, self._config.input).close(0)
        with contextlib.ExitStack() as stack, self._lock:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="blindlink-")))
            self._feeds_address = f"ipc://{folder}/feeds"
            addresses = [f"ipc://{folder}/{index}" for index in range(1, self._config.workers)]
            inputs = self._config.input, f"bind:{self._feeds_address}"
            self._listen = Listen(inputs, tuple(f"bind:{address}" for address in addresses))
            stack.callback(self._stop_workers)
            for index, source in enumerate([None, *(f"connect:{address}" for address in addresses)]):
                on_report = functools.partial(self._take_report, index)
                heartbeat = folder / f"heartbeat-{index}"
                self._workers.append(WorkerProcess(source, heartbeat, self._config.hang_limit_s, on_report))
            self._resources = stack.pop_all()
        self._resumed.clear()  # a stream that is added later starts afresh
        return self

    def __exit__(self, *_: object) -> None:
        self.preparation.close()
        self._resources.close()
        self.save_totals()

    def _stop_workers(self) -> None:
        for worker in self._workers:  # the first drains into the others
            worker.stop()

    @property
    def is_ready(self) -> bool:
        return bool(self._workers) and all(worker.is_ready for worker in self._workers) and self.preparation.can_start

    @property
    def feeds_endpoint(self) -> str:
        """Where this process's own sources send their frames."""
        return f"connect:{self._feeds_address}"

    def settings_of(self, stream: str) -> ConfiguredStream | None:
        placement = self._placements.get(stream)
        return placement.settings if placement else None

    def monitor_of(self, stream: str) -> Monitor | None:
        placement = self._placements.get(stream)
        return placement.monitor if placement else None

    def monitors(self) -> dict[str, Monitor]:
        with self._lock:
            return {name: placement.monitor for name, placement in self._placements.items()}

    def save_totals(self) -> None:
        self._ledger.save({name: monitor.entry() for name, monitor in self.monitors().items()})

    def configure(self, settings: ConfiguredStream) -> None:
        with self._lock:
            placement = self._placements.get(settings.id)
            is_new = placement is None
            if placement is None:
                loads = Counter(placement.worker for placement in self._placements.values())
                worker = min(range(self._config.workers), key=lambda index: loads[index])
                monitor = Monitor(next(self._tickets), self._resumed.pop(settings.id, None))
                placement = self._placements[settings.id] = _Placement(settings, worker, monitor)
            placement.settings = settings
            self._lend_spare_workers()
            sent = self._announce(placement)
        if is_new and sent:  # its first frame may follow the reply at once
            sent.wait(_ROUTE_WAIT_S)

    def limit_wait(self, stream: str, patience_s: float) -> None:
        """Say that the stream's source cannot wait, so that shadows are suspended before they cost it a frame."""
        with self._lock:
            self._patiences_s[stream] = patience_s
            if placement := self._placements.get(stream):
                self._announce(placement)

    def reinstate(self, stream: str, estimators: Iterable[str]) -> None:
        with self._lock:
            if placement := self._placements.get(stream):
                names = placement.monitor.reinstate(estimators)
                for worker in placement.shares if names else ():
                    self._order(Addressed(worker, Reinstate(stream, names)))

    def remove(self, stream: str) -> None:
        with self._lock:
            self._order(Route(stream, ()))
            for worker in self._placements.pop(stream).shares:
                self._order(Addressed(worker, Remove(stream)))
            self._lend_spare_workers()

    def snapshot(self, stream: str) -> Future[Snapshot | None]:
        future: Future[Snapshot | None] = Future()
        with self._lock:
            if self._router and self._router.unsent_orders > _MAX_UNSENT_ORDERS:  # a worker is stopped
                future.set_exception(TimeoutError())
            elif placement := self._placements.get(stream):
                ticket = next(self._tickets)
                self._snapshots[ticket] = future
                future.add_done_callback(lambda _: self._snapshots.pop(ticket, None))
                self._order(Addressed(placement.worker, TakeSnapshot(stream, ticket)))
            else:
                future.set_result(None)
        return future

    def _lend_spare_workers(self) -> None:
        placements = self._placements.values()
        busy = {placement.worker for placement in placements}
        for placement in placements:
            spare = placement.spare_worker
            if spare is not None and (spare in busy or not placement.settings.shadows):
                placement.spare_worker = None
                self._announce(placement)
                self._order(Addressed(spare, Remove(placement.settings.id)))
        spares = set(range(self._config.workers)) - {worker for each in placements for worker in each.shares}
        for placement in placements:
            if spares and placement.settings.shadows and placement.spare_worker is None:
                placement.spare_worker = spares.pop()
                self._announce(placement)

    def _announce(self, placement: _Placement) -> threading.Event | None:
        settings = placement.settings
        monitor = placement.monitor
        suspensions = tuple(monitor.suspensions.values())
        patience_s = self._patiences_s.get(settings.id)
        for worker, share in placement.shares.items():
            configure = Configure(settings, monitor.incarnation, monitor.position, suspensions, share, patience_s)
            self._order(Addressed(worker, configure))
        return self._order(Route(settings.id, tuple(placement.shares)))

    def _order(self, order: Order) -> threading.Event | None:
        """While there is no router nothing is sent, since the next one is told everything."""
        return self._router.order(order) if self._router else None

    def _take_report(self, worker: int, report: Report) -> None:
        if isinstance(report, Progress):
            if placement := self._placement_of(report):
                placement.monitor.add(report)
        elif isinstance(report, Ready | Ended):
            self._follow_worker(worker, isinstance(report, Ready))
        elif isinstance(report, Rejected):
            self.unplaced_rejections.update(report.counts)
        elif isinstance(report, Suspended):
            self._suspend(report)
        elif future := self._snapshots.get(report.ticket):
            with contextlib.suppress(InvalidStateError):  # its request has just timed out
                future.set_result(report.snapshot)

    def _placement_of(self, report: Progress | Suspended) -> _Placement | None:
        found = self._placements.get(report.stream)
        return found if found and found.monitor.incarnation == report.incarnation else None

    def _follow_worker(self, worker: int, is_ready: bool) -> None:
        with self._lock:
            if worker == 0:
                self._router = self._workers[0] if is_ready else None
            for placement in self._placements.values():
                if is_ready and (worker == 0 or worker in placement.shares):
                    self._announce(placement)
            if worker == 0:
                self._order(self._listen)

    def _suspend(self, report: Suspended) -> None:
        with self._lock:
            if placement := self._placement_of(report):
                suspension = report.suspension
                placement.monitor.suspend(suspension)
                self._announce(placement)  # another worker may have a share of the stream
                message = f"stream {report.stream}: {suspension.estimator} is suspended: {suspension.reason}"
                self._log.warn(f"{report.stream} {suspension.estimator}", message)
