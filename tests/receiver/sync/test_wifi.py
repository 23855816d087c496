import hashlib
import json

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from blindlink import Receiver, Waveform
from ofdm_phy.packets import with_crc
from ofdm_phy.standards.wifi.format import WifiFormat
from ofdm_phy.standards.wifi.presets import WIFI_RATES_MBPS
from receiver.scoring.tally import decibels
from tests.support.signals import good_payloads, noise, receive_all, run_link

ESTIMATORS = ["training", "finite-alphabet"]
BACK_TO_BACK = Waveform.parse({"name": "wifi", "gap_samples": 0})


def packet(rate_mbps, length, seed=0):
    psdu = with_crc(np.random.default_rng(seed).bytes(length - 4))
    return psdu, WifiFormat(BACK_TO_BACK, rate_mbps, length).modulate(psdu)


def on_air(samples, snr_db=35, offset_hz=0.0, dc=0.0):
    turned = samples * np.exp(2j * np.pi * offset_hz / 20e6 * np.arange(len(samples)))
    return turned + dc + noise(len(samples), 9, 10 ** (-snr_db / 10))


def decode(samples, estimator=None):
    return good_payloads(receive_all(Receiver("wifi", estimator), samples))


@pytest.mark.parametrize("estimator", [*ESTIMATORS, "code-aided"])
def test_all_130_real_packets(captures, cli, estimator):
    found = 0
    for name, expected in json.loads((captures / "wifi/expected.json").read_text()).items():
        status, out, _ = cli(
            "decode", captures / "wifi" / name, "--waveform", "wifi", "--estimator", estimator, "--json"
        )
        packets = json.loads(out)["packets"]
        assert status == 0
        assert [(p["sha256"], p["rate_mbps"], p["crc_ok"]) for p in packets] == [
            (p["psdu_sha256"], p["rate_mbps"], True) for p in expected["packets"]
        ]
        assert all(
            abs(a["start_sample"] - b["start_sample"]) <= 2 for a, b in zip(packets, expected["packets"], strict=True)
        )
        found += len(packets)
    assert found == 130


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_standards_worked_example(captures, cli, estimator):
    _, out, _ = cli("decode", captures / "wifi/annex-g.cf32", "--waveform", "wifi", "--estimator", estimator, "--json")
    digest = hashlib.sha256((captures / "wifi/annex-g-message.bin").read_bytes()).hexdigest()
    # The FCS printed in the standard is wrong.
    (listed,) = json.loads(out)["packets"]
    expected = {"start_sample": 0, "length": 100, "crc_ok": False, "sha256": digest, "rate_mbps": 36}
    assert listed == expected | {"snr_db": pytest.approx(50, abs=10), "carrier_offset_hz": pytest.approx(0, abs=100)}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("offset_hz", [-500e3, -312.5e3, -90e3, 0, 40e3, 156e3, 500e3])
def test_every_rate_back_to_back_with_carrier_offset_and_dc(estimator, offset_hz):
    psdus, samples = zip(*(packet(rate, 60 + 9 * rate, rate) for rate in WIFI_RATES_MBPS), strict=True)
    assert decode(on_air(np.concatenate(samples), offset_hz=offset_hz, dc=0.5 - 0.4j), estimator) == list(psdus)


@pytest.mark.parametrize("rate_mbps", [6, 54])
@pytest.mark.parametrize("drift_samples", [-10, 5])
def test_clock_drift_over_the_longest_packet(rate_mbps, drift_samples):
    psdu, samples = packet(rate_mbps, 4095)
    padded = np.pad(samples, (200, 125_000 - 200 - len(samples)))
    (reception,) = receive_all(Receiver("wifi"), on_air(scipy.signal.resample(padded, len(padded) + drift_samples)))
    assert good_payloads([reception]) == [psdu]
    assert reception.burst.clock_offset_ppm == pytest.approx(8 * drift_samples, abs=2)


def test_every_state_of_the_scrambler():
    psdu = packet(24, 300)[0]
    form = WifiFormat(BACK_TO_BACK, 24, 300)
    assert decode(on_air(np.concatenate([form.modulate(psdu, state) for state in range(1, 128)]))) == [psdu] * 127


def test_a_stronger_packet_that_starts_inside_another_is_received():
    _, weak = packet(24, 1500)
    psdu, strong = packet(6, 100, 1)
    assert decode(on_air(0.1 * weak + np.pad(strong, (3000, len(weak) - 3000 - len(strong))))) == [psdu]


def test_two_antennas_part_packets_that_overlap():
    (first_psdu, first), (second_psdu, second) = packet(24, 1500), packet(6, 100, 1)
    samples = np.array([[1, 1], [1, -1]]) @ [first, np.pad(second, (3000, len(first) - 3000 - len(second)))]
    receptions = receive_all(Receiver("wifi", antennas=2), samples + noise(samples.shape, 0, 1e-3))
    assert good_payloads(receptions) == [first_psdu, second_psdu]


