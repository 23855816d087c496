import struct

import numpy as np
import pytest
import scipy.io.wavfile
from hypothesis import given
from hypothesis import strategies as st

from blindlink import InputError, Waveform
from ofdm_link.recordings import Metadata, open_recording, write_recording
from tests.support.signals import noise

PAIRS = np.random.default_rng(0).integers(-30000, 30000, (3000, 2)).astype("<i2")
RAW = PAIRS.tobytes()


def chunk(name, body, size=None):
    return name + struct.pack("<I", len(body) if size is None else size) + body + bytes(len(body) % 2)


def wav(*chunks, size=None, rate=1000):
    layout = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, rate, 4 * rate, 4, 16))
    return chunk(b"RIFF", b"WAVE" + layout + b"".join(chunks), size)


def rf64(data_size, *after):
    sizes = chunk(b"ds64", struct.pack("<QQQI", 0, data_size, 0, 0))
    return b"RF64\xff\xff\xff\xffWAVE" + sizes + wav(chunk(b"data", RAW, 2**32 - 1), *after)[12:]


def read(folder, content):
    (folder / "r.wav").write_bytes(content)
    recording = open_recording(folder / "r.wav")
    samples = np.concatenate(list(recording.blocks()), axis=1)[0]
    return np.rint(samples.view(np.float32) * 32768).astype("<i2").tobytes(), " ".join(recording.warnings)


TAGS = chunk(b"LIST", b"INFO" + chunk(b"ISFT", b"some recorder"))
FILES = {
    "tags after": (wav(chunk(b"data", RAW), TAGS), ""),
    "unknown chunk after": (wav(chunk(b"data", RAW), chunk(b"abcd", b"xyz")), ""),
    "ID3 after": (wav(chunk(b"data", RAW)) + b"TAG" + bytes(125), ""),
    "a long ID3 tag": (wav(chunk(b"data", RAW)) + b"ID3\3\0\0\0\0\x50\0" + b"x" * 0x50 * 128, ""),
    "padding": (wav(chunk(b"data", RAW)) + bytes(512), ""),
    "zero size": (wav(chunk(b"data", RAW, 0), size=0), ""),
    "zero size and tags": (wav(chunk(b"data", RAW, 0), TAGS), ""),
    "unknown size": (wav(chunk(b"data", RAW, 2**32 - 1)), ""),
    "empty chunk first": (wav(chunk(b"data", b""), chunk(b"data", RAW)), ""),
    "joined": (wav(chunk(b"data", RAW[:400]), TAGS) + wav(chunk(b"data", RAW[400:])), ""),
    "RF64": (rf64(len(RAW), TAGS), ""),
    "RF64 never closed": (rf64(0), ""),
    "RF64 stale": (rf64(400), "out of date"),
    "stale": (wav(chunk(b"data", RAW, 400), size=436), "out of date"),
    "stale and tags": (wav(chunk(b"data", RAW, 400), TAGS), "out of date"),
    "last of many stale": (wav(chunk(b"data", RAW[:400]), chunk(b"data", RAW[400:], 40)), "out of date"),
    "cut short": (wav(chunk(b"data", RAW, 10**6)), "cut short"),
}


@pytest.mark.parametrize("case", FILES)
def test_every_sample_is_read_and_nothing_else(tmp_path, case):
    content, warning = FILES[case]
    raw, warnings = read(tmp_path, content)
    assert raw == RAW
    assert warning in warnings if warning else not warnings


@given(st.lists(st.integers(0, len(RAW)), max_size=30))
def test_data_chunks_may_be_cut_anywhere(tmp_path_factory, cuts):
    pieces = np.split(np.frombuffer(RAW, np.uint8), sorted(cuts))
    content = wav(*(chunk(b"kiwi", bytes(10)) + chunk(b"data", piece.tobytes()) for piece in pieces))
    assert read(tmp_path_factory.mktemp("wav"), content) == (RAW, "")


@given(st.integers(1, len(PAIRS) - 1))
def test_samples_are_never_taken_for_a_chunk(tmp_path_factory, count):
    assert read(tmp_path_factory.mktemp("wav"), wav(chunk(b"data", RAW, 4 * count)))[0] == RAW


def test_joined_files_of_unlike_rates_are_refused(tmp_path):
    with pytest.raises(InputError, match="format changes"):
        read(tmp_path, wav(chunk(b"data", RAW)) + wav(chunk(b"data", RAW), rate=2000))


@pytest.mark.filterwarnings("error")
def test_scipy_reads_a_file_that_carries_its_waveform(tmp_path):
    samples = noise((1, 100), 0)
    write_recording(tmp_path / "r.wav", [samples], 1e6, metadata=Metadata().with_waveform(Waveform.parse("wifi")))
    rate, pairs = scipy.io.wavfile.read(tmp_path / "r.wav")
    assert (rate, pairs.tobytes()) == (1e6, samples.tobytes())
