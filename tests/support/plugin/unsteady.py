"""Estimators that go wrong now and then, as a user's own might."""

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
