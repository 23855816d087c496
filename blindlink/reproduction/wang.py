"""Wang, Lin and Chen, section V: 16 carriers, a guard of 5, two antennas. Errors are aligned with the true channel."""

import itertools
from typing import Any

import numpy as np

from blindlink.plots import Curve, Panel
from blindlink.reproduction.claims import Findings, describe, describe_gap, describe_lead, need, tightest
from blindlink.reproduction.lab import Lab, Sweep, equal_taps, in_db, recipe
from blindlink.simulation.statistics import resampled_mean
from blindlink.simulation.trial import Outcome
from ofdm_phy.arrays import Array, squared
from ofdm_phy.bounds import cross_relation_bound
from receiver.estimators.registry import KNOWN_CHANNEL, Recipe
from receiver.filters.denoiser import steering

PAIR = np.array(  # eq. (10)
    [
        [0.158 - 0.664j, -0.198 + 0.267j, -0.325 + 0.197j, -0.378 - 0.245j, -0.278 - 0.003j],
        [-0.531 + 0.189j, -0.409 + 0.176j, -0.035 - 0.313j, 0.147 + 0.218j, 0.557 + 0.076j],
    ]
)
_PAIR_CHANNEL = {
    "antennas": 2,
    "taps": [{"delay_samples": n, "gains": [(g.real, g.imag) for g in gains]} for n, gains in enumerate(PAIR.T)],
}
_WAVEFORM = {"name": "wang", "fft_size": 16, "guard_samples": 5, "burst_symbols": 20, "pilots": [{"carriers": 0}]}
_SNRS_DB = [10, 15, 20, 25, 30, 35, 40]


def _rayleigh(taps: int) -> dict[str, Any]:
    return {"taps": equal_taps(taps), "doppler_hz": 0, "antennas": 2}


def _blocks(count: int, taps: int = 5) -> Recipe:
    return recipe(f"{count} block{'s' * (count > 1)}", "cross-relation", taps=taps, window=count)


def _aligned_by_antenna(sweep: Sweep, label: str) -> Array:
    """The paper aligns the first antenna's estimate alone, which is fair to the methods that use one antenna."""

    def error(outcome: Outcome) -> float:
        assert outcome.channels is not None
        estimated, true = (each[outcome.warmup_symbols :, 0] for each in outcome.channels)
        scalars = np.vecdot(estimated, true) / (squared(estimated).sum(axis=1) + 1e-30)
        return float(squared(scalars[:, None] * estimated - true).mean())

    return sweep.mean(label, error)


def _leads_db(sweep: Sweep, label: str, rival: str) -> dict[float, Array]:
    return sweep.by_level(in_db(_aligned_by_antenna(sweep, rival) / _aligned_by_antenna(sweep, label)))


def exactness(lab: Lab, findings: Findings) -> None:
    notes = []
    conditions = []
    for name, carriers in (("on all carriers", ":"), ("with virtual carriers", "-6:6")):
        waveform = {**_WAVEFORM, "carriers": carriers, "constellation": "16qam"}
        sweep = lab.sweep(waveform, [_blocks(1)], _rayleigh(5), draws=100, snr_db=[np.inf])
        worst_db = in_db(sweep.mean("1 block", lambda outcome: (outcome.errors / outcome.energies).max())[:, 0])
        notes.append(f"{describe(worst_db, '.0f')} {name}")
        conditions.append(need(f"NMSE {name}, dB", worst_db, below=-70))
    findings.claim(
        "exact",
        "Without noise one block gives the channel exactly (here: below -70 dB, in float32)",
        "mean NMSE of each draw's worst block, scalar from one pilot: " + ", ".join(notes),
        conditions,
    )


def against_the_bound(lab: Lab, findings: Findings) -> None:
    sweep = lab.sweep(_WAVEFORM, [_blocks(1)], _PAIR_CHANNEL, draws=50, snr_db=_SNRS_DB, bursts=10, keep_channels=True)
    paths = steering(np.arange(-8, 8), 16, np.arange(5))
    true = PAIR / np.sqrt(squared(PAIR).sum() / 2)  # the emulator scales to unit mean power
    taps = sweep.per_draw("1 block", lambda outcome: outcome.channels and outcome.channels[0]) @ np.linalg.pinv(paths).T
    errors = squared(taps[..., 1, :] * true[0, 0] / taps[..., :1, 0] - true[1]).sum(axis=-1)
    mean_errors = resampled_mean(errors.mean(axis=2).T)
    bounds = np.array(
        [cross_relation_bound(true, paths, np.ones((1, 16)), 10 ** (-snr / 10))[1].sum() for snr in _SNRS_DB]
    )
    curves = [Curve("1 block", _SNRS_DB, mean_errors[0]), Curve("bound: Cramer-Rao (9)", _SNRS_DB, bounds)]
    findings.panels.append(Panel("Fig. 1: the pair (10), g1(0) known", "SNR (dB)", "MSE of g2", curves))
    gaps_db = sweep.by_level(in_db(mean_errors / bounds))
    findings.claim(
        "bound",
        "From 30 dB on it is within 1 dB of the bound",
        "above it by " + ", ".join(f"{describe_gap(gaps_db[snr])} at {snr} dB" for snr in (20, 30, 35, 40)),
        [need(f"gap at {snr} dB, dB", gap, below=1) for snr, gap in gaps_db.items() if snr >= 30],
    )


