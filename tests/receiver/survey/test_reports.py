"""The delays and the interference, from the samples to the stats, the snapshot and `decode`."""

import dataclasses
import itertools
import json

import numpy as np
import pytest

from blindlink import Receiver, Waveform
from ofdm_link.settings.config import ConfiguredStream
from ofdm_link.transport.frames import Frame
from receiver.burst import Repairs
from receiver.control.views import view_stats
from receiver.live.monitor import Monitor
from receiver.live.snapshot import Picture
from receiver.survey.readings import Readings
from receiver.survey.recording import RecordingSurvey
from tests.support.signals import link_samples, noise, receive_all
from tests.support.worker import as_work, worker_for

# Two paths of amplitudes 1 and a, T apart, have a spread of T a / (1 + a^2).
ECHO = {"taps": [1, 0, 0, 0, 0, 0, 0, 0, 0.5], "snr_db": 30}
SPREAD_NS = pytest.approx(160, rel=0.1)
SPAN_NS = pytest.approx(400, abs=25)
TONE = {"tone_db": -10, "tone_hz": 2.34e6}
FOUND_TONE = {"frequency_hz": pytest.approx(2.34e6, abs=1e3), "power_db": pytest.approx(-10, abs=1)}


def stats_of(samples):
    stream = ConfiguredStream(id="own", source="external", estimator="training")
    monitor = Monitor(0)
    worker = worker_for(stream)
    frame = Frame("own", 1, 0, 0, 0.0, Waveform.parse("hiperlan2"), samples)
    worker.handle(as_work(frame))
    monitor.add(*worker.take_progress())
    return view_stats(stream, monitor.accounts())


@pytest.fixture
def slow_clock(monkeypatch):
    ticks_s = itertools.count(step=0.001)
    monkeypatch.setattr("receiver.live.monitor.time", type("Clock", (), {"monotonic": lambda: next(ticks_s)}))


@pytest.fixture(scope="module")
def reception():
    return receive_all(Receiver("hiperlan2", "training", antennas=2), link_samples("hiperlan2", 1, antennas=2, **ECHO))[
        0
    ]


def test_stats_show_an_echo_and_a_tone(slow_clock):
    stats = stats_of(link_samples("hiperlan2", 3, **ECHO, **TONE))
    assert (stats.delay_spread_ns, stats.delay_span_ns) == (SPREAD_NS, SPAN_NS)
    assert stats.interference.model_dump()["tones"] == [FOUND_TONE]


def test_what_cannot_be_measured_is_null(slow_clock):
    stats = stats_of(noise((1, 50_000), 0))
    found = stats.interference
    assert (stats.delay_spread_ns, stats.delay_span_ns, found.gain_steps, found.drops) == (None,) * 4
    assert (found.tones, found.has_neighbour) == ([], False)
    assert view_stats(ConfiguredStream(id="own"), Monitor(0).accounts()).interference.tones is None


def test_drops_are_sought_only_where_they_leave_a_trace():
    found = RecordingSurvey(Receiver("wifi", sync="blind")).result().interference()
    assert (found.gain_steps, found.drops) == (0, None)


def test_the_snapshot_has_both_paths_inside_the_guard(reception):
    curve = Picture.of(reception, None).snapshot().delay_profile
    np.testing.assert_allclose(np.interp([0, 400], curve.delays_ns, curve.power_db), [0, -6], atol=0.5)
    assert curve.delays_ns[0] < curve.guard_ns[0] < 0 < 400 < curve.guard_ns[1] < curve.delays_ns[-1]


def test_weights_and_repairs_read_as_levels_shares_and_counts(reception):
    weights = np.ones(reception.channel.shape, np.float32)
    weights[:, :, :13] = 0.1
    weights[:50] = 0
    repairs = Repairs(blanked_samples=7, gain_steps=2, image=0.1j, follows_a_drop=True)
    burst = dataclasses.replace(reception.burst, repairs=repairs, antenna_weights=np.float32([1, 0.01]))
    hit = dataclasses.replace(reception, burst=burst)
    vars(hit)["noise_weights"] = weights
    assert Readings.of(hit)[2:] == (0.25, 0.1, pytest.approx(-20), pytest.approx([0, 40]))
    np.testing.assert_allclose(Picture.of(hit, None).snapshot().noise_db, [20] * 13 + [0] * 39, atol=1e-3)
    survey = RecordingSurvey(Receiver("hiperlan2", "training"))
    for _ in range(3):
        survey.add(hit)
    found = survey.result().interference()
    assert (found.blanked_samples, found.gain_steps, found.drops) == (21, 6, 3)


def test_decode_reports_them_and_as_text_names_only_what_it_found(cli, tmp_path):
    link_samples("hiperlan2", 4, **ECHO, **TONE).tofile(tmp_path / "r.cf32")
    command = ("decode", tmp_path / "r.cf32", "--estimator", "training")
    summary = json.loads(cli(*command, "--json")[1])["summary"]
    assert (summary["delay_spread_ns"], summary["delay_span_ns"]) == (SPREAD_NS, SPAN_NS)
    assert (summary["interference"]["tones"], summary["interference"]["drops"]) == ([FOUND_TONE], 0)
    names = {line[:16].strip() for line in cli(*command)[1].splitlines()}
    assert {"delay spread ns", "tones"} <= names
    assert not {"drops", "neighbour"} & names
