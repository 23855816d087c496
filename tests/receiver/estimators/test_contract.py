"""What every registered estimator promises."""

import functools
import gc
import itertools
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blindlink import Receiver, Waveform
from ofdm_link.truth import Truth
from ofdm_phy.formats import burst_format
from receiver.estimators.registry import estimators
from receiver.scoring.tally import decibels
from tests.support.signals import good_payloads, link_frames, noise, receive_all, score_frames, totals

pytestmark = pytest.mark.parametrize("name", estimators())
FRAMES = 8


def new_receiver(name, spare_antennas=0):
    kind = estimators()[name]
    return Receiver(kind.home_waveform, name, antennas=kind.min_antennas + spare_antennas)


def run_on(name):
    return burst_format(new_receiver(name).waveform).run_on_bursts


@functools.cache
def frames_for(name, spare_antennas=0):
    receiver = new_receiver(name, spare_antennas)
    count = FRAMES + 3 * run_on(name)
    return list(link_frames(receiver.waveform, count, antennas=receiver.antennas, snr_db=30, seed=3))


def samples_for(name, frame_count):
    return np.concatenate([samples for samples, _, _ in frames_for(name)[:frame_count]], axis=1)


def assert_converged(name, scores):
    own = [score for score in scores if score.estimator == name]
    own = own[: len(own) - run_on(name)]
    tally = totals(own[-len(own) // 4 :])[name]
    assert decibels(tally.nmse) < -15
    assert tally.locked_bursts == tally.bursts
    assert tally.ber < 0.01


@pytest.mark.parametrize("spare_antennas", [0, 1])
def test_converges_and_answers_for_every_burst(name, spare_antennas):
    frames = frames_for(name, spare_antennas)
    scores = score_frames(new_receiver(name, spare_antennas), frames)
    assert_converged(name, scores)
    sent = [burst.first_sample for _, _, truth in frames for burst in truth.bursts]
    assert [score.first_sample for score in scores if score.estimator == name and score.reception] == sent


@settings(max_examples=4)
@given(shares=st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_chunking_changes_nothing(name, shares):
    samples = samples_for(name, 3)
    cuts = [int(share * samples.shape[1]) for share in shares]
    whole = receive_all(new_receiver(name), samples)
    cut = receive_all(new_receiver(name), samples, cuts)
    assert [each.data for each in cut] == [each.data for each in whole]
    np.testing.assert_array_equal(cut[-1].channel, whole[-1].channel)


@pytest.mark.parametrize("filler", ["silence", "noise", "dc", "tone"])
def test_no_lock_without_a_signal_and_lock_when_it_returns(name, filler):
    frames = list(frames_for(name))
    for index in range(1, 4 + run_on(name)):
        samples, first_sample, truth = frames[index]
        times = first_sample + np.arange(samples.shape[1]) + np.zeros_like(samples.real)
        fillers = {"silence": 0 * times, "noise": noise(samples.shape, index), "dc": 1 + 0 * times}
        frames[index] = (
            fillers.get(filler, np.exp(2j * np.pi * 5 / 64 * times)).astype(np.complex64),
            first_sample,
            truth,
        )
    scores = score_frames(new_receiver(name), frames)
    within = [s for s in scores if s.estimator == name and frames[1][1] <= s.first_sample < frames[3][1]]
    assert within
    assert not any(score.tally.locked_bursts for score in within)
    assert totals(within)[name].ber == pytest.approx(0.5, abs=0.02)
    assert_converged(name, scores)


def test_survives_a_gap(name):
    frames = frames_for(name)
    samples, first_sample, truth = frames[3]
    joined_late = (samples[:, 1234:], first_sample + 1234, Truth(truth.bursts[1:], truth.channel))
    assert_converged(name, score_frames(new_receiver(name), [*frames[:2], joined_late, *frames[4:]]))


def test_takes_over_from_another_instance_without_losing_a_burst(name):
    receiver = new_receiver(name)
    frames = frames_for(name)
    receptions = [each for samples, _, _ in frames[:4] for each in receiver.process(samples)]
    other = {"max_delay_samples": 7} if estimators()[name].params_model.model_fields else None
    receptions += receiver.switch({"name": name, "params": other} if other else "code-aided")
    receptions += receive_all(receiver, np.concatenate([samples for samples, _, _ in frames[4:]], axis=1))
    assert len(receptions) == sum(len(truth.bursts) for _, _, truth in frames)
    assert all(each.locked for each in receptions[len(receptions) // 2 :])


def test_any_amplitude_gives_the_same_packets(name):
    samples = samples_for(name, 3)
    quiet, plain, loud = (
        good_payloads(receive_all(new_receiver(name), samples * np.float32(gain))) for gain in (2.0**-19, 1, 2.0**19)
    )
    assert plain
    assert quiet == plain == loud


@pytest.mark.parametrize("has_signal", [True, False])
def test_memory_is_bounded(name, has_signal):
    receiver = new_receiver(name)
    blocks = itertools.cycle(samples * has_signal for samples, _, _ in frames_for(name))

    def held_after(frame_count):
        for block in itertools.islice(blocks, frame_count):
            receiver.process(block)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    tracemalloc.start()
    try:
        settled = held_after(3 * FRAMES)
        assert held_after(2 * FRAMES) - settled < 100_000
    finally:
        tracemalloc.stop()


def test_removing_the_truth_changes_no_decoded_byte(name):
    frames = frames_for(name)[:4]
    scored = [score for score in score_frames(new_receiver(name), frames) if score.estimator == name]
    blind = score_frames(new_receiver(name), [(samples, first, Truth()) for samples, first, _ in frames])
    assert [score.reception.data for score in blind] == [score.reception.data for score in scored]
    tally = totals(blind)[name]
    assert (tally.ber, tally.nmse) == (None, None)
    assert tally.evm > 0


def test_its_home_is_a_preset_and_every_number_has_a_maximum(name):
    kind = estimators()[name]
    assert Waveform.parse(kind.home_waveform).name == kind.home_waveform
    for field, allowed in kind.params_model.allowed_values().items():
        assert not {"integer", "number"} & set(allowed.split()), field
