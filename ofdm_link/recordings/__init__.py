"""Recordings of complex samples, read and written as streams."""

from ofdm_link.recordings.metadata import Gap, Metadata
from ofdm_link.recordings.opening import open_recording
from ofdm_link.recordings.recording import Recording
from ofdm_link.recordings.writing import write_recording

__all__ = ["Gap", "Metadata", "Recording", "open_recording", "write_recording"]
