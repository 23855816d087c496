"""What more streams and longer windows cost in one worker: memory for each stream, and time for each sample.

python -m benchmarks.growth
"""

import gc
import time
import tracemalloc

from blindlink import bench
from channel_emulator.service import Emulator
from ofdm_link.settings.config import ConfiguredStream
from tests.support.worker import as_work, worker_for
from transmitter.payloads import RandomPayload
from transmitter.service import PacedStream

WINDOWS = {"finite-alphabet": 50, "decision-directed": 50, "precoding": 100, "cross-relation": 100}


class Link:
    """The three services' own objects, without the sockets."""

    def __init__(self, stream_count, **settings):
        self.emulator = Emulator()
        self.sources = []
        for number in range(stream_count):
            stream = ConfiguredStream.parse({"id": f"s{number}", **settings})
            self.sources.append(PacedStream(stream, RandomPayload(number)))
        self.worker = worker_for(*(source.settings for source in self.sources))

    def receiver_ns_a_sample(self, frames):
        spent_s = 0.0
        samples = 0
        for turn in range(frames):
            source = self.sources[turn % len(self.sources)]
            frame = self.emulator.process(source.next_frame(), source.settings.channel)
            work = as_work(frame)
            started_s = time.process_time()
            self.worker.handle(work)
            spent_s = spent_s + time.process_time() - started_s
            samples = samples + frame.samples.shape[1]
        self.worker.take_progress()
        return 1e9 * spent_s / samples


def steady_cost(stream_count, **settings):
    link = Link(stream_count, **settings)
    link.receiver_ns_a_sample(max(4 * stream_count, 20))
    return min(link.receiver_ns_a_sample(200) for _ in range(3))


def megabytes_a_stream(**settings):
    """In the three services together."""
    Link(1, **settings).receiver_ns_a_sample(4)
    tracemalloc.start()
    link = Link(10, **settings)
    link.receiver_ns_a_sample(80)
    gc.collect()
    held_bytes = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held_bytes / 10 / 1e6


if __name__ == "__main__":
    for case in bench.CASES:
        if case.name not in bench.NOT_RECEIVERS and case.sync == "frames":
            settings = {"waveform": case.waveform, "estimator": case.name, "channel": case.channel}
            print(f"{case.name} on {case.waveform}: {megabytes_a_stream(**settings):.2f} MB a stream")
            if window := WINDOWS.get(case.name):
                longer = {**settings, "estimator": {"name": case.name, "params": {"window": 10 * window}}}
                print(f"  ten times the window: {steady_cost(1, **longer) / steady_cost(1, **settings) - 1:+.0%}")
    for count in (1, 10):
        print(f"{10 * count} streams against {count}: {steady_cost(10 * count) / steady_cost(count) - 1:+.0%}")
