"""256-QAM, and users' own pilots and training, through every estimator."""

import numpy as np
import pytest

from blindlink import InputError, Receiver, Waveform
from ofdm_phy.modulation.constellations import ALPHABETS, points_of
from receiver.detection.fit import _MISFIT_OF_NOISE
from receiver.estimators.registry import estimators
from receiver.scoring.tally import decibels
from tests.support.signals import link_frames, noise, receive_all, run_link, score_frames, totals

OFFSETS = {"carrier_offset_hz": 3e3, "clock_offset_ppm": 20, "delay_samples": 1234.5}

ON_FREE_WAVEFORMS = [
    name for name, kind in estimators().items() if Waveform.parse(kind.home_waveform).framing == "stream"
]


def with_own_values(waveform, *, steady=False):
    generator = np.random.default_rng(1)

    def values(cells):
        symbols, carriers = (axis.size for axis in waveform.select(cells))
        shape = (1 if steady else symbols, carriers)
        return generator.uniform(0.4, 1.6, shape) * np.exp(2j * np.pi * generator.random(shape))

    return waveform.replace(
        pilots=[{**dict(each), "values": values(each)} for each in waveform.pilots],
        training_values=values(waveform.training_cells) if waveform.training_symbols else (),
    )


def settled(waveform, name=None, sync="frames", **channel):
    """Return the tally of the later half of the bursts."""
    antennas = estimators()[name].min_antennas if name else 1
    receiver = Receiver(waveform, name, antennas=antennas, sync=sync)
    scores = score_frames(receiver, link_frames(waveform, 6, antennas=antennas, seed=3, **channel))
    own = [score for score in scores if not score.estimator.startswith("known")]
    (tally,) = totals(own[len(own) // 2 :]).values()
    return tally


@pytest.mark.parametrize("name", ON_FREE_WAVEFORMS)
def test_own_values_cost_an_estimator_little(name):
    waveform = Waveform.parse(estimators()[name].home_waveform)
    if not waveform.pilots:
        waveform = waveform.replace(pilots=[{"carriers": "-600:600:200", "symbols": "1:"}])
    plain, own = (settled(each, name, snr_db=25) for each in (waveform, with_own_values(waveform)))
    assert own.locked_bursts == own.bursts
    # Magnitudes of 0.4 to 1.6 raise the noise of least squares by the mean of 1 / |value|^2, which is 1.9 dB.
    assert decibels(own.nmse) < decibels(plain.nmse) + 3


@pytest.mark.parametrize(
    ("fields", "steady"),
    [
        ({"name": "hiperlan2"}, True),
        ({"name": "hiperlan2", "training_symbols": 0}, False),
        ({"name": "hiperlan2", "pilots": []}, False),
        ({"name": "sparse-pilots"}, False),
        ({"name": "precoded"}, False),
    ],
    ids=str,
)
def test_blind_synchronisation_finds_own_values(fields, steady):
    tally = settled(with_own_values(Waveform.parse(fields), steady=steady), sync="blind", snr_db=20, **OFFSETS)
    assert tally.locked_bursts == tally.bursts > 0
    assert tally.ber < 0.02


@pytest.mark.parametrize("name", ON_FREE_WAVEFORMS)
def test_every_estimator_locks_to_256qam(name):
    waveform = Waveform(name=estimators()[name].home_waveform, constellation="256qam")
    tally = settled(waveform, name, snr_db=40, doppler_hz=0)
    assert tally.locked_bursts == tally.bursts
    assert decibels(tally.nmse) < -20


def test_the_code_mends_256qam():
    """At 22 dB one uncoded bit in 30 is wrong."""
    waveform = Waveform(name="hiperlan2", constellation="256qam", code="1/2")
    bound = run_link(waveform, ["training"], 2, profile="none", snr_db=22)["known-channel"]
    assert bound.bits > 0 == bound.bit_errors


def test_noise_does_not_pass_for_256qam():
    receptions = receive_all(Receiver(Waveform(name="hiperlan2", constellation="256qam")), noise(120_000, 1))
    assert [each.locked for each in receptions] == [False] * 3


@pytest.mark.parametrize("name", ["16qam", "64qam", "256qam"])
def test_the_lock_threshold_rests_on_the_best_quantiser_of_noise(name):
    levels = np.unique(points_of(ALPHABETS[name]).real)
    values = np.linspace(-6, 6, 4001)
    density = np.exp(-(values**2) / 2)
    errors = ((values[:, None] - scale * levels) ** 2 for scale in np.linspace(1, 3, 101))
    least = min(np.average(error.min(axis=1), weights=density) for error in errors)
    assert _MISFIT_OF_NOISE[name] == pytest.approx(least, rel=0.02)


def test_subspace_refuses_pilots_that_move_in_step():
    waveform = {"name": "hiperlan2", "pilots": [{"carriers": "-21,-7,7,21", "values": [1, 1, 1, -1]}]}
    with pytest.raises(InputError, match="vary independently"):
        Receiver(waveform, "subspace")
