import itertools

import numpy as np

from receiver.filters import reference
from receiver.filters.least_squares import correlate_blocks, divide_by_cells, least_squares, read_pilots
from receiver.filters.scalar import scaled_to_pilots
from tests.support.estimates import assert_close
from tests.support.signals import noise

EDGES = np.array([0, 7, 8, 20])


def test_block_sums_and_least_squares():
    received = noise((20, 2, 13), 0)
    cells = noise((20, 13), 1)
    shapes = noise((3, 2, 13), 2)
    sums = correlate_blocks(received, cells, EDGES)
    scaled = scaled_to_pilots(shapes, sums, shapes[0], True)
    for block, rows in enumerate(itertools.starmap(slice, itertools.pairwise(EDGES))):
        assert_close(least_squares(sums)[block], reference.least_squares(received[rows], cells[rows]))
        assert_close(scaled[block], reference.scale_to_pilots(shapes[block], received[rows], cells[rows]))


def test_dividing_by_cells_of_any_size_and_phase():
    received = noise((20, 2, 13), 0)
    cells = noise((20, 13), 1)
    quotients = received / cells[:, None]
    assert_close(divide_by_cells(received, cells), quotients)
    assert_close(read_pilots(received, cells, [1, 4], [0, 12]), quotients[[1, 4]][..., [0, 12]])
