import json

import numpy as np
import pytest

from blindlink import Receiver, Waveform, ebn0_to_snr_db
from ofdm_phy.standards.dvbt.presets import DVBT_GRID
from receiver.estimators.code_aided.blocks import observe
from receiver.estimators.code_aided.leakage import without_phase_noise
from receiver.estimators.code_aided.tracker import Tracker
from tests.support.estimates import assert_close
from tests.support.signals import (
    good_payloads,
    link_frames,
    link_samples,
    noise,
    receive_all,
    run_link,
    score_frames,
    totals,
)

MOBILE = {"profile": "cost207-tu", "doppler_hz": 193}
INDOORS = {"profile": "hiperlan2-b", "doppler_hz": 50}


@pytest.mark.parametrize(
    ("waveform", "channel", "ebn0_db"),
    [
        ({"name": "anchored-2k"}, MOBILE, 5),
        ({"name": "anchored-2k", "constellation": "16qam"}, {**MOBILE, "profile": "cost207-bu"}, 9),
        ({"name": "anchored-2k", "constellation": "64qam", "burst_symbols": 32}, MOBILE, 12),
        ({"name": "anchored-2k"}, {**MOBILE, "antennas": 2}, 1.5),
        ({"name": "anchored-64"}, INDOORS, 4.5),
        ({"name": "anchored-64", "constellation": "16qam"}, INDOORS, 6),
        ({"name": "anchored-64", "constellation": "64qam"}, INDOORS, 10),
        ({"name": "mixed-psk", "mixed_psk": 5}, MOBILE, 6),
        ({"name": "hiperlan2", "code": "3/4"}, INDOORS, 6.5),
        ({"name": "grid", **DVBT_GRID, "code": "1/2"}, MOBILE, 6),
    ],
    ids=str,
)
def test_within_a_decibel_of_the_known_channel(waveform, channel, ebn0_db):
    def tallies(level_db):
        receiver = Receiver(waveform, "code-aided", antennas=channel.get("antennas", 1))
        frames = link_frames(waveform, 8, snr_db=ebn0_to_snr_db(level_db, receiver.waveform), seed=1, **channel)
        return totals(score for score in score_frames(receiver, frames) if score.first_sample > 30_000)

    ours = tallies(ebn0_db)["code-aided"]
    bound = tallies(ebn0_db - 1)["known-channel"]
    assert bound.bit_errors > 100
    assert ours.bit_errors < bound.bit_errors


@pytest.mark.parametrize(
    ("waveform", "channel"),
    [
        ({"name": "anchored-2k"}, {**MOBILE, "snr_db": 6}),
        ({"name": "anchored-64", "constellation": "16qam"}, {"doppler_hz": 600, "snr_db": 10, "antennas": 2}),
    ],
)
def test_words_decoded_ahead_come_out_as_those_decoded_one_by_one(waveform, channel, monkeypatch):
    samples = link_samples(waveform, 25, **channel)
    decode_ahead = Tracker._decode_ahead
    decodings = []

    def receive(replacement):
        monkeypatch.setattr(Tracker, "_decode_ahead", replacement)
        return receive_all(Receiver(waveform, antennas=len(samples)), samples)

    def counted(*arguments):
        decodings.extend(made := decode_ahead(*arguments))
        return made

    for ahead, plain in zip(receive(counted), receive(lambda *_: []), strict=True):
        assert ahead.data == plain.data
        np.testing.assert_array_equal(ahead.channel, plain.channel)
    assert len(decodings) > 20


def test_a_half_turn_that_decodes_cleanly_is_mended_from_the_next_anchor():
    frames = list(link_frames("anchored-2k", 5, profile="none", snr_db=12))
    samples = np.concatenate([each[0] for each in frames], axis=1)
    samples[:, 19 * 2560 : 20 * 2560] *= 0.3
    samples[:, 20 * 2560 :] *= -1
    receptions = receive_all(Receiver("anchored-2k"), samples)
    assert [packet.crc_ok for each in receptions for packet in each.packets].count(False) <= 1
    assert receptions[2].packets[2].crc_ok


