"""A stream whose samples the receiver takes itself: from GNU Radio, standard input or a recording."""

import secrets
import threading
import time
from collections.abc import Iterator

import numpy as np
import zmq

from ofdm_link.processes.service import ThrottledLog
from ofdm_link.recordings import Gap
from ofdm_link.recordings.gaps import GapTuner
from ofdm_link.sample_sources import open_samples, paced
from ofdm_link.settings.config import ConfiguredStream
from ofdm_link.transport import sockets
from ofdm_link.transport.frames import Frame
from ofdm_phy.arrays import Complex2
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.live.pool import Pool

_FRAME_SAMPLES = 2**15
_RETRY_S = 0.5
_QUEUED_FRAMES = 32
# For a source that cannot wait. More ride out a longer stall, in more memory: 256 or 512 kB a frame.
_BACKLOG_S = 2.0
_MAX_BACKLOG_FRAMES = 256
_PATIENT_SHARE = 1 / 3  # of the backlog may be the shadows' doing


class Feed:
    """Frames the samples, so that from there on they take the same path as any other stream's."""

    def __init__(self, settings: ConfiguredStream, stop: threading.Event) -> None:
        assert settings.samples_input is not None
        self._settings = settings
        self._stop = stop
        self._log = ThrottledLog()
        self._source = open_samples(settings.samples_input, settings.samples_format, stop, settings.samples_array)
        self._begin(settings.waveform)

    def start(self, pool: Pool) -> None:
        self._queued_frames = _QUEUED_FRAMES
        if not self._source.can_wait:
            frame_s = _FRAME_SAMPLES / self._rate_hz
            self._queued_frames = int(np.clip(_BACKLOG_S / frame_s, _QUEUED_FRAMES, _MAX_BACKLOG_FRAMES))
            pool.limit_wait(self._settings.id, _PATIENT_SHARE * min(self._queued_frames * frame_s, _BACKLOG_S))
        threading.Thread(target=self._run, args=(pool,), daemon=True).start()

    def _begin(self, waveform: Waveform) -> None:
        settings = self._settings
        self._rate_hz = settings.samples_rate_hz or self._source.sample_rate_hz or waveform.sample_rate_hz
        self._tuner = GapTuner(
            self._rate_hz, waveform, self._source.antennas, settings.samples_shift_hz, settings.samples_mirror
        )
        self._waveform = waveform
        self._epoch = secrets.randbits(63)
        self._sequence = 0
        self._skipped_samples = 0

    def _run(self, pool: Pool) -> None:
        while not (pool.is_ready or self._stop.wait(sockets.POLL_MS / 1000)):
            pass
        with (
            zmq.Context() as context,
            sockets.open_socket(context, zmq.PUSH, pool.feeds_endpoint, self._queued_frames) as output,
        ):
            sockets.has_room(output, 1000)
            while not self._stop.is_set():
                try:
                    return self._pump(pool, output)
                except (InputError, OSError) as error:
                    if not self._stop.is_set():
                        pool.unplaced_rejections["source"] += 1
                        self._log.warn("source", f"stream {self._settings.id}: {error}")
                    # A flowgraph can be mended and started again.
                    if not str(self._source.path).startswith("gnuradio:") or self._stop.wait(_RETRY_S):
                        return None
        return None

    def _pieces(self) -> Iterator[Complex2 | Gap]:
        for item in self._source.timeline():
            if isinstance(item, Gap):
                yield item
            else:
                yield from np.split(item, range(_FRAME_SAMPLES, item.shape[1], _FRAME_SAMPLES), axis=1)

    def _pump(self, pool: Pool, output: sockets.Socket) -> None:
        samples_per_second = 0 if self._source.is_live else self._settings.pace * self._rate_hz
        for item in paced(self._pieces(), samples_per_second, self._stop):
            if (wanted := pool.settings_of(self._settings.id)) is None:
                continue
            if wanted.waveform != self._waveform:
                self._begin(wanted.waveform)
            if isinstance(item, Gap):  # it counts as one lost frame
                self._sequence += 1
                self._skipped_samples += _FRAME_SAMPLES if item.missing_samples is None else 0
            for first_sample, samples in self._tuner.process(item):
                self._send(output, first_sample, samples)
        self._send(output, *self._tuner.flush(), last=True)
        for warning in self._source.warnings:
            self._log.warn(warning, warning)

    def _send(self, output: sockets.Socket, first_sample: int, samples: Complex2, last: bool = False) -> None:
        """A frame that a source cannot wait for is dropped, and shows as a gap in the sequence."""
        if self._source.can_wait or sockets.has_room(output, 0):
            frame = Frame(
                stream=self._settings.id,
                epoch=self._epoch,
                sequence=self._sequence,
                first_sample=first_sample + self._skipped_samples,
                sent_unix_s=time.time(),
                waveform=self._waveform,
                samples=np.array(samples),
                last=last,
            )
            sockets.send(output, frame.to_parts(), self._stop.is_set)
        self._sequence += 1
