import math

import numpy as np
import pytest

from benchmarks import air
from blindlink.reproduction.claims import Findings, Verdict


@pytest.mark.parametrize("guess_db", [-5, 12, 13, math.inf])
def test_the_search_finds_a_waterfall_from_either_side(guess_db):
    def loss_at(snr_db):
        return np.interp(snr_db, [11.2, 13.7], [1, 0])

    assert air.needed_snr_db(loss_at, guess_db) == pytest.approx(13.45)


def test_an_error_floor_is_never_reached():
    assert air.needed_snr_db(lambda snr_db: 0.2, 10) == math.inf


@pytest.mark.parametrize(
    ("ours_db", "verdict"),
    [
        ([10.2, 10.3, 10.2, 10.3], Verdict.HOLDS),
        ([10.1, 11.5, 10.2, 11.0], Verdict.UNDECIDED),
        ([10.2], Verdict.UNDECIDED),
        ([12.0, 12.1, 12.2, 12.0], Verdict.FAILS),
        ([math.inf] * 4, Verdict.FAILS),
    ],
)
def test_an_echo_is_judged_by_its_interval_and_only_within_the_guard(ours_db, verdict):
    known = {"known-channel": [10.0] * len(ours_db)}
    echoes = {(0.95, 10): known | {"ours": ours_db}, (1.3, -6): known | {"ours": [math.inf] * len(ours_db)}}
    findings = Findings("")
    air.judge_echoes(findings, "wifi", echoes)
    assert findings.claims[0].verdict is verdict


def test_a_clean_signal_loses_nothing_and_noise_loses_everything():
    assert air.our_losses("wifi", {"snr_db": 35}) == {"ours": 0, "known-channel": 0}
    assert air.our_losses("wifi", {"snr_db": 5}) == {"ours": 1, "known-channel": 1}
