import numpy as np
import pytest

from blindlink import Waveform
from receiver.survey.delays import DelayProfile
from tests.support.signals import noise


def response(waveform, paths):
    """`paths` are powers in dB, by delay in samples. Rows differ in the paths' phases, as under fading."""
    turns = np.outer(list(paths), waveform.active_carriers()) / waveform.fft_size
    phases = np.outer(np.arange(4), np.arange(len(paths))) / 4
    return (10 ** (np.array([*paths.values()]) / 20) * np.exp(2j * np.pi * phases)) @ np.exp(-2j * np.pi * turns)


@pytest.mark.parametrize(
    ("name", "paths"),
    [
        ("wifi", {3.3: 0}),
        ("wifi", {0: 0, 14: -6}),
        ("wifi", {-10: -12, 0: 0}),
        ("dvbt", {0: 0, 486.5: -20}),
        ("anchored-2k", {-128: -8, 0: 0, 283: -4}),
    ],
)
def test_spread_and_span_are_those_of_the_paths(name, paths):
    waveform = Waveform.parse(name)
    rows = response(waveform, paths)
    profile = DelayProfile.of(rows + noise(rows.shape, 0, 1e-3), waveform)
    sample_ns = 1e9 / waveform.sample_rate_hz
    delays_ns = np.array(list(paths)) * sample_ns
    powers = 10 ** (np.array([*paths.values()]) / 10)
    spread_ns = np.cov(delays_ns, aweights=powers, ddof=0) ** 0.5
    assert profile.spread_ns == pytest.approx(spread_ns, rel=0.08, abs=0.2 * sample_ns)
    assert profile.span_ns == pytest.approx(np.ptp(delays_ns), abs=0.5 * sample_ns)
    assert profile.delays_ns[profile.powers.argmax()] == pytest.approx(delays_ns[powers.argmax()], abs=0.3 * sample_ns)


def test_the_guard_moves_with_the_window():
    waveform = Waveform.parse({"name": "hiperlan2", "window_advance_samples": 2})
    assert DelayProfile.of(response(waveform, {0: 0}), waveform, -5).guard_ns == pytest.approx((-350, 450))


@pytest.mark.parametrize("scale", [0, 1, np.nan])
def test_silence_and_noise_have_no_profile(scale):
    assert DelayProfile.of(scale * noise((4, 1705), 0), Waveform.parse("dvbt")) is None
