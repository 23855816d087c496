import numpy as np
import pytest

from blindlink import Estimate, Estimator, Receiver
from receiver.estimators.registry import estimators
from tests.support.signals import link_frames, link_samples, receive_all, score_frames, totals


class Tidy(Estimator):
    name = "own"

    def process(self, burst):
        return Estimate((burst.received[:1] / burst.layout.known_cells[:1, None]).astype(np.complex64))


class Scribbling(Tidy):
    def process(self, burst):
        estimate = super().process(burst)
        layout = burst.layout
        arrays = [burst.received, burst.samples, burst.body_starts, *(burst.correction or ())]
        for array in (*arrays, layout.known_cells, layout.is_known, layout.gain, layout.alphabet):
            array[...] = 0
        return estimate


@pytest.mark.parametrize(("waveform", "sync"), [("hiperlan2", "frames"), ("hiperlan2", "blind"), ("wifi", "frames")])
@pytest.mark.parametrize("in_charge", [True, False])
def test_an_estimator_that_writes_to_its_burst_changes_no_figure(waveform, sync, in_charge):
    def figures(kind):
        first, second = (kind, "training") if in_charge else ("training", kind)
        frames = list(link_frames(waveform, 3, snr_db=20, seed=1))
        frames[-1] = (frames[-1][0][:, :-4000], *frames[-1][1:])  # a burst that is cut short has a part of the layout
        tallies = totals(score_frames(Receiver(waveform, first, shadows=[second], sync=sync), frames))
        return {name: (tally.bits, tally.bit_errors, tally.error_energy) for name, tally in tallies.items()}

    expected = figures(Tidy)
    assert expected.keys() == {"own", "training", "known-channel"}
    assert figures(Scribbling) == expected


def test_an_estimator_may_reuse_the_array_that_it_returned():
    class Reusing(Estimator):
        name = "reusing"
        rows = np.zeros((500, 1, 52), np.complex64)

        def process(self, burst):
            self.rows += 1
            return Estimate(self.rows)

    receptions = receive_all(Receiver("hiperlan2", Reusing), link_samples("hiperlan2", 3))
    assert [set(each.channel.flat) for each in receptions] == [{1}, {2}, {3}]


def test_the_estimate_that_is_handed_over_is_a_copy():
    class Spoiling(Estimator):
        def start_from(self, channel):
            channel[:] = 0

        def process(self, burst):
            return None

    samples = link_samples("hiperlan2", 2, profile="none")
    receiver = Receiver("hiperlan2", "training")
    receiver.process(samples[:, :40_000])
    receiver.switch(Spoiling)
    (reception,) = receive_all(receiver, samples[:, 40_000:])
    assert reception.locked


def test_built_in_estimators_get_the_burst_itself(monkeypatch):
    seen = []
    monkeypatch.setattr(estimators()["training"], "process", lambda _, burst: seen.append(burst))
    (reception,) = receive_all(Receiver("hiperlan2", "training"), link_samples("hiperlan2", 1))
    assert seen == [reception.burst]
