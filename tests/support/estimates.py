"""Estimates and their comparison, for the tests of estimators and filters."""

import numpy as np

from blindlink import Receiver, Waveform
from ofdm_phy.formats import burst_format
from receiver.scoring.tally import decibels
from tests.support.signals import link_samples, receive_all, run_link

SHORT = {"name": "short", "fft_size": 16, "guard_samples": 4, "burst_symbols": 200, "pilots": [{"carriers": 3}]}
STILL = {"doppler_hz": 0, "seed": 2}


def assert_close(actual, expected, tolerance=1e-5):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def layout_of(symbols, **fields):
    return burst_format(Waveform.parse({"name": "hiperlan2", "burst_symbols": symbols, **fields})).layout


def nmse_db(waveform, estimator, frames=1, **channel):
    tallies = run_link(waveform, [estimator], frames, **channel)
    return decibels(next(tally for name, tally in tallies.items() if name != "known-channel").nmse)


def assert_follows(reference, waveform, estimator, bursts, tolerance=1e-4, **channel):
    """Hold the registered estimator to `reference.estimate` on the same bursts, in every cell.

    The default tolerance is -80 dB: single precision stays below it, and one wrong decision or weight does not.
    """
    receiver = Receiver(waveform, estimator, antennas=channel.get("antennas", 1))
    form = burst_format(receiver.waveform)
    samples = link_samples(waveform, -(-bursts // form.bursts_per_frame), seed=1, **channel)
    receptions = receive_all(receiver, samples[:, : bursts * form.sample_count])
    assert len(receptions) == bursts
    expected = reference.estimate([each.burst for each in receptions], receiver.waveform, receiver.recipes[0].params)
    assert_close(np.concatenate([each.channel for each in receptions]), expected, tolerance)
