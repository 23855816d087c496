"""Record a live stream to SigMF. The metadata comes first, so the recording is valid however it ends."""

import itertools
import os
from pathlib import Path

import numpy as np

from ofdm_link.files import replacing
from ofdm_link.recordings import sigmf_files
from ofdm_link.transport.frames import Frame


class Recorder:
    """A new epoch, waveform or number of antennas starts a new recording. None is ever overwritten."""

    def __init__(self, base: Path) -> None:
        self._base = sigmf_files.pair_of(base)[0].with_suffix("")
        self._shape: object = None

    def write(self, frame: Frame) -> None:
        if (shape := (frame.epoch, frame.waveform, len(frame.samples))) != self._shape:
            self._data_path = self._begin(frame)
            self._shape = shape
        size = self._data_path.stat().st_size
        try:
            with self._data_path.open("ab") as file:
                file.write(np.ascontiguousarray(frame.samples.T, "<c8").tobytes())
        except OSError:
            os.truncate(self._data_path, size)  # part of a sample would shift all that follows
            raise

    def _begin(self, frame: Frame) -> Path:
        names = (f"{self._base.name}-{number}" if number > 1 else self._base.name for number in itertools.count(1))
        pairs = (sigmf_files.pair_of(self._base.with_name(name)) for name in names)
        meta_path, data_path = next(pair for pair in pairs if not (pair[0].exists() or pair[1].exists()))
        description = f"blindlink stream {frame.stream}, waveform {frame.waveform.model_dump_json()}"
        with replacing(meta_path) as meta:
            meta.write(
                sigmf_files.metadata_text("cf32_le", len(frame.samples), frame.waveform.sample_rate_hz, description)
            )
        data_path.touch()
        return data_path
