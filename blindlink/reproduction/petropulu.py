"""Petropulu, Zhang and Lin, section V: 64-QAM on 64 carriers, three equal Rayleigh taps, A = 0.6j."""

from typing import Any

import numpy as np

from blindlink.plots import Curve, Panel
from blindlink.reproduction.claims import Findings, describe, describe_gap, describe_lead, need
from blindlink.reproduction.lab import Lab, Sweep, equal_taps, in_db, recipe
from blindlink.simulation.statistics import resampled_mean
from blindlink.simulation.trial import Outcome
from ofdm_phy.arrays import Array, energy, squared
from ofdm_phy.modulation.constellations import ALPHABETS, points_of
from ofdm_phy.waveform import Waveform
from receiver.estimators.precoding import Precoding, PrecodingParams
from receiver.estimators.registry import KNOWN_CHANNEL, Recipe

_PRECODED = {"name": "precoded", "constellation": "64qam", "burst_symbols": 600}
_PILOT_AFTER = {**_PRECODED, "pilots": [{"carriers": 16}]}
_TRAINED = {**_PRECODED, "precoder_amplitude": 0, "pilots": [], "training_symbols": 2, "burst_symbols": 602}
_SOURCE_COLUMN = 32
_TAPS = 3
_AMPLITUDE = 0.6
_SNRS_DB = [0, 5, 10, 15, 20, 25, 30]
_TRAINING = recipe("training", "training", taps=_TAPS)


def _channel(doppler_per_symbol: float) -> dict[str, Any]:
    """The paper's Doppler figures fit its speeds only when read per OFDM symbol."""
    return {"taps": equal_taps(_TAPS), "doppler_hz": doppler_per_symbol * 20e6 / 72}


def _precoding(label: str, **params: Any) -> Recipe:
    return recipe(label, "precoding", taps=_TAPS, decision_steps=0, **params)


class Unscaled(Precoding):
    """Eq. (4) and (5) alone. The analysis divides by the true conj(H(T)), and has no pilot."""

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: PrecodingParams) -> None:
        return None

    def _resolve_scalars(self, shapes: Array, pilots: Array) -> Array:
        return shapes


def _against_equation_13(outcome: Outcome, window: int) -> tuple[float, float]:
    assert outcome.channels is not None
    estimated = outcome.channels[0][::window, 0]
    true = outcome.channels[1][0, 0]
    measured = squared(estimated / true[_SOURCE_COLUMN].conj() - true).sum(axis=1).mean() / energy(true)
    kurtosis = np.mean(squared(points_of(ALPHABETS["64qam"])) ** 2)
    others = 1 - abs(true[_SOURCE_COLUMN]) ** 2 / energy(true)
    return measured, (_TAPS / (len(true) * _AMPLITUDE**2) * others + kurtosis - 1) / window


def floor(lab: Lab, findings: Findings) -> None:
    windows = [50, 100, 200, 300]
    results = []
    for window in windows:
        estimator = recipe(
            "raw", Unscaled, taps=_TAPS, window=window, forgetting=0, reference="source", decision_steps=0
        )
        sweep = lab.sweep(
            {**_PRECODED, "pilots": []},
            [estimator],
            _channel(0),
            draws=200,
            snr_db=[np.inf],
            bursts=2,
            keep_channels=True,
        )
        results.append(resampled_mean(np.array([_against_equation_13(draw["raw"], window) for draw in sweep.draws[0]])))
    measured, theory = np.array(results).T
    curves = [Curve("measured", windows, measured[0]), Curve("bound: (13), corrected", windows, theory[0])]
    findings.panels.append(Panel("The error floor, without noise", "Window J (symbols)", "NMSE", curves))
    gaps_db = dict(zip(windows, in_db(measured / theory).T, strict=True))
    findings.claim(
        "floor",
        "The floor is within 0.5 dB of (13), read as a sum",
        "measured less (13): " + ", ".join(f"{describe_gap(gap)} at J={window}" for window, gap in gaps_db.items()),
        [need(f"gap at J={window}, dB", gap, above=-0.5, below=0.5) for window, gap in gaps_db.items()],
    )


