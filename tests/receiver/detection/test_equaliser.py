import numpy as np
import pytest

from ofdm_phy.modulation.layout import Layout
from receiver.detection.equaliser import equalise
from receiver.detection.fit import assess
from receiver.filters.reference import combine, nearest_points
from tests.support.estimates import assert_close, layout_of
from tests.support.signals import noise


@pytest.mark.parametrize("antennas", [1, 3])
def test_equalising_and_its_fit(antennas):
    layout = layout_of(20, loading=[{"carriers": "1:9", "constellation": "16qam", "power": 2}])
    channel = noise((20, antennas, 52), 1)
    is_data = ~layout.is_known
    received = channel * layout.transmit(nearest_points(noise((20, 52), 2), layout.alphabet))[:, None] + noise(
        channel.shape, 0, 0.01
    )
    values, power = combine(received, channel, layout.gain)
    for actual, expected in zip(equalise(received, channel, layout.grid), (values, power), strict=True):
        assert_close(actual, expected)
    points = nearest_points(values, layout.alphabet)
    evm = np.sqrt((power * np.abs(values - points) ** 2)[is_data].sum() / (power * np.abs(points) ** 2)[is_data].sum())
    residuals = (np.abs(received - channel * (points * layout.gain)[:, None]) ** 2).mean(axis=1)
    fit = assess(received, channel, layout, 1.0)
    assert (fit.evm, fit.noise_power) == pytest.approx(
        (evm, max(residuals[is_data].mean(), residuals[~is_data].mean())), rel=1e-4
    )


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("carriers", [1, 2, 3, 13])
def test_equalising_and_modulating_reach_the_last_cell_of_any_width(carriers, antennas):
    received = noise((3, antennas, carriers), 0)
    channel = noise((3, antennas, carriers), 1)
    gain = noise((3, carriers), 2)
    layout = Layout(np.zeros(gain.shape, np.uint8), gain)
    for actual, expected in zip(
        equalise(received, channel, layout.grid), combine(received, channel, gain), strict=True
    ):
        assert_close(actual, expected)
    assert_close(layout.transmit(received[:, 0]), received[:, 0] * gain)
