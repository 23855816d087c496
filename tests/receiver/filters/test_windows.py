import numpy as np
import pytest

from receiver.filters.windows import SlidingSum, per_symbol
from tests.support.estimates import assert_close
from tests.support.signals import noise

EDGES = np.array([0, 7, 8, 20])


def test_each_symbol_takes_its_blocks_estimate():
    blocks = noise((3, 2, 13), 0)
    np.testing.assert_array_equal(per_symbol(blocks, EDGES), np.repeat(blocks, np.diff(EDGES), axis=0))


def test_sliding_sums_forget_a_huge_value_exactly():
    sliding = SlidingSum(20)
    edges = np.array([0, 10])
    sums = [sliding.push(np.array([[[value]]]), edges)[0, 0, 0] for value in (1e30, 1.0, 2.0, 3.0, 4.0)]
    assert sums[3:] == [5.0, 7.0]


@pytest.mark.parametrize("window", [10, None])
def test_sliding_sums(window):
    blocks = noise((12, 2, 3), 0).astype(complex)
    sliding = SlidingSum(window)
    sums = np.concatenate([sliding.push(part, 5 * np.arange(len(part) + 1)) for part in np.split(blocks, [1, 5, 6])])
    assert_close(sums, [blocks[max(stop - 2, 0) if window else 0 : stop].sum(axis=0) for stop in range(1, 13)])