def test_it_follows_a_change_of_doppler_and_delay_spread():
    first = list(link_frames("anchored-2k", 6, profile="cost207-ra", doppler_hz=5, snr_db=15, seed=1))
    second = list(link_frames("anchored-2k", 14, profile="cost207-ht", doppler_hz=250, snr_db=15, seed=1))
    receptions = receive_all(Receiver("anchored-2k"), np.concatenate([each[0] for each in first + second[6:]], axis=1))
    assert len(good_payloads(receptions[-4:])) == 12


def test_on_wifi_it_is_the_default_and_beats_training():
    assert Receiver("wifi").recipes[0].name == "code-aided"
    waveform = Waveform.parse({"name": "wifi", "constellation": "16qam", "packet_bytes": 200})
    tally = run_link(waveform, ["code-aided", "training"], 8, profile="none", snr_db=6.5)
    assert tally["code-aided"].packets_good > 1.2 * tally["training"].packets_good


@pytest.mark.parametrize("rate_mbps", [6, 12, 24, 48])
def test_real_packets_pass_at_two_decibels_below_a_standard_receiver(captures, rate_mbps):
    name = f"cabled-{rate_mbps}mbps.ci16"
    capture = json.loads((captures / "wifi/expected.json").read_text())[name]
    standard = capture["standard_receiver_half_pass"]
    packet = next(each for each in capture["packets"] if each["start_sample"] == standard["start_sample"])
    samples = np.fromfile(captures / "wifi" / name, "<i2").astype(np.float32).view(np.complex64)
    samples = samples[packet["start_sample"] : packet["end_sample"]]
    copies = np.tile(np.pad(samples, 400), 80)
    noise_power = np.mean(np.abs(samples) ** 2) / 10 ** ((standard["snr_db"] - 2) / 10)
    assert len(good_payloads(receive_all(Receiver("wifi"), copies + noise(len(copies), 0, noise_power)))) >= 40


def test_a_blocks_observation_is_its_mean_channel_plus_what_that_leaves_unexplained():
    received = noise((20, 2, 13), 0)
    cells = noise((20, 13), 1)
    channel = noise((20, 2, 13), 2)
    edges = np.array([0, 7, 8, 20])
    misses = np.add.reduceat((received - channel * cells[:, None]) * cells[:, None].conj(), edges[:-1])
    energies = np.add.reduceat(np.abs(cells) ** 2, edges[:-1]).mean(axis=1)
    means = np.add.reduceat(channel, edges[:-1]) / np.diff(edges)[:, None, None]
    assert_close(
        observe(received, cells, channel, edges, np.ones(cells.shape[1])), means + misses / energies[:, None, None]
    )


def test_the_leakage_of_a_phase_that_walks_within_a_symbol_is_mostly_removed():
    """A random walk's leakage falls as 1 / m^2, and the first four terms are 87% of that sum."""
    sent = noise((40, 1, 1024), 0)
    radians = np.random.default_rng(1).normal(0, 0.01, sent.shape).cumsum(axis=2)
    received = np.fft.fft(np.fft.ifft(sent) * np.exp(1j * (radians - radians.mean(axis=2, keepdims=True))))
    left = np.mean(abs(without_phase_noise(received, sent) - sent) ** 2) / np.mean(abs(received - sent) ** 2)
    assert left == pytest.approx(0.13, abs=0.04)


def test_an_easy_stream_of_long_bursts_follows_a_path_that_drifts():
    waveform = {"name": "dvbt", "constellation": "64qam", "code": "2/3", "guard_samples": 256}
    samples = link_samples(waveform, 14, profile="none", snr_db=28, seed=0, clock_offset_ppm=25)
    packets = [packet for each in receive_all(Receiver(waveform), samples) for packet in each.packets]
    assert len(packets) > 3000
    assert all(packet.crc_ok for packet in packets)
