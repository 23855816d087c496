import json
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blindlink import InputError, Receiver, Transmitter, Waveform
from ofdm_phy.standards.wifi import aggregates, ht
from ofdm_phy.standards.wifi.format import WifiFormat
from ofdm_phy.standards.wifi.presets import HT_MODES
from tests.support.signals import link_samples, noise, receive_all, run_link

RATES_MBPS = {16: (6.5, 13, 19.5, 26, 39, 52, 58.5, 65), 8: (7.2, 14.4, 21.7, 28.9, 43.3, 57.8, 65, 72.2)}


def waveform_of(mcs, **fields):
    constellation, code = HT_MODES[mcs]
    return Waveform.parse({"name": "wifi-n", "constellation": constellation, "code": code, **fields})


def test_every_real_packet_decodes(cli, captures):
    count = 0
    for name, capture in json.loads((captures / "wifi/expected-ht.json").read_text()).items():
        listed = json.loads(cli("decode", captures / "wifi" / name, "--waveform", "wifi", "--json")[1])["packets"]
        found = {(each["sha256"], each.get("mcs"), each.get("short_guard")) for each in listed if each["crc_ok"]}
        assert {(each["mpdu_sha256"], each["mcs"], each["short_guard"]) for each in capture["packets"]} <= found
        count += len(capture["packets"])
    assert count == 81


def test_our_samples_match_a_real_radios(captures):
    """The same frame, at the same MCS and with the same scrambler, through a channel for each part."""
    samples = np.fromfile(captures / "wifi/ht-19.5mbps.ci16", "<i2").astype(np.float32).view(np.complex64)
    reception = next(each for each in receive_all(Receiver("wifi"), samples) if each.packets[0].ht)
    form = reception.burst.format
    state = next(
        n
        for n in range(1, 128)
        if receive_all(Receiver("wifi"), form.modulate(reception.data, n))[0].word_bits[0][:7].tolist()
        == reception.word_bits[0][:7].tolist()
    )
    ours = form.modulate(reception.data, state)[: form.packet_samples]
    theirs = reception.burst.samples[0, : len(ours)] * np.exp(
        -2j * np.pi * reception.burst.carrier_offset_hz / 20e6 * np.arange(len(ours))
    )
    for field in (slice(0, 560), slice(560, 1200)):
        paths = np.stack([np.roll(ours, delay)[field] for delay in range(-12, 12)], axis=1)
        assert np.linalg.lstsq(paths, theirs[field])[1][0] < 0.12 * np.sum(abs(theirs[field]) ** 2)


@pytest.mark.parametrize("guard", [16, 8])
@pytest.mark.parametrize("mcs", range(8))
def test_each_mode_comes_back_through_echoes_and_offsets(mcs, guard):
    waveform = waveform_of(mcs, guard_samples=guard, aggregate_packets=3, packet_bytes=301)
    channel = {"taps": [1, 0, 0.3j, 0.1], "snr_db": 33, "carrier_offset_hz": 140e3, "clock_offset_ppm": 30}
    packets = [
        each for one in receive_all(Receiver("wifi"), link_samples(waveform, 1, **channel)) for each in one.packets
    ]
    assert len(packets) == 3 * len(Transmitter(waveform).transmit().bursts)
    assert {(each.crc_ok, len(each.payload), each.rate_mbps, each.ht) for each in packets} == {
        (True, 301, RATES_MBPS[guard][mcs], (mcs, guard == 8, True))
    }


@pytest.mark.parametrize(
    "channel",
    [
        {"profile": "hiperlan2-a", "doppler_hz": 1500, "snr_db": 28},
        {"profile": "none", "impulse_db": 20, "impulse_samples": 2, "impulses_per_second": 4000},
        {"profile": "none", "iq_gain_db": 2, "iq_phase_deg": 10, "carrier_offset_hz": 30e3},
        {"profile": "none", "gain_step_db": 4, "gain_steps_per_second": 1000, "snr_db": 30},
    ],
    ids=["fast fading", "impulses", "imbalance", "gain steps"],
)
def test_it_has_the_same_tracker_and_repairs(channel):
    tally = run_link(waveform_of(4, packet_bytes=1500), ["code-aided"], 5, seed=1, **channel)["code-aided"]
    assert tally.packets_good >= 0.85 * tally.sent_bursts


