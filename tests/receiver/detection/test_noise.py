import numpy as np
import pytest

from receiver.detection.noise import noise_weights
from tests.support.signals import noise

SHAPE = (200, 2, 300)
CELLS = np.exp(0.5j * np.pi * np.random.default_rng(0).integers(0, 4, SHAPE[::2])).astype(np.complex64)
CHANNEL = noise(SHAPE, 1)


def weights_in(noise_powers):
    return noise_weights(CHANNEL * CELLS[:, None] + noise(SHAPE, 2) * np.sqrt(noise_powers), CHANNEL, CELLS)


def test_white_noise_has_no_weights():
    assert weights_in(0.01) is None


@pytest.mark.parametrize("cells", [np.s_[7], np.s_[:, 1], np.s_[:, 0, 40], np.s_[:, :, 100:220]], ids=str)
def test_weights_are_the_inverse_amplitudes_of_the_noise(cells):
    powers = np.full(SHAPE, 0.01)
    powers[cells] = 1
    weights = weights_in(powers)
    assert np.median(weights[cells]) == pytest.approx(0.1, rel=0.15)
    assert np.median(weights[powers < 1]) == 1
