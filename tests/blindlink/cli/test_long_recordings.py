"""`decode` in stretches gives what one receiver gives, on any number of cores."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blindlink import Waveform
from blindlink.decoding import lanes, stretches
from blindlink.decoding.passes import CutPass, WholePass
from blindlink.decoding.results import DecodedBurst
from blindlink.offline import Decoding
from ofdm_link.recordings import open_recording, write_recording
from ofdm_link.recordings.binary import binary_recording
from ofdm_link.recordings.recording import BLOCK_SAMPLES
from ofdm_phy.formats import burst_format
from ofdm_phy.packets import Packet
from ofdm_phy.resampling import Tuner
from tests.support.signals import link_samples

OFFSETS = {"snr_db": 30, "profile": "none", "carrier_offset_hz": 900, "clock_offset_ppm": 5}


def cuts_of(tmp_path, name, samples, edge_blocks, lead_blocks, rate_ratio=1):
    samples.tofile(tmp_path / "r.cf32")
    waveform = Waveform.parse(name)
    decoding = Decoding(open_recording(tmp_path / "r.cf32"), waveform, None, rate_ratio * waveform.sample_rate_hz)
    edges = 0, *(BLOCK_SAMPLES * block for block in edge_blocks), samples.shape[1]
    return stretches.Cuts(decoding, edges, lead_blocks * BLOCK_SAMPLES)


def signal(name, blocks, **channel):
    form = burst_format(Waveform.parse(name))
    return link_samples(name, -(-blocks * BLOCK_SAMPLES // (form.sample_count * form.bursts_per_frame)), **channel)


def outcome(decoder):
    bursts = list(decoder.bursts(lambda *_: None))
    payloads = [packet.payload for burst in bursts for packet in burst.contents if packet.crc_ok]
    return payloads, len(bursts), decoder.account().counts, decoder.account().waveform


def both_ways(cuts, monkeypatch):
    """Return the outcome in stretches, that of one receiver, and whether each join was made."""
    joins = []
    agree = stretches.Cuts.agree
    monkeypatch.setattr(stretches.Cuts, "agree", lambda *given: joins.append(agree(*given)) or joins[-1])
    with lanes.open_lanes(cuts, 1) as opened:
        return outcome(CutPass(cuts, opened)), outcome(WholePass(cuts.decoding, [])), joins


@pytest.mark.parametrize(
    ("name", "lead_blocks", "rate_ratio"),
    [("hiperlan2", 2, 1), ("wifi", 1, 1.25), ("anchored-2k", 4, 1), ("dvbt", 16, 1), ("dab", 18, 1)],
)
def test_stretches_join_with_no_packet_lost_or_given_twice(tmp_path, monkeypatch, name, lead_blocks, rate_ratio):
    samples = Tuner(1, rate_ratio, 0, False).process(signal(name, lead_blocks + 9, **OFFSETS))
    cuts = cuts_of(tmp_path, name, samples, [lead_blocks + 3, lead_blocks + 6], lead_blocks, rate_ratio)
    joined, whole, joins = both_ways(cuts, monkeypatch)
    assert joins == [True, True]
    assert len(whole[0]) > 50
    assert joined == whole


def test_a_receiver_carries_on_where_a_fresh_one_has_not_caught_up(tmp_path, monkeypatch):
    """DVB-T takes longer than this lead to give its first packet."""
    cuts = cuts_of(tmp_path, "dvbt", signal("dvbt", 20, **OFFSETS), [8, 12, 16], 3)
    monkeypatch.setattr(stretches, "_COMPARED_SHARE", 1.0)
    joined, whole, joins = both_ways(cuts, monkeypatch)
    assert joins == [False] * 3
    assert joined == whole


@given(earlier=st.integers(-2, 2), later=st.integers(-2, 2))
def test_a_burst_at_the_edge_is_given_once_however_the_two_receivers_time_it(earlier, later):
    waveform = Waveform.parse("hiperlan2")
    cuts = stretches.Cuts(Decoding(None, waveform, None, waveform.sample_rate_hz), (0, 10**6, 2 * 10**6), 10**5)

    def bursts(error):
        packets = [[Packet(0, bytes([n]), True)] for n in range(5)]
        return [DecodedBurst(10**6 + 8000 * (n - 2) + error, None, own, own, 0, 0) for n, own in enumerate(packets)]

    before = [burst for burst in bursts(earlier) if burst.first_sample < 10**6]
    assert cuts.agree(1, before, [burst for burst in bursts(later) if burst.first_sample < 10**6])
    joined = before + cuts.not_yet_given(1, before, bursts(later))
    assert [burst.packets[0].payload[0] for burst in joined] == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("first", [0, 1, 3, 4, 8])
def test_a_recording_in_several_chunks_is_read_from_any_sample(tmp_path, first):
    (tmp_path / "r").write_bytes(bytes(range(40)))
    recording = binary_recording(tmp_path / "r", np.dtype("i1"), [(2, 9), (12, 12), (20, 31)])
    (whole,) = recording.blocks()
    np.testing.assert_array_equal(np.hstack([*recording.rest_from(first).blocks()]), whole[:, first:])


@pytest.mark.system
def test_one_core_and_two_print_and_write_the_same(tmp_path):
    samples = signal("hiperlan2", 130, snr_db=14, doppler_hz=30)
    samples[0, -(10**6)] = np.nan
    write_recording(tmp_path / "r", [samples], 20e6)
    assert (
        len(stretches.Cuts.of(Decoding(open_recording(tmp_path / "r"), Waveform.parse("hiperlan2"), None, 20e6))) == 2
    )
    results = []
    for workers in "12":
        options = "--waveform", "hiperlan2", "--json", "--output", tmp_path / workers, "--workers", workers
        command = [sys.executable, "-m", "blindlink", "decode", tmp_path / "r", *options]
        results.append(subprocess.run(command, capture_output=True, check=True, text=True))
        assert "1 samples are NaN" in results[-1].stderr
    assert results[0].stdout == results[1].stdout
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()
    assert json.loads(results[0].stdout)["summary"]["packets_good"] > 1000
