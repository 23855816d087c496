"""A receiver's accounts, fed with made-up reports, so that every figure is known exactly."""

from collections import Counter, defaultdict

from blindlink import Waveform
from receiver.live.messages import Progress, Running
from receiver.live.monitor import Monitor
from receiver.scoring.tally import Tally


class Books:
    """Stands in for the pool of workers, where only its accounts are read."""

    def __init__(self, *streams):
        self.unplaced_rejections = Counter()
        self._monitors = {stream: Monitor(0) for stream in streams}

    def monitors(self):
        return self._monitors

    def report(self, stream, tallies, **fields):
        """The first of `tallies` is in charge."""
        estimator, *others = tallies
        shadows = tuple(name for name in others if name != "known-channel")
        running = Running(Waveform.parse("hiperlan2"), 1, "frames", estimator, shadows, hash(estimator))
        locked = {name: bool(tally.locked_bursts) for name, tally in tallies.items()}
        progress = Progress(stream, 0, running, tallies=defaultdict(Tally, tallies), locked=locked, **fields)
        self._monitors[stream].add(progress)
