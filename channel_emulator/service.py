"""The emulator service: passes each frame through its stream's channel."""

import contextlib
import dataclasses
import math
import threading
import time

import zmq
from prometheus_client import Counter

from channel_emulator.core import Channel
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.processes.compiling import compile_kernels
from ofdm_link.processes.listening import serve_metrics
from ofdm_link.processes.memory import finish_starting
from ofdm_link.processes.service import ThrottledLog
from ofdm_link.settings.config import Config
from ofdm_link.transport import sockets
from ofdm_link.transport.frames import Frame, FrameError
from ofdm_link.transport.plan_client import PlanClient
from ofdm_link.transport.sender import Sender
from ofdm_link.truth import seal_channel
from ofdm_phy.jit.kernels import kernels_of
from ofdm_phy.models import InputError

_DRAIN_S = 1.5
_REJECTED = Counter("blindlink_emulator_frames_rejected", "Frames that the emulator refused.", ["cause"])


class Emulator:
    def __init__(self) -> None:
        self.channels: dict[str, Channel] = {}

    def process(self, frame: Frame, settings: ChannelSettings) -> Frame:
        channel = self.channels.get(frame.stream)
        if channel is None or channel.sample_rate_hz != frame.waveform.sample_rate_hz:
            channel = self.channels[frame.stream] = Channel(
                settings, frame.waveform.sample_rate_hz, stream=frame.stream
            )
        if frame.samples.nbytes * settings.antennas > sockets.MAX_FRAME_BYTES:
            raise FrameError("oversized", f"with {settings.antennas} antennas it would exceed the limit of 16 MiB")
        channel.configure(settings)
        faded = channel.process(frame.samples, frame.first_sample, last=frame.last)
        truth = (*frame.truth, seal_channel(faded.channel)) if frame.truth else ()
        return dataclasses.replace(frame, samples=faded.samples, first_sample=faded.first_sample, truth=truth)


def run(config: Config, stop: threading.Event) -> None:
    with contextlib.ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        source = stack.enter_context(sockets.open_socket(context, zmq.PULL, config.emulator.input))
        outputs = [stack.enter_context(Sender(context, each)) for each in config.emulator.output]
        compile_kernels(kernels_of(Channel), max_helpers=1)
        finish_starting()
        serve_metrics(config.emulator.metrics_address)
        plans = PlanClient(config.emulator.control_url)
        emulator = Emulator()
        log = ThrottledLog()
        while not (plans.changed.wait(sockets.POLL_MS / 1000) or stop.is_set()):
            pass

        def forward(frame: Frame) -> None:
            """A slow receiver holds everything back. One that is away must not hold back the others."""
            if (route := plans.look_up(frame.stream)) is None:
                raise FrameError("unknown_stream", f"no receiver has the stream {frame.stream!r}")
            parts = emulator.process(frame, route.settings.channel).to_parts()
            index = route.receiver
            outputs[index].send(parts, lambda: stop.is_set() or (any(plans.is_present) and not plans.is_present[index]))

        drained_s = math.inf
        while ((parts := sockets.receive(source)) or not stop.is_set()) and time.monotonic() < drained_s:
            if stop.is_set():
                drained_s = min(drained_s, time.monotonic() + _DRAIN_S)
            if plans.changed.is_set():
                plans.changed.clear()
                emulator.channels = {name: kept for name, kept in emulator.channels.items() if name in plans.streams}
            try:
                if parts:
                    forward(Frame.from_parts(parts))
            except (FrameError, InputError) as error:
                cause = error.cause if isinstance(error, FrameError) else "waveform"
                _REJECTED.labels(cause).inc()
                if cause != "unknown_stream":  # the frames in flight when a stream is deleted
                    log.warn(cause, f"rejected a frame ({cause}): {error}")
