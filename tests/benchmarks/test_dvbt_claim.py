import numpy as np
import pytest

from benchmarks import dvbt
from blindlink.reproduction.claims import Findings, Verdict


@pytest.mark.parametrize(("draws", "verdict"), [(5, Verdict.UNDECIDED), (20, Verdict.HOLDS)])
def test_no_loss_in_a_short_run_does_not_prove_a_low_loss(draws, verdict):
    """With no event in n trials, the upper end is about 3.7 / n."""
    lost = np.zeros((draws, 3, 30 * dvbt.STRETCH_PACKETS), bool)
    lost[:, 0] = True
    findings = Findings("")
    dvbt.judge(findings, lost)
    (claim,) = findings.claims
    assert claim.conditions[1].high == pytest.approx(3.7 / (30 * draws), rel=0.02)
    assert claim.verdict is verdict