def with_signal(monkeypatch, changed_bits):
    def signal_bits(mode, length):
        bits = plain(mode, length)
        bits[changed_bits] = 1
        bits[34:] = np.unpackbits(np.uint8([aggregates.crc8(bits[:34].tolist())]), bitorder="little")
        return bits

    plain = ht.signal_bits
    with monkeypatch.context() as patch:
        patch.setattr(ht, "signal_bits", signal_bits)
        return Transmitter("wifi-n").transmit(1).samples[0]


@pytest.mark.parametrize(
    ("bit", "kind"), [(3, "more_streams"), (28, "more_streams"), (7, "wide_channel"), (30, "ldpc")]
)
def test_other_kinds_of_802_11n_are_counted(monkeypatch, bit, kind):
    samples = with_signal(monkeypatch, [bit])
    samples = np.insert(samples, 720, samples[640:720])  # the training of a second stream
    assert_passed_over(samples, kind)


def test_802_11ac_and_ax_are_counted():
    legacy = WifiFormat(Waveform.parse("wifi"), 6, 300).modulate(bytes(300))
    turned = Transmitter("wifi-n").transmit(1).samples[0][480:560]
    assert_passed_over(np.r_[legacy[:480], turned, legacy[560:]], "vht")
    assert_passed_over(np.r_[legacy[:400], legacy[320:400], legacy[480:]], "he")


def assert_passed_over(samples, kind):
    later = Transmitter("wifi").transmit(1)
    receiver = Receiver("wifi")
    samples = np.r_[samples, later.samples[0]]
    receptions = receive_all(receiver, samples + noise(len(samples), 0, 0.01))
    assert [each.data for each in receptions] == [later.bursts[0].data]
    assert receiver.synchroniser.counts == {"detected": 2, "not_legacy": 1, kind: 1}


def test_the_empty_delimiter_is_the_standards():
    assert aggregates.join([b""]) == bytes.fromhex("0000144e")


@given(st.lists(st.binary(min_size=1, max_size=60), min_size=2, max_size=5), st.integers(0, 4))
def test_a_broken_delimiter_hides_no_later_frame(frames, broken):
    data = bytearray(aggregates.join(frames))
    assert aggregates.split(bytes(data)) == frames
    frames = [frame.replace(b"N", b"n") for frame in frames]
    broken %= len(frames) - 1
    data = bytearray(aggregates.join(frames))
    data[len(aggregates.join([*frames[:broken], b""])) - 2] ^= 1
    assert aggregates.split(bytes(data))[broken + 1 :] == frames[broken + 1 :]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"code": "7/8"}, "no MCS"),
        ({"guard_samples": 12}, "16, or 8"),
        ({"constellation": "bpsk", "aggregate_packets": 20}, "5.48 ms"),
        ({"name": "wifi", "aggregate_packets": 2}, "fixes aggregate_packets"),
        ({"name": "hiperlan2", "aggregate_packets": 2}, "aggregate_packets"),
    ],
)
def test_what_the_standard_lacks_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        Waveform.parse({"name": "wifi-n", **fields})


def test_tshark_reads_the_mcs_the_aggregate_and_the_snr(cli, tmp_path):
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    waveforms = ["wifi", waveform_of(7), waveform_of(2, guard_samples=8, aggregate_packets=2)]
    samples = np.concatenate([Transmitter(each).transmit(1).samples[0] for each in waveforms])
    (samples + noise(len(samples), 0, 1e-3)).tofile(tmp_path / "r.cf32")
    cli("decode", tmp_path / "r.cf32", "--output", tmp_path / "r.pcap")
    fields = ("radiotap.mcs.index", "radiotap.mcs.gi", "wlan.fcs.status", "radiotap.ampdu.reference")
    fields += ("wlan_radio.data_rate", "radiotap.db_antsignal", "radiotap.db_antnoise")
    command = [
        "tshark",
        "-r",
        tmp_path / "r.pcap",
        "-o",
        "wlan.check_checksum:TRUE",
        "-Tfields",
        *(f"-e{each}" for each in fields),
    ]
    rows = [
        line.split("\t") for line in subprocess.check_output(command, text=True, stderr=subprocess.DEVNULL).splitlines()
    ]
    assert [row[:3] for row in rows] == [["", "", "1"], ["7", "0", "1"], ["2", "1", "1"], ["2", "1", "1"]]
    assert rows[1][3] == "" != rows[2][3] == rows[3][3]
    assert [float(row[4]) for row in rows] == pytest.approx([12, 65, 21.7, 21.7], abs=0.05)
    assert [int(row[5]) - int(row[6]) for row in rows] == pytest.approx([30] * 4, abs=3)
