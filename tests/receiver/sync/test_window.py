import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.formats import burst_format
from receiver.sync.continuous.steadying import Steadier
from receiver.sync.window import WindowPlacer
from tests.support.signals import link_samples, noise

WAVEFORM = Waveform.parse({"name": "anchored-2k", "burst_symbols": 16})
FORM = burst_format(WAVEFORM)


def placed(paths, noise_powers=(1e-3,)):
    sent = link_samples(WAVEFORM, 4, profile="none", snr_db=None)
    samples = sum(gain * np.roll(sent, delay) for delay, gain in paths.items())
    samples = samples + noise((len(noise_powers), sent.shape[1]), 0) * np.sqrt(noise_powers)[:, None]
    placer = WindowPlacer(WAVEFORM, 800)
    for burst in np.split(samples.astype(np.complex64), 4, axis=1):
        placer.observe(burst, FORM.body_starts)
    placer.place(placer.delays_samples)
    return placer


@pytest.mark.parametrize("paths", [{0: 1, 486: 0.1}, {0: 0.1, 486: 1}, {200: 1, 400: 1, 650: 0.3}, {-200: 0.3, 100: 1}])
def test_the_window_opens_after_the_last_path_begins_and_before_the_first_ends_its_guard(paths):
    placer = placed(paths)
    assert max(paths) <= 512 - 64 + placer.shift_samples <= min(paths) + 512
    assert placer.delays_samples == pytest.approx((min(paths), max(paths)), abs=8)


def test_a_window_that_lets_nothing_in_stays():
    placer = placed({0: 1, 300: 1}, (1e-3, 2e-3))
    assert (placer.shift_samples, placer.antenna_weights) == (0, None)


def test_antennas_are_weighed_by_their_noise():
    assert placed({0: 1}, (0.01, 1, 100)).antenna_weights == pytest.approx([1, 0.1, 0.01], rel=0.1)


@pytest.mark.parametrize("name", ["hiperlan2", "anchored-2k", "dvbt"])
@pytest.mark.parametrize("is_walk", [False, True])
def test_phase_is_followed_where_it_walks_and_left_where_it_only_turns(name, is_walk):
    form = burst_format(Waveform.parse(name))
    generator = np.random.default_rng(0)
    cells = form.reencode([generator.integers(0, 2, word.info_bits, np.uint8) for word in form.words])
    times = np.arange(8 * len(cells))
    radians = generator.normal(0, 0.1, len(times)).cumsum() if is_walk else 2 * np.sin(0.3 * times / len(cells))
    received = np.tile(cells, (8, 1)) * np.exp(1j * radians)[:, None] + noise((len(times), cells.shape[1]), 1, 1e-3)
    steadier = Steadier(form, 1)
    gains = [steadier.gains(burst[:, None].astype(np.complex64))[0] for burst in np.split(received, 8)][-1]
    if is_walk:  # four pilots at 30 dB measure a phase to 0.011 radians
        assert (
            np.std(np.angle(gains * np.exp(1j * radians[-len(cells) :]) / gains[0] / np.exp(1j * radians[-len(cells)])))
            < 0.015
        )
    else:
        assert gains is None
