import numpy as np

from ofdm_phy.jit.soft_signs import scaled_tanh


def test_it_is_tanh_and_never_beyond_its_scale():
    values = np.append(np.linspace(-20, 20, 40001), [-np.inf, np.inf])
    means = scaled_tanh(values, 0.5, 2.0)
    np.testing.assert_allclose(means, 2 * np.tanh(0.5 * values), rtol=0, atol=2e-5)
    assert np.abs(means).max() <= 2.000001
