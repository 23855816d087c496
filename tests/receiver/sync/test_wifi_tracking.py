import numpy as np
import pytest

from receiver.sync.wifi import tracking as wifi_tracking
from tests.support.signals import noise


@pytest.mark.parametrize("symbols", [4, 45, 1369])
def test_the_pilots_strongest_tone_is_the_peak_of_their_padded_fft(symbols):
    values = noise(symbols, 0) + 2 * np.exp(-0.37j * np.arange(symbols))
    size = 2 ** (8 * symbols).bit_length()
    assert wifi_tracking._strongest_tone(values) == np.fft.fftfreq(size)[np.abs(np.fft.fft(values, size)).argmax()]
