"""Have a stream's kernels compiled before it needs them, so that the link starts early and never stalls.

All that a stream can call is about twice what it calls on an ordinary signal. So the link starts after a rehearsal,
which compiles the latter alone. A later change waits for the former, while the stream goes on as it was.
"""

import contextlib
import functools
import itertools
import threading
from collections.abc import Callable, Collection

import numpy as np

from ofdm_link.processes.compiling import Compiler
from ofdm_link.settings.stream import EstimatorChoice, StreamSettings, Sync
from ofdm_phy.formats import burst_format
from ofdm_phy.jit.kernels import KERNELS, Kernel, kernels_of
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.core import Receiver
from receiver.detection.detector import Detector
from receiver.estimation import Estimation
from receiver.estimators.registry import EstimatorType, resolve
from receiver.front_end.stream import FrontEnd
from receiver.scoring.true_response import true_response
from receiver.sync.demodulator import Demodulator
from receiver.sync.registry import synchroniser_for

_REHEARSAL_SAMPLES = 2**19  # enough for every synchroniser to lock
_REHEARSAL_NOISE = 0.1  # enough that decoders leave their path for clean words, and that all still locks
_BASE_PACKAGE = "receiver."


def kernels_for(stream: StreamSettings, choice: EstimatorChoice | None) -> list[Kernel]:
    """Return every kernel that the stream's two ends can call, with this estimator."""
    kind = resolve(choice, stream.waveform).kind
    return list(dict.fromkeys(_estimator_kernels(kind) + _path_kernels(stream.waveform, stream.sync)))


@functools.cache
def _estimator_kernels(kind: EstimatorType) -> list[Kernel]:
    """A user's estimator has no kernels but those that it inherits."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(_BASE_PACKAGE)]
    return kernels_of(*ours, without=[burst_format])


@functools.lru_cache(maxsize=64)
def _path_kernels(waveform: Waveform, sync: Sync) -> list[Kernel]:
    synchroniser = synchroniser_for(waveform, sync)
    stages = (FrontEnd, synchroniser, Demodulator, Estimation, Detector, true_response)  # the bound demodulates too
    return kernels_of(*stages, burst_format(waveform), without=[burst_format])


def rehearse(stream: StreamSettings) -> None:
    """Receive a few bursts of the stream's waveform in noise. A user's estimator may hang, so the default stands in."""
    form = burst_format(stream.waveform)
    generator = np.random.default_rng(0)
    recipe = resolve(stream.estimator, stream.waveform)
    antennas = recipe.kind.min_antennas
    estimator = recipe if recipe.kind.__module__.startswith(_BASE_PACKAGE) else None
    receiver = Receiver(stream.waveform, estimator, antennas=antennas, sync=stream.sync)
    for packed in itertools.islice(form.packer(generator.bytes), 2 + _REHEARSAL_SAMPLES // form.sample_count):
        sent = form.modulate(packed.sent)
        receiver.process(sent + _REHEARSAL_NOISE * generator.standard_normal((antennas, len(sent))))
    receiver.flush()


class Preparation:
    """`on_progress` is called, from another thread, whenever more can run."""

    def __init__(self) -> None:
        self.on_progress: Callable[[], None] = lambda: None
        self._compiler = Compiler(on_progress=self._note_progress)
        self._before_start: list[threading.Event] = []
        self._is_done = False

    def start(self, streams: Collection[StreamSettings]) -> None:
        """Queue every kernel. Each call puts its work ahead of that before it."""
        self._is_done = not self._compiler.missing(KERNELS.values())
        if self._is_done:
            return
        lacking = [stream for stream in streams if self._lacks(stream, stream.estimator)]
        self._compiler.compile_next(KERNELS.values())
        for stream in streams:
            self.hurry(stream)
        if lacking:
            # A rehearsal comes to these last, so the other helpers begin with them.
            self._compiler.compile_next(kernels_of(Detector, true_response))
        paths = {(stream.waveform, stream.sync, repr(stream.estimator)): stream for stream in lacking}
        self._before_start = [self._compiler.run_next(functools.partial(rehearse, each)) for each in paths.values()]

    def close(self) -> None:
        self._compiler.close()

    @property
    def can_start(self) -> bool:
        return all(done.is_set() for done in self._before_start)

    def progress(self) -> tuple[int, int]:
        """Return how many kernels are compiled, and how many there are."""
        return len(KERNELS) - len(self._compiler.missing(KERNELS.values())), len(KERNELS)

    def hurry(self, stream: StreamSettings) -> None:
        choices = (stream.estimator, *stream.shadows)
        self._compiler.compile_next(each for choice in choices for each in self._lacks(stream, choice))

    def runnable(self, wanted: StreamSettings, running: StreamSettings | None) -> StreamSettings | None:
        """Return as much of `wanted` as can run now, in place of `running`. A new stream may have to wait whole."""
        if (running and _same_path(wanted, running)) or not self._lacks(wanted, wanted.estimator):
            shadows = tuple(shadow for shadow in wanted.shadows if not self._lacks(wanted, shadow))
            return wanted if shadows == wanted.shadows else wanted.replace(shadows=shadows)
        if running and (running.sync, running.channel.antennas) == (wanted.sync, wanted.channel.antennas):
            with contextlib.suppress(InputError):  # the channel may suit only the new waveform
                return running.replace(channel=wanted.channel)
        return running

    def describe_wait(self, stream: StreamSettings) -> str | None:
        choices = (stream.estimator, *stream.shadows)
        lacking = {resolve(choice, stream.waveform).name: self._lacks(stream, choice) for choice in choices}
        count = len({each for kernels in lacking.values() for each in kernels})
        names = ", ".join(name for name, kernels in lacking.items() if kernels)
        return f"compiling {count} kernel{'s' * (count != 1)} for {names} on {stream.waveform.name}" if count else None

    def _lacks(self, stream: StreamSettings, choice: EstimatorChoice | None) -> list[Kernel]:
        return [] if self._is_done else self._compiler.missing(kernels_for(stream, choice))

    def _note_progress(self) -> None:
        self._is_done = not self._compiler.missing(KERNELS.values())
        self._compiler.yields_cpu = self.can_start
        self.on_progress()


def _same_path(first: StreamSettings, second: StreamSettings) -> bool:
    return (first.waveform, first.sync, first.estimator) == (second.waveform, second.sync, second.estimator)
