"""The modem's kernels against plain references."""

import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.modulation.modem import Modem, Turns
from tests.support.signals import noise


@pytest.mark.parametrize("offset", [0, 0.0123])
@pytest.mark.parametrize("guard", ["cyclic", "zeros"])
@pytest.mark.parametrize("size", [48, 64])
def test_the_modem_is_a_dft_of_each_window(size, guard, offset):
    waveform = Waveform.parse({"name": "own", "fft_size": size, "guard": guard, "carriers": "-20:-3,0,2:21:3"})
    modem = Modem(waveform, 1.0)
    samples = noise((2, 420), 0)
    starts = np.array([5, 70, 333])
    times = np.arange(modem.window_samples)
    turned = np.exp(-2j * np.pi * offset * (times - times.mean()))
    dft = np.exp(-2j * np.pi / size * np.outer(times - modem.advance_samples, modem.carriers)) / size
    windows = samples[:, starts[:, None] - modem.advance_samples + times].transpose(1, 0, 2)
    np.testing.assert_allclose(modem.demodulate(samples, starts, offset), windows * turned @ dft, atol=1e-6)
    cells = noise((3, len(modem.carriers)), 1)
    np.testing.assert_allclose(
        modem.transform(cells), cells @ np.exp(2j * np.pi / size * np.outer(modem.carriers, np.arange(size))), atol=1e-5
    )
    with pytest.raises(IndexError):
        modem.demodulate(samples, starts + 50)


def test_turns_are_exponentials():
    cells = noise((3, 2, 1705), 0)
    carriers = np.arange(-852, 853)
    turns = Turns(np.array([0, 0.5, 1e6 + 0.3]), np.array([1e-3, 0, -4e-4]))
    expected = np.exp(2j * np.pi * (turns.cycles[:, None] + np.outer(turns.cycles_per_carrier, carriers)))
    np.testing.assert_allclose(turns.apply(cells, carriers), cells * expected[:, None], atol=5e-6)
