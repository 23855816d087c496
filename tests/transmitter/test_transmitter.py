import io

import numpy as np
import pytest

from blindlink import Transmitter, Waveform
from ofdm_link.settings.stream import StreamSettings
from ofdm_phy.standards.wifi.format import WifiFormat
from transmitter.payloads import RandomPayload
from transmitter.service import PacedStream


def test_wifi_matches_the_standards_worked_example(captures):
    expected = np.fromfile(captures / "wifi/annex-g.cf32", np.complex64)
    message = (captures / "wifi/annex-g-message.bin").read_bytes()
    samples = WifiFormat(Waveform.parse("wifi"), 36, len(message)).modulate(message, scrambler_state=0b1011101)
    in_standards_scale = samples[: len(expected)] * np.float32(52**0.5 / 64)
    np.testing.assert_allclose(in_standards_scale.view(np.float32), expected.view(np.float32), atol=5.1e-4)


def test_the_guard_is_a_cyclic_prefix_and_virtual_carriers_are_empty():
    symbols = Transmitter("hiperlan2").transmit().samples.reshape(-1, 80)
    np.testing.assert_array_equal(symbols[:, :16], symbols[:, 64:])
    assert np.abs(np.fft.fft(symbols[:, 16:])[:, [0, *range(27, 38)]]).max() < 1e-4


def test_an_empty_payload_still_gives_a_burst():
    assert [len(sent.bursts) for sent in Transmitter("hiperlan2", io.BytesIO()).transmit_all()] == [1]


def test_frames_fall_due_at_the_set_fraction_of_the_sample_rate():
    stream = PacedStream(StreamSettings(id="a", pace=0.001), RandomPayload(0))
    start_s = stream.due_s
    samples = sum(stream.next_frame().samples.size for _ in range(3))
    assert stream.due_s - start_s == pytest.approx(samples / 20e3, abs=0.5)


def test_a_new_waveform_closes_the_epoch():
    stream = PacedStream(StreamSettings(id="a"), RandomPayload(0))
    first = stream.next_frame()
    stream.settings = stream.settings.replace(waveform="precoded")
    closing = stream.next_frame()
    opening = stream.next_frame()
    assert (closing.epoch, closing.sequence, closing.last, closing.waveform.name) == (first.epoch, 1, True, "hiperlan2")
    assert (opening.sequence, opening.first_sample, opening.waveform.name) == (0, 0, "precoded")
    assert opening.epoch != first.epoch
