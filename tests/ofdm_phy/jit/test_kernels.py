import numpy as np
import pytest

from ofdm_phy.codes import decoders


def test_an_array_with_the_wrong_axes_is_refused_also_after_the_first_call():
    decoders.viterbi(np.zeros((10, 4)))
    with pytest.raises(TypeError):
        decoders.viterbi(np.zeros((10, 4, 1)))
