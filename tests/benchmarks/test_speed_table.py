"""From the passes to the docs, on made-up speeds."""

from benchmarks import air_rate, beside_release
from blindlink import bench
from docs import tables


def test_a_receiver_has_a_peer_only_where_it_synchronises():
    keys = set(map(air_rate.key_of, bench.CASES))
    assert air_rate.PEERS.keys() | beside_release.TARGETS.keys() <= keys
    assert {sync for name, _, sync in air_rate.PEERS if name not in bench.NOT_RECEIVERS} == {"blind"}


def test_one_fast_pass_changes_no_figure_or_verdict():
    def row(name):
        results = [bench.Result(name, "dvbt", rate, rate / 10, 0.1, 0.0, "blind") for rate in (90, 8, 9)]
        return air_rate.summarise(bench.Case(name, "dvbt", sync="blind"), results, [5, 60, 6], [3, 2, 0.1])

    rows = [row("pilot-wiener"), row("code-aided")]
    assert "| 9 (8 to 90) | 0.90 | 10.0% | 6 | 3 times `gr_dtv` (2) |" in tables.speed(rows)
    headline = " ".join(tables.speed_headline(rows, "medians").split())
    assert "2 receiver set-ups timed, 0 reach" in headline
    assert "default `code-aided` runs at 6 MS/s, and GNU Radio's `gr_dtv` at 2." in headline
    assert "pilot-wiener" not in headline


def test_one_fast_round_meets_no_target():
    row = beside_release.summarise(bench.Case("viterbi", "anchored-2k"), [(90, 10), (15, 10), (32, 20)])
    text = tables.beside_release({"cpu": "any", "release": "abc", "rows": [row]})
    assert "| 1.60 (1.50 to 9.00) | **1.7, missed** |" in text
