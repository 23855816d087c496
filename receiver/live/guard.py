"""Keep each estimator of a live stream from harming the others."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import TypeVar

from ofdm_link.settings.stream import Sync
from ofdm_phy.waveform import Waveform
from receiver.core import Receiver
from receiver.estimators.registry import Recipe
from receiver.live.heartbeat import Call
from receiver.live.suspensions import Cause, Suspension
from receiver.live.watchdog import OverdueError, Watchdog
from receiver.reception import Reception

_T = TypeVar("_T")
_TOO_SLOW = "it could not keep up with a source that cannot wait"
_MAX_REASON_CHARACTERS = 200
_FURTHER_LAG = 0.25  # of the patience, before one more shadow goes; more spares shadows, and risks frames


class HangError(Exception):
    """The estimator in charge hung, and is now suspended."""


class Guard:
    def __init__(
        self, stream: str, incarnation: int, watchdog: Watchdog | None, on_suspension: Callable[[Suspension], None]
    ) -> None:
        self.suspensions: dict[str, Suspension] = {}
        self.patience_s: float | None = None
        """How long a frame may wait for the shadows. None where the source waits too."""
        self.sent_unix_s = math.inf
        """Of the frame in hand."""
        self._stream = stream
        self._incarnation = incarnation
        self._watchdog = watchdog
        self._on_suspension = on_suspension
        self._shadow_costs_s: defaultdict[str, float] = defaultdict(float)
        self._tolerated_lag_s = 0.0

    def run(self, recipe: Recipe, is_shadow: bool, work: Callable[[], _T]) -> _T | None:
        """Return None for a shadow that is suspended. A fault of the estimator in charge is raised."""
        if is_shadow and recipe.name in self.suspensions:
            return None
        started_s = time.perf_counter()
        try:
            if self._watchdog and recipe.is_guest:
                call = Call(self._stream, self._incarnation, recipe.name)
                return self._watchdog.run(call, work, lambda spent_s: is_shadow and self._holds_up(spent_s))
            return work()
        except OverdueError as error:
            if error.has_hung and self._watchdog:
                self._suspend(recipe.name, "hung", f"it hung for {self._watchdog.limit_s:g} s")
            else:
                self._shed(recipe.name)
            if not is_shadow:
                raise HangError(f"{recipe.name} hung") from None
        except (Exception, SystemExit) as error:
            if is_shadow:
                self._suspend(recipe.name, "failed", f"it failed with {error!r}")
            elif isinstance(error, SystemExit):
                raise RuntimeError(f"{recipe.name} called exit") from None
            else:
                raise
        finally:
            if is_shadow and self.patience_s:
                self._shadow_costs_s[recipe.name] += time.perf_counter() - started_s
        return None

    def shed_if_behind(self) -> None:
        """After a frame: while frames wait ever longer, suspend the shadow that cost most since they began to."""
        if self.patience_s is None:
            return
        costs_s = self._shadow_costs_s
        if self._lag_s < self.patience_s / 2:
            self._tolerated_lag_s = 0.0
            costs_s.clear()
        elif self._lag_s > max(self.patience_s, self._tolerated_lag_s):
            # A backlog that the shadows did not make, as after a stall of the machine, is not held against them.
            running = [name for name in costs_s if name not in self.suspensions]
            if sum(costs_s[name] for name in running) > _FURTHER_LAG * self.patience_s:
                self._shed(max(running, key=costs_s.__getitem__))

    @property
    def _lag_s(self) -> float:
        return time.time() - self.sent_unix_s

    def _holds_up(self, spent_s: float) -> bool:
        return self.patience_s is not None and spent_s > self.patience_s / 2 and self._lag_s > self.patience_s

    def _shed(self, name: str) -> None:
        self._tolerated_lag_s = self._lag_s + _FURTHER_LAG * (self.patience_s or 0)
        self._suspend(name, "slow", _TOO_SLOW)

    def _suspend(self, name: str, cause: Cause, reason: str) -> None:
        printable = "".join(each if each.isprintable() else " " for each in reason[:_MAX_REASON_CHARACTERS])
        self.suspensions[name] = Suspension(name, cause, printable)
        self._on_suspension(self.suspensions[name])


class GuardedReceiver(Receiver):
    """With no `estimator` it runs shadows alone, and the first of them tells the synchroniser what locked."""

    def __init__(
        self,
        waveform: Waveform,
        estimator: Recipe | None,
        shadows: Sequence[Recipe],
        antennas: int,
        sync: Sync,
        guard: Guard,
    ) -> None:
        self._guard = guard
        self._has_estimator = estimator is not None
        super().__init__(waveform, estimator, antennas=antennas, shadows=shadows, sync=sync)

    def _set_branches(self, roles: Sequence[tuple[Recipe, bool]]) -> list[Reception]:
        return super()._set_branches(roles if self._has_estimator else roles[1:])

    def _run(self, recipe: Recipe, is_shadow: bool, work: Callable[[], _T]) -> _T | None:
        return self._guard.run(recipe, is_shadow, work)
