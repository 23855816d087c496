"""What air and radios do, on short signals of each continuous kind, with nothing set in the receiver."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blindlink import Channel, ChannelSettings, Receiver, Waveform
from ofdm_phy.formats import burst_format
from receiver.scoring.tally import decibels
from tests.support.signals import good_payloads, link_frames, link_samples, noise, receive_all, score_frames, totals

DVBT = Waveform.parse({"name": "dvbt", "constellation": "16qam", "guard_samples": 256})
ANCHORED = Waveform.parse("anchored-2k")
HIPERLAN2 = Waveform.parse({"name": "hiperlan2", "code": "1/2", "constellation": "16qam"})
FRAMES = {DVBT: 4, ANCHORED: 10, HIPERLAN2: 8}
each_waveform = pytest.mark.parametrize("waveform", FRAMES, ids=lambda waveform: waveform.name)


@functools.cache
def clean(waveform):
    return link_samples(waveform, FRAMES[waveform], profile="none", snr_db=None)


@functools.cache
def sent_payloads(waveform):
    return set(good_payloads(receive_all(Receiver(waveform), clean(waveform))))


def receive(waveform, samples, snr_db=20, sync="blind", cuts=()):
    noisy = samples + noise(samples.shape, 1, 10 ** (-snr_db / 10))
    return receive_all(Receiver(waveform, antennas=len(samples), sync=sync), noisy, cuts)


def bursts_lost(waveform, receptions):
    missing = sent_payloads(waveform) - set(good_payloads(receptions))
    return len(missing) / burst_format(waveform).packets_per_burst


def impaired(waveform, **channel):
    settings = ChannelSettings(profile="none", snr_db=None, **channel)
    return Channel(settings, waveform.sample_rate_hz).process(clean(waveform), last=True).samples


def with_echo(samples, delay_samples, level_db):
    gain = 1j * 10 ** (level_db / 20)
    tail = ((0, 0), (0, delay_samples))
    return (np.pad(samples, tail) + gain * np.roll(np.pad(samples, tail), delay_samples)) / np.hypot(1, abs(gain))


@each_waveform
@pytest.mark.parametrize("level_db", [-12, 0, 8])
def test_an_echo_at_the_end_of_the_guard_loses_nothing(waveform, level_db):
    samples = with_echo(clean(waveform), int(0.95 * waveform.guard_samples), level_db)
    assert bursts_lost(waveform, receive(waveform, samples)) == 0


@pytest.mark.parametrize("sync", ["frames", "blind"])
def test_the_estimate_is_scored_through_a_moved_window_and_two_clusters_let_little_noise_in(sync):
    """One interval over both paths would pass a quarter of the noise of each symbol, which is -26 dB here."""
    taps = [{"gains": [[0.8, 0]]}, {"delay_samples": 486, "gains": [[0, 0.6]]}]
    scores = score_frames(Receiver(ANCHORED, sync=sync), link_frames(ANCHORED, 8, taps=taps, snr_db=20))
    last = [score for score in scores if score.estimator == "code-aided" and score.reception][-3:]
    assert all(score.reception.burst.window_shift_samples for score in last)
    assert decibels(totals(last)["code-aided"].nmse) < -36
    assert totals(scores)["known-channel"].bit_errors == 0


@pytest.mark.parametrize("level_db", [-4, 4])
def test_an_echo_that_arrives_is_followed(level_db):
    samples = link_samples(ANCHORED, 32, profile="none", snr_db=None)
    arrived = samples + 10 ** (level_db / 20) * np.roll(samples, 450) * (np.arange(samples.shape[1]) > 100_000)
    receptions = receive(ANCHORED, arrived, snr_db=25)
    assert all(each.fit.evm < 0.08 for each in receptions[-4:-1])  # noise alone gives 0.05


@each_waveform
@pytest.mark.parametrize(
    ("channel", "lost"),
    [
        ({"tone_db": 0, "tone_hz": 1.2345e6}, 2),  # before it is found
        ({"impulse_db": 30, "impulse_samples": 2, "impulses_per_second": 2000}, 0),
        ({"phase_noise_hz": 60}, 2),  # before it is told from fading
        ({"iq_gain_db": 4, "iq_phase_deg": 25, "carrier_offset_hz": 3000}, 0),
        ({"gain_step_db": -5, "gain_steps_per_second": 150}, 0.5),  # in the symbols that hold a step
    ],
    ids=["tone", "impulses", "phase noise", "iq", "gain steps"],
)
def test_interference_and_a_cheap_radio_lose_next_to_nothing(waveform, channel, lost):
    assert bursts_lost(waveform, receive(waveform, impaired(waveform, **channel))) <= lost


@each_waveform
def test_a_narrowband_signal_is_weighed_down(waveform):
    count = clean(waveform).shape[1]
    band = np.fft.ifft(np.fft.fft(noise(count, 2)) * (abs(np.fft.fftfreq(count) - 0.1) < 0.005)) * 10**0.5
    receptions = receive(waveform, clean(waveform) + band)
    assert bursts_lost(waveform, receptions) <= 1
    noisiest = receptions[-2].noise_weights.mean(axis=(0, 1)).argmin()
    assert waveform.active_carriers()[noisiest] / waveform.fft_size == pytest.approx(0.1, abs=0.012)


@each_waveform
@pytest.mark.parametrize("noise_db", [None, 20])
def test_a_dead_or_noisy_antenna_does_no_harm(waveform, noise_db):
    other = noise(clean(waveform).shape, 3, 0 if noise_db is None else 10 ** (noise_db / 10))
    samples = np.concatenate([other, clean(waveform) + noise(other.shape, 1, 0.03)])
    receptions = receive_all(Receiver(waveform, antennas=2, sync="blind"), samples)
    assert bursts_lost(waveform, receptions) == 0


@each_waveform
@pytest.mark.parametrize("symbols", [1, 2.6])
def test_dropped_samples_cost_a_few_bursts_and_part_of_a_dvbt_frame(waveform, symbols):
    start = int(0.4 * clean(waveform).shape[1])
    samples = np.delete(clean(waveform), slice(start, start + int(symbols * waveform.symbol_samples)), axis=1)
    receptions = receive(waveform, samples)
    assert bursts_lost(waveform, receptions) <= (0.3 if waveform is DVBT else 3)
    assert sum(each.burst.repairs.follows_a_drop for each in receptions) == 1
    payloads = good_payloads(receptions)
    assert len(set(payloads)) == len(payloads)


@settings(max_examples=3)
@given(st.lists(st.integers(0, 600_000), max_size=8))
def test_chunking_changes_nothing_through_an_echo_impulses_and_a_drop(cuts):
    samples = with_echo(impaired(DVBT, impulse_db=25), 240, -5)
    samples = np.delete(samples, slice(250_000, 253_000), axis=1)
    whole, cut = (receive(DVBT, samples, cuts=each) for each in ((), cuts))
    assert [each.packets for each in cut] == [each.packets for each in whole]


def test_dvbt_in_a_wideband_recording_survives_a_neighbour_30_db_stronger(cli, tmp_path):
    """Channels are 8 MHz apart, and each fills 7.61 MHz."""
    own = np.fft.fft(clean(DVBT)[0])
    half = len(own) // 2
    spectrum = np.concatenate([own[:half], np.zeros(2 * len(own)), own[half:]])
    beside = abs(np.fft.fftfreq(len(spectrum), 7 / 192) - 8) < 7.61 / 2
    spectrum += beside * noise(len(spectrum), 4, 1000 * np.sum(abs(own) ** 2) / beside.sum())
    np.fft.ifft(spectrum).astype(np.complex64).tofile(tmp_path / "wide.cf32")
    options = ("--waveform", "dvbt", "--sample-rate", 3 * DVBT.sample_rate_hz, "--output", tmp_path / "out.ts")
    assert cli("decode", tmp_path / "wide.cf32", *options)[0] == 0
    assert (tmp_path / "out.ts").stat().st_size / 188 > 0.98 * len(sent_payloads(DVBT))


@pytest.mark.parametrize("level_db", [-10, 10])
def test_an_echo_under_the_noise_is_found_in_the_first_burst(level_db):
    """Left out of the estimate, it would put the NMSE at -10 dB."""
    taps = [{"gains": [[1, 0]]}, {"delay_samples": 486, "gains": [[0, 10 ** (level_db / 20)]]}]
    scores = score_frames(Receiver(ANCHORED, sync="blind"), link_frames(ANCHORED, 4, taps=taps, snr_db=5))
    assert decibels(totals(scores)["code-aided"].nmse) < -22


def test_the_truth_holds_what_an_iq_imbalance_does_to_the_signal_itself():
    frames = link_frames(HIPERLAN2, 3, profile="none", snr_db=30, iq_gain_db=2, iq_phase_deg=10)
    assert decibels(totals(score_frames(Receiver(HIPERLAN2), frames))["code-aided"].nmse) < -35


def test_a_strong_tone_spoils_no_search_in_the_moment_before_it_is_found():
    receptions = receive(DVBT, impaired(DVBT, tone_db=40)[:, : (2 * 68 + 1) * 2304])
    assert len(good_payloads(receptions)) > 100  # the second frame has 126


def test_the_bound_opens_its_window_for_the_latest_echo_that_a_wifi_guard_holds():
    waveform = {"name": "wifi", "constellation": "64qam", "code": "3/4"}
    taps = [{"gains": [[0.3, 0]]}, {"delay_samples": 15, "gains": [[0, 0.95]]}]
    scores = score_frames(Receiver(waveform), link_frames(waveform, 1, taps=taps, snr_db=40))
    assert max(score.tally.evm for score in scores if score.estimator == "known-channel") < 0.02  # noise gives 0.01
