import numpy as np
import pytest

from blindlink import Receiver
from receiver.estimators.finite_alphabet import reference
from receiver.scoring.tally import decibels
from tests.support.estimates import SHORT, STILL, assert_follows, nmse_db
from tests.support.signals import link_frames, score_frames, tuned


@pytest.mark.parametrize(
    ("fields", "params", "antennas"),
    [
        ({}, {}, 1),
        ({"constellation": "16qam"}, {"window": 40, "update_symbols": 15}, 2),
        ({"constellation": "8psk"}, {"window": None, "weigh_training": False, "iterations": 3, "taps": 12}, 1),
        ({"loading": [{"carriers": "1:", "constellation": "bpsk", "power": 2}]}, {"decision_steps": 2}, 1),
    ],
    ids=["defaults", "QAM", "the paper, in a growing window", "mixed alphabets"],
)
def test_the_fast_form_follows_the_reference(fields, params, antennas):
    waveform = {"name": "hiperlan2", "burst_symbols": 130, **fields}
    channel = {"profile": "hiperlan2-a", "doppler_hz": 200, "snr_db": 18, "antennas": antennas}
    assert_follows(reference, waveform, tuned("finite-alphabet", **params), 2, **channel)


@pytest.mark.parametrize("start", ["md", "mmd", "rs", "le"])
def test_each_blind_start_follows_the_reference(start):
    """With no PD step, which would mend a wrong start."""
    waveform = {**SHORT, "burst_symbols": 50, "carriers": "-6:6", "constellation": "bpsk" if start == "md" else "qpsk"}
    estimator = tuned("finite-alphabet", start=start, taps=3, iterations=0)
    assert_follows(reference, waveform, estimator, 2, profile="three-path", snr_db=20, antennas=2)


@pytest.mark.parametrize("start", ["md", "mmd", "rs", "le"])
def test_every_blind_start_is_exact_without_noise(start):
    waveform = {**SHORT, "constellation": "bpsk" if start == "md" else "qpsk"}
    estimator = tuned("finite-alphabet", start=start, taps=3, window=200, update_symbols=200)
    assert nmse_db(waveform, estimator, profile="three-path", snr_db=None, **STILL) < -90


@pytest.mark.parametrize(
    "fields",
    [
        {"guard": "zeros"},
        {
            "loading": [
                {"carriers": "1:", "constellation": "8psk", "power": 2},
                {"symbols": "::3", "constellation": "bpsk", "power": 0.5},
            ]
        },
    ],
    ids=["zero padding", "constellation and power by carrier and symbol"],
)
def test_finite_alphabet_is_exact_on_psk_however_it_is_sent(fields):
    estimator = tuned("finite-alphabet", taps=3, weigh_training=False)
    assert nmse_db({"name": "hiperlan2", **fields}, estimator, snr_db=None, **STILL) < -90


def test_finite_alphabet_on_mixed_qam():
    waveform = {
        "name": "hiperlan2",
        "constellation": "16qam",
        "loading": [{"carriers": "::2", "constellation": "64qam", "power": 3}],
    }
    assert nmse_db(waveform, tuned("finite-alphabet", window=500, decision_steps=0), 2, snr_db=30, **STILL) < -27


def test_a_growing_windows_error_falls_as_one_over_its_length():
    receiver = Receiver("hiperlan2", tuned("finite-alphabet", window=None), antennas=8)
    scores = score_frames(receiver, link_frames("hiperlan2", 10, profile="none", snr_db=20, antennas=8))
    own = [score for score in scores if score.estimator == "finite-alphabet"]
    early, late = (np.mean(np.abs(score.reception.channel[-1] - 1) ** 2) for score in (own[0], own[9]))
    # A tenth of the noise, down to the share of a flat channel that the basis leaves out.
    assert 6 < decibels(early / late) < 11
