import numpy as np
import pytest

from blindlink import Receiver, Waveform
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.registry import presets
from receiver.front_end.impulses import blank_impulses
from tests.support.signals import link_samples, noise, receive_all

FORM = burst_format(Waveform.parse("anchored-2k"))
PEAKY = [
    {"name": "hiperlan2", "training_values": [1] * 52},
    {"name": "hiperlan2", "constellation": "bpsk"},
    {"name": "hiperlan2", "burst_symbols": 4, "gap_samples": 3000},
    {"name": "hiperlan2", "burst_symbols": 3, "gap_samples": 2000, "constellation": "64qam"},
    {"name": "hiperlan2", "guard": "zeros", "guard_samples": 64, "constellation": "64qam"},
    {"name": "precoded", "constellation": "64qam", "pilots": [{"carriers": 20}]},
]


@pytest.mark.parametrize("waveform", [name for name in presets() if name != "wifi"] + PEAKY)
def test_a_clean_signal_needs_no_repair_whatever_its_own_peaks(waveform):
    receptions = receive_all(Receiver(waveform), link_samples(waveform, 3, snr_db=35))
    assert receptions
    assert not any(any(each.burst.repairs) for each in receptions)


@pytest.mark.parametrize("length", [1, 8, 150])
def test_an_impulse_is_blanked_whole_and_little_else(length):
    signal = noise((2, 20_000), 0)
    hit = signal.copy()
    hit[1, 7000 : 7000 + length] += 30 * np.exp(1j * np.arange(length) ** 2)
    blanked, count = blank_impulses(hit, FORM)
    assert not blanked[1, 7000 : 7000 + length].any()
    assert length <= count == np.count_nonzero(blanked != signal) <= length + 8


@pytest.mark.parametrize("step_db", [-40, 40])
def test_a_signal_that_starts_or_stops_is_no_impulse(step_db):
    for start in range(9000, 9256, 37):
        samples = noise((1, 20_000), 0) * 10 ** (step_db / 20 * (np.arange(20_000) > start)).astype(np.float32)
        assert blank_impulses(samples, FORM)[1] == 0


@pytest.mark.parametrize("name", ["hiperlan2", "precoded", "dvbt"])
@pytest.mark.parametrize("offset_hz", [0, 1500])
def test_the_image_is_that_of_the_radios_gain_and_phase(name, offset_hz):
    """I + j g (Q cos p + I sin p) is m x + n conj(x), with m = (1 + g e^jp) / 2 and n = (1 - g e^-jp) / 2."""
    sent = link_samples(name, 4, profile="two-path", snr_db=30, carrier_offset_hz=offset_hz)
    gain = 10 ** (2 / 20)
    phase = np.radians(10)
    samples = sent.real + 1j * gain * (sent.imag * np.cos(phase) + sent.real * np.sin(phase))
    image = (1 - gain * np.exp(-1j * phase)) / np.conj(1 + gain * np.exp(1j * phase))
    last = receive_all(Receiver(name, sync="blind"), samples)[-1]
    assert abs(last.burst.repairs.image - image) < 0.012


@pytest.mark.parametrize(
    "waveform", ["precoded", {"name": "hiperlan2", "pilots": [{"carriers": "-7,7", "values": [3]}]}]
)
def test_pilots_that_turn_slowly_are_no_imbalance(waveform):
    samples = link_samples(waveform, 4, profile="none", snr_db=28, carrier_offset_hz=400)
    assert not any(each.burst.repairs.image for each in receive_all(Receiver(waveform, sync="blind"), samples))
