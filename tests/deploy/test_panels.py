"""Each panel, to the digit: the receiver's own metrics of a made-up minute, in a real Prometheus.

Stream `demo` has `precoding` in charge for 20 s, and then `finite-alphabet`, with two shadows and the bound.
At 40 s its errors stop. Stream `other` runs throughout, and must show on none of `demo`'s panels.
"""

import dataclasses
from collections import Counter

import pytest

from receiver.control.metrics import LinkCollector
from receiver.front_end.tones import Tone
from receiver.scoring.tally import Tally
from receiver.survey.readings import Readings
from tests.support.accounts import Books
from tests.support.dashboard import PANELS, SCRAPE_S, needs_prometheus, prometheus_in, promtool

pytestmark = needs_prometheus
START_S = 1_700_000_000
SWITCH_S = 20
CLEAN_S = 40
END_S = 60
BITS = 10**6  # in each report, which is one to a scrape


def tally(bit_errors, nmse, evm, snr, payload_bytes, missed_bursts=0, locked=True):
    return Tally(
        bits=BITS,
        bit_errors=bit_errors,
        channel_energy=1.0 if nmse else 0.0,
        error_energy=nmse or 0.0,
        fitted_bursts=1,
        evm_squares=evm**2,
        signal_power=snr,
        noise_power=1.0,
        payload_bytes=payload_bytes,
        sent_bursts=20,
        missed_bursts=missed_bursts,
        locked_bursts=int(locked),
    )


NOISY = {
    "finite-alphabet": tally(200, 1e-3, 0.1, 100, 50_000, missed_bursts=1),
    "iterative-ml": tally(3000, 1e-2, 0.2, 10, 25_000, missed_bursts=1),
    "training": tally(40_000, 1e-1, 0.4, 1, 0, missed_bursts=1, locked=False),
    "known-channel": tally(0, None, 0.05, 1000, 100_000),
}
CLEAN = NOISY | {"finite-alphabet": dataclasses.replace(NOISY["finite-alphabet"], bit_errors=0)}


def by_estimator(*values):
    return dict(zip(NOISY, values, strict=False))


# At 38 s, which is ten reports after the switch. Reports are 2 s apart, so a rate is half of what one holds.
EXPECTED = {
    "Estimator stat": {"finite-alphabet": 1},
    "Lock stat": {"finite-alphabet": 1},
    "NMSE stat": {"finite-alphabet": -30},
    "Bursts missed stat": {"finite-alphabet": 0.05},
    "BER stat": {"measured": 2e-4},
    "Goodput stat": {"finite-alphabet": 200_000},
    "NMSE timeseries": by_estimator(-30, -20, -10),
    "Bit error rate timeseries": by_estimator(2e-4, 3e-3, 4e-2) | {"known-channel: no errors, below": 1e-7},
    "Bursts missed timeseries": by_estimator(0.05, 0.05, 0.05, 0),
    "Lock timeseries": by_estimator(1, 1, 0, 1),
    "Estimated SNR timeseries": by_estimator(20, 10, 0, 30),
    "EVM timeseries": by_estimator(0.1, 0.2, 0.4, 0.05),
    "Goodput timeseries": by_estimator(200_000, 100_000, 0, 400_000),
    "Frames a second timeseries": {"lost": 1, "rejected": 3, "processed": 25},
    # Every latency is in the bucket from 10 to 20 ms, across which Prometheus interpolates.
    "Latency timeseries": {"50%": 0.015, "99%": 0.0199},
    # 2 million samples are 0.1 s of air, and take 0.5 s.
    "Real-time factor timeseries": {"finite-alphabet": 0.2},
    "Delays timeseries": {"RMS spread": 2e-6, "first to last path": 45e-6},
    "Interference timeseries": {"strongest tone": -10, "I/Q image": -25, "noisiest antenna": 12},
    "Hit by interference timeseries": {"samples blanked": 0.002, "noisy carriers": 0.03, "noisy symbols": 0.1},
    "Radio faults a second timeseries": {"gain steps": 4, "drops": 0.5},
}


