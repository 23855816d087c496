"""Settings and truth with impulses, gain steps and drops. Never change these files."""

from pathlib import Path

import msgpack
import numpy as np

from ofdm_link.settings.config import load_config
from ofdm_link.transport.frames import Frame
from ofdm_link.truth import open_truth

STORED = Path(__file__).parent / "faults-v1"


def test_configuration():
    (stream,) = load_config(STORED / "config.toml").streams
    channel = stream.channel
    assert (stream.sync, channel.impulse_db, channel.gain_step_db, channel.drop_samples) == ("blind", 20, -3, 2500)


def test_the_truth_explains_a_frame_with_drops():
    """Sample n was sent as n + j."""
    frame = Frame.from_parts(msgpack.unpackb((STORED / "frame.msgpack").read_bytes()))
    pieces = open_truth(frame.truth, 1).channel.pieces()
    assert len(pieces) > 1
    assert pieces[-1].end_sample == frame.samples.shape[1]
    for piece in pieces:
        numbers = np.arange(piece.first_sample, piece.end_sample)
        gains = np.interp(numbers, piece.knots, piece.gains[:, 0, 0])
        np.testing.assert_allclose(frame.samples[0, numbers], gains * (piece.source_of(numbers) + 1j), rtol=1e-5)
