"""Decode a recording's stretches, each lane on a core of its own, and give them back in order."""

import contextlib
import multiprocessing
import os
import signal
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from multiprocessing.connection import Connection
from typing import Any

from blindlink.decoding.stretches import Cuts, Run, Stretch
from ofdm_phy.models import InputError

_CARRY_ON = -1


def _answers(cuts: Cuts, orders: Iterator[int]) -> Iterator[Any]:
    """A stretch's index gets its lead and then the stretch. `_CARRY_ON` gets the next one, from the same receiver."""
    for order in orders:
        if order != _CARRY_ON:
            run = Run(cuts, order)
            yield run.lead()
        yield run.next_stretch()


class Lane:
    """Works in this process, and only when an answer is taken."""

    def __init__(self, cuts: Cuts) -> None:
        self._cuts = cuts
        self._orders: deque[int] = deque()
        self._answers = _answers(cuts, iter(self._orders.popleft, None))

    def order(self, order: int) -> None:
        self._orders.append(order)

    def take(self) -> Any:
        return next(self._answers)

    def skip(self) -> None:
        """Pass over the stretch whose lead has been taken."""
        self._answers = _answers(self._cuts, iter(self._orders.popleft, None))


class ForkedLane(Lane):
    """Works ahead in a child, which a fork spares the imports."""

    def __init__(self, cuts: Cuts, resources: contextlib.ExitStack) -> None:
        context = multiprocessing.get_context("fork")
        self._connection, theirs = context.Pipe()
        self._unwanted = 0
        self._process = context.Process(target=self._serve, args=(cuts, theirs), daemon=True)
        with theirs:
            self._process.start()
        resources.enter_context(self._connection)
        resources.callback(self._process.join)
        resources.callback(self._process.kill)

    def order(self, order: int) -> None:
        with contextlib.suppress(ConnectionError):  # `take` says so
            self._connection.send(order)

    def take(self) -> Any:
        try:
            answers = [self._connection.recv() for _ in range(1 + self._unwanted)]
        except (EOFError, ConnectionError):
            self._process.join()
            raise InputError(f"a process that was decoding ended with status {self._process.exitcode}") from None
        self._unwanted = 0
        if isinstance(answers[-1], Exception):
            raise answers[-1]
        return answers[-1]

    def skip(self) -> None:
        self._unwanted += 1

    def _serve(self, cuts: Cuts, connection: Connection) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        self._connection.close()
        with contextlib.suppress(EOFError, ConnectionError):  # the parent is gone
            orders = iter(connection.recv, None)
            while True:
                try:
                    for answer in _answers(cuts, orders):
                        connection.send(answer)
                except (EOFError, ConnectionError):
                    raise
                except Exception as error:
                    connection.send(error)


@contextlib.contextmanager
def open_lanes(cuts: Cuts, cores: int | None) -> Iterator[list[Lane]]:
    """Only Linux can fork safely with numpy loaded, so elsewhere there is one core."""
    count = min(cores or len(os.sched_getaffinity(0)), len(cuts)) if sys.platform == "linux" else 1
    with contextlib.ExitStack() as resources:
        # Joining needs two receivers at a time.
        yield [ForkedLane(cuts, resources) for _ in range(count)] if count > 1 else [Lane(cuts), Lane(cuts)]


def joined_stretches(cuts: Cuts, lanes: Sequence[Lane]) -> Iterator[Stretch]:
    unassigned = iter(range(len(cuts)))
    ahead: deque[Lane] = deque()

    def employ(lane: Lane) -> None:
        if (index := next(unassigned, None)) is not None:
            lane.order(index)
            ahead.append(lane)

    for lane in lanes:
        employ(lane)
    current = ahead.popleft()
    current.take()  # the first stretch has no lead
    stretch: Stretch = current.take()
    for index in range(1, len(cuts)):
        fresh = ahead.popleft()
        lead = fresh.take()
        if agrees := cuts.agree(index, stretch.bursts, lead):
            employ(current)
            current = fresh
        else:
            fresh.skip()
            employ(fresh)
            current.order(_CARRY_ON)
        yield stretch
        before = stretch.bursts
        stretch = current.take()
        if agrees:
            stretch = stretch._replace(bursts=cuts.not_yet_given(index, before, lead + stretch.bursts))
    yield stretch
