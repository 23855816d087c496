"""Keep one worker process running, and pass on its reports."""

import contextlib
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection

from ofdm_link.processes.service import BackOff
from receiver.live.messages import Ready, Report

_DRAIN_S = 3.0


class WorkerProcess:
    def __init__(self, endpoint: str, on_report: Callable[[Report], None]) -> None:
        self.is_ready = False
        self._endpoint = endpoint
        self._on_report = on_report
        self._stopping = threading.Event()
        self._lock = threading.Lock()
        self._reports = self._spawn()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self._thread.start()

    def stop(self) -> None:
        with self._lock:
            self._stopping.set()
            self._process.terminate()
        self._thread.join(_DRAIN_S)
        self._process.kill()
        self._process.wait()

    def _spawn(self) -> Connection:
        readable, writable = os.pipe()
        # -P keeps a folder named "receiver" in the working directory from hiding ours.
        command = [sys.executable, "-P", "-m", "receiver.live.worker", self._endpoint, str(writable)]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=[writable], start_new_session=True)
        os.close(writable)
        return Connection(readable, writable=False)

    def _supervise(self) -> None:
        back_off = BackOff()
        while True:
            started_s = time.monotonic()
            with self._reports, contextlib.suppress(EOFError, OSError):
                while True:
                    report = self._reports.recv()
                    self._on_report(report)
                    self.is_ready = self.is_ready or isinstance(report, Ready)
            self.is_ready = False
            self._process.communicate()
            if self._stopping.wait(back_off.delay_s(time.monotonic() - started_s)):
                return
            logging.getLogger("blindlink").warning(
                "a worker ended with status %d; restarting", self._process.returncode
            )
            with self._lock:
                if self._stopping.is_set():
                    return
                self._reports = self._spawn()
