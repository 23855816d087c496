"""Fields of 802.11's SIGNAL and of DVB-T's TPS that our own transmitter never sets."""

import json
import struct

import numpy as np
import pytest

from blindlink import Receiver, Waveform
from ofdm_phy.packets import with_crc
from ofdm_phy.standards.dvbt import signalling
from ofdm_phy.standards.wifi.format import WifiFormat
from ofdm_phy.standards.wifi.presets import WIFI_RATES_MBPS
from tests.support.signals import good_payloads, link_samples, noise, receive_all

WIFI = Waveform.parse("wifi")
PSDU = with_crc(bytes(range(96)))


def every_rate(reserved_bit=0, psdu=PSDU):
    samples = np.concatenate([WifiFormat(WIFI, rate, 100, reserved_bit).modulate(psdu) for rate in WIFI_RATES_MBPS])
    return samples + noise(len(samples), 0, 1e-3)


def pcap_rates_mbps(data):
    offset = 24
    while offset < len(data):
        size, _, _, _, header_bytes, present = struct.unpack_from("<IIBBHI", data, offset + 8)
        assert data[offset + 16 + header_bytes : offset + 16 + size] == PSDU
        yield data[offset + 25] / 2 if present & 0b100 else None
        offset += 16 + size


@pytest.mark.parametrize(  # IEEE 802.11, clause 17: the modulation-dependent parameters
    ("clock_hz", "rates_mbps"),
    [
        (20e6, [6, 9, 12, 18, 24, 36, 48, 54]),
        (20.0004e6, [6, 9, 12, 18, 24, 36, 48, 54]),
        (10e6, [3, 4.5, 6, 9, 12, 18, 24, 27]),
        (5e6, [1.5, 2.25, 3, 4.5, 6, 9, 12, 13.5]),
    ],
)
def test_rates_scale_with_the_clock(cli, tmp_path, clock_hz, rates_mbps):
    every_rate().tofile(tmp_path / "r.cf32")
    options = ["--waveform", "wifi", "--set", f"sample_rate_hz={clock_hz}", "--output", tmp_path / "pcap", "--json"]
    packets = json.loads(cli("decode", tmp_path / "r.cf32", *options)[1])["packets"]
    assert [repr(packet["rate_mbps"]) for packet in packets] == list(map(repr, rates_mbps))
    assert list(pcap_rates_mbps((tmp_path / "pcap").read_bytes())) == [None if r == 2.25 else r for r in rates_mbps]


@pytest.mark.parametrize("estimator", ["training", "finite-alphabet", "code-aided"])
def test_the_reserved_bit_is_ignored(estimator):
    assert not np.allclose(every_rate(1)[320:400], every_rate(0)[320:400])
    assert good_payloads(receive_all(Receiver("wifi", estimator), every_rate(1))) == [PSDU] * 8


def test_a_misread_signal_field_with_the_reserved_bit_gives_no_packet():
    receiver = Receiver("wifi")
    assert not any(each.packets for each in receive_all(receiver, every_rate(1, psdu=bytes(range(100)))))
    assert receiver.synchroniser.counts == {"detected": 8, "bad_signal": 8}


@pytest.mark.parametrize(("bit", "cause"), [(27, "in-depth interleaver"), (28, "hierarchical"), (29, "hierarchical")])
@pytest.mark.parametrize("name", ["dvbt", "dvbt-8k"])
def test_a_dvbt_mode_that_is_not_received_is_named(cli, tmp_path, monkeypatch, bit, cause, name):
    """`bit` is numbered as in EN 300 744. The BCH code is linear, so adding one of its words keeps the block valid."""
    word = 1 << 67 - bit
    word |= signalling._remainder(f"{word:b}")
    turned = np.bitwise_xor.accumulate(np.array(list(f"{word:068b}"), np.uint8))
    plain = signalling.signs
    monkeypatch.setattr(signalling, "signs", lambda *arguments: plain(*arguments) ^ turned)
    link_samples(name, 4, profile="none").tofile(tmp_path / "r.cf32")
    status, _, err = cli("decode", tmp_path / "r.cf32", "--waveform", "dvbt")
    assert status == 1
    assert cause in " ".join(err.split())
