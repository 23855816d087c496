"""The yardstick must be a fair one: a weak standard receiver would flatter our gain."""

import hashlib
import json

import numpy as np
import pytest

from benchmarks import standard_wifi, wifi_gain
from blindlink.simulation.statistics import interval_of


@pytest.mark.parametrize("rate_mbps", [6, 18, 54])
def test_it_follows_an_echo_and_a_carrier_offset(rate_mbps):
    packet = wifi_gain.own_packet(rate_mbps)
    samples = np.convolve(packet.samples, [0.8j, 0, 0, 0.4])
    samples *= np.exp(2j * np.pi * 200e3 / 20e6 * np.arange(len(samples)))
    assert standard_wifi.receive(samples, packet.form)[:-4] == np.random.default_rng(rate_mbps).bytes(134)
    assert standard_wifi.receive(samples[::-1], packet.form) is None


def test_it_is_as_good_as_the_implementation_that_came_with_the_captures(captures):
    expected = json.loads((captures / "wifi/expected.json").read_text())
    digests = {packet["psdu_sha256"] for capture in expected.values() for packet in capture.get("packets", ())}
    packets = list(wifi_gain.captured_packets(captures))
    assert packets
    for packet in packets:
        psdu = standard_wifi.receive(packet.samples, packet.form)
        below, above = (
            np.mean(wifi_gain.standard_passes(packet, wifi_gain.noisy_copies(packet, snr_db, 60), psdu))
            for snr_db in (packet.noted_snr_db - 0.75, packet.noted_snr_db + 0.75)
        )
        assert hashlib.sha256(psdu).hexdigest() in digests
        assert below < 0.5 < above


def test_the_half_pass_snr_is_the_median_threshold():
    thresholds_db = np.random.default_rng(0).normal(5, 1, 400)
    snrs_db = np.arange(2, 8, 0.5)
    _, low, high = interval_of(wifi_gain.half_pass_db(snrs_db, snrs_db[:, None] > thresholds_db))
    assert low < 5 < high
    assert high - low == pytest.approx(2 * 1.96 * np.sqrt(np.pi / 2 / 400), rel=0.35)
