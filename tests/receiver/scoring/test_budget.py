import itertools

import pytest

from blindlink import Receiver
from receiver.scoring import budget
from receiver.scoring.scorer import Scorer
from tests.support.signals import link_frames, totals


@pytest.mark.parametrize(("times_the_budget", "share"), [(0.9, 1.0), (8, 1 / 8)])
def test_a_slow_stream_is_scored_whole_and_a_fast_one_up_to_the_budget(monkeypatch, times_the_budget, share):
    frame_s = 40_000 / (times_the_budget * budget.SCORED_SAMPLES_PER_S)
    # Frames come in clumps of twenty.
    times_s = (100 + frame // 20 * 20 * frame_s for frame in itertools.count())
    monkeypatch.setattr(budget, "monotonic", lambda: next(times_s))
    affords = budget.ScoringBudget().affords
    assert sum(affords(40_000) for _ in range(100_000)) / 100_000 == pytest.approx(share, rel=0.01)


@pytest.mark.parametrize("waveform", ["hiperlan2", "dvbt"])
def test_bursts_that_are_passed_over_still_count_for_the_ber_and_cost_the_bound_no_packet(waveform):
    frames = list(link_frames(waveform, 9, profile="none", snr_db=30))

    def tallies(affords):
        scorer = Scorer(Receiver(waveform, "pilot-wiener"), affords=affords)
        return totals([score for frame in frames for score in scorer.process(*frame)] + scorer.flush())

    turns = itertools.cycle([True, False, False])
    whole, sampled = tallies(None), tallies(lambda _: next(turns))
    assert sampled["pilot-wiener"].bits == whole["pilot-wiener"].bits == 3 * sampled["known-channel"].bits
    assert sampled["pilot-wiener"].channel_energy == pytest.approx(whole["pilot-wiener"].channel_energy / 3, rel=0.01)
    assert sampled["known-channel"].packets_good > 0 == sampled["known-channel"].packets_bad
