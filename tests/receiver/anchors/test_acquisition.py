import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.formats import burst_format
from receiver.anchors.acquisition import acquire
from receiver.filters.denoiser import steering
from tests.support.signals import noise


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize("phase_degrees", [0, 72, 90, 120, 180])
def test_one_anchor_gives_the_channel_with_no_ambiguity(order, phase_degrees):
    """The phases are those that one of the alphabets, or the code, cannot tell from zero."""
    waveform = Waveform.parse({"name": "anchored-2k", "mixed_psk": order})
    form = burst_format(waveform)
    word = form.words[0]
    layout = form.layout[word.symbols]
    bits = np.random.default_rng(0).integers(2, size=word.info_bits, dtype=np.uint8)
    paths = steering(waveform.active_carriers(), 2048, np.array([3.3, 20.7]))
    channel = np.exp(1j * np.radians(phase_degrees)) * paths @ [0.9, 0.4j]
    received = channel * layout.transmit(word.encode(bits))[:, None] + noise((1, 1, len(channel)), 1, 0.05)
    found, decoded = acquire(word, received.astype(np.complex64), layout, waveform)
    np.testing.assert_array_equal(decoded.bits, bits)
    assert np.mean(np.abs(found - channel) ** 2) < 0.05 / 4  # smoothing takes most of the noise off
