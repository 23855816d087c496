import numpy as np
import pytest

from blindlink import Waveform
from receiver.filters.denoiser import denoiser_for, denoiser_over, fit_weighted, steering
from receiver.filters.reference import denoise
from receiver.scoring.tally import decibels
from tests.support.estimates import assert_close
from tests.support.signals import noise

HIPERLAN2 = Waveform.parse("hiperlan2")


@pytest.mark.parametrize("name", ["hiperlan2", "precoded", "mixed-psk"])
def test_the_denoiser_keeps_any_path_within_its_span(name):
    waveform = Waveform.parse(name)
    denoiser = denoiser_for(waveform)
    values = noise((3, 2, len(waveform.active_carriers())), 0)
    paths = steering(denoiser.carriers, waveform.fft_size, np.linspace(0, waveform.delay_span_samples - 1, 40)).T
    assert decibels(np.mean(np.abs(denoiser.project(paths[:, None])[:, 0] - paths) ** 2, axis=1).max()) < -35
    np.testing.assert_allclose(
        denoiser.project(values), values @ denoiser.columns.conj() @ denoiser.columns.T, atol=2e-3
    )


def test_weighted_projection_bridges_a_carrier():
    denoiser = denoiser_for(HIPERLAN2)
    responses = noise((2, 52), 0)
    weights = np.random.default_rng(1).random(52) + 0.5
    weights[20] = 0
    fitted = fit_weighted(responses, weights, denoiser.shapes, denoiser.basis)
    assert_close(fitted, denoise(responses, denoiser.columns, weights), 1e-3)


def test_clusters_keep_their_paths_and_pass_only_their_own_share_of_the_noise():
    """K carriers of N resolve K / N paths for each sample of delay, and each cluster's edges take a few more."""
    waveform = Waveform.parse("anchored-2k")
    denoiser = denoiser_over(waveform, (0, 40, 460, 490))
    paths = steering(denoiser.carriers, 2048, np.r_[1:40:3.3, 461:490:3.3]).T
    assert decibels(np.mean(np.abs(denoiser.project(paths[:, None])[:, 0] - paths) ** 2, axis=1).max()) < -35
    assert denoiser.rank <= 2 * (40 * 1512 / 2048 + 8)


def test_a_grid_too_wide_for_one_basis_keeps_its_paths_in_every_band():
    waveform = Waveform.parse("dvbt-8k")
    denoiser = denoiser_for(waveform)
    paths = steering(waveform.active_carriers(), 8192, np.linspace(0, 2040, 23)).T
    assert len(denoiser.band_starts) > 1
    assert decibels(np.mean(np.abs(denoiser.project(paths[:, None])[:, 0] - paths) ** 2, axis=1).max()) < -35
    assert np.var(denoiser.project(noise((8, 1, 6817), 0))) == pytest.approx(2048 / 8192, abs=0.02)
