import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blindlink import InputError, Receiver, Waveform
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.registry import presets
from receiver.scoring.tally import decibels
from tests.support.signals import good_payloads, link_frames, link_samples, noise, receive_all, score_frames, totals

CONTINUOUS = [name for name in presets() if name != "wifi"]
COST207 = ["--profile", "cost207-tu", "--doppler-hz", 193, "--snr-db", 20]


def blind(waveform, **options):
    return Receiver(waveform, sync="blind", **options)


@pytest.mark.parametrize(
    ("waveform", "channel", "spacings", "ppm"),
    [
        (["anchored-2k"], COST207, 3.4, 50),
        (["anchored-2k", "--set", "constellation=16qam"], COST207, -3.4, -50),
        (["mixed-psk", "--set", "mixed_psk=5"], COST207, 20.5, 50),
        (["anchored-64"], ["--profile", "hiperlan2-b"], -2.3, 50),
        (["hiperlan2"], ["--profile", "two-path", "--snr-db", 40], 0.4, -50),
        (["hiperlan2", "--set", "code=1/2"], ["--channel", "dc_db=-3", "--channel", "quantiser_bits=8"], -3.4, 50),
        (["precoded", "--set", "code=1/2"], [], -0.4, 50),
        (["sparse-pilots", "--set", "code=1/2"], [], 1.4, -50),
    ],
    ids=lambda value: value[0] if isinstance(value, list) and value else "",
)
def test_a_file_comes_back_whole_but_for_the_burst_that_the_start_cuts(cli, tmp_path, waveform, channel, spacings, ppm):
    message = tmp_path / "message"
    recording = tmp_path / "r.cf32"
    back = tmp_path / "back"
    message.write_bytes(np.random.default_rng(0).bytes(24_000))
    grid = Waveform.parse(waveform[0])
    offsets = [
        f"--channel=carrier_offset_hz={spacings * grid.sample_rate_hz / grid.fft_size}",
        f"--channel=clock_offset_ppm={ppm}",
    ]
    cli("transmit", "--waveform", *waveform, "--input", message, "--output", recording)
    cli("channel", recording, recording, "--waveform", waveform[0], *channel, *offsets, "--seed", 1)
    recording.write_bytes(recording.read_bytes()[8 * 7777 :])
    status, out, _ = cli("decode", recording, "--waveform", *waveform, "--output", back, "--json")
    assert (status, json.loads(out)["summary"]["packets_bad"]) == (0, 0)
    assert message.read_bytes().endswith(back.read_bytes())
    assert json.loads(out)["packets"][0]["start_sample"] < burst_format(grid).sample_count


@pytest.mark.parametrize("name", ["hiperlan2", "precoded", "anchored-64"])
def test_offsets_are_measured_and_the_estimate_is_scored_through_them(name):
    receiver = blind(name, antennas=2)
    offsets = {"carrier_offset_hz": 101e3, "clock_offset_ppm": -43, "delay_samples": 1234.5}
    scores = score_frames(receiver, link_frames(name, 6, antennas=2, profile="hiperlan2-a", **offsets))
    own = [score for score in scores if score.estimator == receiver.recipes[0].name]
    assert own[-1].reception.burst.carrier_offset_hz == pytest.approx(101e3, abs=60)
    assert own[-1].reception.burst.clock_offset_ppm == pytest.approx(-43, abs=3)
    assert decibels(totals(own)[own[0].estimator].nmse) < -17


@pytest.mark.parametrize("name", CONTINUOUS)
@pytest.mark.parametrize("kind", ["silence", "noise", "dc", "tone"])
def test_nothing_but_a_signal_gives_lock(name, kind):
    times = np.arange(400_000)
    receiver = blind(name)
    alone = {"silence": 0 * times, "noise": noise(len(times), 1), "dc": 1 + 0 * times}.get(kind, np.exp(0.4j * times))
    assert receive_all(receiver, alone + noise(len(times), 2, 1e-3) * (kind == "tone")) == []
    assert receiver.synchroniser.state == "searching"


@pytest.mark.parametrize("name", ["hiperlan2", "anchored-2k"])
def test_the_states_through_an_outage_and_a_long_silence(name):
    receiver = blind(name)
    bursts = np.split(link_samples(name, 9, profile="none")[0], 9)

    def state_after(*blocks):
        receptions = [each for block in blocks for each in receiver.process(block)]
        return receiver.synchroniser.state, bool(receptions) and receptions[-1].locked

    quiet = noise(len(bursts[0]), 0, 1e-3)
    assert state_after(quiet) == ("searching", False)
    assert state_after(*bursts[:4]) == ("locked", True)
    assert state_after(quiet, quiet, quiet) == ("holding", False)
    assert state_after(*bursts[4:]) == ("locked", True)
    assert receiver.synchroniser.counts["locks"] == 1
    assert state_after(np.zeros(2100 * receiver.waveform.symbol_samples + 2 * len(quiet)))[0] == "searching"


@pytest.mark.parametrize("seed", range(4))
def test_an_outage_that_hides_the_anchor_leaves_the_lock_alone(seed):
    receiver = blind("anchored-2k")
    period = receiver.waveform.symbol_samples
    samples = link_samples("anchored-2k", 10, profile="cost207-tu", snr_db=25, seed=seed)[0]
    samples[36 * period : 57 * period] = noise(21 * period, seed, 3e-3)  # the anchor is symbol 56
    receive_all(receiver, samples)
    assert receiver.synchroniser.counts["locks"] == 1


@pytest.mark.parametrize("name", ["hiperlan2", "anchored-2k"])
@pytest.mark.parametrize("slip", ["samples", "whole symbols", "whole carriers"])
def test_a_wrong_lock_is_noticed_and_left(name, slip):
    """After the last two slips the guards look as good as ever."""
    waveform = Waveform.parse(name)
    samples = link_samples(name, 14, profile="none")[0]
    before, after = np.split(samples, [len(samples) // 4])
    if slip == "whole carriers":
        after = after * np.exp(4j * np.pi / waveform.fft_size * np.arange(len(after)))
    else:
        after = after[3 * waveform.symbol_samples + (slip == "samples") * waveform.fft_size // 2 :]
    receiver = blind(name)
    receptions = receive_all(receiver, np.concatenate([before, after]))
    assert all(packet.crc_ok for each in receptions[-3:] for packet in each.packets)
    assert receiver.synchroniser.counts["locks"] == 2


@settings(max_examples=4)
@given(st.lists(st.integers(0, 120_000), max_size=8), st.sampled_from(["hiperlan2", "anchored-64"]))
def test_chunking_changes_nothing(cuts, name):
    samples = link_samples(name, 5, carrier_offset_hz=9e4, clock_offset_ppm=30, snr_db=12)[:, 999:]
    whole, cut = (receive_all(blind(name), samples, each) for each in ((), cuts))
    assert len(whole) == 4
    assert [each.packets for each in cut] == [each.packets for each in whole]


def test_a_waveform_without_a_cyclic_prefix_is_refused():
    with pytest.raises(InputError, match="needs a cyclic prefix"):
        blind({"name": "hiperlan2", "guard": "zeros"})


@pytest.mark.parametrize("waveform", ["anchored-64", "hiperlan2", "dvbt"])
def test_the_largest_samples_that_a_frame_may_hold_give_the_same_packets(waveform):
    samples = link_samples(waveform, 4, snr_db=30, carrier_offset_hz=2000, seed=3)[:, 37:]
    plain, loud = (
        good_payloads(receive_all(Receiver(waveform, sync="blind"), samples * np.float32(gain)))
        for gain in (1, 2.0**37)
    )
    assert plain
    assert loud == plain
