"""The emulator's kernels against plain references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blindlink import Channel, ChannelSettings
from channel_emulator.noise import Noise
from channel_emulator.paths import draw_paths
from tests.support.signals import noise


@given(st.lists(st.integers(0, 50), max_size=6))
def test_noise_is_numpys_however_it_is_drawn(counts):
    source = Noise([1, 2])
    drawn = np.concatenate([source.draw(count) for count in (*counts, 100_000)]).view(np.float32)
    expected = np.random.Generator(np.random.SFC64([1, 2])).standard_normal(len(drawn), np.float32)
    assert np.abs(expected).max() > 3.7  # the tail has its own method
    np.testing.assert_allclose(drawn, expected, rtol=1e-6)


def test_path_gains_are_sums_of_sinusoids():
    paths = draw_paths(ChannelSettings(profile="hiperlan2-a", antennas=2), 20e6, [0])
    cycles = 1234.5 + 0.008 * np.arange(40)
    expected = (paths.amplitudes * np.exp(2j * np.pi * paths.shifts * cycles[:, None, None, None])).sum(axis=-1)
    np.testing.assert_allclose(paths.gains(1234.5, 0.008, 40), expected, atol=1e-6)


@pytest.mark.parametrize("doppler_hz", [10, 3000, 90_000])
@pytest.mark.parametrize("profile", ["three-path", "hiperlan2-b"])
def test_fading_is_the_convolution_that_the_truth_describes(profile, doppler_hz):
    signal = noise(3001, 0)
    settings = ChannelSettings(profile=profile, doppler_hz=doppler_hz, snr_db=None, antennas=2)
    faded = Channel(settings, 20e6).process(signal, last=True)
    truth = faded.channel
    times = np.arange(len(signal))
    by_path = np.array([np.convolve(signal, taps)[times - truth.first_tap] for taps in truth.filters])
    gains = np.apply_along_axis(lambda at_knots: np.interp(times, truth.knots, at_knots), 0, truth.gains)
    np.testing.assert_allclose(faded.samples, np.einsum("nap,pn->an", gains, by_path), atol=2e-5)
