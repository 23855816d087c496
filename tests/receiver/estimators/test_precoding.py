import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.formats import burst_format
from receiver.detection.equaliser import equalise
from receiver.estimators.precoding import reference
from receiver.filters.reference import nearest_points
from tests.support.estimates import assert_close, assert_follows, nmse_db
from tests.support.signals import noise, run_link, tuned


@pytest.mark.parametrize(
    ("fields", "params", "antennas"),
    [
        ({}, {}, 1),
        ({}, {"taps": 3, "decision_steps": 0, "forgetting": 0.5}, 1),
        ({"pilots": [{"carriers": 20}], "constellation": "16qam"}, {"window": 70, "decision_steps": 2}, 2),
        (
            {"pilots": [{"carriers": 20, "power": 2}], "carriers": "-10:10,15:24", "precoder_carrier": 3},
            {"refine_magnitude": True, "decision_steps": 0, "taps": 3},
            2,
        ),
    ],
    ids=["defaults", "the paper", "a pilot after precoding", "refined magnitude"],
)
def test_the_fast_form_follows_the_reference(fields, params, antennas):
    waveform = {"name": "precoded", "burst_symbols": 120, **fields}
    assert_follows(
        reference,
        waveform,
        tuned("precoding", reference="source", **params),
        2,
        profile="three-path",
        snr_db=15,
        antennas=antennas,
    )


@pytest.mark.parametrize("fields", [{}, {"pilots": [{"carriers": 20}]}])
def test_without_decisions_the_reference_carrier_is_the_papers_choice_among_all(fields):
    waveform = {"name": "precoded", "burst_symbols": 120, **fields}
    estimator = tuned("precoding", decision_steps=0)
    assert_follows(reference, waveform, estimator, 4, profile="three-path", snr_db=15, doppler_hz=40, antennas=2)


@pytest.mark.parametrize("pilot", [0, 16])
def test_the_precoder_follows_equation_1_and_is_undone(pilot):
    layout = burst_format(
        Waveform.parse({"name": "precoded", "burst_symbols": 9, "pilots": [{"carriers": pilot}]})
    ).layout
    points = nearest_points(noise((9, 64), 0), layout.alphabet)
    channel = noise((9, 1, 64), 1)
    plain = points * layout.gain
    expected = (plain + 0.6j * (-1.0) ** np.arange(64) * plain[:, 32, None]) / np.hypot(1, 0.6)
    expected[:, 48] = plain[:, 48] if pilot else expected[:, 48]
    assert_close(layout.transmit(points), expected)
    assert_close(equalise(channel * expected[:, None], channel, layout.grid)[0], points)


@pytest.mark.parametrize("steps", [0, 1], ids=["all columns", "three columns"])
def test_reference_selection_survives_a_null_on_the_precoders_carrier(steps):
    null_at_dc = {"taps": [{"gains": [[1, 0]]}, {"delay_samples": 1, "gains": [[-1, 0]]}], "snr_db": 25}
    errors_db = [
        nmse_db("precoded", tuned("precoding", reference=reference, taps=2, decision_steps=steps), 3, **null_at_dc)
        for reference in ("strongest", "source")
    ]
    assert errors_db[0] < -22
    assert errors_db[1] > errors_db[0] + 10


def test_a_null_on_the_precoders_carrier_costs_no_symbol():
    waveform = {"name": "precoded", "pilots": [{"carriers": 20}]}
    null_at_dc = [{"gains": [[1, 0]]}, {"delay_samples": 1, "gains": [[-1, 0]]}]
    assert run_link(waveform, ["precoding"], 2, taps=null_at_dc, snr_db=45)["precoding"].bit_errors == 0
