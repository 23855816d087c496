import numpy as np
import pytest

from blindlink import Receiver
from receiver.estimators.iterative_ml import reference
from receiver.scoring.tally import decibels
from tests.support.estimates import STILL, assert_follows, nmse_db
from tests.support.signals import link_samples, receive_all, tuned


@pytest.mark.parametrize(
    ("fields", "params", "antennas"),
    [
        ({}, {}, 1),
        ({"constellation": "16qam"}, {"taps": 4, "tolerance": 0}, 2),
        ({"constellation": "16qam"}, {"start": "predicted", "iterations": 1}, 1),
        ({}, {"start": "predicted", "iterations": 0, "taps": 3}, 1),
        ({"name": "hiperlan2"}, {"tolerance": 0.01}, 1),
    ],
    ids=["defaults", "the paper", "predicted", "the starts alone", "from training"],
)
def test_the_fast_form_follows_the_reference(fields, params, antennas):
    waveform = {"name": "sparse-pilots", "burst_symbols": 22, **fields}
    channel = {"profile": "three-path", "doppler_hz": 4000, "snr_db": 16, "antennas": antennas}
    assert_follows(reference, waveform, tuned("iterative-ml", **params), 2, **channel)


@pytest.mark.parametrize("taps", [3, 16])
def test_iterative_ml_has_no_floor_with_qam(taps):
    channel = {"taps": [{"delay_samples": delay} for delay in range(taps - 2 * (taps > 3))], "snr_db": None, **STILL}
    assert (
        nmse_db({"name": "sparse-pilots", "constellation": "16qam"}, tuned("iterative-ml", taps=taps), **channel) < -90
    )


def test_iterative_ml_reaches_the_least_squares_error_and_obeys_its_stopping_rule():
    channel = {"profile": "none", "snr_db": 20}
    assert nmse_db("sparse-pilots", tuned("iterative-ml", taps=4), 3, **channel) == pytest.approx(
        decibels(0.01 * 4 / 64), abs=0.3
    )
    samples = link_samples("sparse-pilots", 1, snr_db=6)
    one, stopped, many = (
        receive_all(Receiver("sparse-pilots", tuned("iterative-ml", **params)), samples)[0].channel
        for params in ({"iterations": 1}, {"iterations": 9, "tolerance": 1}, {"iterations": 9})
    )
    np.testing.assert_array_equal(stopped, one)
    assert not np.array_equal(many, one)
