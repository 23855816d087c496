import numba
import numpy as np
import pytest

from ofdm_phy.arrays import Float1, frozen
from ofdm_phy.codes import decoders
from ofdm_phy.jit.kernels import kernel


def test_an_array_with_the_wrong_axes_is_refused_also_after_the_first_call():
    decoders.viterbi(np.zeros((10, 4)))
    with pytest.raises(TypeError):
        decoders.viterbi(np.zeros((10, 4, 1)))


@kernel()
def _all_but_the_first(values: Float1) -> Float1:
    return values[1:]


def test_a_view_of_an_argument_outlives_it():
    # Each argument is freed after its call, and its memory goes to the next.
    views = [_all_but_the_first(np.full(1000, level, np.float64)) for level in range(50)]
    np.testing.assert_array_equal(views, np.arange(50)[:, None] * np.ones(999))


def test_other_compiled_code_keeps_numbas_own_boxing():
    _all_but_the_first(np.zeros(3))
    given = frozen(np.zeros(3))
    assert np.shares_memory(numba.njit(lambda values: values[1:])(given), given)
