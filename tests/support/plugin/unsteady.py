"""Estimators that go wrong now and then, as a user's own might."""

import collections
import contextlib
import itertools
import os
import time

import numpy as np

from receiver.estimators.training import Training


class Raising(Training):
    name = "raising"
    bursts = 0

    def process(self, burst):
        type(self).bursts += 1
        estimate = super().process(burst)
        if self.bursts in (3, 4):
            self.go_wrong(estimate)
        return estimate

    def go_wrong(self, _):
        raise RuntimeError("a fault\non two lines")


class NotANumber(Raising):
    name = "not-a-number"
    bursts = 0

    def go_wrong(self, estimate):
        estimate.channel[0, 0, 5] = np.nan


class Sleeping(Training):
    """Works for two bursts after each start."""

    name = "sleeping"
    bursts = 0

    def process(self, burst):
        self.bursts += 1
        if self.bursts > 2:
            self.go_wrong()
        return super().process(burst)

    def go_wrong(self):
        time.sleep(1e6)


class Spinning(Sleeping):
    name = "spinning"

    def go_wrong(self):
        while True:
            with contextlib.suppress(Exception):
                time.sleep(0.001)


class Stuck(Sleeping):
    """No signal handler runs while this holds the interpreter."""

    name = "stuck"

    def go_wrong(self):
        collections.deque(itertools.count(), maxlen=0)


class Crashing(Sleeping):
    name = "crashing"

    def go_wrong(self):
        os._exit(3)


class Slow(Sleeping):
    name = "slow"

    def go_wrong(self):
        time.sleep(0.2)
