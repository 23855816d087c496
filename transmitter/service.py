"""The transmitter service: paces the plan's streams onto one socket."""

import contextlib
import secrets
import threading
import time
import zlib
from collections.abc import Mapping

import zmq

from ofdm_link.channel_settings import MAX_ANTENNAS
from ofdm_link.processes.compiling import load_cached
from ofdm_link.processes.listening import serve_metrics
from ofdm_link.processes.memory import finish_starting
from ofdm_link.settings.config import Config
from ofdm_link.settings.stream import StreamSettings
from ofdm_link.transport.frames import Frame
from ofdm_link.transport.plan_client import PlanClient, Route
from ofdm_link.transport.sender import Sender
from ofdm_link.transport.sockets import POLL_MS
from ofdm_link.truth import seal_bursts
from ofdm_phy.formats import burst_format
from transmitter.core import Transmitter
from transmitter.payloads import Payload, RandomPayload, open_payload

_MAX_CATCH_UP_S = 0.5
_IDLE_S = 0.1
_SHORTEST_FRAME_S = 0.003  # beyond that rate the trips through the sockets cost as much as the signal
_LONGER_FRAMES = 4  # times the usual, for such a stream; more save little, and add latency
_STAGGER = 0.618  # streams that start together would otherwise all fall due together


class PacedStream:
    def __init__(self, settings: StreamSettings, payload: Payload, lag_frames: float = 0.0) -> None:
        self.follow(settings, 0)
        self.due_s = time.monotonic()
        self._lag_frames = lag_frames
        self._payload = payload
        self._sender = secrets.randbits(63)
        self._frames_before = 0
        self._sequence = 0
        self._start_epoch()

    def follow(self, settings: StreamSettings, receiver: int) -> None:
        self.settings = settings
        self.receiver = receiver
        form = burst_format(settings.waveform)
        usual_samples = form.bursts_per_frame * form.sample_count
        rate_hz = settings.pace * settings.waveform.sample_rate_hz
        is_fast = usual_samples < _SHORTEST_FRAME_S * rate_hz or not settings.pace
        room = settings.most_bursts_in_a_frame() // (MAX_ANTENNAS * form.bursts_per_frame)  # also after a change
        self.frame_bursts = min(room, _LONGER_FRAMES) * form.bursts_per_frame if is_fast and room > 1 else None

    def _start_epoch(self) -> None:
        self._transmitter = Transmitter(self.settings.waveform, self._payload)
        self._epoch = secrets.randbits(63)
        self._frames_before = self._frames_before + self._sequence
        self._sequence = 0

    def next_frame(self, stopping: bool = False) -> Frame:
        """After a change of waveform this is one last frame of the old one, which tells later stages to flush."""
        waveform = self._transmitter.waveform
        last = stopping or waveform != self.settings.waveform
        sent = self._transmitter.transmit(None if last or self._transmitter.ran_dry else self.frame_bursts)
        frame = Frame(
            stream=self.settings.id,
            epoch=self._epoch,
            sequence=self._sequence,
            first_sample=sent.first_sample,
            sent_unix_s=time.time(),
            waveform=waveform,
            samples=sent.samples,
            last=last,
            truth=(seal_bursts(sent.bursts),) if self.settings.truth else (),
            sender=self._sender,
            frames_before=self._frames_before,
        )
        self._sequence += 1
        if last:
            self._start_epoch()
        now = time.monotonic()
        if self.settings.pace:
            duration_s = sent.samples.shape[1] / (self.settings.pace * waveform.sample_rate_hz)
            self.due_s = max(self.due_s, now - _MAX_CATCH_UP_S) + duration_s * (1 + self._lag_frames)
            self._lag_frames = 0.0
        else:
            self.due_s = now
        return frame


def _follow(
    streams: Mapping[str, PacedStream], plan: Mapping[str, Route], payloads: Mapping[str, Payload]
) -> dict[str, PacedStream]:
    followed = {}
    for position, (name, (settings, receiver)) in enumerate(plan.items()):
        if settings.source == "transmitter":
            payload = payloads.get(name) or RandomPayload(zlib.crc32(name.encode()))
            followed[name] = stream = streams.get(name) or PacedStream(settings, payload, position * _STAGGER % 1)
            if stream.settings is not settings or stream.receiver != receiver:
                stream.follow(settings, receiver)
    return followed


def run(config: Config, stop: threading.Event) -> None:
    with contextlib.ExitStack() as stack:
        payloads = {
            stream.id: stack.enter_context(open_payload(stream.payload_input))
            for stream in config.streams
            if stream.payload_input
        }
        context = stack.enter_context(zmq.Context())
        output = stack.enter_context(Sender(context, config.transmitter.output))
        load_cached()  # the receiver holds back the plan until it has compiled ours, which it shares
        finish_starting()
        serve_metrics(config.transmitter.metrics_address)
        plans = PlanClient(config.transmitter.control_url)
        streams = dict[str, PacedStream]()
        while not stop.is_set():
            if plans.changed.is_set():
                plans.changed.clear()
                streams = _follow(streams, plans.streams, payloads)
            # The streams of a receiver that is away wait for it, and hold back no other.
            wanted = (stream for stream in streams.values() if plans.is_present[stream.receiver])
            stream = min(wanted, key=lambda stream: stream.due_s, default=None)
            wait_s = stream.due_s - time.monotonic() if stream else _IDLE_S
            if stream is None or wait_s > 0:
                plans.changed.wait(min(wait_s, _IDLE_S))
            elif output.has_room(POLL_MS):
                output.send(stream.next_frame().to_parts(), stop.is_set)
        for stream in streams.values():
            if not output.send(stream.next_frame(stopping=True).to_parts(), stop.is_set):
                break