def scrapes(now_s):
    books = Books("demo", "other")
    frames = {"latencies_s": [0.012] * 50, "processing_s": [0.01] * 50}
    counts = Counter(frames=50, frames_lost=2, samples=2_000_000, blanked_samples=4000, gain_steps=8, drops=1)
    air = {"readings": [Readings(2000, 45_000, 0.03, 0.1, -25, [0, 12])], "tones": (Tone(1e6, -20), Tone(2e6, -10))}
    for now_s[0] in range(0, END_S + 1, SCRAPE_S):
        tallies = {"precoding": NOISY["training"]} if now_s[0] < SWITCH_S else NOISY if now_s[0] < CLEAN_S else CLEAN
        books.report("demo", tallies, counts=counts, rejected=Counter(length=2, checksum=4), **frames, **air)
        books.report("other", {"subspace": Tally()}, counts=Counter(frames=8))
        for family in LinkCollector(books).collect():
            for sample in family.samples:
                labels = ",".join(f'{name}="{value}"' for name, value in sample.labels.items())
                yield f"{sample.name}{{{labels}}} {float(sample.value)} {START_S + now_s[0]}\n"


@pytest.fixture(scope="module")
def prometheus(tmp_path_factory):
    folder = tmp_path_factory.mktemp("panels")
    now_s = [0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("receiver.live.monitor.time", type("Clock", (), {"monotonic": lambda: now_s[0]}))
        (folder / "scrapes").write_text("".join(scrapes(now_s)) + "# EOF\n")
    promtool("tsdb", "create-blocks-from", "openmetrics", folder / "scrapes", folder / "data")
    (folder / "prometheus.yml").touch()
    # A real scrape marks a series that has gone as stale. Imported ones have no such marks.
    with prometheus_in(folder, "--query.lookback-delta=1s") as prometheus:
        yield prometheus


@pytest.mark.parametrize("name", PANELS)
def test_a_panel_shows_these_series_with_these_values(prometheus, name):
    assert prometheus.panel(name, START_S + 38) == pytest.approx(EXPECTED[name])


def test_once_errors_stop_a_falling_limit_takes_the_place_of_the_measurement(prometheus):
    for time_s, reports in ((50, 6), (60, 11)):
        limit = 1 / (reports * BITS)
        assert prometheus.panel("BER stat", START_S + time_s) == pytest.approx({"no errors, below": limit})
        assert prometheus.panel("Bit error rate timeseries", START_S + time_s) == pytest.approx(
            {
                "finite-alphabet: no errors, below": limit,
                "iterative-ml": 3e-3,
                "training": 4e-2,
                "known-channel: no errors, below": 1 / ((reports + 10) * BITS),
            }
        )


def test_ber_is_at_every_moment_either_a_measurement_or_a_limit(prometheus):
    for time_s in range(SWITCH_S + SCRAPE_S, END_S, SCRAPE_S):
        assert len(prometheus.panel("BER stat", START_S + time_s)) == 1
        legends = prometheus.panel("Bit error rate timeseries", START_S + time_s)
        assert sorted(legend.partition(":")[0] for legend in legends) == sorted(NOISY)


def test_what_was_not_measured_does_not_show(prometheus):
    for name in PANELS:
        if name.startswith(("BER", "Bit error", "NMSE", "Bursts missed", "Delays", "Interference", "Radio faults")):
            assert prometheus.panel(name, START_S + 38, "other") == {}
    frames = prometheus.panel("Frames a second timeseries", START_S + 38, "other")
    assert frames == pytest.approx({"lost": 0, "rejected": 0, "processed": 4})


def test_before_the_first_scrape_nothing_shows_and_then_the_streams_fill_in(prometheus):
    assert prometheus.streams(START_S - 300, START_S - 1) == []
    assert not any(prometheus.panel(name, START_S + 38, stream="") for name in PANELS)
    assert prometheus.streams(START_S - 300, START_S) == ["demo", "other"]


@pytest.mark.parametrize(("step_s", "marked_s"), [(2, 20), (10, 20), (30, 30)])
def test_a_switch_is_marked_once_at_any_zoom_and_the_start_is_not(prometheus, step_s, marked_s):
    marks = prometheus.annotations(START_S - 60, START_S + END_S, step_s)
    assert marks == [(START_S + marked_s, "Switched to finite-alphabet")]
    assert prometheus.annotations(START_S - 60, START_S + END_S, step_s, "other") == []
