"""Wang, Lin and Chen, section V: 16 carriers, a guard of 5, two antennas. Errors are aligned with the true channel."""

from typing import Any

import numpy as np

from blindlink.plots import Curve, Panel
from blindlink.reproduction.lab import Findings, Lab, Sweep, describe_gap, equal_taps, in_db, recipe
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
_AT_20_DB = _SNRS_DB.index(20)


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

    return np.asarray(sweep.per_draw(label, error).mean(axis=1))


def exactness(lab: Lab, findings: Findings) -> None:
    worst_db = []
    for carriers in (":", "-6:6"):
        waveform = {**_WAVEFORM, "carriers": carriers, "constellation": "16qam"}
        sweep = lab.sweep(waveform, [_blocks(1)], _rayleigh(5), draws=100, snr_db=[np.inf])
        worst_db.append(in_db(sweep.per_draw("1 block", lambda outcome: outcome.errors / outcome.energies).max()))
    measured = "worst NMSE, scalar from one pilot: {:.0f} dB, and {:.0f} dB with virtual carriers".format(*worst_db)
    findings.claim(
        "exact", "Without noise one block gives the channel exactly (to float32)", measured, max(worst_db) < -70
    )


def against_the_bound(lab: Lab, findings: Findings) -> None:
    sweep = lab.sweep(_WAVEFORM, [_blocks(1)], _PAIR_CHANNEL, draws=50, snr_db=_SNRS_DB, bursts=10, keep_channels=True)
    paths = steering(np.arange(-8, 8), 16, np.arange(5))
    true = PAIR / np.sqrt(squared(PAIR).sum() / 2)  # the emulator scales to unit mean power
    taps = sweep.per_draw("1 block", lambda outcome: outcome.channels and outcome.channels[0]) @ np.linalg.pinv(paths).T
    errors = squared(taps[..., 1, :] * true[0, 0] / taps[..., :1, 0] - true[1]).sum(axis=-1).mean(axis=(1, 2))
    bounds = np.array(
        [cross_relation_bound(true, paths, np.ones((1, 16)), 10 ** (-snr / 10))[1].sum() for snr in _SNRS_DB]
    )
    curves = [Curve("1 block", _SNRS_DB, errors), Curve("bound: Cramer-Rao (9)", _SNRS_DB, bounds)]
    findings.panels.append(Panel("Fig. 1: the pair (10), g1(0) known", "SNR (dB)", "MSE of g2", curves))
    gaps_db = in_db(errors / bounds)
    measured = "above it by {:.2f}, {:.2f} and {:.2f} dB at 20, 30 and 40 dB".format(*gaps_db[[2, 4, 6]])
    findings.claim("bound", "From 30 dB on it is within 1 dB of the bound", measured, gaps_db[4:].max() < 1)


def against_subspace(lab: Lab, findings: Findings) -> None:
    recipes = [
        *(_blocks(count) for count in (1, 2, 5, 20)),
        recipe("subspace, 60 blocks", "subspace", taps=5, window=60),
    ]
    waveform = {**_WAVEFORM, "constellation": "16qam", "burst_symbols": 60}
    sweep = lab.sweep(waveform, recipes, _rayleigh(5), draws=100, snr_db=_SNRS_DB, keep_channels=True)
    curves = sweep.curves(_aligned_by_antenna, *(each.name for each in recipes))
    findings.panels.append(Panel("Figs. 6 and 7: 16-QAM, five taps", "SNR (dB)", "Aligned MSE", curves))
    leads_db = in_db(np.divide(curves[-1].y, curves[2].y))
    five, twenty, rival = (in_db(curve.y[_AT_20_DB]) for curve in curves[2:])
    findings.claim(
        "few-blocks",
        "A few blocks (here: five) match subspace with 60",
        f"aligned MSE at 20 dB: {five:.1f} dB from five blocks, {twenty:.1f} from 20, {rival:.1f} for subspace",
        leads_db[_AT_20_DB:].min() > -1,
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
        leads_db[constellation] = in_db(np.divide(curves[-1].y, curves[-2].y))[[0, -1]]
    findings.panels.append(Panel("Figs. 3 to 5: against finite alphabet", "SNR (dB)", "Aligned MSE", curves))
    for constellation, statement, signs in (
        ("bpsk", "With BPSK, finite alphabet is better from one block", (-1, -1)),
        ("qpsk", "With QPSK, the cross relation is better than finite alphabet at high SNR", (0, 1)),
        ("16qam", "With 16-QAM, finite alphabet from 100 blocks is better at low SNR, and floors at high SNR", (-1, 1)),
    ):
        measured = "the cross relation is better by {:.1f} dB at 10 dB, {:.1f} dB at 40".format(
            *leads_db[constellation]
        )
        findings.claim(
            f"finite-alphabet-{constellation}", statement, measured, (leads_db[constellation] * signs >= 0).all()
        )


def constellations(lab: Lab, findings: Findings) -> None:
    curves = []
    for name in ("bpsk", "qpsk", "16qam", "64qam"):
        waveform = {**_WAVEFORM, "constellation": name}
        sweep = lab.sweep(waveform, [_blocks(1)], _rayleigh(5), draws=100, snr_db=_SNRS_DB[::2], keep_channels=True)
        curves += sweep.curves(_aligned_by_antenna, "1 block", suffix=f", {name}")
    findings.panels.append(Panel("Fig. 8: constellations", "SNR (dB)", "Aligned MSE", curves))
    spread_db = np.ptp(in_db(np.array([curve.y for curve in curves])), axis=0).max()
    statement = "It is fairly indifferent to the constellation (here: within 3 dB)"
    findings.claim("constellation", statement, f"BPSK to 64-QAM differ by at most {spread_db:.1f} dB", spread_db < 3)


def error_rate(lab: Lab, findings: Findings) -> None:
    sweep = lab.sweep(_WAVEFORM, [_blocks(1), _blocks(5)], _PAIR_CHANNEL, draws=40, snr_db=range(4, 25, 2), bursts=10)
    curves = sweep.curves(Sweep.ber, "1 block", "5 blocks", KNOWN_CHANNEL)
    findings.panels.append(Panel("Fig. 9: QPSK on the pair (10), scalar from one pilot", "SNR (dB)", "BER", curves))
    losses_db = [
        sweep.levels_for_ber("1 block", ber) - sweep.levels_for_ber(KNOWN_CHANNEL, ber) for ber in (2e-2, 1e-3)
    ]
    measured = f"one block: {describe_gap(losses_db[0])} at BER 2e-2, {describe_gap(losses_db[1])} at 1e-3"
    findings.claim(
        "ber", "The loss against the true channel shrinks as the SNR rises", measured, losses_db[1][0] < losses_db[0][0]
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
