from blindlink import Receiver
from receiver.scoring.tally import Tally
from tests.support.signals import link_frames, link_samples, receive_all, score_frames, totals


def test_bursts_that_are_never_found_are_counted_beside_the_nmse_that_leaves_them_out():
    frames = list(link_frames("wifi", 4, profile="none", snr_db=30, seed=1))
    sent = [burst for _, _, truth in frames for burst in truth.bursts]
    silent_from = sent[len(sent) // 2].first_sample
    for samples, first_sample, _ in frames:
        samples[:, max(silent_from - first_sample, 0) :] = 0
    receiver = Receiver("wifi", "training")
    tally = totals(score_frames(receiver, frames))["training"]
    silenced = len(sent) - len(sent) // 2
    assert (tally.sent_bursts, tally.missed_bursts) == (len(sent), silenced)
    assert tally.missed_share == silenced / len(sent)
    assert tally.nmse < 0.01


def test_without_the_truth_the_share_of_missed_bursts_is_unknown():
    samples = link_samples("wifi", 1, profile="none", seed=1)
    tally = sum(map(Tally.of, receive_all(Receiver("wifi", "training"), samples)), Tally())
    assert tally.bursts > 0
    assert tally.missed_share is None
