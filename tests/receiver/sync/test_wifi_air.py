"""802.11a through echoes, impulses and a cheap radio, and beside signals that are not Wi-Fi."""

import numpy as np
import pytest
import scipy.signal

from blindlink import Receiver, Waveform
from ofdm_phy.packets import with_crc
from ofdm_phy.standards.wifi.format import CARRIERS, WifiFormat
from receiver.sync.wifi import WifiSynchroniser
from tests.support.signals import good_payloads, noise, receive_all

WIFI = Waveform.parse("wifi")
LEAD = 200


def packet(rate_mbps=54, length=600):
    psdu = with_crc(np.random.default_rng(0).bytes(length - 4))
    return psdu, np.pad(WifiFormat(WIFI, rate_mbps, length).modulate(psdu), (LEAD, 0)).astype(complex)


def noisy(samples, snr_db=30, seed=1):
    return samples + noise(samples.shape, seed, 10 ** (-snr_db / 10))


def offset(samples, hz):
    return samples * np.exp(2j * np.pi * hz / 20e6 * np.arange(len(samples)))


def echo(samples, delay, gain):
    return (samples + gain * np.roll(samples, delay)) / np.hypot(1, abs(gain))


def receive(samples, psdu):
    (reception,) = receive_all(Receiver("wifi"), samples)
    assert good_payloads([reception]) == [psdu]
    return reception


def bursts_in(samples):
    synchroniser = WifiSynchroniser(WIFI, len(samples))
    return [*synchroniser.process(samples.astype(np.complex64)), *synchroniser.flush()]


@pytest.mark.parametrize("delay", [13, 15])
@pytest.mark.parametrize("echo_db", [-20, -6, 6, 20])
def test_an_echo_within_the_guard_leaves_only_the_noise(delay, echo_db):
    psdu, samples = packet()
    reception = receive(noisy(echo(samples, delay, 1j * 10 ** (echo_db / 20)), 28), psdu)
    # Three training symbols, over 20 dimensions of 52, add 0.5 dB.
    assert 10 * np.log10(reception.fit.noise_power) < -28 + 1.5


def test_the_window_opens_between_the_last_paths_guard_and_the_first_paths_end():
    (burst,) = bursts_in(noisy(echo(packet()[1], 15, 1))[None])
    assert burst.body_starts[0] - WIFI.advance_samples == LEAD + 192
    assert burst.body_starts[0] == burst.first_sample + 192 + burst.window_shift_samples


@pytest.mark.parametrize("place", [90, 210, 360, 500, 1234], ids=["short", "long", "signal", "rotated", "data"])
@pytest.mark.parametrize(("rate_mbps", "amplitude"), [(6, 60), (54, 10)])
def test_an_impulse_is_mended_wherever_it_falls(place, rate_mbps, amplitude):
    psdu, samples = packet(rate_mbps, 12 * rate_mbps)
    samples[LEAD + place : LEAD + place + 2] += amplitude * np.array([1, -1j])
    reception = receive(noisy(offset(samples, 80e3)), psdu)
    assert 10 * np.log10(reception.fit.noise_power) < -27
    assert place < 160 or reception.burst.repairs.blanked_samples >= 2


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_mending_does_not_depend_on_the_level(scale):
    psdu, samples = packet()
    samples[LEAD + 1000 :] *= 0.7
    samples[LEAD + 1500] += 10
    receive(scale * noisy(samples), psdu)


def test_an_impulse_below_the_signals_peaks_is_found_from_the_residual():
    psdu, samples = packet()
    place = LEAD + 1220 + np.abs(samples[LEAD + 1220 : LEAD + 1270]).argmin()
    samples[place] += 2.2
    assert abs(samples[place]) < np.abs(samples[: place - 1]).max()
    assert receive(noisy(samples), psdu).burst.repairs.blanked_samples == 1


@pytest.mark.parametrize("place", [300, 1245, 2200])
@pytest.mark.parametrize("gain", [0.7, 1.4])
def test_a_gain_step_is_undone_and_reported(place, gain):
    psdu, samples = packet()
    samples[LEAD + place :] *= gain
    burst = receive(noisy(samples, 32), psdu).burst
    windows = burst.body_starts[:, None] - WIFI.advance_samples + np.arange(64)
    expected = np.where(windows >= LEAD + place, 1 / gain, 1).mean(axis=1)
    assert burst.repairs.gain_steps >= 1
    assert burst.symbol_gains / burst.symbol_gains[0] == pytest.approx(expected, rel=0.05)


def test_a_drifting_gain_is_followed():
    psdu, samples = packet(54, 1500)
    burst = receive(noisy(samples * np.linspace(1, 1.5, len(samples))), psdu).burst
    assert abs(burst.symbol_gains[0] / burst.symbol_gains[-1]) == pytest.approx(1.42, abs=0.05)


