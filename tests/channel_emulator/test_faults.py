"""Impulses, gain steps and dropped samples, and the truth that goes with them."""

import dataclasses
import json

import numpy as np
import pytest

from blindlink import Channel, ChannelSettings, InputError, Receiver
from ofdm_link.recordings import open_recording
from ofdm_link.settings.stream import StreamSettings
from ofdm_link.transport.frames import FrameError
from ofdm_link.truth import open_truth, seal_channel
from receiver.control import rules, state_file
from receiver.control.views import view_stream
from tests.support.signals import link_frames, noise, score_frames, totals

RATE_HZ = 1e6
COUNT = 400_000
ALL = {"impulse_db": 10, "impulses_per_second": 9000, "impulse_samples": 40, "gain_step_db": -3}
ALL |= {"gain_steps_per_second": 5000, "drop_samples": 300, "drops_per_second": 1000}


def channel_of(**fields):
    return Channel(ChannelSettings.parse({"profile": "none", "snr_db": None, **fields}), RATE_HZ, signal_power=1)


def through(signal, **fields):
    return channel_of(**fields).process(signal, last=True).samples


def test_impulses_have_their_power_and_cover_what_poisson_says():
    first, second = through(np.zeros(COUNT), impulse_db=20, impulse_samples=10, impulses_per_second=20e3, antennas=2)
    is_hit = first != 0
    assert is_hit.mean() == pytest.approx(1 - np.exp(-0.2), rel=0.04)
    assert np.mean(np.abs(first[is_hit]) ** 2) == pytest.approx(100, rel=0.02)
    assert np.array_equal(is_hit, second != 0)
    assert abs(np.vdot(first, second)) < 0.02 * np.vdot(first, first).real


def test_the_gain_steps_to_and_fro_at_its_rate_and_scales_the_noise_too():
    (gains,) = through(np.ones(COUNT), gain_step_db=-20, gain_steps_per_second=5000).real
    np.testing.assert_allclose(np.unique(gains), [0.1, 1], rtol=1e-6)
    assert np.count_nonzero(np.diff(gains)) == pytest.approx(2000, rel=0.07)
    stepped = through(np.zeros(COUNT), snr_db=0, gain_step_db=-20, gain_steps_per_second=5000)
    np.testing.assert_allclose(stepped, gains * through(np.zeros(COUNT), snr_db=0), rtol=1e-5)


def test_drops_cut_out_whole_runs_and_leave_no_jump_in_the_numbers():
    channel = channel_of(drop_samples=50, drops_per_second=1000)
    outputs = [channel.process(piece) for piece in np.split(np.arange(COUNT), 100)]
    lengths = [each.samples.shape[1] for each in outputs]
    assert [each.first_sample for each in outputs] == [0, *np.cumsum(lengths)[:-1]]
    missing = np.diff(np.concatenate([each.samples[0].real for each in outputs])) - 1
    assert missing[missing > 0].min() == 50
    assert 1 - sum(lengths) / COUNT == pytest.approx(1 - np.exp(-0.05), rel=0.15)
    channel.configure(channel.settings.replace(drop_samples=0))
    assert channel.process(np.ones(10)).first_sample == COUNT


@pytest.mark.parametrize("seed", range(3))
def test_any_cut_into_calls_gives_the_same_samples(seed):
    signal = noise(20_000, 1)
    cuts = np.sort(np.random.default_rng(seed).integers(len(signal), size=150))
    fields = {**ALL, "snr_db": 10, "antennas": 2, "seed": seed}
    channel = channel_of(**fields)
    pieces = [channel.process(piece).samples for piece in np.split(signal, [0, *cuts, cuts[-1]])]
    np.testing.assert_allclose(np.concatenate(pieces, axis=1), through(signal, **fields), atol=1e-5)


def test_the_sealed_truth_gives_every_received_sample():
    fields = {**ALL, "impulse_db": None, "profile": "flat", "doppler_hz": 20, "carrier_offset_hz": 1234}
    channel = channel_of(**fields)
    signal = noise(30_000, 2)
    for block in np.split(signal, 120):
        faded = channel.process(block)
        expected = [np.empty(0)]
        for piece in open_truth([seal_channel(faded.channel)], 1).channel.pieces():
            numbers = np.arange(piece.first_sample, piece.end_sample)
            assert piece.first_sample == faded.first_sample + sum(map(len, expected))
            cycles = piece.carrier_cycles + piece.carrier_rate * (numbers - piece.first_sample)
            gains = np.interp(numbers, piece.knots, piece.gains[:, 0, 0]) * np.exp(2j * np.pi * cycles)
            expected.append(gains * signal[piece.source_of(numbers).astype(int)])
        np.testing.assert_allclose(faded.samples[0], np.concatenate(expected), atol=1e-4)


@pytest.mark.parametrize("drops", [[[5, 3]], [[-1, 3]], [[5, 101]], [[5, 9], [8, 12]]])
def test_a_truth_with_impossible_drops_is_refused(drops):
    truth = dataclasses.replace(channel_of().process(np.ones(100)).channel, drops=np.array(drops))
    with pytest.raises(FrameError, match="drops"):
        open_truth([seal_channel(truth)], 1)


