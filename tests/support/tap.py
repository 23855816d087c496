"""An outside count of the frames that a transmitter sends."""

import contextlib
import threading
from collections import Counter

import msgpack
import zmq

from ofdm_link.transport import sockets
from tests.support.processes import free_port


class Tap:
    """It stands between the transmitter and the emulator, in a link that is started with its `config`."""

    def __init__(self):
        self._before, self._after = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
        self.config = f'transmitter.output = "connect:{self._before}"\nemulator.input = "bind:{self._after}"\n'
        self.passed = Counter()
        self._gate = threading.Lock()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._relay)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._thread.join()

    @contextlib.contextmanager
    def shut(self):
        with self._gate:
            yield

    def _relay(self):
        with (
            zmq.Context() as context,
            sockets.open_socket(context, zmq.PULL, f"bind:{self._before}") as source,
            sockets.open_socket(context, zmq.PUSH, f"connect:{self._after}") as output,
        ):
            while not self._closing.is_set():
                if parts := sockets.receive(source):
                    with self._gate:
                        self.passed[msgpack.unpackb(parts[0])["stream"]] += sockets.send(
                            output, parts, self._closing.is_set
                        )


def accounted_for(stats):
    return stats["frames"] + stats["frames_lost"] + sum(stats["frames_rejected"].values())