def against_subspace(lab: Lab, findings: Findings) -> None:
    recipes = [
        *(_blocks(count) for count in (1, 2, 5, 20)),
        recipe("subspace, 60 blocks", "subspace", taps=5, window=60),
    ]
    waveform = {**_WAVEFORM, "constellation": "16qam", "burst_symbols": 60}
    sweep = lab.sweep(waveform, recipes, _rayleigh(5), draws=100, snr_db=_SNRS_DB, keep_channels=True)
    curves = sweep.curves(_aligned_by_antenna, *(each.name for each in recipes))
    findings.panels.append(Panel("Figs. 6 and 7: 16-QAM, five taps", "SNR (dB)", "Aligned MSE", curves))
    five, twenty = (_leads_db(sweep, label, recipes[-1].name) for label in ("5 blocks", "20 blocks"))
    findings.claim(
        "few-blocks",
        "A few blocks match subspace with 60 (here: five, within 1 dB, from 20 dB on)",
        f"aligned MSE at 20 dB: five blocks are {describe_lead(five[20])}, and 20 are {describe_lead(twenty[20])}",
        [need(f"lead at {snr} dB, dB", lead, above=-1) for snr, lead in five.items() if snr >= 20],
    )


def against_finite_alphabet(lab: Lab, findings: Findings) -> None:
    curves = []
    leads_db = {}
    for constellation, window, carriers in (("bpsk", 1, 4), ("qpsk", 1, 6), ("16qam", 100, 6)):
        search = {"taps": 2, "start": "mmd", "search_carriers": carriers, "iterations": 4, "decision_steps": 0}
        rival = recipe(
            f"{carriers}-MMD-PD, {window}", "finite-alphabet", window=window, update_symbols=window, **search
        )
        waveform = {**_WAVEFORM, "constellation": constellation, "burst_symbols": max(window, 6)}
        sweep = lab.sweep(
            waveform, [_blocks(1, 2), rival], _rayleigh(2), draws=60, snr_db=_SNRS_DB[::2], keep_channels=True
        )
        curves += sweep.curves(_aligned_by_antenna, "1 block", rival.name, suffix=f", {constellation}")
        leads_db[constellation] = _leads_db(sweep, "1 block", rival.name)
    findings.panels.append(Panel("Figs. 3 to 5: against finite alphabet", "SNR (dB)", "Aligned MSE", curves))
    for constellation, statement, worse_at_db, better_at_db in (
        ("bpsk", "With BPSK, finite alphabet is better from one block", [10, 40], []),
        ("qpsk", "With QPSK, the cross relation is better than finite alphabet at high SNR", [], [40]),
        (
            "16qam",
            "With 16-QAM, finite alphabet from 100 blocks is better at low SNR, and floors at high SNR",
            [10],
            [40],
        ),
    ):
        leads = leads_db[constellation]
        measured = f"the cross relation is {describe_lead(leads[10])} at 10 dB, {describe_lead(leads[40])} at 40 dB"
        conditions = [need(f"lead at {snr} dB, dB", leads[snr], below=0) for snr in worse_at_db]
        conditions += [need(f"lead at {snr} dB, dB", leads[snr], above=0) for snr in better_at_db]
        findings.claim(f"finite-alphabet-{constellation}", statement, measured, conditions)


def constellations(lab: Lab, findings: Findings) -> None:
    curves = []
    errors_db = {}
    for name in ("bpsk", "qpsk", "16qam", "64qam"):
        waveform = {**_WAVEFORM, "constellation": name}
        sweep = lab.sweep(waveform, [_blocks(1)], _rayleigh(5), draws=100, snr_db=_SNRS_DB[::2], keep_channels=True)
        curves += sweep.curves(_aligned_by_antenna, "1 block", suffix=f", {name}")
        errors_db[name] = sweep.by_level(in_db(_aligned_by_antenna(sweep, "1 block")))
    findings.panels.append(Panel("Fig. 8: constellations", "SNR (dB)", "Aligned MSE", curves))
    conditions = [
        need(f"{one} less {other} at {snr} dB, dB", errors_db[one][snr] - errors_db[other][snr], above=-3, below=3)
        for one, other in itertools.combinations(errors_db, 2)
        for snr in errors_db[one]
    ]
    widest = tightest(conditions)
    measured = f"nearest the limit is {widest.quantity.removesuffix(', dB')}: {describe(widest.interval)}"
    statement = "It is fairly indifferent to the constellation (here: within 3 dB)"
    findings.claim("constellation", statement, measured, conditions)


def error_rate(lab: Lab, findings: Findings) -> None:
    sweep = lab.sweep(_WAVEFORM, [_blocks(1), _blocks(5)], _PAIR_CHANNEL, draws=40, snr_db=range(4, 25, 2), bursts=10)
    curves = sweep.curves(Sweep.ber, "1 block", "5 blocks", KNOWN_CHANNEL)
    findings.panels.append(Panel("Fig. 9: QPSK on the pair (10), scalar from one pilot", "SNR (dB)", "BER", curves))
    losses_db = [
        sweep.levels_for_ber("1 block", ber) - sweep.levels_for_ber(KNOWN_CHANNEL, ber) for ber in (2e-2, 1e-3)
    ]
    shrinkage_db = losses_db[0] - losses_db[1]
    findings.claim(
        "ber",
        "The loss against the true channel shrinks as the SNR rises",
        f"one block loses {describe_gap(losses_db[0])} at BER 2e-2, and {describe_gap(shrinkage_db)} less at 1e-3",
        [need("loss at BER 2e-2 less that at 1e-3, dB", shrinkage_db, above=0)],
    )


def run(lab: Lab) -> Findings:
    findings = Findings("Wang, Lin and Chen: receiver diversity")
    for experiment in (
        exactness,
        against_the_bound,
        against_subspace,
        against_finite_alphabet,
        constellations,
        error_rate,
    ):
        experiment(lab, findings)
    return findings
