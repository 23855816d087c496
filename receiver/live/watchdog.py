"""Interrupt a user's estimator that takes too long. One that cannot be interrupted is left to the supervisor."""

import signal
import time
from collections.abc import Callable
from typing import TypeVar

from receiver.live.heartbeat import Call, Heartbeat

_T = TypeVar("_T")
_TICK_S = 0.02  # longer wakes less often, and finds a slow shadow later
_LONGEST_TICK_S = 1.0  # a longer wait may be that of a stopped process, which is not the estimator's fault


class OverdueError(BaseException):
    """It is no `Exception`, so that the estimator's own handlers let it pass."""

    def __init__(self, has_hung: bool) -> None:
        self.has_hung = has_hung


class Watchdog:
    """It takes over SIGALRM, so it belongs to a worker's main thread."""

    def __init__(self, heartbeat: Heartbeat, limit_s: float) -> None:
        self.limit_s = limit_s
        self._heartbeat = heartbeat
        self._is_late: Callable[[float], bool] | None = None
        self._spent_s = 0.0
        self._ticked_s = 0.0
        self._overdue: OverdueError | None = None
        signal.signal(signal.SIGALRM, self._tick)

    def run(self, call: Call, work: Callable[[], _T], is_late: Callable[[float], bool]) -> _T:
        """Raise `OverdueError` in `work` at the limit, or sooner if `is_late` says so of the seconds spent."""
        self._spent_s = 0.0
        self._ticked_s = time.monotonic()
        self._overdue = None
        self._heartbeat.begin(call)
        signal.setitimer(signal.ITIMER_REAL, _TICK_S, _TICK_S)
        try:
            try:
                self._is_late = is_late
                return work()
            finally:
                self._is_late = None
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
            self._heartbeat.end()
            if self._overdue:  # also where the estimator caught it
                raise self._overdue

    def _tick(self, *_: object) -> None:
        if self._is_late is None:
            return
        now = time.monotonic()
        self._spent_s += min(now - self._ticked_s, _LONGEST_TICK_S)
        self._ticked_s = now
        has_hung = self._spent_s > self.limit_s
        if has_hung or self._is_late(self._spent_s):
            self._is_late = None
            self._overdue = OverdueError(has_hung)
            raise self._overdue
