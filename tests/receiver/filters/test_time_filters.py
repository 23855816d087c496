import numpy as np
import pytest

from receiver.filters.time_filters import apply_filter
from receiver.filters.time_model import likeliest_model
from tests.support.estimates import assert_close
from tests.support.signals import noise


def test_filtering_along_time():
    series = noise((6, 2, 11), 2)
    taken = np.array([[0, 1, 2], [3, 4, 5]])
    weights = np.random.default_rng(1).random((2, 3))
    assert_close(apply_filter(series, taken[:, 0], weights), np.einsum("wt,wtak->wak", weights, series[taken]))


@pytest.mark.parametrize(("doppler_cycles", "noise_ratio"), [(0.05, 0.01), (0.002, 0.1)])
def test_the_time_model_is_recovered_from_its_own_covariance(doppler_cycles, noise_ratio):
    times = (0, 1, 2, 3, 5, 8, 16, 32, 64, 128)
    covariance = np.sinc(2 * doppler_cycles * np.subtract.outer(times, times)) + noise_ratio * np.eye(10)
    model = likeliest_model(times, 7 * covariance)
    assert (model.doppler_cycles, model.noise_ratio) == pytest.approx((doppler_cycles, noise_ratio), rel=0.3)
