import hashlib
import io
import json
import tarfile
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io
import scipy.signal
import sigmf
import zmq

from blindlink import InputError, Transmitter, Waveform
from ofdm_link.recordings import Gap, open_recording
from ofdm_link.recordings.recorder import Recorder
from ofdm_link.settings.config import ConfiguredStream
from ofdm_link.transport import sockets
from ofdm_link.transport.frames import Frame
from receiver.live.feed import Feed
from tests.support.signals import noise

PAYLOAD = np.random.default_rng(0).bytes(3000)


def save(folder, samples, captures=(), annotations=(), **fields):
    about = {"core:datatype": "cf32_le", "core:version": "1.2.0", **{f"core:{k}": v for k, v in fields.items()}}
    document = {"global": about, "captures": list(captures), "annotations": list(annotations)}
    (folder / "r.sigmf-meta").write_text(json.dumps(document))
    np.asarray(samples, np.complex64).tofile(folder / "r.sigmf-data")
    return folder / "r.sigmf-meta"


def save_with_gaps(folder, samples, gaps, **fields):
    """`gaps` are (first, end) in the stream."""
    kept = np.ones(len(samples), bool)
    captures = [{"core:sample_start": 0, "core:global_index": 777}]
    for first, end in gaps:
        kept[first:end] = False
        captures.append({"core:sample_start": int(kept[:end].sum()), "core:global_index": 777 + end})
    return save(folder, samples[kept], captures, **fields), kept


def good_packets(cli, *arguments):
    return [packet for packet in json.loads(cli("decode", *arguments, "--json")[1])["packets"] if packet["crc_ok"]]