@pytest.mark.parametrize("drop_samples", [3, 200, 50_000])
def test_the_bound_loses_only_the_symbols_that_a_fault_touches(drop_samples):
    faults = {"drop_samples": drop_samples, "drops_per_second": 400, "gain_step_db": 6, "gain_steps_per_second": 1000}
    frames = list(link_frames("hiperlan2", 6, profile="none", snr_db=30, carrier_offset_hz=3e3, **faults))
    drops = np.concatenate([truth.channel.drops for _, _, truth in frames])
    bound = totals(score_frames(Receiver("hiperlan2", "training"), frames))["known-channel"]
    touched_symbols = np.diff(drops).sum() / 80 + 2 * len(drops)
    assert len(drops)
    assert bound.ber <= 0.52 * touched_symbols / (6 * 500)


def test_the_true_response_has_the_gain_of_each_symbol():
    frames = link_frames("hiperlan2", 4, profile="none", snr_db=None, gain_step_db=6.02, gain_steps_per_second=500)
    scores = score_frames(Receiver("hiperlan2", "training"), frames)
    gains = np.concatenate([np.abs(each.true_channel[:, 0, 0]) for each in scores])
    is_level = np.isclose(gains, 1, atol=1e-3) | np.isclose(gains, 2, atol=1e-3)
    assert 0.99 < is_level.mean() < 1
    assert (gains.min(), gains.max()) == pytest.approx((1, 2), abs=1e-3)


def test_a_rate_is_limited_only_while_its_fault_is_on():
    Channel(ChannelSettings(doppler_hz=0), 1000)
    with pytest.raises(InputError, match="drops_per_second exceeds the limit of 1 at 1000 samples a second"):
        Channel(ChannelSettings(doppler_hz=0, drop_samples=5), 1000)


@pytest.mark.parametrize("fault", [{"phase_noise_hz": 10}, {"gain_step_db": 3}, {"drop_samples": 10}])
def test_faults_turn_the_synchroniser_on_where_it_can_run_and_nobody_chose(fault):
    padded = {"name": "hiperlan2", "guard": "zeros"}
    assert StreamSettings(id="a", channel=fault).sync == "blind"
    assert StreamSettings(id="a", channel=fault, sync="frames").sync == "frames"
    assert StreamSettings(id="a", channel=fault, waveform=padded).sync == "frames"
    assert rules.with_channel(StreamSettings(id="a"), fault).sync == "blind"
    assert rules.with_channel(StreamSettings(id="a", waveform=padded), fault).sync == "frames"
    assert rules.with_channel(StreamSettings(id="a", channel=fault, sync="frames"), {"snr_db": 3}).sync == "frames"


def test_changes_stored_when_phase_noise_implied_nothing_are_kept(tmp_path):
    now = StreamSettings(id="a", channel={"phase_noise_hz": 10})
    then = now.replace(sync="frames")
    state_file.save(tmp_path / "state", state_file.State(configured=[then], streams=[then.replace(pace=0.5)]))
    assert state_file.restore(tmp_path / "state", [now]) == [now.replace(pace=0.5)]


def test_unused_fields_are_not_stored_but_a_reply_has_them_all():
    stream = StreamSettings(id="a", channel={"drop_samples": 7})
    stored = json.loads(stream.model_dump_json())["channel"]
    assert stored.keys() & ALL.keys() == {"drop_samples"}
    assert (
        json.loads(view_stream(stream, {}).model_dump_json())["channel"].keys() == ChannelSettings.model_fields.keys()
    )


def test_the_command_drops_what_the_class_does_and_moves_the_annotations(cli, tmp_path):
    signal = (np.arange(1, 50_001) + 1j).astype(np.complex64)
    signal.tofile(tmp_path / "in.sigmf-data")
    meta = {
        "global": {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:sample_rate": RATE_HZ},
        "captures": [{"core:sample_start": 0}, {"core:sample_start": 30_000, "core:global_index": 30_500}],
        "annotations": [{"core:sample_start": 40_000}],
    }
    (tmp_path / "in.sigmf-meta").write_text(json.dumps(meta))
    options = ["--profile=none", "--snr-db=inf", "--channel=drop_samples=20", "--channel=drops_per_second=500"]
    assert cli("channel", tmp_path / "in.sigmf-meta", tmp_path / "out.sigmf-meta", *options)[0] == 0
    output = open_recording(tmp_path / "out.sigmf-meta", None)
    (samples,) = np.concatenate(list(output.blocks()), axis=1)
    np.testing.assert_allclose(samples, through(signal, drop_samples=20, drops_per_second=500)[0], atol=0.02)
    assert samples[output.metadata.annotations[0]["core:sample_start"]].real == pytest.approx(40_001)
    ((next_sample, missing_samples),) = output.metadata.gaps()
    assert (samples[next_sample].real, missing_samples) == (pytest.approx(30_001), 500)
