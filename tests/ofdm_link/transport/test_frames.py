import contextlib

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blindlink import Waveform
from ofdm_link.transport.frames import Frame, FrameError
from ofdm_link.truth import open_truth, seal_bursts, seal_channel
from tests.support.signals import link_frames, noise

FRAME = Frame("demo", 7, 3, 120, 1.5, Waveform.parse("hiperlan2"), noise((2, 50), 0), truth=(b"sealed",))
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=8)
    | st.binary(max_size=24),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=6,
)


def parts_with(samples=None, **header_changes):
    header, own_samples, _ = FRAME.to_parts()
    return [msgpack.packb(msgpack.unpackb(header) | header_changes), bytes(own_samples) if samples is None else samples]


def test_round_trip_without_a_copy():
    parts = FRAME.to_parts()
    frame = Frame.from_parts([memoryview(part) for part in parts])
    assert np.shares_memory(frame.samples, FRAME.samples)
    np.testing.assert_array_equal(frame.samples, FRAME.samples)
    assert (frame.stream, frame.epoch, frame.sequence, frame.first_sample) == ("demo", 7, 3, 120)
    assert (frame.waveform, bytes(frame.truth[0])) == (FRAME.waveform, b"sealed")


def test_a_preset_name_will_do_and_unknown_keys_are_passed_over():
    assert Frame.from_parts(parts_with(waveform="precoded", added_later=1)).waveform == Waveform.parse("precoded")


@pytest.mark.parametrize(
    ("cause", "parts"),
    [
        ("malformed", lambda: parts_with()[:1]),
        ("malformed", lambda: [parts_with()[0][:-9], b""]),
        ("malformed", lambda: parts_with(stream="../x")),
        ("malformed", lambda: parts_with(antennas=9)),
        ("version", lambda: parts_with(version=2)),
        ("oversized", lambda: parts_with(bytes(2**24))),
        ("length", lambda: parts_with(bytes(799))),
        ("not_finite", lambda: parts_with(np.full(100, np.nan, np.complex64).tobytes())),
        ("waveform", lambda: parts_with(waveform={"name": "big", "fft_size": 2**30})),
    ],
)
def test_bad_frames_are_rejected_by_cause(cause, parts):
    with pytest.raises(FrameError) as refusal:
        Frame.from_parts(parts())
    assert refusal.value.cause == cause


@given(st.sampled_from(list(msgpack.unpackb(FRAME.to_parts()[0]))), VALUES)
def test_any_header_value_is_read_or_rejected(key, value):
    with contextlib.suppress(FrameError):
        header = msgpack.unpackb(parts_with()[0]) | {key: value}
        assert Frame.from_parts([msgpack.packb(header), parts_with()[1]]).samples.size == 100


@given(st.sampled_from(list(Waveform.model_fields)), VALUES)
def test_any_waveform_value_is_read_or_rejected(key, value):
    with contextlib.suppress(FrameError):
        assert Frame.from_parts(parts_with(waveform={"name": "hiperlan2", key: value})).waveform.fft_size <= 32768


@pytest.fixture(scope="module")
def truth():
    return next(link_frames("hiperlan2", 1, profile="hiperlan2-a", antennas=2))[2]


def test_truth_round_trip(truth):
    opened = open_truth([seal_bursts(truth.bursts), seal_channel(truth.channel)], 2)
    assert opened.bursts == truth.bursts
    for name, value in vars(truth.channel).items():
        np.testing.assert_array_equal(getattr(opened.channel, name), value)


@given(
    st.sampled_from(["kind", "first_sample", "end_sample", "first_tap", "paths", "knots", "gains", "filters"]), VALUES
)
def test_any_truth_value_is_read_or_rejected(truth, key, value):
    with contextlib.suppress(FrameError):
        channel = open_truth([msgpack.packb(msgpack.unpackb(seal_channel(truth.channel)) | {key: value})], 2).channel
        assert channel is None or channel.knots[0] <= channel.first_sample <= channel.end_sample <= channel.knots[-1]