@pytest.mark.parametrize("offset_hz", [0, 30e3, -400e3])
def test_iq_imbalance_is_measured_and_remembered(offset_hz):
    (long_psdu, long), (short_psdu, short) = packet(), packet(54, 30)
    wanted = offset(echo(np.concatenate([long, short]), 3, 0.5j), offset_hz)
    image = 0.12 - 0.08j
    receptions = receive_all(Receiver("wifi"), noisy(wanted + image * wanted.conj()))
    assert good_payloads(receptions) == [long_psdu, short_psdu]
    assert [each.burst.repairs.image for each in receptions] == pytest.approx([image, image], abs=0.005)


def test_a_packet_with_only_noise_is_left_alone():
    for snr_db in (12, 20, 35):
        (burst,) = bursts_in(noisy(packet()[1], snr_db)[None])
        assert not any(burst.repairs)
        assert burst.symbol_gains is None
        assert (burst.first_sample, burst.window_shift_samples) == (LEAD, 0)


@pytest.mark.parametrize("lost", [110, 180])
@pytest.mark.parametrize("offset_hz", [0, 200e3, -480e3])
def test_a_packet_is_found_from_its_long_training(lost, offset_hz):
    psdu, samples = packet()
    reception = receive(noisy(offset(samples, offset_hz)[LEAD + lost :] + 0.3), psdu)
    assert reception.burst.first_sample == -lost
    assert reception.burst.carrier_offset_hz == pytest.approx(offset_hz, abs=5e3)


def test_chunking_changes_no_repair():
    _, samples = packet()
    squelched = samples * (np.arange(len(samples)) > LEAD + 165)
    wanted = np.concatenate([samples, squelched, echo(samples, 14, 2)])
    wanted[1500:1502] += 10
    heard = noisy(wanted + 0.1j * wanted.conj())
    whole, cut = (receive_all(Receiver("wifi"), heard, cuts) for cuts in ((), range(7, len(heard), 333)))
    assert len(good_payloads(whole)) == 3
    assert [(each.packets, each.burst.repairs) for each in cut] == [
        (each.packets, each.burst.repairs) for each in whole
    ]


def other_signal(kind, count=20_000):
    generator = np.random.default_rng(3)
    if kind == "tones":
        return np.exp(2j * np.pi * np.outer(np.arange(count), generator.random(3))).sum(axis=1)
    if kind == "fm":
        return np.exp(0.2j * np.cumsum(scipy.signal.resample_poly(generator.standard_normal(count // 80), 80, 1)))
    if kind == "msk":
        return np.exp(0.5j * np.pi / 20 * np.cumsum(generator.choice([-1, 1], count // 20).repeat(20)))
    if kind == "single carrier":
        return scipy.signal.resample_poly(1j ** generator.integers(0, 4, count // 16), 16, 1)
    size, active, guard = {"lte": (1333, 72, 94), "nb-iot": (128, 12, 9), "dab": (10_000, 768, 2460)}[kind]
    cells = 1j ** generator.integers(0, 4, (count // size, active))
    bodies = np.fft.ifft(cells, size, norm="forward") / np.sqrt(active)
    return np.hstack([bodies[:, -guard:], bodies]).ravel()


@pytest.mark.parametrize("kind", ["tones", "fm", "msk", "single carrier", "lte", "nb-iot", "dab"])
def test_other_signals_give_no_packet(kind):
    assert not bursts_in(noisy(other_signal(kind), 20)[None])


def test_a_packet_that_is_too_noisy_is_still_reported():
    (reception,) = receive_all(Receiver("wifi"), noisy(packet()[1], 0))
    assert [each.crc_ok for each in reception.packets] == [False]


@pytest.mark.parametrize(("gain", "noise_db"), [(1, 20), (0, 0)], ids=["noisy", "dead"])
def test_a_bad_antenna_is_weighed_down(gain, noise_db):
    _, samples = packet(24)
    heard = np.stack([noisy(gain * samples, -noise_db), noisy(offset(samples, 50e3), 20, seed=2)])
    (burst,) = bursts_in(heard)
    assert 20 * np.log10(burst.antenna_weights) == pytest.approx([-20 - noise_db, 0], abs=2)
    training = burst.received[:2, 1] * burst.layout.gain[:2]
    pilots = (burst.received[:, 1] * burst.layout.gain / training.mean())[:, np.isin(np.abs(CARRIERS), [7, 21])]
    assert np.abs(pilots.mean(axis=1) - 1).max() < 0.15  # each has a deviation of 0.045


def test_antennas_with_the_same_noise_have_no_weights():
    (burst,) = bursts_in(noisy(np.outer([1, 0.2j], packet(24)[1]), 20))
    assert burst.antenna_weights is None
