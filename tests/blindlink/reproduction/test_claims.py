"""Verdicts follow the interval. The figures here are made up, so no real claim is required to fail."""

import json
import math

import numpy as np
import pytest
from scipy import stats

from blindlink.plots import Curve, Panel
from blindlink.reproduction import papers
from blindlink.reproduction.claims import Claim, Findings, Verdict, describe, describe_lead, need
from blindlink.simulation.statistics import Interval, interval_of, proportion, resampled_mean, resampled_median

INSIDE = need("gap", Interval(0.3, 0.2, 0.4), below=0.5)
ASTRIDE = need("gap", Interval(0.45, 0.35, 0.55), below=0.5)
OUTSIDE = need("gap", Interval(0.7, 0.6, 0.8), below=0.5)


@pytest.mark.parametrize(
    ("figure", "limits", "verdict"),
    [
        ((1, 0.5, 1.5), {"above": 0}, Verdict.HOLDS),
        ((1, -0.1, 2), {"above": 0}, Verdict.UNDECIDED),
        ((-1, -2, 0.1), {"above": 0}, Verdict.UNDECIDED),
        ((-1, -2, -0.1), {"above": 0}, Verdict.FAILS),
        ((0, -0.4, 0.4), {"above": -0.5, "below": 0.5}, Verdict.HOLDS),
        ((0, -0.4, 0.6), {"above": -0.5, "below": 0.5}, Verdict.UNDECIDED),
        ((1, 0.6, 1.4), {"above": -0.5, "below": 0.5}, Verdict.FAILS),
        ((0, 0, None), {"below": 1}, Verdict.UNDECIDED),
        ((5, 4, None), {"above": 1}, Verdict.HOLDS),
        ((math.nan, -math.inf, math.inf), {"below": 1}, Verdict.UNDECIDED),
    ],
)
def test_a_condition_is_judged_by_its_interval(figure, limits, verdict):
    assert need("figure", Interval(*figure), **limits).verdict is verdict


@pytest.mark.parametrize(
    ("conditions", "verdict"),
    [
        ((INSIDE, INSIDE), Verdict.HOLDS),
        ((INSIDE, ASTRIDE), Verdict.UNDECIDED),
        ((INSIDE, ASTRIDE, OUTSIDE), Verdict.FAILS),
        ((), Verdict.UNDECIDED),
    ],
)
def test_a_claim_needs_every_condition(conditions, verdict):
    assert Claim("", "", "", conditions).verdict is verdict


def test_the_file_and_the_table_tell_the_three_verdicts_apart(tmp_path):
    findings = Findings("Made up", [Panel("", "", "", [Curve("line", [0, 1], [1, 2])])])
    for condition in (INSIDE, ASTRIDE, OUTSIDE, need("gap", np.full(9, np.nan), below=1)):
        findings.claim("key", "statement", "measured", [condition])
    papers.save("made-up", findings, tmp_path)
    claims = json.loads((tmp_path / "made-up.json").read_text(), parse_constant=pytest.fail)["claims"]
    assert [claim["verdict"] for claim in claims] == ["holds", "undecided", "does not hold", "undecided"]
    assert [claim["holds"] for claim in claims] == [True, False, False, False]
    shown = [str(cell) for cell in papers.claims_table(findings).columns[-1].cells]
    assert shown == ["holds", "undecided", "DOES NOT HOLD", "undecided"]


@pytest.mark.parametrize("draws", [3, 8, 40])
def test_intervals_cover_a_known_mean_about_95_times_in_100(draws):
    """Each column is an experiment of its own, on Rayleigh powers of mean 1."""
    resampled = resampled_mean(np.random.default_rng(draws).exponential(size=(draws, 600)))
    covered = [low < 1 < high for _, low, high in map(interval_of, resampled.T)]
    assert 0.9 < np.mean(covered) < 0.98


def test_resamples_that_never_reach_the_target_open_the_interval():
    resampled = np.append(0.5, np.linspace(0, 1, 1000))
    assert interval_of(resampled) == pytest.approx((0.5, 0.025, 0.975), abs=2e-3)
    resampled[400:450] = np.nan
    assert interval_of(resampled) == (0.5, -math.inf, math.inf)


def test_a_median_bears_waits_that_never_end():
    assert interval_of(resampled_median(np.array([8.0] * 30 + [np.inf] * 3))) == (8, 8, 8)


@pytest.mark.parametrize("events", [0, 7, 99, 100])
def test_a_proportion_has_the_exact_interval(events):
    assert proportion(events, 100)[1:] == pytest.approx(tuple(stats.binomtest(events, 100).proportion_ci()))


def test_wording():
    assert describe_lead(Interval(-10, -11, -9.1)) == "10.0 dB worse (9.1 to 11.0)"
    assert describe_lead(Interval(0.2, -0.1, 0.5)) == "0.2 dB better (-0.1 to 0.5)"
    assert describe(Interval(3, 2, None)) == "3.0 dB (2.0 or more)"
    assert describe(np.full(9, np.nan)) == "not reached"
