import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.formats import burst_format
from receiver.detection.code_fit import decode_with
from tests.support.signals import noise


def test_the_path_metric_is_zero_for_a_code_word_and_one_for_noise():
    form = burst_format(Waveform.parse("anchored-2k"))
    word = form.words[1]
    layout = form.layout[word.symbols]
    sent = layout.transmit(word.encode(np.random.default_rng(0).integers(2, size=word.info_bits, dtype=np.uint8)))
    flat = np.ones((1, 1, 1512), np.complex64)
    assert decode_with(word, 3 * sent[:, None], flat, layout).path_metric == pytest.approx(0, abs=1e-5)
    assert decode_with(word, noise(flat.shape, 7), flat, layout).path_metric == pytest.approx(1, abs=0.15)
