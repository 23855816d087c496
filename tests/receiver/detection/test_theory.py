"""The whole signal path against closed forms."""

import numpy as np
import pytest
from scipy.special import erfc

from blindlink import Receiver, Waveform
from ofdm_phy.formats import ebn0_to_snr_db
from receiver.scoring.tally import decibels
from tests.support.signals import link_frames, run_link, score_frames, totals

CELL_GAIN = 64 / 52  # the noise in the virtual carriers does no harm
BITS = {"bpsk": 1, "qpsk": 2, "8psk": 3, "16qam": 4, "64qam": 6}


def q(x):
    return erfc(x / np.sqrt(2)) / 2


def white_noise_ber(name, snr):
    if name == "8psk":  # the first two terms of the Gray-labelled sum
        return 2 / 3 * (q(np.sqrt(2 * snr) * np.sin(np.pi / 8)) + q(np.sqrt(2 * snr) * np.sin(3 * np.pi / 8)))
    if name == "256qam":  # Cho and Yoon's sum for square QAM, over the four bits of an axis
        return sum(
            (-1) ** (i * 2**k // 16) * (2**k - (i * 2**k + 8) // 16) * q((2 * i + 1) * np.sqrt(snr / 85)) / 32
            for k in range(4)
            for i in range(16 - 8 // 2**k)
        )
    terms, scale = {
        "bpsk": ({1: 1}, 2),
        "qpsk": ({1: 1}, 1),
        "16qam": ({1: 3 / 4, 3: 2 / 4, 5: -1 / 4}, 1 / 5),
        "64qam": ({1: 7 / 12, 3: 6 / 12, 5: -1 / 12, 9: 1 / 12, 13: -1 / 12}, 1 / 21),
    }[name]
    return sum(weight * q(distance * np.sqrt(scale * snr)) for distance, weight in terms.items())


@pytest.mark.parametrize(
    ("name", "snr_db"), [("bpsk", 3), ("qpsk", 6), ("8psk", 11), ("16qam", 12), ("64qam", 18), ("256qam", 23)]
)
def test_known_channel_ber_in_white_noise(name, snr_db):
    waveform = {"name": "hiperlan2", "constellation": name}
    bound = run_link(waveform, ["training"], 20, profile="none", snr_db=snr_db)["known-channel"]
    expected = white_noise_ber(name, CELL_GAIN * 10 ** (snr_db / 10))
    assert bound.ber == pytest.approx(expected, abs=4 * np.sqrt(expected / bound.bits))


def test_ebn0_gives_the_textbook_qpsk_curve():
    waveform = Waveform.parse({"name": "hiperlan2", "pilots": [], "training_symbols": 1})
    bound = run_link(waveform, ["training"], 20, profile="none", snr_db=ebn0_to_snr_db(4, waveform))["known-channel"]
    assert bound.ber == pytest.approx(q(np.sqrt(2 * 10**0.4 * 499 / 500)), rel=0.035)


@pytest.mark.parametrize(("profile", "antennas"), [("flat", 1), ("hiperlan2-b", 1), ("three-path", 2)])
def test_known_channel_ber_in_rayleigh_fading(profile, antennas):
    fields = {"profile": profile, "antennas": antennas, "snr_db": 8, "doppler_hz": 1500}
    draws = [run_link("hiperlan2", ["training"], 8, seed=seed, **fields)["known-channel"].ber for seed in range(16)]
    per_bit = CELL_GAIN * 10**0.8 / 2
    single = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    expected = single if antennas == 1 else single**2 * (1 + 2 * (1 - single))
    standard_error = np.std(draws, ddof=1) / 4
    assert standard_error < 0.05 * expected
    assert np.mean(draws) == pytest.approx(expected, abs=3.5 * standard_error)


def test_doppler_causes_the_inter_carrier_interference_of_theory():
    waveform = {"name": "hiperlan2", "carriers": ":"}
    doppler_hz = 10e3
    bound = run_link(waveform, ["training"], 30, profile="flat", snr_db=None, doppler_hz=doppler_hz)["known-channel"]
    assert bound.snr_db == pytest.approx(-decibels((np.pi * doppler_hz * 64 / 20e6) ** 2 / 6), abs=0.5)


def test_a_path_beyond_the_guard_causes_inter_symbol_interference():
    def snr_db(delay):
        taps = [{"gains": [[1, 0]]}, {"delay_samples": delay, "gains": [[0.1, 0]]}]
        return run_link("hiperlan2", ["training"], 2, taps=taps, snr_db=None)["known-channel"].snr_db

    assert snr_db(14) > 100
    # Eight samples of the window see the wrong symbol, and miss the right one.
    assert snr_db(22) == pytest.approx(-decibels(0.01 * 2 * 8 / 64), abs=1)


@pytest.mark.parametrize("waveform", ["hiperlan2", "precoded", "wifi"])
@pytest.mark.parametrize("snr_db", [6, 20, 35])
def test_the_receiver_estimates_the_snr_itself(waveform, snr_db):
    receiver = Receiver(waveform)
    tally = totals(score_frames(receiver, link_frames(waveform, 4, profile="none", snr_db=snr_db)))
    assert tally[receiver.recipes[0].name].snr_db == pytest.approx(snr_db, abs=0.7)


def test_training_error_is_the_noise_over_two_symbols_times_the_share_of_taps():
    waveform = {"name": "hiperlan2", "burst_symbols": 10}
    tally = run_link(waveform, [{"name": "training", "params": {"taps": 3}}], 10, profile="none", snr_db=10)["training"]
    assert decibels(tally.nmse) == pytest.approx(decibels(0.1 / CELL_GAIN / 2 * 3 / 52), abs=0.4)
