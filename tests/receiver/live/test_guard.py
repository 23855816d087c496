"""What a faulty estimator costs the others in its worker, and how a spare worker shares a stream."""

import dataclasses
import signal
import sys
import time
from collections import Counter

import numpy as np
import pytest

from blindlink import Waveform
from ofdm_link.settings.config import ConfiguredStream
from ofdm_link.transport.frames import Frame
from ofdm_link.truth import seal_bursts, seal_channel
from receiver.control.views import view_stats
from receiver.estimators.registry import estimators
from receiver.estimators.training import Training
from receiver.live.heartbeat import Heartbeat
from receiver.live.messages import Reinstate
from receiver.live.monitor import Monitor
from receiver.live.watchdog import Watchdog
from tests.support.signals import link_frames
from tests.support.worker import as_work, worker_for

FRAMES = 8
WAVEFORM = Waveform.parse("hiperlan2")


def frames():
    for sequence, (samples, first, truth) in enumerate(link_frames(WAVEFORM, FRAMES, snr_db=30)):
        sealed = seal_bursts(truth.bursts), seal_channel(truth.channel)
        yield Frame("own", 1, sequence, first, time.time(), WAVEFORM, samples, sequence == FRAMES - 1, sealed)


def stats_after(stream, *workers, source=None):
    monitor = Monitor(0)
    for frame in source or frames():
        for worker in workers:
            worker.handle(as_work(frame))
    for worker in workers:
        for report in worker.answers:
            monitor.suspend(report.suspension)
        for progress in worker.take_progress():
            monitor.add(progress)
    return view_stats(stream, monitor.accounts())


@pytest.fixture
def register(monkeypatch):
    """Return a function that adds the estimator `guest`, which calls `fault` at its third call of a `method`."""

    def add(fault, method="process", call=3):
        calls = Counter()

        def faulty(self, *arguments):
            calls[method] += 1
            if calls[method] == call:
                return fault()
            return getattr(Training, method)(self, *arguments)

        monkeypatch.setitem(estimators(), "guest", type("Guest", (Training,), {"name": "guest", method: faulty}))

    return add


@pytest.fixture
def watchdog(tmp_path):
    before = signal.getsignal(signal.SIGALRM)
    yield Watchdog(Heartbeat(tmp_path / "heartbeat"), limit_s=1.0)
    signal.signal(signal.SIGALRM, before)


def delivered(stats):
    return stats.frames, stats.packets_good, stats.bits, stats.bit_errors, stats.reacquisitions, stats.faults


@pytest.fixture(scope="module")
def undisturbed():
    stream = ConfiguredStream(id="own")
    stats = stats_after(stream, worker_for(stream))
    assert stats.packets_good >= FRAMES
    return delivered(stats)


def swallowing_sleep():
    try:
        time.sleep(1e6)
    except BaseException:
        return


@pytest.mark.parametrize(
    ("fault", "method", "call", "reason"),
    [
        (lambda: 1 / 0, "process", 3, "it failed with ZeroDivisionError('division by zero')"),
        (lambda: 1 / 0, "__init__", 1, "it failed with ZeroDivisionError"),
        (lambda: np.zeros(3), "process", 3, "not a blindlink.Estimate"),
        (sys.exit, "process", 3, "it failed with SystemExit"),
        (lambda: time.sleep(1e6), "process", 3, "it hung for 1 s"),
        (swallowing_sleep, "process", 3, "it hung for 1 s"),
    ],
)
def test_a_faulty_shadow_is_suspended_and_the_stream_loses_nothing(
    register, watchdog, undisturbed, fault, method, call, reason
):
    register(fault, method, call)
    stream = ConfiguredStream(id="own", shadows=["guest", "training"])
    stats = stats_after(stream, worker_for(stream, watchdog=watchdog))
    assert delivered(stats) == undisturbed
    assert reason in stats.suspended_shadows["guest"]
    assert list(stats.shadows) == ["training"]
    assert stats.shadows["training"].locked


@pytest.mark.parametrize(("method", "call"), [("process", 3), ("__init__", 1)])
def test_the_default_replaces_an_estimator_that_hangs_until_that_is_chosen_again(register, watchdog, method, call):
    register(lambda: time.sleep(1e6), method, call)
    stream = ConfiguredStream(id="own", estimator="guest", shadows=["finite-alphabet"])
    worker = worker_for(stream, watchdog=watchdog)
    stats = stats_after(stream, worker)
    assert (stats.estimator, stats.locked, stats.frames, stats.faults) == ("finite-alphabet", True, FRAMES, 1)
    assert stats.replaced_estimator == {"guest": "it hung for 1 s"}
    assert stats.suspended_shadows == {"finite-alphabet": "it is the estimator in charge"}
    worker.answers.clear()
    worker.handle(Reinstate("own", ("guest",)))
    stats = stats_after(stream, worker, source=(dataclasses.replace(each, epoch=2) for each in frames()))
    assert (stats.estimator, stats.locked, stats.replaced_estimator) == ("guest", True, {})


@pytest.mark.parametrize(("patience_s", "cost_s", "suspended"), [(None, 9, []), (10, 9, ["guest"]), (10, 0, [])])
def test_only_a_shadow_that_holds_up_a_source_which_cannot_wait_is_shed(
    register, monkeypatch, undisturbed, patience_s, cost_s, suspended
):
    """Every frame is late, and the clock jumps by the guest's cost."""
    skipped_s = []
    counter = time.perf_counter
    monkeypatch.setattr("receiver.live.guard.time.perf_counter", lambda: counter() + sum(skipped_s))
    register(lambda: skipped_s.append(cost_s))
    stream = ConfiguredStream(id="own", shadows=["training", "guest"])
    late = (dataclasses.replace(each, sent_unix_s=time.time() - 11) for each in frames())
    stats = stats_after(stream, worker_for(stream, patience_s=patience_s), source=late)
    assert list(stats.suspended_shadows) == suspended
    assert delivered(stats) == undisturbed


def test_two_workers_that_share_a_stream_give_the_figures_of_one():
    stream = ConfiguredStream(id="own", shadows=["iterative-ml", "decision-directed", "training"])
    whole = stats_after(stream, worker_for(stream))
    halves = [worker_for(stream, share=share) for share in ("delivery", "shadows")]
    shared = stats_after(stream, *halves)
    assert delivered(shared) == delivered(whole)
    assert list(shared.shadows) == list(whole.shadows)
    for name, figures in whole.shadows.items():
        assert (shared.shadows[name].nmse_db, shared.shadows[name].ber) == (pytest.approx(figures.nmse_db), figures.ber)
    delivery = worker_for(stream, share="delivery")
    delivery.handle(as_work(next(frames())))
    delivery.flush()
    assert delivery.take_progress()[0].tallies.keys() == {"finite-alphabet", "training", "known-channel"}