def slow_channel(lab: Lab, findings: Findings) -> None:
    recipes = [_precoding("J=200", window=200, forgetting=0.5), _precoding("J=300", window=300, forgetting=0.5)]
    recipes.append(_precoding("J=200 with (23)", window=200, forgetting=0.5, refine_magnitude=True))
    blind = lab.sweep(_PRECODED, recipes, _channel(1e-6), draws=50, snr_db=_SNRS_DB)
    trained = lab.sweep(_TRAINED, [_TRAINING], _channel(1e-6), draws=50, snr_db=_SNRS_DB)
    curves = blind.curves(Sweep.nmse, *(each.name for each in recipes)) + trained.curves(Sweep.nmse, "training")
    findings.panels.append(Panel("Fig. 1: slow channel", "SNR (dB)", "NMSE", curves))
    gains_db = blind.by_level(in_db(blind.nmse("J=200") / blind.nmse("J=200 with (23)")))
    findings.claim(
        "magnitude",
        "The magnitude from (23) helps above 15 dB",
        "with it, NMSE is " + ", ".join(f"{describe_lead(gains_db[snr])} at {snr} dB" for snr in _SNRS_DB[2:]),
        [need(f"gain at {snr} dB, dB", gain, above=0) for snr, gain in gains_db.items() if snr > 15],
    )


def fast_channel(lab: Lab, findings: Findings) -> None:
    setting: dict[str, Any] = {"channel": _channel(1.5e-4), "draws": 50, "snr_db": _SNRS_DB}
    short = _precoding("J=60", window=60, forgetting=0.1)
    at_20_db = _SNRS_DB.index(20)
    before, after = (lab.sweep(waveform, [short], **setting) for waveform in (_PRECODED, _PILOT_AFTER))
    trained = lab.sweep(_TRAINED, [_TRAINING], **setting)
    for title, name, figure in (("Fig. 3", "NMSE", Sweep.nmse), ("Fig. 4", "BER", Sweep.ber)):
        curves = before.curves(figure, "J=60", suffix=", pilot before") + after.curves(
            figure, "J=60", suffix=", pilot after"
        )
        curves += trained.curves(figure, "training") + (before.curves(figure, KNOWN_CHANNEL) if name == "BER" else [])
        findings.panels.append(Panel(f"{title}: fast channel", "SNR (dB)", name, curves))
    positions = {"before": before, "after": after}
    leads_db = {
        position: in_db(trained.nmse("training") / sweep.nmse("J=60"))[:, at_20_db]
        for position, sweep in positions.items()
    }
    findings.claim(
        "beats-training",
        "On the fast channel it beats training",
        f"NMSE at 20 dB is {describe_lead(leads_db['before'])} with the pilot before precoding, and "
        f"{describe_lead(leads_db['after'])} with it after",
        [need(f"lead with the pilot {position}, dB", lead, above=0) for position, lead in leads_db.items()],
    )
    ber_before, ber_after = (sweep.ber("J=60")[:, at_20_db] for sweep in positions.values())
    factor = ber_after / ber_before
    findings.claim(
        "pilot-positions",
        "The two pilot positions give much the same BER (here: within 25%)",
        f"at 20 dB: {describe(ber_before, '.3f', '')} before precoding, "
        f"and {describe(factor, '.2f', ' times that')} after",
        [need("BER after over BER before", factor, above=1 / 1.25, below=1.25)],
    )


def against_subspace(lab: Lab, findings: Findings) -> None:
    shared = {"window": 130, "forgetting": 0.1}
    recipes = [_precoding("precoding", **shared), recipe("subspace", "subspace", taps=_TAPS, **shared)]
    sweep = lab.sweep({**_PRECODED, "burst_symbols": 520}, recipes, _channel(1.5e-4), draws=50, snr_db=_SNRS_DB)
    findings.panels.append(
        Panel("Fig. 5: fast channel, J=130", "SNR (dB)", "NMSE", sweep.curves(Sweep.nmse, "precoding", "subspace"))
    )
    leads_db = sweep.by_level(in_db(sweep.nmse("subspace") / sweep.nmse("precoding")))
    findings.claim(
        "beats-subspace",
        "On the fast channel it beats subspace at J=130",
        "NMSE is " + ", ".join(f"{describe_lead(leads_db[snr])} at {snr} dB" for snr in (0, 10, 20, 30)),
        [need(f"lead at {snr} dB, dB", lead, above=0) for snr, lead in leads_db.items()],
    )


def run(lab: Lab) -> Findings:
    findings = Findings("Petropulu, Zhang and Lin: linear precoding")
    for experiment in (floor, slow_channel, fast_channel, against_subspace):
        experiment(lab, findings)
    return findings
