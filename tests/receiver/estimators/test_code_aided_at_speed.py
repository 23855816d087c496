import numpy as np
import pytest

from blindlink import Receiver, Transmitter, Waveform
from ofdm_phy.formats import burst_format
from receiver.estimators.code_aided.leakage import doppler_leakage, doppler_leakage_share
from tests.support.estimates import assert_close
from tests.support.signals import link_frames, link_samples, noise, receive_all, score_frames, totals

TELEVISION = {"constellation": "64qam", "code": "2/3"}
WIFI_P = {"name": "wifi-p", "constellation": "16qam", "packet_bytes": 1500}


def tallies(waveform, frames, **channel):
    return totals(score_frames(Receiver(waveform, sync="blind"), link_frames(waveform, frames, seed=5, **channel)))


@pytest.mark.parametrize(
    ("waveform", "frames", "channel"),
    [
        (WIFI_P, 8, {"profile": "hiperlan2-b", "doppler_hz": 1200, "snr_db": 25}),
        (WIFI_P, 8, {"profile": "v2v-highway-nlos", "doppler_hz": 886, "snr_db": 25}),
        ({**WIFI_P, "constellation": "64qam", "code": "2/3"}, 5, {"doppler_hz": 600, "snr_db": 30}),
        ({"name": "hiperlan2", "code": "1/2"}, 8, {"profile": "hiperlan2-b", "doppler_hz": 800, "snr_db": 16}),
        ({"name": "anchored-2k"}, 40, {"profile": "cost207-tu6", "doppler_hz": 600, "snr_db": 16}),
        ({"name": "anchored-64"}, 8, {"profile": "hiperlan2-b", "doppler_hz": 800, "snr_db": 16}),
    ],
    ids=str,
)
def test_few_packets_are_lost_that_the_known_channel_gets(waveform, frames, channel):
    tally = tallies(waveform, frames, **channel)
    assert tally["code-aided"].packets_good > 0.9 * tally["known-channel"].packets_good > 10


@pytest.mark.parametrize(("name", "doppler_hz", "frames"), [("dvbt", 400, 6), ("dvbt-8k", 100, 3)])
def test_cancelling_the_leakage_beats_the_known_channel(name, doppler_hz, frames):
    """At f T = 0.09 the leakage is 19 dB down, and 64-QAM at rate 2/3 needs more on a fading channel."""
    waveform = Waveform.parse({"name": name, **TELEVISION})
    tally = tallies(waveform, frames, profile="cost207-tu6", doppler_hz=doppler_hz, snr_db=30)
    sent = frames * burst_format(waveform).packets_per_burst
    assert tally["known-channel"].packets_good < 0.7 * sent
    assert tally["code-aided"].packets_good > 0.93 * sent


@pytest.mark.parametrize("shift_samples", [0, -5, 3])
def test_the_leakage_is_that_of_a_gain_that_ramps_over_the_window(shift_samples):
    waveform = Waveform.parse({"name": "hiperlan2", "burst_symbols": 12, "window_advance_samples": 4})
    form = burst_format(waveform)
    sent = Transmitter(waveform).transmit(1).samples
    slope = 1e-3 + 2e-3j
    undo_shift = np.exp(-2j * np.pi * shift_samples * form.modem.carriers / 64)
    cells = form.modem.demodulate(sent, form.body_starts)
    starts = form.body_starts + shift_samples
    ramped = form.modem.demodulate(np.complex64(sent * slope * np.arange(sent.shape[1])), starts) * undo_shift
    expected = ramped - slope * form.modem.window_centres(starts)[:, None, None] * cells
    changes = np.full(cells.shape, 64 * slope, np.complex64)
    assert_close(doppler_leakage(changes, cells[:, 0], waveform, shift_samples), expected, 1e-3)


def test_the_leakages_share_is_what_the_emulator_leaves():
    waveform = Waveform.parse("anchored-2k")
    frames = link_frames(waveform, 30, profile="cost207-tu", doppler_hz=400, snr_db=100)
    scores = [each for each in score_frames(Receiver(waveform), frames) if each.estimator == "known-channel"]
    clean = receive_all(Receiver(waveform), link_samples(waveform, 30, profile="none", snr_db=100))
    expected = np.array([score.true_channel * each.burst.received for score, each in zip(scores, clean, strict=True)])
    leaked = np.array([score.reception.burst.received for score in scores]) - expected
    share = doppler_leakage_share(waveform, 400 * waveform.symbol_samples / waveform.sample_rate_hz)
    assert np.var(leaked) / np.var(expected) == pytest.approx(share, rel=0.2)


@pytest.mark.parametrize(
    "waveform",
    [{"name": "dvbt", "code": "7/8"}, {"name": "wifi", "code": "3/4"}, {"name": "hiperlan2", "code": "2/3"}],
    ids=str,
)
def test_segments_of_a_word_decode_and_encode_as_the_whole_word_does(waveform):
    word = burst_format(Waveform.parse(waveform)).words[-1]
    points = word.encode(np.random.default_rng(0).integers(0, 2, word.info_bits, np.uint8))
    edges = (0, 1, 3, 4)
    for first, end, segment in zip(edges[:-1], edges[1:], word.segments(edges), strict=True):
        own = points[first:end]
        decoded = segment.encode(segment.decode(own + noise(own.shape, first, 0.01), np.ones(own.shape, np.float32)))
        is_coded = word.alphabet[first:end] == word.alphabet.max()
        np.testing.assert_allclose(decoded[is_coded], own[is_coded], atol=1e-6)


def test_a_carrier_offset_is_held_through_fast_fading():
    """Jakes's correlation turns negative at longer lags, which must not pass for half a turn of offset."""
    channel = {"profile": "cost207-tu6", "doppler_hz": 400, "carrier_offset_hz": 1000, "snr_db": 30}
    receptions = receive_all(Receiver("dvbt", "pilot-wiener", sync="blind"), link_samples("dvbt", 16, **channel))
    assert [each.burst.carrier_offset_hz for each in receptions] == pytest.approx([1000] * 16, abs=100)
