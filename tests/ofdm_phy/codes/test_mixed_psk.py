import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.codes import decoders
from ofdm_phy.codes.tables import mixed_costs
from ofdm_phy.formats import burst_format
from tests.support.signals import noise


@pytest.mark.parametrize("order", [3, 5])
def test_mixed_costs_are_scaled_correlations(order):
    code = burst_format(Waveform.parse({"name": "anchored-64", "mixed_psk": order})).words[0].tables
    values = 3 * noise(code.alphabet.shape, 0)
    weights = np.random.default_rng(1).random(code.alphabet.shape)
    matches = ((values * weights).ravel()[code.indices, None] * code.points[code.kinds].conj()).real
    costs = mixed_costs(values, weights, code, 0.0)
    np.testing.assert_allclose(costs, np.clip(-96 * matches / weights.mean(), -500, 500), atol=0.501)
    np.testing.assert_array_equal(decoders.cheapest_labels(costs), costs.argmin(axis=1))
