"""BER without errors, and missed bursts, in the stats, the metrics and `up`'s table."""

import pytest
from rich.console import Console

from blindlink.up.display import stream_table
from ofdm_link.settings.stream import StreamSettings
from receiver.control.metrics import LinkCollector
from receiver.control.views import view_stats
from receiver.scoring.tally import Tally
from tests.support.accounts import Books


@pytest.fixture
def report(monkeypatch):
    """Each report comes so long after the last that it alone makes up the recent figures."""
    now_s = [0.0]
    monkeypatch.setattr("receiver.live.monitor.time", type("Clock", (), {"monotonic": lambda: now_s[0]}))
    books = Books("demo")

    def report(tallies):
        now_s[0] += 60
        books.report("demo", tallies)
        return view_stats(StreamSettings(id="demo"), books.monitors()["demo"].accounts())

    report.metric = lambda name: {
        sample.labels["estimator"]: sample.value
        for family in LinkCollector(books).collect()
        for sample in family.samples
        if sample.name == f"blindlink_{name}"
    }
    return report


def test_the_limit_falls_as_bits_pass_and_starts_afresh_at_an_error_or_a_switch(report):
    steps = [
        ("training", Tally(bits=1000), 0, 1 / 1000),
        ("training", Tally(bits=3000), 0, 1 / 4000),
        ("training", Tally(bits=1000, bit_errors=2), 0.002, None),
        ("training", Tally(bits=500), 0, 1 / 500),
        ("training", Tally(), None, None),
        ("subspace", Tally(bits=100), 0, 1 / 100),
        ("training", Tally(bits=200), 0, 1 / 200),
    ]
    for estimator, tally, ber, limit in steps:
        stats = report({estimator: tally})
        assert (stats.ber, stats.ber_below) == (ber, limit)
        assert report.metric("ber_below_ratio") == ({estimator: limit} if limit else {})


def test_missed_bursts_stand_beside_nmse_and_need_the_truth(report):
    assert report({"training": Tally(bursts=8)}).missed_share is None
    assert report.metric("missed_bursts_ratio") == report.metric("bursts_sent_total") == {}
    tally = Tally(bits=800, sent_bursts=8, missed_bursts=2)
    stats = report({"training": tally, "subspace": tally})
    assert (stats.missed_share, stats.shadows["subspace"].missed_share) == (0.25, 0.25)
    for name, value in (("missed_bursts_ratio", 0.25), ("bursts_sent_total", 8), ("bursts_missed_total", 2)):
        assert report.metric(name) == {"training": value, "subspace": value}


def test_the_table_fits_80_columns_and_rounds_a_limit_up(report):
    missing = Tally(bits=1000, bit_errors=125, channel_energy=100, error_energy=1, sent_bursts=4, missed_bursts=1)
    stats = report({"decision-directed": missing, "training": Tally(bits=700_000), "known-channel": Tally(bits=10**6)})
    console = Console(width=80, record=True)
    console.print(stream_table({"demo": stats.model_dump()}, 0))
    *_, first, shadow = (line.split() for line in console.export_text().splitlines())
    assert first == ["demo", "hiperlan2", "decision-directed", "no", "-20.0", "25%", "1.2e-01", "<1e-06", "0.00", "0"]
    assert shadow == ["shadow", "training", "no", "-", "-", "<2e-06"]
