"""Keep one worker process running, pass on its reports, and end it if a user's estimator will not return."""

import contextlib
import logging
import os
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe
from pathlib import Path

from ofdm_link.processes.service import BackOff
from receiver.live.heartbeat import Heartbeat
from receiver.live.messages import Ended, Order, Ready, Report, Suspended
from receiver.live.suspensions import Suspension

_DRAIN_S = 2.0
_WATCH_S = 0.25
_GRACE_S = 1.0  # the worker's own watchdog goes first, since it loses no frame


class WorkerProcess:
    """With no `source` it is the first worker, which takes orders and routes the frames."""

    def __init__(
        self, source: str | None, heartbeat_path: Path, hang_limit_s: float, on_report: Callable[[Report], None]
    ) -> None:
        self.is_ready = False
        self._arguments = [str(heartbeat_path), str(hang_limit_s), *([source] if source else [])]
        self._heartbeat = Heartbeat(heartbeat_path)
        self._hang_limit_s = hang_limit_s
        self._on_report = on_report
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._spawn()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    @property
    def unsent_orders(self) -> int:
        return self._orders.qsize()

    def order(self, order: Order) -> threading.Event:
        """Return at once, with an event that is set when the worker can read it. It ends with the process."""
        sent = threading.Event()
        self._orders.put((order, sent))
        return sent

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            self._process.terminate()
        self._thread.join(_DRAIN_S)
        self._process.kill()
        self._process.wait()

    def _spawn(self) -> None:
        self._heartbeat.end()
        self._connection, theirs = Pipe()
        self._orders: queue.SimpleQueue[tuple[Order, threading.Event] | None] = queue.SimpleQueue()
        # -P keeps a folder named "receiver" in the working directory from hiding ours.
        command = [sys.executable, "-P", "-m", "receiver.live.worker", str(theirs.fileno()), *self._arguments]
        with theirs:
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()], start_new_session=True
            )
        own = Connection(os.dup(self._connection.fileno()))
        threading.Thread(target=_send_orders, args=(self._orders, own), daemon=True).start()

    def _supervise(self) -> None:
        back_off = BackOff()
        while True:
            started_s = time.monotonic()
            has_hung = False
            with self._connection, contextlib.suppress(EOFError, OSError):
                self._relay_until_hung()
                has_hung = True
                self._process.kill()
            self.is_ready = False
            self._on_report(Ended())
            self._orders.put(None)
            self._process.communicate()
            self._blame(has_hung)
            if self._stopping.wait(back_off.delay_s(time.monotonic() - started_s)):
                return
            logging.getLogger("blindlink").warning(
                "a worker ended with status %d; restarting", self._process.returncode
            )
            with self._lock:
                if self._stopping.is_set():
                    return
                self._spawn()

    def _relay_until_hung(self) -> None:
        watched = 0
        stuck_s = 0.0
        while stuck_s < self._hang_limit_s + _GRACE_S:
            if self._connection.poll(_WATCH_S):
                for report in self._connection.recv():
                    self._on_report(report)
                    self.is_ready = self.is_ready or isinstance(report, Ready)
                continue
            number = self._heartbeat.number
            stuck_s = stuck_s + _WATCH_S if number and number == watched and not self._is_stopped() else 0.0
            watched = number

    def _is_stopped(self) -> bool:
        with contextlib.suppress(AttributeError, ChildProcessError):  # macOS lacks the call before Python 3.13
            return os.waitid(os.P_PID, self._process.pid, os.WSTOPPED | os.WNOHANG | os.WNOWAIT) is not None
        return False

    def _blame(self, has_hung: bool) -> None:
        """A kill from outside is no estimator's fault."""
        status = self._process.returncode
        if (call := self._heartbeat.call) is None or (status == -signal.SIGKILL and not has_hung):
            return
        if has_hung:
            suspension = Suspension(call.estimator, "hung", f"it hung for {self._hang_limit_s:g} s, in compiled code")
        else:
            suspension = Suspension(call.estimator, "crashed", f"it ended its worker with status {status}")
        self._on_report(Suspended(call.stream, call.incarnation, suspension))


def _send_orders(orders: queue.SimpleQueue[tuple[Order, threading.Event] | None], connection: Connection) -> None:
    with connection, contextlib.suppress(OSError):
        for order, sent in iter(orders.get, None):
            connection.send(order)
            sent.set()
