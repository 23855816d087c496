"""Necker and Stueber, section V: COST 207 at 193 Hz, against DVB-T's pilots with its inner code alone."""

from typing import Any

import numpy as np

from blindlink.plots import Curve, Panel
from blindlink.reproduction.claims import Findings, describe, describe_lead, need
from blindlink.reproduction.lab import Lab, Sweep, in_db, recipe
from blindlink.simulation.statistics import proportion
from ofdm_phy.standards.dvbt.presets import DVBT_GRID

PILOTED = {"name": "dvbt-grid", **DVBT_GRID, "burst_symbols": 8, "code": "1/2"}
EBN0S_DB = {"ra": [10, 14, 18, 22, 26], "tu": [5, 7, 9, 11], "bu": [5, 7, 9, 11]}
_TARGET_BER = 1e-3
_RETURN_SYMBOL = 32
_DRAW: dict[str, Any] = {"draws": 32, "warmup_bursts": 3, "bursts": 10}
_BLIND = recipe("blind", "totally-blind")


def channel(profile: str) -> dict[str, Any]:
    return {"profile": f"cost207-{profile}", "doppler_hz": 193}


def against_pilots(lab: Lab, findings: Findings, profile: str) -> None:
    setting = {"channel": channel(profile), "ebn0_db": EBN0S_DB[profile], **_DRAW}
    piloted = lab.sweep(PILOTED, [recipe("pilot-wiener", "pilot-wiener")], **setting)
    curves = piloted.curves(Sweep.ber, "pilot-wiener")
    leads_db = {}
    for order in (3, 5):
        with_one = profile == "tu" and order == 3
        recipes = [_BLIND, recipe("one iteration", "totally-blind", iterations=1)] if with_one else [_BLIND]
        sweep = lab.sweep({"name": "mixed-psk", "mixed_psk": order}, recipes, **setting)
        curves += sweep.curves(Sweep.ber, *(each.name for each in recipes), "known-channel", suffix=f", {order}-PSK")
        levels_db = sweep.levels_for_ber("blind", _TARGET_BER)
        leads_db[order] = piloted.levels_for_ber("pilot-wiener", _TARGET_BER) - levels_db
        if with_one:
            gain_db = sweep.levels_for_ber("one iteration", _TARGET_BER) - levels_db
            savings = sweep.by_level(sweep.ber("one iteration") - sweep.ber("blind"))
            conditions = [need(f"BER saved at {level} dB", saving, above=0) for level, saving in savings.items()]
            measured = f"TU, 3-PSK: {describe_lead(gain_db, '.2f')} at BER 1e-3; BER is lower by " + ", ".join(
                f"{describe(saving, '.1e', '')} at {level} dB" for level, saving in savings.items()
            )
            findings.claim("iterations", "Four iterations beat one", measured, conditions)
    findings.panels.append(Panel(f"Figs. 8 and 9: {profile.upper()}", "Eb/N0 (dB)", "BER", curves))
    findings.claim(
        f"near-pilots-{profile}",
        f"On {profile.upper()} both alphabets are within 2 dB of the pilot-based system",
        "at BER 1e-3, " + "; ".join(f"{order}-PSK is {describe_lead(lead, '.2f')}" for order, lead in leads_db.items()),
        [need(f"lead with {order}-PSK, dB", lead, above=-2) for order, lead in leads_db.items()],
    )


def convergence(lab: Lab, findings: Findings, profile: str) -> None:
    curves = []
    notes = []
    conditions = []
    for order in (3, 5):
        waveform = {"name": "mixed-psk", "mixed_psk": order}
        ebn0_db = 12 if profile == "ra" else 10
        sweep = lab.sweep(
            waveform,
            [_BLIND],
            channel(profile),
            draws=48,
            ebn0_db=[ebn0_db],
            bursts=9,
            silent_symbols=range(16, _RETURN_SYMBOL),
        )
        ratios = sweep.per_draw("blind", lambda outcome: outcome.errors / outcome.energies)[0, :, _RETURN_SYMBOL:]
        trace = sweep.nmse_by_symbol("blind")[:, 0, _RETURN_SYMBOL:]
        locked = proportion(int((ratios[:, :20] < 0.1).any(axis=1).sum()), len(ratios))
        nmse_db = in_db(trace[:, 19])
        curves.append(Curve(f"{order}-PSK", np.arange(1, trace.shape[1] + 1), trace[0]))
        notes.append(
            f"{order}-PSK: NMSE {describe(nmse_db)} at symbol 20, lock in {describe(locked, '.0%', ' of draws')}"
        )
        conditions.append(need(f"NMSE at symbol 20 with {order}-PSK, dB", nmse_db, below=-10))
    findings.panels.append(
        Panel(f"Figs. 10 to 15: {profile.upper()}", "Symbols since the channel returned", "NMSE", curves)
    )
    statement = f"On {profile.upper()} lock (mean NMSE below 0.1) returns within 20 symbols after the channel vanishes"
    findings.claim(f"lock-{profile}", statement, "; ".join(notes), conditions)


def run(lab: Lab) -> Findings:
    findings = Findings("Necker and Stueber: totally blind estimation")
    for experiment in (against_pilots, convergence):
        for profile in EBN0S_DB:
            experiment(lab, findings, profile)
    return findings
