"""A worker in this process, with no sockets."""

from ofdm_link.transport.frames import read_header
from receiver.live.messages import Configure
from receiver.live.worker import Worker


def worker_for(*streams, watchdog=None, position=None, **configured):
    worker = Worker(watchdog)
    for stream in streams:
        worker.handle(Configure(stream, 0, position, **configured))
    return worker


def as_work(frame):
    parts = [*map(memoryview, frame.to_parts())]
    return read_header(parts), parts
