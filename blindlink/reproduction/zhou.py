"""Zhou and Giannakis, section V. Case 1 is 16 carriers and two Rayleigh taps; case 2 is HIPERLAN/2."""

from typing import Any

import numpy as np

from blindlink.plots import Curve, Panel
from blindlink.reproduction.lab import Findings, Lab, Sweep, equal_taps, in_db, recipe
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
_AT_10_DB = _EBN0S_DB.index(10)


def _blind(label: str, start: str, iterations: int, decision_steps: int = 0, **params: Any) -> Recipe:
    whole = {"taps": 2, "window": _BLOCKS + 2, "update_symbols": _BLOCKS + 2, "weigh_training": False} | params
    return recipe(label, "finite-alphabet", start=start, iterations=iterations, decision_steps=decision_steps, **whole)


def _case_1(lab: Lab, constellation: str, recipes: list[Recipe]) -> Sweep:
    starts = [_blind("RS", "rs", 0), _blind("RS-PD", "rs", 2), _blind("RS-DD", "rs", 0, 2), _blind("MMD-PD", "mmd", 2)]
    everything = [*recipes, *starts, recipe("training", "training", taps=2)]
    return lab.sweep({**_CASE_1, "constellation": constellation}, everything, _TWO_RAYS, draws=300, ebn0_db=_EBN0S_DB)


def short_channel(lab: Lab, findings: Findings) -> None:
    bpsk = _case_1(lab, "bpsk", [_blind("MD", "md", 0), _blind("MMD", "mmd", 0), _blind("LE-PD", "le", 2)])
    qam = _case_1(lab, "64qam", [_blind("MMD", "mmd", 0), _blind("MMD-PD-DD", "mmd", 2, 1)])
    for title, sweep in (("Figs. 3a and 4a: BPSK", bpsk), ("Figs. 3b, 4b and 6: 64-QAM", qam)):
        labels = [label for label in sweep.draws[0][0] if label != "known-channel"]
        findings.panels.append(Panel(title, "Eb/N0 (dB)", "NLSCE", sweep.curves(Sweep.nmse, *labels)))

    md, blind, trained = (in_db(bpsk.nmse(label)[_AT_10_DB]) for label in ("MD", "MMD-PD", "training"))
    findings.claim(
        "nears-md",
        "MMD with two PD steps nears MD (here: within 1 dB)",
        f"BPSK at 10 dB: {blind:.1f} against {md:.1f} dB. MD on QAM is beyond the search limit",
        blind - md < 1,
    )
    qam_blind, qam_trained = (in_db(qam.nmse(label)[_AT_10_DB]) for label in ("MMD-PD", "training"))
    findings.claim(
        "beats-training",
        "MMD with two PD steps beats denoised training",
        f"at 10 dB: BPSK {blind:.1f} against {trained:.1f} dB; 64-QAM {qam_blind:.1f} against {qam_trained:.1f} dB",
        blind < trained and qam_blind < qam_trained,
    )
    pairs = [(in_db(sweep.nmse("RS-PD")[0]), in_db(sweep.nmse("RS-DD")[0])) for sweep in (bpsk, qam)]
    findings.claim(
        "pd-beats-dd",
        "From the same coarse start, PD beats DD at low SNR",
        "at 0 dB: BPSK {:.1f} against {:.1f} dB; 64-QAM {:.1f} against {:.1f} dB".format(*pairs[0], *pairs[1]),
        all(tracked < decided for tracked, decided in pairs),
    )
    floor_db, cured_db = (in_db(qam.nmse(label)[-2:]) for label in ("MMD-PD", "MMD-PD-DD"))
    findings.claim(
        "dd-removes-floor",
        "One DD step removes the 64-QAM floor (here: gains 10 dB at 30 dB)",
        "at 20 and 30 dB: {:.1f} and {:.1f} dB without, {:.1f} and {:.1f} dB with".format(*floor_db, *cured_db),
        cured_db[-1] < floor_db[-1] - 10,
    )


def one_symbol(lab: Lab, findings: Findings) -> None:
    waveform = {**_CASE_1, "training_symbols": 0, "burst_symbols": 8}
    worst = []
    single = _blind("one", "mmd", 2, window=1, update_symbols=1, search_carriers=6)
    null_on_a_carrier = {"taps": [{"gains": [[1, 0]]}, {"delay_samples": 1, "gains": [[0, -1]]}]}
    for channel, draws in ((_TWO_RAYS, 100), (null_on_a_carrier, 10)):
        sweep = lab.sweep(waveform, [single], channel, draws=draws, snr_db=[np.inf])
        worst.append(in_db(sweep.per_draw("one", lambda outcome: outcome.errors / outcome.energies).max()))
    findings.claim(
        "one-symbol",
        "Without noise one PSK symbol is enough, even with a null on a carrier",
        "QPSK, worst NLSCE: {:.0f} dB on Rayleigh taps, {:.0f} dB with a null".format(*worst),
        max(worst) < -80,
    )


def hiperlan2(lab: Lab, findings: Findings) -> None:
    paper = {"weigh_training": False, "decision_steps": 0, "iterations": 1}
    recipes = [recipe("PD", "finite-alphabet", window=50, update_symbols=25, **paper), recipe("training", "training")]
    walking = {"profile": "hiperlan2-b", "doppler_hz": 26}  # 1.5 m/s at 5.2 GHz
    curves = []
    ends = {}
    for constellation in ("qpsk", "64qam"):
        sweep = lab.sweep(
            {"name": "hiperlan2", "constellation": constellation}, recipes, walking, draws=200, ebn0_db=[10]
        )
        for label in ("PD", "training"):
            trace = sweep.nmse_by_symbol(label)[0]
            curves.append(Curve(f"{label}, {constellation}", np.arange(len(trace)), trace))
            ends[label, constellation] = in_db(trace[75:100].mean()), in_db(trace[-25:].mean())
    findings.panels.append(Panel("Fig. 9a: channel B, 1.5 m/s, Eb/N0 10 dB", "Symbol", "NLSCE", curves))
    tracked = ends["PD", "qpsk"]
    trained = ends["training", "qpsk"]
    findings.claim(
        "tracks",
        "In HIPERLAN/2 B, PD tracks while training drifts (here: training worsens by 3 dB, and PD ends 10 dB better)",
        "QPSK, from symbol 100 to 500: PD {:.1f} to {:.1f} dB, training {:.1f} to {:.1f} dB".format(*tracked, *trained),
        tracked[1] < trained[1] - 10 and trained[1] > trained[0] + 3,
    )

    recipes[0] = recipe("PD", "finite-alphabet", window=None, update_symbols=_BLOCKS + 2, **paper)
    waveform = {"name": "hiperlan2", "burst_symbols": _BLOCKS + 2}
    sweep = lab.sweep(waveform, recipes, {"profile": "none"}, draws=100, ebn0_db=[5, 10, 15])
    findings.panels.append(
        Panel("Fig. 8: 52 carriers, white noise", "Eb/N0 (dB)", "NLSCE", sweep.curves(Sweep.nmse, "PD", "training"))
    )
    gains_db = in_db(sweep.nmse("training") / sweep.nmse("PD"))
    findings.claim(
        "gain-over-training",
        "With 52 carriers PD gains more than 8 dB over training",
        "{:.1f}, {:.1f} and {:.1f} dB at Eb/N0 5, 10 and 15 dB".format(*gains_db),
        gains_db.min() > 8,
    )


def run(lab: Lab) -> Findings:
    findings = Findings("Zhou and Giannakis: finite alphabet")
    for experiment in (short_channel, one_symbol, hiperlan2):
        experiment(lab, findings)
    return findings
