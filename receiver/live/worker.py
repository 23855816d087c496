"""A worker process: signal processing for some streams, out of the control plane's way.

Frames and commands arrive in order on one private socket. Reports go back through an inherited pipe.
"""

import gc
import pickle
import sys
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

import zmq

from ofdm_link.processes import memory, service
from ofdm_link.processes.compiling import load_cached
from ofdm_link.transport import sockets
from ofdm_link.transport.frames import read_header
from receiver.estimators.registry import estimators
from receiver.live.messages import COMMAND, Command, Configure, Ready, Remove, Report, SnapshotTaken
from receiver.live.stream import LiveStream

_REPORT_INTERVAL_S = 0.1
_RELEASE_INTERVAL_S = 2.0


class Worker:
    def __init__(self, report: Callable[[Report], None]) -> None:
        self._report = report
        self._log = service.ThrottledLog()
        self._streams: dict[str, LiveStream] = {}

    def handle(self, parts: list[memoryview]) -> None:
        if parts[0] == COMMAND:
            self._obey(pickle.loads(parts[1]))
        elif stream := self._streams.get((header := read_header(parts[1:])).stream):
            stream.process(header, parts[1:])

    def report_progress(self) -> None:
        for stream in self._streams.values():
            for progress in stream.take_reports():
                self._report(progress)

    def flush(self) -> None:
        for stream in self._streams.values():
            stream.flush()

    def _obey(self, command: Command) -> None:
        if isinstance(command, Configure):
            stream = self._streams.get(command.settings.id)
            if stream and stream.incarnation == command.incarnation:
                stream.configure(command)
            else:
                self._streams[command.settings.id] = LiveStream(command, self._log)
        elif isinstance(command, Remove):
            if stream := self._streams.pop(command.stream, None):
                stream.flush()
        else:
            picture = self._streams[command.stream].picture if command.stream in self._streams else None
            self._report(SnapshotTaken(command.ticket, picture.snapshot() if picture else None))


def main(endpoint: str, report_descriptor: int) -> None:
    service.start_logging("receiver")
    service.exit_with_parent()
    gc.disable()
    estimators()
    load_cached()
    memory.finish_starting()
    stop = service.stop_on_signals()
    reports = Connection(report_descriptor, readable=False)
    worker = Worker(reports.send)
    report_due_s = 0.0
    release_due_s = 0.0
    with zmq.Context() as context, sockets.open_socket(context, zmq.PULL, endpoint) as source:
        try:
            reports.send(Ready())
            while (parts := sockets.receive(source)) or not stop.is_set():
                if parts:
                    worker.handle(parts)
                if time.monotonic() >= report_due_s:
                    worker.report_progress()
                    load_cached(at_most=2)
                    report_due_s = time.monotonic() + _REPORT_INTERVAL_S
                    if report_due_s >= release_due_s:
                        memory.release_free_pages()
                        release_due_s = report_due_s + _RELEASE_INTERVAL_S
        except BrokenPipeError:
            pass  # the control plane is gone
        worker.flush()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
