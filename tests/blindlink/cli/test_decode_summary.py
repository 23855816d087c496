import json

import numpy as np
import pytest

from blindlink import Waveform
from ofdm_phy.packets import with_crc
from ofdm_phy.standards.wifi.format import WifiFormat
from tests.support.signals import noise


def test_a_false_header_does_not_spoil_the_snr(cli, tmp_path):
    wifi = Waveform.parse("wifi")
    real = WifiFormat(wifi, 12, 300).modulate(with_crc(bytes(296)))
    false = WifiFormat(wifi, 12, 300, reserved_bit=1).modulate(bytes(300))
    false[400:] = noise(len(false) - 400, 1)
    samples = np.concatenate([real, false])
    (samples + noise(len(samples), 0, 1e-3)).tofile(tmp_path / "r.cf32")
    summary = json.loads(cli("decode", tmp_path / "r.cf32", "--waveform", "wifi", "--json")[1])["summary"]
    assert (summary["packets"], summary["snr_db"]) == (1, pytest.approx(30, abs=1.5))
