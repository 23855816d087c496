import numpy as np
import pytest

from ofdm_phy.modulation.constellations import ALPHABETS, points_of
from receiver.filters.alphabet import mean_power, mean_roots, strip_cells, sum_powers
from tests.support.estimates import assert_close
from tests.support.signals import noise

EDGES = np.array([0, 7, 8, 20])


@pytest.mark.parametrize(
    ("name", "order", "mean"),
    [("bpsk", 2, 1), ("qpsk", 2, 0), ("qpsk", 4, -1), ("16qam", 4, -17 / 25), ("64qam", 4, -13 / 21), ("3psk", 4, 0)],
)
def test_the_mean_of_an_alphabets_power(name, order, mean):
    assert mean_power(ALPHABETS[name], order) == pytest.approx(mean, rel=1e-5, abs=0)


@pytest.mark.parametrize(("name", "order"), [("3psk", 3), ("qpsk", 4), ("5psk", 5)])
@pytest.mark.parametrize("size", [0, 2.0**-30, 2.0**45])
def test_stripping_leaves_the_channel_whatever_was_sent(name, order, size):
    channel = size * noise((1, 2, 7), 0)
    stripped = strip_cells(channel * points_of(ALPHABETS[name])[:, None, None], order)
    expected = np.abs(channel) * np.exp(1j * order * np.angle(channel)) * (-1 if name == "qpsk" else 1)
    assert_close(stripped, expected.repeat(order, axis=0))


@pytest.mark.parametrize("order", [2, 4, 8, 12])
def test_powers_and_their_roots(order):
    received = noise((20, 2, 52), 0)
    weights = noise((20, 52), 1)
    sums = sum_powers(received, weights, EDGES, order)
    assert_close(sums, np.add.reduceat(received.astype(complex) ** order * weights[:, None], EDGES[:-1]))
    roots = mean_roots(sums, np.full((3, 52), 5.0), order)
    np.testing.assert_allclose(roots.astype(complex) ** order, sums / 5, rtol=1e-4)
