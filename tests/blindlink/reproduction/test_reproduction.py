"""The papers' experiments with few draws.

So few may leave a claim undecided. Those with a wide margin must still measure inside it, and none may fail.
"""

import json

import pytest

from blindlink.reproduction import chen, necker, petropulu, wang, zhou
from blindlink.reproduction.claims import Findings, Verdict
from blindlink.reproduction.lab import Lab
from blindlink.simulation.workers import Workers

EXPERIMENTS = [
    (petropulu.floor, (), 0.12, ["floor"]),
    (petropulu.slow_channel, (), 0.06, ["magnitude"]),
    (petropulu.fast_channel, (), 0.08, ["beats-training"]),
    (petropulu.against_subspace, (), 0.06, ["beats-subspace"]),
    (zhou.short_channel, (), 0.03, ["nears-md", "beats-training", "dd-removes-floor"]),
    (zhou.one_symbol, (), 0.1, ["one-symbol"]),
    (zhou.hiperlan2, (), 0.1, ["tracks", "gain-over-training"]),
    (necker.against_pilots, ("tu",), 0.1, ["near-pilots-tu", "iterations"]),
    (necker.convergence, ("bu",), 0.06, ["lock-bu"]),
    (chen.at_doppler, (0.01,), 0.2, ["slow"]),
    (wang.exactness, (), 0.1, ["exact"]),
    (wang.against_the_bound, (), 0.1, ["bound"]),
    (wang.against_finite_alphabet, (), 0.1, ["finite-alphabet-bpsk", "finite-alphabet-16qam"]),
    (wang.error_rate, (), 0.1, ["ber"]),
    (wang.constellations, (), 0.1, ["constellation"]),
]


@pytest.mark.parametrize(
    ("experiment", "arguments", "effort", "keys"), EXPERIMENTS, ids=[row[3][0] for row in EXPERIMENTS]
)
def test_claims_hold(experiment, arguments, effort, keys):
    findings = Findings("")
    experiment(Lab(Workers(), effort), findings, *arguments)
    claims = {claim.key: claim for claim in findings.claims}
    conditions = [condition for key in keys for condition in claims[key].conditions]
    assert len(conditions) >= len(keys)
    assert [each for each in conditions if not each.above <= each.value <= each.below] == []
    assert [key for key in keys if claims[key].verdict is Verdict.FAILS] == []


def test_the_command_draws_the_figure_and_gives_each_claim_a_verdict(cli, tmp_path):
    status, out, _ = cli("reproduce", "chen", "--effort", 0.05, "--workers", 1, "--output", tmp_path / "new")
    claims = json.loads((tmp_path / "new/chen.json").read_text())["claims"]
    assert (status, [claim["key"] for claim in claims]) == (0, ["slow", "fast", "predicted"])
    for claim in claims:
        assert claim["verdict"] in out.lower()
        assert claim["holds"] == (claim["verdict"] == "holds")
        assert claim["conditions"][0].keys() == {"quantity", "value", "low", "high", "above", "below"}
    assert (tmp_path / "new/chen.png").read_bytes().startswith(b"\x89PNG")
    assert cli("reproduce", "einstein")[0] == 2
