import numpy as np
import pytest

from ofdm_phy.codes.uncoded import Uncoded
from ofdm_phy.modulation.constellations import ALPHABETS, BITS, POINTS, SIZES, nearest_points, points_of
from ofdm_phy.modulation.mapping import BitMap, demap
from tests.support.signals import noise

NAMES = ["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]


@pytest.mark.parametrize("name", NAMES)
def test_unit_energy_and_gray_labels(name):
    points = points_of(ALPHABETS[name])
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1, abs=1e-6)
    distances = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    first, second = np.nonzero(distances < 1.01 * distances.min())
    assert set(np.bitwise_count(first ^ second)) == {1}


@pytest.mark.parametrize(("name", "moment"), [("qpsk", -1), ("16qam", -0.68), ("64qam", -0.619)])
def test_fourth_moments_are_zhous(name, moment):
    assert np.mean(points_of(ALPHABETS[name]) ** 4) == pytest.approx(moment, abs=1e-3)


@pytest.mark.parametrize("name", NAMES)
def test_demappers_match_an_exhaustive_search(name):
    kind = ALPHABETS[name]
    values = noise((20, 30), seed=1)
    alphabet = np.full(values.shape, kind, np.uint8)
    count = int(BITS[kind])
    points = points_of(kind)
    weights = np.random.default_rng(2).random(values.shape)
    distances = np.abs(values[..., None] - points) ** 2
    ones = (np.arange(len(points)) >> np.arange(count)[::-1, None]) & 1 == 1
    expected = np.stack([distances[..., ~one].min(-1) - distances[..., one].min(-1) for one in ones], -1)

    bit_map = BitMap(alphabet)
    ratios = demap(values, weights, alphabet, bit_map.kinds)[bit_map.indices(np.arange(values.size * count))]
    np.testing.assert_allclose(ratios, (expected * weights[..., None]).ravel(), atol=1e-4)
    np.testing.assert_array_equal(Uncoded(slice(None), alphabet).decode(values, weights), expected.ravel() > 0)


@pytest.mark.parametrize("kinds", [[0, 1, 2], [0, 1, 2, 4, 5], [0, 1, 2, 6], range(8), [0, 8], [2, 5, 8], range(9)])
def test_the_slicer_matches_an_exhaustive_search_in_any_mixture(kinds):
    values = noise((50, 41), seed=4)
    alphabet = np.random.default_rng(5).choice(kinds, (50, 41))
    distances = np.where(
        np.arange(POINTS.shape[1]) < SIZES[alphabet, None], np.abs(values[..., None] - POINTS[alphabet]), np.inf
    )
    np.testing.assert_allclose(nearest_points(values, alphabet), POINTS[alphabet, distances.argmin(-1)], atol=1e-6)


def test_mixed_alphabets_round_trip():
    generator = np.random.default_rng(3)
    alphabet = generator.choice([0, 1, 2, 3, 4, 5, 8], (9, 40)).astype(np.uint8)
    bits = generator.integers(0, 2, BITS[alphabet].sum()).astype(np.uint8)
    word = Uncoded(slice(None), alphabet)
    points = word.encode(bits)
    ends = BITS[alphabet.ravel()].cumsum()
    labels = [int("0" + "".join(map(str, own)), 2) for own in np.split(bits, ends[:-1])]
    np.testing.assert_array_equal(points.ravel(), POINTS[alphabet.ravel(), labels])
    np.testing.assert_array_equal(word.decode(points, np.ones(points.shape)), bits)


def test_wild_values_still_give_constellation_points():
    values = np.array([[np.nan, np.inf, -np.inf, 1e38j]], np.complex64)
    kind = ALPHABETS["64qam"]
    points = nearest_points(values, np.full((1, 4), kind, np.uint8))
    assert np.abs(points[..., None] - points_of(kind)).min(axis=-1).max() < 1e-6
