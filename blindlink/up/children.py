"""The services that `up` runs."""

import contextlib
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import IO

from ofdm_link.processes.service import BackOff

_DRAIN_S = 3.0


class Child:
    """It has a session of its own, so Ctrl-C reaches `up` alone, and it exits when the pipe from `up` closes."""

    def __init__(self, name: str, arguments: Sequence[str], log: Callable[[str], None]) -> None:
        self._name = name
        self._log = log
        self._back_off = BackOff()
        self._command = [sys.executable, "-P", "-m", "blindlink", name, *arguments, "--exit-with-parent"]
        self._restart_s: float | None = None
        self._start()

    def poll(self) -> int | None:
        return self._process.poll()

    def keep_running(self) -> None:
        if (status := self.poll()) is None:
            return
        now = time.monotonic()
        if self._restart_s is None:
            delay_s = self._back_off.delay_s(now - self._started_s)
            self._restart_s = now + delay_s
            self._log(f"The {self._name} ended with status {status}; restarting it in {delay_s:g} s")
        elif now >= self._restart_s:
            self._restart_s = None
            self.close(0)
            self._start()

    def terminate(self) -> None:
        self._process.terminate()

    def close(self, patience_s: float) -> None:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(patience_s)
        self._process.kill()
        self._process.wait()
        assert self._process.stdin is not None
        self._process.stdin.close()
        self._relay.join(patience_s)  # ends once the service's own children have gone too

    def _start(self) -> None:
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
        )
        self._started_s = time.monotonic()
        self._relay = threading.Thread(target=self._relay_log, args=(self._process.stderr,), daemon=True)
        self._relay.start()

    def _relay_log(self, lines: IO[bytes]) -> None:
        with lines:
            for line in lines:
                self._log(line.decode(errors="replace").rstrip())


def stop_in_order(children: Sequence[Child]) -> None:
    """Upstream first, so that each service can drain into the next."""
    for child in children:
        child.terminate()
        child.close(_DRAIN_S)
