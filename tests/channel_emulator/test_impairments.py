import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from blindlink import Channel, ChannelSettings
from tests.support.signals import noise, run_link

RATE_HZ = 1e6
TIMES = np.arange(100_000)
TONE = np.exp(2j * np.pi * 0.1 * TIMES)


def channel_of(**fields):
    return Channel(ChannelSettings.parse({"profile": "none", "snr_db": None, **fields}), RATE_HZ)


def through(signal, **fields):
    return channel_of(**fields).process(signal, last=True).samples[0]


def test_carrier_clock_and_delay_move_a_tone_as_they_should():
    result = through(TONE, carrier_offset_hz=-1234.5, clock_offset_ppm=400, delay_samples=20.3)
    assert len(result) == np.ceil((len(TONE) + 20.3) * 1.0004)
    times = np.arange(len(result))
    expected = np.exp(2j * np.pi * (0.1 * (times / 1.0004 - 20.3) - 1234.5e-6 * times))
    np.testing.assert_allclose(result[40:-20], expected[40:-20], atol=2e-3)


def test_phase_noise_has_its_linewidth():
    steps = np.diff(np.unwrap(np.angle(through(np.ones(400_000), phase_noise_hz=100)))[::100])
    assert steps.var() == pytest.approx(2 * np.pi * 100 * 100 / RATE_HZ, rel=0.07)


def test_iq_imbalance_leaves_the_image_of_theory():
    spectrum = np.abs(np.fft.fft(through(TONE, iq_gain_db=1, iq_phase_deg=5))) ** 2
    gain = 10**0.05
    skew = np.radians(5)
    expected = (1 - 2 * gain * np.cos(skew) + gain**2) / (1 + 2 * gain * np.cos(skew) + gain**2)
    assert spectrum[-10_000] / spectrum[10_000] == pytest.approx(expected, rel=1e-3)


def test_dc_and_tone_have_their_powers_and_stay_through_an_outage():
    spectrum = np.abs(np.fft.fft(through(TONE, dc_db=-10, tone_db=-20, tone_hz=-250e3, outage=True)) / len(TONE)) ** 2
    np.testing.assert_allclose(spectrum[[0, 75_000, 10_000]], [0.1, 0.01, 0], atol=1e-5)


def test_clipping_and_quantisation():
    signal = noise(200_000, 0)
    clipped = through(signal, clip_db=20 * np.log10(2))
    assert np.mean(clipped.real != signal.real) == pytest.approx(2 * stats.norm.sf(2), rel=0.04)
    quantised = through(signal, quantiser_bits=6)
    step = 2 * 10**0.7 / np.sqrt(2) / 64
    assert np.var((quantised - signal).real) == pytest.approx(step**2 / 12, rel=0.02)
    assert len(np.unique(through(signal, quantiser_bits=2, clip_db=6).real)) == 4


def test_coloured_noise_keeps_its_power():
    samples = through(np.zeros(400_000), snr_db=10, noise_colour=0.8)
    correlations = [np.vdot(samples[: len(samples) - lag], samples[lag:]).real / len(samples) for lag in range(3)]
    np.testing.assert_allclose(correlations, [0.1, 0.08, 0.064], rtol=0.02)


@settings(max_examples=15)
@given(st.lists(st.integers(0, 5000), max_size=6))
def test_chunking_changes_nothing(cuts):
    fields = {
        "profile": "hiperlan2-a",
        "snr_db": 9,
        "carrier_offset_hz": 999,
        "clock_offset_ppm": -700,
        "delay_samples": 3.3,
    }
    fields |= {"phase_noise_hz": 5, "noise_colour": 0.5, "tone_db": -3, "dc_db": -9}
    signal = noise(5000, 1)
    cut = channel_of(**fields)
    pieces = [cut.process(piece).samples[0] for piece in np.split(signal, sorted(cuts))]
    np.testing.assert_allclose(np.concatenate([*pieces, cut.flush().samples[0]]), through(signal, **fields), atol=3e-3)


def test_the_bound_is_ideally_synchronised():
    offsets = {"carrier_offset_hz": 777e3, "clock_offset_ppm": 80, "delay_samples": 123.4, "phase_noise_hz": 10}
    bound = run_link("hiperlan2", ["training"], 4, profile="none", snr_db=20, **offsets)["known-channel"]
    assert (bound.bursts, bound.bit_errors) == (4, 0)
    assert bound.snr_db == pytest.approx(20, abs=0.3)
