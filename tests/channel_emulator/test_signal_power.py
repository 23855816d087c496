import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blindlink import Channel, ChannelSettings, InputError, Transmitter, Waveform
from ofdm_phy.standards.registry import presets
from tests.support.signals import noise

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NOISY = ChannelSettings(profile="none", snr_db=10)
QUIET = np.concatenate([np.zeros(3000), noise(5000, 1, 1e-4), np.zeros(3000), noise(20_000, 2, 1e-4)])


def through(channel, samples, cuts=()):
    pieces = [channel.process(piece).samples for piece in np.split(samples, sorted(cuts), axis=-1)]
    return np.concatenate([*pieces, channel.flush().samples], axis=1)[0]


@pytest.mark.parametrize("signal_power", [1e-4, "measure"])
def test_the_snr_refers_to_the_power_given_or_measured(signal_power):
    channel = Channel(NOISY, 20e6, signal_power=signal_power)
    added = through(channel, QUIET) - QUIET
    assert channel.signal_power == pytest.approx(1e-4, rel=0.04)
    assert np.mean(np.abs(added) ** 2) == pytest.approx(1e-5, rel=0.05)
    assert np.mean(np.abs(added[:3000]) ** 2) == pytest.approx(1e-5, rel=0.08)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, len(QUIET)), max_size=6))
def test_measuring_does_not_depend_on_the_cuts(cuts):
    whole, cut = (through(Channel(NOISY, 20e6, signal_power="measure"), QUIET, each) for each in ((), cuts))
    np.testing.assert_array_equal(cut, whole)


def test_a_short_signal_is_measured_when_it_ends():
    channel = Channel(NOISY, 20e6, signal_power="measure")
    assert channel.process(np.full(100, 3), first_sample=50).samples.size == 0
    assert channel.signal_power is None
    with pytest.raises(InputError, match="flush"):
        channel.process([3], first_sample=500)
    faded = channel.process([3], first_sample=150, last=True)
    assert (faded.first_sample, faded.samples.shape, channel.signal_power) == (50, (1, 101), 9)


@pytest.mark.parametrize(("power", "words"), [(1e-4, r"(39|40)\.. dB below"), (2, r"[23]\.. dB above")])
def test_a_signal_far_from_unit_power_warns_once_and_keeps_the_noise(power, words):
    signal = noise(40_000, 3, power)
    with pytest.warns(UserWarning, match=words) as caught:
        output = through(Channel(NOISY, 20e6), signal, range(5000, 40_000, 5000))
    assert [each.filename for each in caught] == [__file__]
    np.testing.assert_array_equal(output, through(Channel(NOISY, 20e6, signal_power=1), signal))


def test_a_measurement_that_the_rest_belies_warns():
    with pytest.warns(UserWarning, match="measured at its opening"):
        through(Channel(NOISY, 20e6, signal_power="measure"), np.append(QUIET, noise(9000, 4)))


def test_without_a_level_to_set_the_power_does_not_matter():
    np.testing.assert_allclose(through(Channel(NOISY.replace(snr_db=None), 20e6), QUIET), QUIET)


@pytest.mark.parametrize(
    "fields",
    [
        *({"name": name} for name in presets()),
        {"name": "hiperlan2", "burst_symbols": 10, "gap_samples": 20_000},
        {"name": "hiperlan2", "guard": "zeros", "guard_samples": 64},
        {"name": "hiperlan2", "training_values": 1},
    ],
    ids=str,
)
def test_our_own_signals_bring_no_warning(fields):
    waveform = Waveform.parse(fields)
    samples = np.pad(Transmitter(waveform, b"").transmit().samples, ((0, 0), (5000, 50_000)))
    output = through(Channel(NOISY, waveform.sample_rate_hz), samples, range(0, 9000, 37))
    assert np.mean(np.abs(output[-40_000:]) ** 2) == pytest.approx(0.1, rel=0.03)
