"""Record a live stream to SigMF. The metadata comes first, so the recording is valid however it ends."""

import dataclasses
import itertools
import os
from pathlib import Path

import numpy as np

from ofdm_link.files import replacing
from ofdm_link.recordings import sigmf_files
from ofdm_link.recordings.metadata import GLOBAL_INDEX, SAMPLE_START, Metadata
from ofdm_link.transport.frames import Frame

_SAMPLE_TYPE = np.dtype("<c8")
_MAX_CAPTURES = 1000  # each gap rewrites the metadata, so fewer are cheaper and more make fewer files


class Recorder:
    """A new epoch, waveform or number of antennas starts a new recording. None is ever overwritten.

    Frames that were lost, or could not be written, leave a gap between two captures.
    """

    def __init__(self, base: Path) -> None:
        self._base = sigmf_files.pair_of(base)[0].with_suffix("")
        self._shape: object = None
        self._metadata = Metadata()
        self._next_sample = 0

    def write(self, frame: Frame) -> None:
        shape = (frame.epoch, frame.waveform, len(frame.samples))
        follows_on = frame.first_sample == self._next_sample
        if shape != self._shape or not (follows_on or len(self._metadata.captures) < _MAX_CAPTURES):
            self._begin(frame)
            self._shape = shape
        size = self._data_path.stat().st_size
        if frame.first_sample != self._next_sample:
            self._start_capture(frame, size // (_SAMPLE_TYPE.itemsize * len(frame.samples)))
        try:
            with self._data_path.open("ab") as file:
                file.write(np.ascontiguousarray(frame.samples.T, _SAMPLE_TYPE).tobytes())
        except OSError:
            os.truncate(self._data_path, size)  # part of a sample would shift all that follows
            raise
        self._next_sample += frame.samples.shape[1]

    def _begin(self, frame: Frame) -> None:
        self._shape = None
        names = (f"{self._base.name}-{number}" if number > 1 else self._base.name for number in itertools.count(1))
        pairs = (sigmf_files.pair_of(self._base.with_name(name)) for name in names)
        self._meta_path, self._data_path = next(pair for pair in pairs if not (pair[0].exists() or pair[1].exists()))
        description = f"blindlink stream {frame.stream}, waveform {frame.waveform.model_dump_json()}"
        self._metadata = Metadata().with_description(description).with_waveform(frame.waveform)
        self._start_capture(frame, 0)
        self._data_path.touch()

    def _start_capture(self, frame: Frame, sample_start: int) -> None:
        earlier = (capture for capture in self._metadata.captures if capture[SAMPLE_START] < sample_start)
        captures = (*earlier, {SAMPLE_START: sample_start, GLOBAL_INDEX: frame.first_sample})
        metadata = dataclasses.replace(self._metadata, captures=captures)
        storage = sigmf_files.storage_fields(np.dtype("<f4"), len(frame.samples), frame.waveform.sample_rate_hz)
        with replacing(self._meta_path) as meta:
            meta.write(sigmf_files.metadata_text(metadata, storage))
        self._metadata = metadata
        self._next_sample = frame.first_sample
