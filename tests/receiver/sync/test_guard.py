import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.standards.registry import presets
from receiver.sync.continuous.guard import match_guard, without_dc
from tests.support.signals import noise

HIPERLAN2 = Waveform.parse("hiperlan2")


def test_the_guards_match_is_their_correlation():
    bodies = noise((2, 200, 64), 0)
    samples = np.concatenate([bodies[..., -16:], bodies], axis=2).reshape(2, -1) * np.exp(0.01j * np.arange(16000))
    samples += noise(samples.shape, 1)
    symbols = samples.reshape(2, 200, 80)
    match = match_guard(samples, HIPERLAN2)
    expected = (symbols[..., 64:] * symbols[..., :16].conj()).mean() / np.mean(np.abs(samples) ** 2)
    assert match.coherence == pytest.approx(abs(expected), rel=0.01)
    assert match.offset_cycles_per_sample == pytest.approx(np.angle(expected) / (2 * np.pi * 64), rel=1e-4)


@pytest.mark.parametrize("name", presets())
def test_a_small_mean_is_left_only_where_a_steady_pilot_at_dc_explains_it(name):
    """DVB-T's centre carrier has the same pilot in every fourth symbol. The others' pilots change sign."""
    waveform = Waveform.parse(name)
    samples = noise((1, 2**17), 0)
    samples += (0.5 / waveform.fft_size) ** 0.5 - samples.mean()
    assert (abs(without_dc(samples, waveform).mean()) > 1e-3) == name.startswith("dvbt")