@pytest.mark.parametrize("rate_mbps", [6, 24])
def test_a_packet_whose_preamble_lies_under_the_end_of_another_is_received(rate_mbps):
    (_, first), (psdu, second) = packet(rate_mbps, 100), packet(6, 60, 1)
    samples = np.pad(first, (0, len(second) - 240)) + np.pad(second, (len(first) - 240, 0))
    assert psdu in decode(on_air(samples))


def test_eight_bit_samples_from_a_compressing_amplifier():
    psdus, samples = zip(*(packet(rate, 400, rate) for rate in WIFI_RATES_MBPS), strict=True)
    clean = np.concatenate(samples)
    compressed = clean / (1 + np.abs(clean / 2.2) ** 4) ** 0.25  # Rapp's model, backed off by 7 dB
    assert decode(np.round(20 * on_air(compressed, offset_hz=70e3))) == list(psdus)


def test_packets_at_the_very_start_and_cut_by_the_end():
    first, head = packet(24, 100)
    _, tail = packet(6, 300)
    receiver = Receiver("wifi")
    assert good_payloads(receive_all(receiver, on_air(np.concatenate([head[20:], tail[:-400]])))) == [first]
    assert receiver.synchroniser.counts == {"detected": 2, "cut_off": 1}


def test_an_802_11n_packet_is_passed_over():
    _, mixed_mode = packet(6, 200)
    psdu, legacy = packet(18, 90)
    mixed_mode[400:560] *= 1j  # HT-SIG is BPSK on the Q axis
    pilots_only = np.fft.fft(mixed_mode[400:560].reshape(2, 80)[:, 16:]) * np.isin(np.arange(64), [7, 21, 43, 57])
    pilots = np.fft.ifft(pilots_only * (-1j - 1))  # but its pilots are not turned
    mixed_mode[400:560] += np.concatenate([pilots[:, -16:], pilots], axis=1).ravel()
    mixed_mode[560:640] = mixed_mode[16:96]  # HT-STF, then HT-LTF
    mixed_mode[640:720] = mixed_mode[176:256]
    receiver = Receiver("wifi")
    receptions = receive_all(receiver, on_air(np.concatenate([mixed_mode, legacy])))
    assert [each.packets[0].payload for each in receptions] == [psdu]
    assert receiver.synchroniser.counts["not_legacy"] == 1


def test_a_header_whose_packet_never_comes_hides_no_other():
    _, abandoned = packet(6, 4000)
    psdu, later = packet(12, 50)
    assert decode(on_air(np.concatenate([abandoned[:900], later]))) == [psdu]


@pytest.mark.parametrize("kind", ["silence", "noise", "dc", "tone"])
def test_nothing_is_found_where_nothing_is(kind):
    times = np.arange(300_000)
    samples = {"silence": 0 * times, "noise": noise(len(times), 1), "dc": 1 + 0 * times}.get(kind, np.exp(0.4j * times))
    assert not any(each.locked for each in receive_all(Receiver("wifi"), samples))


@settings(max_examples=20)
@given(st.lists(st.integers(0, 9000), max_size=10))
def test_chunking_changes_nothing(cuts):
    samples = on_air(np.concatenate([np.pad(packet(12, 120, seed)[1], (7 * seed, 99)) for seed in range(4)]), snr_db=3)
    whole, cut = (receive_all(Receiver("wifi"), samples, each) for each in ((), cuts))
    assert len(whole) == 4
    assert [each.packets for each in cut] == [each.packets for each in whole]


@pytest.mark.parametrize(("rate_mbps", "snr_db"), [(6, 3), (24, 12), (24, 35), (54, 21), (54, 35)])
@pytest.mark.parametrize("packet_bytes", [40, 1500])
def test_finite_alphabet_never_does_worse_than_training(rate_mbps, snr_db, packet_bytes):
    constellation, code = WIFI_RATES_MBPS[rate_mbps]
    waveform = {"name": "wifi", "constellation": constellation, "code": code, "packet_bytes": packet_bytes}
    taps = [{"gains": [[1, 0]]}, {"delay_ns": 130, "gains": [[0, 0.6]]}]
    tally = run_link(waveform, ESTIMATORS, 3, taps=taps, snr_db=snr_db)
    assert tally["finite-alphabet"].nmse <= tally["training"].nmse
    assert decibels(tally["training"].nmse) < 3 - snr_db


def test_bits_of_packets_that_were_never_found_are_scored():
    tally = run_link("wifi", ["training"], 3, profile="none", snr_db=-15)
    assert tally["training"].bits == tally["known-channel"].bits
    assert tally["training"].ber == pytest.approx(0.5, abs=0.01)