@pytest.mark.parametrize(
    ("name", "sync", "up"),
    [("hiperlan2", "frames", 1), ("hiperlan2", "blind", 1), ("hiperlan2", "blind", 2), ("wifi", "blind", 1)],
)
def test_gaps_cost_only_the_bursts_that_they_touch(cli, tmp_path, name, sync, up):
    payload = io.BytesIO(np.random.default_rng(0).bytes(70_000 if name == "hiperlan2" else 12_000))
    sent = np.concatenate([each.samples[0] for each in Transmitter(name, payload).transmit_all()])
    samples = scipy.signal.resample_poly(sent, up, 1)
    samples += noise(len(samples), 0, 1e-4)
    burst = up * (40_000 if name == "hiperlan2" else 7440)
    gaps = [(int(first * burst), int(end * burst)) for first, end in ((1.5, 1.52), (3.41, 3.6), (5.7, 8.2))]
    options = ["--waveform", name, "--sync", sync]
    whole = good_packets(cli, save(tmp_path, samples, sample_rate=up * 20e6), *options)
    path, kept = save_with_gaps(tmp_path, samples, gaps, sample_rate=up * 20e6)
    found = {packet["sha256"]: packet for packet in good_packets(cli, path, *options)}
    untouched = [packet for packet in whole if (packet["start_sample"] + 8) // burst not in (1, 3, 5, 6, 7, 8)]
    assert len(untouched) >= len(whole) / 2 - 1
    for packet in untouched:
        assert found[packet["sha256"]]["stream_sample"] == pytest.approx(packet["start_sample"], abs=2)
        assert found[packet["sha256"]]["start_sample"] == pytest.approx(kept[: packet["start_sample"]].sum(), abs=2)


def test_a_counter_that_restarts_or_leaps_is_a_gap_of_unknown_length(tmp_path):
    indices = ((0, 500), (10, 510), (20, 0), (30, 2**63), (40, None))
    captures = [{"core:sample_start": start, "core:global_index": index} for start, index in indices]
    timeline = open_recording(save(tmp_path, noise(50, 0), captures)).timeline()
    assert [item if isinstance(item, Gap) else item.size for item in timeline] == [20, (20, None), 10, (30, None), 20]


@pytest.mark.parametrize("extension", ["sigmf-meta", "sigmf", "wav", "cf32"])
@pytest.mark.parametrize("delay", [0, 25])
def test_channel_keeps_gaps_and_annotations_on_their_samples(cli, tmp_path, extension, delay):
    samples = noise(3000, 0)
    annotation = {"core:sample_start": 1500, "core:sample_count": 9, "core:freq_lower_edge": 1e9}
    path, kept = save_with_gaps(tmp_path, samples, [(1000, 1300)], annotations=[annotation], author="Zoë")
    output = tmp_path / f"out.{extension}"
    cli("channel", path, output, "--profile", "none", "--snr-db", "inf", f"--channel=delay_samples={delay}")
    faded = open_recording(output)
    (block,) = faded.blocks()
    assert faded.metadata.gaps() == [(1000 + delay, 300)]
    assert faded.metadata.annotations == (annotation | {"core:sample_start": 1500 + delay},)
    assert faded.metadata.fields["core:author"] == "Zoë"
    np.testing.assert_allclose(block[0, delay:], samples[kept], atol=1e-4)


def test_channel_drops_what_is_no_longer_true(cli, tmp_path):
    capture = {"core:sample_start": 0, "core:frequency": 2.4e9, "core:datetime": "2020-01-01T00:00:00Z"}
    edges = {"core:sample_start": 0, "core:freq_lower_edge": 1e9, "core:freq_upper_edge": 2e9}
    fields = {"sha512": "0" * 128, "trailing_bytes": 8, "data_doi": "10.1/x", "description": "mine", "hw": "B210"}
    path = save(tmp_path, noise(999, 0), [capture | {"core:header_bytes": 8}], [edges], **fields)
    cli("channel", path, tmp_path / "out", "--antennas", 2, "--channel=carrier_offset_hz=1e3")
    faded = sigmf.fromfile(tmp_path / "out")  # which checks the hash
    faded.validate()
    about = faded.get_global_info()
    assert (about["core:description"], about["core:hw"], "core:data_doi" in about) == ("mine", "B210", False)
    assert (faded.get_captures(), faded.read_samples().shape) == ([capture], (997, 2))
    assert faded.get_annotations()[0]["core:freq_upper_edge"] == 2e9 + 1e3
    assert [each["antennas"] for each in about["blindlink:channels"]] == [2]


@pytest.mark.parametrize("is_damaged", [False, True])
def test_the_hash_covers_the_whole_file_and_a_mismatch_loses_nothing(tmp_path, is_damaged):
    samples = noise(100, 0)
    digest = hashlib.sha512(samples.tobytes()).hexdigest().upper()
    samples[-1] += is_damaged
    captures = [{"core:sample_start": start, "core:header_bytes": 8} for start in (0, 50)]
    recording = open_recording(save(tmp_path, samples, captures, sha512=digest, trailing_bytes=8))
    np.testing.assert_array_equal(np.hstack(list(recording.blocks())), [np.delete(samples, [0, 51, 99])])
    assert ["core:sha512" in warning for warning in recording.warnings] == [True] * is_damaged


def test_metadata_only_is_named(tmp_path):
    path = save(tmp_path, [], metadata_only=True)
    (tmp_path / "r.sigmf-data").unlink()
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        archive.add(path, "r/r.sigmf-meta")
    for each in (path, tmp_path / "a.sigmf"):
        with pytest.raises(InputError, match="metadata_only"):
            open_recording(each)


def test_one_recording_of_an_archive_is_chosen(tmp_path):
    with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
        for name, count in (("first", 10), ("second", 20)):
            save(tmp_path, noise(count, 0))
            for extension in ("sigmf-meta", "sigmf-data"):
                archive.add(tmp_path / f"r.{extension}", f"{name}/{name}.{extension}")
    with pytest.raises(InputError, match=r"first.*second.*--array"):
        open_recording(tmp_path / "a.sigmf")
    assert open_recording(tmp_path / "a.sigmf", None, "second").sample_count == 20


@pytest.fixture
def message(tmp_path):
    (tmp_path / "message").write_bytes(PAYLOAD)
    return tmp_path / "message"


@pytest.mark.parametrize("extension", ["sigmf-meta", "sigmf", "wav", "ci16"])
def test_the_waveform_is_told_once(cli, tmp_path, message, extension):
    sent = tmp_path / f"sent.{extension}"
    faded = tmp_path / f"faded.{extension}"
    cli("transmit", "--set", "code=3/4", "--set", "sample_rate_hz=5e6", "--input", message, "--output", sent)
    cli("channel", sent, faded)
    assert cli("decode", faded, "--output", tmp_path / "back")[0] == 0
    assert (tmp_path / "back").read_bytes() == PAYLOAD


def test_options_win_over_the_carried_waveform(cli, tmp_path, message):
    cli("transmit", "--set", "code=3/4", "--input", message, "--output", tmp_path / "r")
    for options in (["--waveform", "hiperlan2"], ["--set", "code=1/2"]):
        status, _, err = cli("decode", tmp_path / "r", *options)
        assert (status, "its waveform has code = 3/4" in err) == (1, True)
    meta = tmp_path / "r.sigmf-meta"
    meta.write_text(meta.read_text().replace('"1.0.0"', '"2.0.0"'))
    assert "version '2.0.0' is not known" in cli("decode", meta)[2]
    assert cli("decode", meta, "--waveform", "hiperlan2", "--set", "code=3/4")[0] == 0


def test_metadata_beside_a_raw_file_lapses_with_its_samples_and_replaces_no_other(cli, tmp_path, message):
    raw = tmp_path / "r.cf32"
    sidecar = tmp_path / "r.cf32.sigmf-meta"
    cli("transmit", "--waveform", "wifi", "--input", message, "--output", raw)
    np.testing.assert_array_equal(sigmf.fromfile(sidecar).read_samples(), np.fromfile(raw, np.complex64))
    noise(1000, 0).tofile(raw)
    assert open_recording(raw).metadata.waveform() is None
    sidecar.write_text("{}")
    cli("transmit", "--input", message, "--output", raw)
    assert sidecar.read_text() == "{}"


def test_the_recorder_marks_lost_frames_and_carries_the_waveform(tmp_path):
    waveform = Waveform.parse({"name": "hiperlan2", "code": "1/2"})
    recorder = Recorder(tmp_path / "r")
    for sequence in (3, 4, 7, 8):
        recorder.write(Frame("s", 1, sequence, 100 * sequence, 0.0, waveform, noise((2, 100), sequence)))
    sigmf.fromfile(tmp_path / "r").validate()
    recording = open_recording(tmp_path / "r")
    assert (recording.sample_count, recording.metadata.gaps()) == (400, [(200, 200)])
    assert recording.metadata.waveform() == waveform


def fed_frames(**fields):
    settings = ConfiguredStream.parse({"id": "s", "waveform": "hiperlan2", **fields})
    frames = []
    with zmq.Context() as context, context.socket(zmq.PULL) as socket, context.socket(zmq.PUSH) as output:
        socket.bind("inproc://feed")
        output.connect("inproc://feed")
        Feed(settings, threading.Event())._pump(SimpleNamespace(settings_of=lambda _: settings), output)
        while not (frames and frames[-1].last):
            frames.append(Frame.from_parts(sockets.receive(socket, 10_000)))
    return [frame for frame in frames if frame.samples.size]


def test_the_live_feed_keeps_time_across_gaps(tmp_path):
    samples = noise(60_000, 0)
    path, kept = save_with_gaps(tmp_path, samples, [(1000, 1100), (2000, 59_000)])
    frames = fed_frames(samples_input=str(path))
    assert [frame.first_sample for frame in frames] == [0, 1000, 1100, 59_000]
    assert frames[1].sequence == 2
    for frame in frames:
        np.testing.assert_array_equal(frame.samples[0], (samples * kept)[frame.first_sample :][: frame.samples.size])


def test_the_live_feed_takes_the_chosen_array(tmp_path):
    scipy.io.savemat(tmp_path / "r.mat", {"tx": noise(100, 0), "rx": noise(100, 1)})
    (frame,) = fed_frames(samples_input=str(tmp_path / "r.mat"), samples_array="rx")
    np.testing.assert_array_equal(frame.samples[0], noise(100, 1))
