import numpy as np

from blindlink import Waveform
from receiver.filters.denoiser import denoiser_for
from receiver.filters.wiener import wiener_matrix, wiener_shrink
from tests.support.estimates import assert_close
from tests.support.signals import noise

HIPERLAN2 = Waveform.parse("hiperlan2")


def test_the_error_is_orthogonal_to_every_observation():
    modes = noise((9, 4), 0).astype(complex)
    strengths = np.array([4, 1, 0.5, 0.01])
    noise_powers = np.linspace(0.1, 2, 9)
    with_observations = strengths[:, None] * modes.conj().T
    among_observations = modes @ with_observations + np.diag(noise_powers)
    assert_close(wiener_matrix(modes, strengths, noise_powers).T @ among_observations, with_observations, 1e-9)


def test_shrinking_is_the_same_filter_on_an_orthonormal_basis():
    denoiser = denoiser_for(HIPERLAN2)
    observed = noise((3, 2, 52), 0)
    expected = observed @ wiener_matrix(denoiser.columns, denoiser.strengths, 0.7)
    assert_close(wiener_shrink(denoiser.analyse(observed), denoiser.strengths, 0.7), expected)
