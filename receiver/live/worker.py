"""A worker process: signal processing for some streams, out of the control plane's way.

The first worker takes in the frames, and orders from the control plane. The others get their frames and commands from
it, in order on one private socket. Reports go back through an inherited connection.
"""

import contextlib
import gc
import math
import pickle
import sys
import time
from multiprocessing.connection import Connection
from pathlib import Path

import zmq

from ofdm_link.processes import memory, service
from ofdm_link.processes.compiling import load_cached
from ofdm_link.transport import sockets
from ofdm_link.transport.frames import read_header
from ofdm_phy.models import InputError
from receiver.estimators.registry import estimators
from receiver.live.heartbeat import Heartbeat
from receiver.live.messages import (
    COMMAND,
    Command,
    Configure,
    Ready,
    Reinstate,
    Rejected,
    Remove,
    Report,
    SnapshotTaken,
    Work,
)
from receiver.live.router import Router
from receiver.live.stream import LiveStream
from receiver.live.watchdog import Watchdog

_REPORT_INTERVAL_S = 0.1
_RELEASE_INTERVAL_S = 2.0
_DRAIN_S = 1.5


class Worker:
    def __init__(self, watchdog: Watchdog | None = None) -> None:
        self.answers: list[Report] = []
        """Reports that should not wait for the next interval."""
        self._watchdog = watchdog
        self._log = service.ThrottledLog()
        self._streams: dict[str, LiveStream] = {}

    def handle(self, work: Work) -> None:
        if not isinstance(work, tuple):
            self._obey(work)
        elif stream := self._streams.get(work[0].stream):
            stream.process(*work)

    def take_progress(self) -> list[Report]:
        return [progress for stream in self._streams.values() for progress in stream.take_reports()]

    def flush(self) -> None:
        for stream in self._streams.values():
            stream.flush()

    def _obey(self, command: Command) -> None:
        if isinstance(command, Configure):
            stream = self._streams.get(command.settings.id)
            if stream and stream.incarnation == command.incarnation:
                stream.configure(command)
            else:
                self._streams[command.settings.id] = LiveStream(command, self._log, self._watchdog, self.answers.append)
        elif isinstance(command, Reinstate):
            if stream := self._streams.get(command.stream):
                stream.reinstate(command.estimators)
        elif isinstance(command, Remove):
            if stream := self._streams.pop(command.stream, None):
                stream.flush()
        else:
            stream = self._streams.get(command.stream)
            self.answers.append(SnapshotTaken(command.ticket, stream.snapshot() if stream else None))


class _Inbox:
    """What any worker but the first has in place of the router."""

    def __init__(self, socket: sockets.Socket) -> None:
        self.is_idle = True
        self._socket = socket

    def receive(self) -> Work | None:
        parts = sockets.receive(self._socket)
        self.is_idle = parts is None
        if parts is None:
            return None
        work: Work = pickle.loads(parts[1]) if parts[0] == COMMAND else (read_header(parts[1:]), parts[1:])
        return work


def _serve(worker: Worker, source: Router | _Inbox, control: Connection) -> None:
    stop = service.stop_on_signals()
    report_due_s = release_due_s = 0.0
    drained_s = math.inf
    control.send([Ready()])
    while not (stop.is_set() and source.is_idle) and time.monotonic() < drained_s:
        if work := source.receive():
            worker.handle(work)
        now = time.monotonic()
        if stop.is_set():
            drained_s = min(drained_s, now + _DRAIN_S)
        reports = worker.answers
        if now >= report_due_s:
            reports += worker.take_progress()
            if isinstance(source, Router) and source.rejections:
                reports.append(Rejected(source.rejections.copy()))
                source.rejections.clear()
            load_cached(at_most=2)
            report_due_s = time.monotonic() + _REPORT_INTERVAL_S
        if reports:
            control.send(reports)
            reports.clear()
        if now >= release_due_s:
            memory.release_free_pages()
            release_due_s = now + _RELEASE_INTERVAL_S


def main(control: Connection, heartbeat_path: Path, hang_limit_s: float, endpoint: str | None = None) -> None:
    service.start_logging("receiver")
    service.exit_with_parent()
    gc.disable()
    estimators()
    load_cached()
    memory.finish_starting()
    worker = Worker(Watchdog(Heartbeat(heartbeat_path), hang_limit_s))
    with zmq.Context() as context, contextlib.ExitStack() as resources:
        source: Router | _Inbox = Router(resources, context, control)
        if endpoint:
            source = _Inbox(resources.enter_context(sockets.open_socket(context, zmq.PULL, endpoint)))
        try:
            _serve(worker, source, control)
        except (ConnectionError, EOFError):
            pass  # the control plane is gone
        except InputError as error:  # another program has taken the port
            sys.exit(f"blindlink: {error}")
        worker.flush()


if __name__ == "__main__":
    main(Connection(int(sys.argv[1])), Path(sys.argv[2]), float(sys.argv[3]), *sys.argv[4:])
