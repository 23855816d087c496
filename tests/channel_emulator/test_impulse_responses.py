import json
import tomllib

import numpy as np
import pytest
from scipy.special import erfc

from blindlink import Channel, ChannelSettings, InputError, simulate
from ofdm_link.settings.stream import StreamSettings
from ofdm_link.truth import open_truth, seal_channel
from tests.support.signals import noise, run_link

SIGNAL = noise(6000, 1)
WIDE = {"name": "wide", "fft_size": 2048, "guard_samples": 512, "burst_symbols": 8, "training_symbols": 1}


def decaying(shape, seed):
    return noise(shape, seed).astype(np.complex128) * np.exp(-np.arange(shape[-1]) / 150)


@pytest.mark.parametrize(
    "taps",
    [decaying((400,), 2), decaying((3, 300), 3), decaying((2, 5), 4), decaying((90,), 5).real, [0, 1, 0, 0.5j], [1, 2]],
    ids=lambda taps: str(np.shape(taps)),
)
def test_the_output_is_the_convolution_at_unit_power(taps):
    rows = np.atleast_2d(taps) / np.sqrt(np.sum(np.abs(taps) ** 2) / len(np.atleast_2d(taps)))
    channel = Channel(ChannelSettings(taps=taps, snr_db=None), 20e6)
    output = np.hstack([channel.process(piece).samples for piece in np.split(SIGNAL, [7, 2500])])
    np.testing.assert_allclose(output, [np.convolve(SIGNAL, row)[: len(SIGNAL)] for row in rows], atol=2e-5)


def test_many_fading_and_fixed_taps_share_the_power_as_given():
    fading = [{"delay_samples": delay} for delay in range(100)]
    fixed = [{"delay_samples": 150, "power_db": 20, "gains": [1j]}]
    faded = Channel(ChannelSettings(taps=fading + fixed, snr_db=None, doppler_hz=1e4), 20e6).process(noise(40_000, 6))
    truth = open_truth([seal_channel(faded.channel)], 1).channel
    response = truth.gains[:, 0] @ truth.filters
    np.testing.assert_allclose(response[:, 150], 1j * 0.5**0.5, atol=1e-6)
    assert np.mean(np.abs(response[:, :100]) ** 2) == pytest.approx(1 / 200, rel=0.1)


def test_the_scorer_knows_the_channel():
    tallies = run_link(WIDE, ["training"], 1, taps=decaying((2, 300), 7), antennas=2, snr_db=60)
    assert tallies["known-channel"].bits > 0 == tallies["known-channel"].bit_errors
    assert tallies["training"].error_energy < 1e-3 * tallies["training"].channel_energy


def test_a_simulation_meets_the_theory_of_that_response():
    taps = decaying((300,), 8)
    gains = np.abs(np.fft.fft(taps, 2048)) ** 2 / np.sum(np.abs(taps) ** 2)
    expected = np.mean(erfc(np.sqrt(gains * 10 / 2)) / 2)
    *_, bound = simulate(WIDE, ["training"], {"taps": taps}, snr_db=10, workers=1, max_draws=4)
    assert bound.ber.value == pytest.approx(expected, rel=0.06)


def test_a_stream_with_a_long_response_is_stored_and_sent_whole():
    settings = ChannelSettings(taps=decaying((8, 500), 9))
    stream = StreamSettings(id="long", channel=settings)
    assert StreamSettings.parse(json.loads(stream.model_dump_json())) == stream
    assert hash(ChannelSettings(taps=decaying((8, 500), 9).tolist())) == hash(settings)
    assert len(seal_channel(Channel(settings, 20e6).process(SIGNAL).channel)) < 2**16


def test_complex_taps_are_text_in_toml_and_json():
    expected = ChannelSettings(taps=np.array([1, 0, 0.5 - 0.25j]))
    assert ChannelSettings.parse(tomllib.loads('taps = [1, 0, "0.5 - 0.25i"]')) == expected
    assert ChannelSettings().patched(json.loads('{"taps": [1, 0, "0.5-0.25j"]}')) == expected
    assert ChannelSettings().replace(taps=np.eye(2)).antennas == 2


@pytest.mark.parametrize(
    ("taps", "cause"),
    [
        (np.zeros(9), "every gain is zero"),
        (np.array([1, np.nan]), "nan is not a finite number"),
        (np.ones((300, 2)), r"limit for \[antenna, tap\]"),
        (np.ones(5000), "4097"),
        (np.ones((2, 2, 2)), "one row of numbers"),
        ([[1j, 2], [3]], "equal length"),
        ([[1, 0], [0.5, 0.2], [0, 1]], "rows are antennas"),
        ([{}] * 257, "256 taps that fade"),
    ],
)
def test_a_bad_response_is_refused(taps, cause):
    with pytest.raises(InputError, match=cause):
        ChannelSettings(taps=taps)
