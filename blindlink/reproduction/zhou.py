"""Zhou and Giannakis, section V. Case 1 is 16 carriers and two Rayleigh taps; case 2 is HIPERLAN/2."""

from typing import Any

import numpy as np

from blindlink.plots import Curve, Panel
from blindlink.reproduction.claims import Findings, describe, describe_lead, need
from blindlink.reproduction.lab import Lab, Sweep, equal_taps, in_db, recipe
from ofdm_phy.arrays import Array
from receiver.estimators.registry import Recipe

_BLOCKS = 200  # the paper's own figure is not legible in our copy
_CASE_1 = {
    "name": "zhou",
    "fft_size": 16,
    "guard_samples": 4,
    "burst_symbols": _BLOCKS + 2,
    "training_symbols": 2,
    "pilots": [{"carriers": 0}],
}
_TWO_RAYS = {"taps": equal_taps(2), "doppler_hz": 0}
_EBN0S_DB = [0, 5, 10, 15, 20, 30]


def _blind(label: str, start: str, iterations: int, decision_steps: int = 0, **params: Any) -> Recipe:
    whole = {"taps": 2, "window": _BLOCKS + 2, "update_symbols": _BLOCKS + 2, "weigh_training": False} | params
    return recipe(label, "finite-alphabet", start=start, iterations=iterations, decision_steps=decision_steps, **whole)


def _case_1(lab: Lab, constellation: str, recipes: list[Recipe]) -> Sweep:
    starts = [_blind("RS", "rs", 0), _blind("RS-PD", "rs", 2), _blind("RS-DD", "rs", 0, 2), _blind("MMD-PD", "mmd", 2)]
    everything = [*recipes, *starts, recipe("training", "training", taps=2)]
    return lab.sweep({**_CASE_1, "constellation": constellation}, everything, _TWO_RAYS, draws=300, ebn0_db=_EBN0S_DB)


def _lead_db(sweep: Sweep, label: str, rival: str, ebn0_db: float) -> Array:
    return sweep.by_level(in_db(sweep.nmse(rival) / sweep.nmse(label)))[ebn0_db]


def short_channel(lab: Lab, findings: Findings) -> None:
    bpsk = _case_1(lab, "bpsk", [_blind("MD", "md", 0), _blind("MMD", "mmd", 0), _blind("LE-PD", "le", 2)])
    qam = _case_1(lab, "64qam", [_blind("MMD", "mmd", 0), _blind("MMD-PD-DD", "mmd", 2, 1)])
    for title, sweep in (("Figs. 3a and 4a: BPSK", bpsk), ("Figs. 3b, 4b and 6: 64-QAM", qam)):
        labels = [label for label in sweep.draws[0][0] if label != "known-channel"]
        findings.panels.append(Panel(title, "Eb/N0 (dB)", "NLSCE", sweep.curves(Sweep.nmse, *labels)))

    lead_db = _lead_db(bpsk, "MMD-PD", "MD", 10)
    findings.claim(
        "nears-md",
        "MMD with two PD steps nears MD (here: within 1 dB)",
        f"BPSK at 10 dB: {describe_lead(lead_db)}. MD on QAM is beyond the search limit",
        [need("lead over MD, dB", lead_db, above=-1)],
    )
    for key, statement, label, rival, ebn0_db in (
        ("beats-training", "MMD with two PD steps beats denoised training", "MMD-PD", "training", 10),
        ("pd-beats-dd", "From the same coarse start, PD beats DD at low SNR", "RS-PD", "RS-DD", 0),
    ):
        leads_db = {name: _lead_db(sweep, label, rival, ebn0_db) for name, sweep in (("BPSK", bpsk), ("64-QAM", qam))}
        findings.claim(
            key,
            statement,
            f"at {ebn0_db} dB: " + "; ".join(f"{name} is {describe_lead(lead)}" for name, lead in leads_db.items()),
            [need(f"lead with {name}, dB", lead, above=0) for name, lead in leads_db.items()],
        )
    gains_db = {ebn0_db: _lead_db(qam, "MMD-PD-DD", "MMD-PD", ebn0_db) for ebn0_db in (20, 30)}
    findings.claim(
        "dd-removes-floor",
        "One DD step removes the 64-QAM floor (here: 10 dB better at 30 dB)",
        ", ".join(f"{describe_lead(gain)} at {ebn0_db} dB" for ebn0_db, gain in gains_db.items()),
        [need("gain at 30 dB, dB", gains_db[30], above=10)],
    )


