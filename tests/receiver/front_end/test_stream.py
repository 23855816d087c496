import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blindlink import Waveform
from ofdm_phy.standards.registry import presets
from receiver.front_end.stream import FrontEnd
from tests.support.signals import link_samples, noise


def through(waveform, samples, cuts=()):
    front_end = FrontEnd(Waveform.parse(waveform), len(samples))
    pieces = [front_end.process(piece) for piece in np.split(samples.astype(np.complex64), sorted(cuts), axis=1)]
    found = front_end.tones, front_end.has_neighbour
    return np.concatenate([*pieces, front_end.flush()], axis=1), *found


def tone(count, cycles_per_sample, power_db):
    return 10 ** (power_db / 20) * np.exp(2j * np.pi * cycles_per_sample * np.arange(count))


def power_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2))


def beside_dvbt(count, power):
    """What a recording at DVB-T's own rate holds of the next channel up, which begins at 4.2 MHz."""
    spectrum = np.fft.fft(noise(count, 5)) * (np.fft.fftfreq(count, 7 / 64) > 4.2)
    return np.fft.ifft(spectrum) * np.sqrt(power)


@pytest.mark.parametrize("waveform", [*presets(), {"name": "hiperlan2", "pilots": [{"carriers": "4", "values": [2]}]}])
def test_a_clean_signal_is_untouched_even_where_its_pilots_are_tones(waveform):
    samples = link_samples(waveform, 2, snr_db=40)
    np.testing.assert_array_equal(through(waveform, samples)[0], samples)


def test_a_short_packet_sent_again_and_again_is_no_tone():
    samples = np.tile(np.r_[noise(240, 0), np.zeros(100)], (1, 200)).astype(np.complex64)
    np.testing.assert_array_equal(through("wifi", samples)[0], samples)


@pytest.mark.parametrize("name", ["hiperlan2", "anchored-2k"])
@pytest.mark.parametrize("level_db", [-12, 0, 30])
def test_tones_of_any_level_are_found_and_left_far_under_the_signal(name, level_db):
    signal = link_samples(name, 8, profile="none", antennas=2)
    count = signal.shape[1]
    tones = tone(count, 0.1234, level_db) * [[1], [1j]] + tone(count, -0.3071, level_db - 2)
    output, found, _ = through(name, signal + tones)
    rate_hz = Waveform.parse(name).sample_rate_hz
    assert sorted(each.frequency_hz / rate_hz for each in found) == pytest.approx([-0.3071, 0.1234], abs=2e-6)
    assert sorted(each.power_db for each in found) == pytest.approx([level_db - 2, level_db], abs=0.5)
    # A line fitted to n samples misses its end by 4 / n of the signal's power: -43 dB for each tone here.
    assert power_db((output - signal)[:, count // 2 :]) < -35


def test_a_tone_is_followed_as_it_drifts_and_jumps_and_is_dropped_when_it_stops():
    signal = noise((1, 2**20 + 1), 0)
    times = np.arange(2**20 + 1)
    wandering = np.exp(2j * np.pi * (0.2 * times + 2e-11 * times**2 + 0.4 * (times > 300_000))) * (times < 600_000)
    output, found, _ = through("hiperlan2", signal + wandering)
    for start in (200_000, 320_000, 500_000, 620_000):
        assert power_db((output - signal)[:, start : start + 80_000]) < -22
    assert not found


def test_a_neighbour_30_db_stronger_is_filtered_out_with_no_delay():
    signal = link_samples("dvbt", 1, profile="none", snr_db=None)
    output, _, has_neighbour = through("dvbt", signal + beside_dvbt(signal.shape[1], 1000 / 0.83))
    assert has_neighbour
    # The filter also takes the signal's own sidelobes, which lie 30 dB and more under it.
    assert power_db((output - signal)[:, 2000:-100]) < -28


@settings(max_examples=5)
@given(st.lists(st.integers(0, 40_000), max_size=8))
def test_chunking_changes_only_the_rounding(cuts):
    samples = noise((1, 40_000), 0) + tone(40_000, 0.1, 0) + beside_dvbt(40_000, 1000)
    np.testing.assert_allclose(through("dvbt", samples, cuts)[0], through("dvbt", samples)[0], atol=2e-3)


def test_a_narrow_signal_that_is_mistuned_is_not_its_own_neighbour():
    waveform = {"name": "narrow", "fft_size": 1024, "carriers": "-36:36", "burst_symbols": 20}
    assert not through(waveform, link_samples(waveform, 1, carrier_offset_hz=1.2e6))[2]