def one_symbol(lab: Lab, findings: Findings) -> None:
    waveform = {**_CASE_1, "training_symbols": 0, "burst_symbols": 8}
    notes = []
    conditions = []
    single = _blind("one", "mmd", 2, window=1, update_symbols=1, search_carriers=6)
    null_on_a_carrier = {"taps": [{"gains": [[1, 0]]}, {"delay_samples": 1, "gains": [[0, -1]]}]}
    for name, channel, draws in (("on Rayleigh taps", _TWO_RAYS, 100), ("with a null", null_on_a_carrier, 10)):
        sweep = lab.sweep(waveform, [single], channel, draws=draws, snr_db=[np.inf])
        worst_db = in_db(sweep.mean("one", lambda outcome: (outcome.errors / outcome.energies).max())[:, 0])
        notes.append(f"{describe(worst_db, '.0f')} {name}")
        conditions.append(need(f"NLSCE {name}, dB", worst_db, below=-80))
    findings.claim(
        "one-symbol",
        "Without noise one PSK symbol is enough, even with a null on a carrier (here: below -80 dB)",
        "QPSK, mean NLSCE of each draw's worst symbol: " + ", ".join(notes),
        conditions,
    )


def hiperlan2(lab: Lab, findings: Findings) -> None:
    paper = {"weigh_training": False, "decision_steps": 0, "iterations": 1}
    recipes = [recipe("PD", "finite-alphabet", window=50, update_symbols=25, **paper), recipe("training", "training")]
    walking = {"profile": "hiperlan2-b", "doppler_hz": 26}  # 1.5 m/s at 5.2 GHz
    curves = []
    early_db = {}
    late_db = {}
    for constellation in ("qpsk", "64qam"):
        sweep = lab.sweep(
            {"name": "hiperlan2", "constellation": constellation}, recipes, walking, draws=200, ebn0_db=[10]
        )
        for label in ("PD", "training"):
            trace = sweep.nmse_by_symbol(label)[:, 0]
            curves.append(Curve(f"{label}, {constellation}", np.arange(trace.shape[1]), trace[0]))
            early_db[label, constellation] = in_db(trace[:, 75:100].mean(axis=1))
            late_db[label, constellation] = in_db(trace[:, -25:].mean(axis=1))
    findings.panels.append(Panel("Fig. 9a: channel B, 1.5 m/s, Eb/N0 10 dB", "Symbol", "NLSCE", curves))
    drift_db = late_db["training", "qpsk"] - early_db["training", "qpsk"]
    lead_db = late_db["training", "qpsk"] - late_db["PD", "qpsk"]
    findings.claim(
        "tracks",
        "In HIPERLAN/2 B, PD tracks while training drifts (here: training worsens by 3 dB, and PD ends 10 dB better)",
        f"QPSK, from symbol 100 to 500: training gets {describe_lead(-drift_db)}, and PD ends {describe_lead(lead_db)}",
        [need("drift of training, dB", drift_db, above=3), need("lead of PD, dB", lead_db, above=10)],
    )

    recipes[0] = recipe("PD", "finite-alphabet", window=None, update_symbols=_BLOCKS + 2, **paper)
    waveform = {"name": "hiperlan2", "burst_symbols": _BLOCKS + 2}
    sweep = lab.sweep(waveform, recipes, {"profile": "none"}, draws=100, ebn0_db=[5, 10, 15])
    findings.panels.append(
        Panel("Fig. 8: 52 carriers, white noise", "Eb/N0 (dB)", "NLSCE", sweep.curves(Sweep.nmse, "PD", "training"))
    )
    gains_db = sweep.by_level(in_db(sweep.nmse("training") / sweep.nmse("PD")))
    findings.claim(
        "gain-over-training",
        "With 52 carriers PD gains more than 8 dB over training",
        ", ".join(f"{describe(gain)} at {ebn0_db} dB" for ebn0_db, gain in gains_db.items()),
        [need(f"gain at {ebn0_db} dB, dB", gain, above=8) for ebn0_db, gain in gains_db.items()],
    )


def run(lab: Lab) -> Findings:
    findings = Findings("Zhou and Giannakis: finite alphabet")
    for experiment in (short_channel, one_symbol, hiperlan2):
        experiment(lab, findings)
    return findings
