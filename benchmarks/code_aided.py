"""Measure `code-aided` and the blind synchroniser, and write the results for the docs.

python -m benchmarks.code_aided [--effort 1] [--output docs/results]
"""

import argparse
from pathlib import Path

import numpy as np

from blindlink.cli.progress import print_table, progress
from blindlink.plots import Curve, Panel
from blindlink.reproduction import necker, papers
from blindlink.reproduction.claims import Findings, describe, describe_gap, need
from blindlink.reproduction.lab import Lab, Sweep, recipe
from blindlink.simulation.statistics import interval_of, proportion, ratio, resampled_median
from blindlink.simulation.workers import open_workers
from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform

OURS = "code-aided"
BOUND = "known-channel"
ANCHORED = {"name": "anchored-2k"}
DRAW = {"draws": 48, "warmup_bursts": 5, "bursts": 10}
LOCK_SYMBOLS = 16
EBN0S_DB = [5, 6, 7, 8, 9, 10]


def run(lab, waveform, estimator, channel, **options):
    return lab.sweep(waveform, [recipe(estimator, estimator)], channel, **options)


def loss(sweep, ber, label=OURS):
    return sweep.levels_for_ber(label, ber) - sweep.levels_for_ber(BOUND, ber)


def missed(sweep):
    """Word the share of bursts that were never found, and so have no NMSE."""
    tallies = [draw[OURS].tally for draw in sweep.draws[0]]
    share = ratio([each.missed_bursts for each in tallies], [each.sent_bursts for each in tallies])
    return f"{describe(share, '.1%', '')} of bursts missed" if share.value else "no burst missed"


def median_symbols(waits):
    return f"median {describe(resampled_median(waits), '.1f', ' symbols')}"


def mobile(lab, findings, profile):
    channel = necker.channel(profile)
    name = profile.upper()
    ours = run(lab, ANCHORED, OURS, channel, ebn0_db=EBN0S_DB, **DRAW)
    rivals = {
        "totally-blind": run(lab, {"name": "mixed-psk"}, "totally-blind", channel, ebn0_db=[*EBN0S_DB, 11], **DRAW),
        "pilot-wiener": run(lab, necker.PILOTED, "pilot-wiener", channel, ebn0_db=[*EBN0S_DB, 11], **DRAW),
    }
    qam = run(lab, {**ANCHORED, "constellation": "16qam"}, OURS, channel, ebn0_db=[7, 8, 9.5, 11, 12.5], **DRAW)
    curves = ours.curves(Sweep.ber, OURS, BOUND) + qam.curves(Sweep.ber, OURS, BOUND, suffix=", 16-QAM")
    curves += [curve for label, sweep in rivals.items() for curve in sweep.curves(Sweep.ber, label)]
    findings.panels.append(Panel(f"{name}, 193 Hz", "Eb/N0 (dB)", "BER", curves))

    targets = (1e-3, 1e-4)

    def claim(key, statement, gaps_db, **limit):
        measured = f"{describe_gap(gaps_db[0])} at 1e-3, {describe_gap(gaps_db[1])} at 1e-4"
        conditions = [need(f"gap at BER {ber:g}, dB", gap, **limit) for ber, gap in zip(targets, gaps_db, strict=True)]
        findings.claim(f"{key}-{profile}", f"{name}: {statement}", measured, conditions)

    claim("qpsk", "QPSK is within 0.5 dB of the known channel", [loss(ours, ber) for ber in targets], below=0.5)
    claim("qam", "16-QAM is within 1 dB of it", [loss(qam, ber) for ber in targets], below=1)
    for label, sweep in rivals.items():
        leads_db = [sweep.levels_for_ber(label, ber) - ours.levels_for_ber(OURS, ber) for ber in targets]
        claim(label, f"QPSK is 0.5 dB or more ahead of `{label}`", leads_db, above=0.5)
    if profile == "tu":
        offsets = {"carrier_offset_hz": 3.4 * 64e6 / 7 / 2048, "delay_samples": 777.7}
        for ppm in (50, -50):
            impaired = {**channel, **offsets, "clock_offset_ppm": ppm}
            blind = run(lab, ANCHORED, OURS, impaired, ebn0_db=EBN0S_DB[1:4], sync="blind", late_start=True, **DRAW)
            gap_db = blind.levels_for_ber(OURS, 1e-3) - ours.levels_for_ber(OURS, 1e-3)
            statement = f"TU: an unknown start, 3.4 spacings and {ppm:+} ppm cost under 0.5 dB"
            findings.claim(
                f"sync{ppm:+}", statement, f"{describe_gap(gap_db)} at 1e-3", [need("cost, dB", gap_db, below=0.5)]
            )


def wait_for_nmse(outcome, from_symbol, nmse):
    """Symbols from `from_symbol` to the first below `nmse`, however late it was decoded. Missed ones count."""
    since = outcome.symbols - from_symbol
    good = since[(since >= 0) & (outcome.errors < nmse * outcome.energies)]
    return good[0] if len(good) else np.inf


def rural(lab, findings):
    options = {"ebn0_db": [12], "draws": 160, "bursts": 50, "sync": "blind", "trace_bound": True}
    sweep = run(lab, ANCHORED, OURS, necker.channel("ra"), **options)
    mean_energy = len(Waveform.parse(ANCHORED).active_carriers())
    waits = []
    for draw in sweep.draws[0]:
        is_faded = draw[BOUND].energies[:-LOCK_SYMBOLS] < 0.1 * mean_energy
        ends = draw[BOUND].symbols[np.flatnonzero(is_faded[:-1] & ~is_faded[1:]) + 1]
        waits += [wait_for_nmse(draw[OURS], end, 0.1) for end in ends]
    share = proportion(sum(wait <= LOCK_SYMBOLS for wait in waits), len(waits))
    ours, bound = (describe(sweep.ber(label)[:, 0], ".1e", "") for label in (OURS, BOUND))
    findings.claim(
        "rural",
        f"RA at 12 dB: after 95% of fades of 10 dB, the NMSE is below -10 dB within {LOCK_SYMBOLS} symbols",
        f"{describe(share, '.1%', f' of {len(waits)} fades')}; {missed(sweep)}; BER {ours}, known channel {bound}",
        [need("share of fades", share, above=0.95)],
    )


def acquisition(lab, findings):
    options = {"ebn0_db": [9], "draws": 300, "sync": "blind", "late_start": True, "time_output": True}
    for name, extra, since in (
        ("a cold start", {"bursts": 10}, 0),
        ("an outage", {"bursts": 16, "silent_symbols": range(36, 64)}, 64),
    ):
        sweep = run(lab, ANCHORED, OURS, necker.channel("tu"), **options, **extra)
        outcomes = [draw[OURS] for draw in sweep.draws[0]]
        waits = np.array([wait_for_nmse(each, since + each.late_symbols, 10**-1.5) for each in outcomes])
        delays = np.array([each.first_output_symbols for each in outcomes])
        share = proportion(int((waits <= LOCK_SYMBOLS).sum()), len(waits))
        findings.claim(
            f"lock-{since}",
            f"TU at 9 dB: after {name} at any sample, one of the first {LOCK_SYMBOLS} symbols is decoded, "
            "then or later, with an NMSE below -15 dB, in 95% of draws",
            f"{describe(share, '.1%', f' of {len(waits)} draws')}, {median_symbols(waits)}; {missed(sweep)}. "
            f"Delay to the first output: {median_symbols(delays)}, "
            f"and {np.quantile(delays, 0.95, method='higher'):g} or fewer in 95% of draws",
            [need("share of draws", share, above=0.95)],
        )


def indoors(lab, findings):
    channel = {"profile": "hiperlan2-b", "doppler_hz": 50}
    options = {"draws": 200, "warmup_bursts": 1, "bursts": 3}
    levels_db = [6, 8, 10, 12, 14]
    curves = []
    goodputs = {}
    systems = {
        "anchored-64": ({"name": "anchored-64"}, OURS),
        "hiperlan2, rate 1/2": ({"name": "hiperlan2", "code": "1/2"}, "training"),
        "hiperlan2, uncoded": ({"name": "hiperlan2"}, "training"),
    }
    for name, (waveform, estimator) in systems.items():
        sweep = run(lab, waveform, estimator, channel, ebn0_db=levels_db, **options)
        form = burst_format(Waveform.parse(waveform))
        duration_us = options["bursts"] * form.sample_count / form.waveform.sample_rate_hz * 1e6
        goodput_mbps = 8 * sweep.mean(estimator, lambda outcome: outcome.tally.payload_bytes) / duration_us
        goodputs[name] = sweep.by_level(goodput_mbps)
        curves.append(Curve(name, levels_db, *np.array([interval_of(each) for each in goodput_mbps.T]).T))
        if estimator == OURS:
            statement = "`anchored-64` on HIPERLAN/2 B at 50 Hz is within 1 dB of the known channel"
            loss_db = loss(sweep, 1e-3)
            findings.claim(
                "indoors", statement, f"{describe_gap(loss_db)} at 1e-3", [need("loss, dB", loss_db, below=1)]
            )
    findings.panels.append(Panel("HIPERLAN/2 B, 50 Hz", "Eb/N0 (dB)", "Goodput (Mb/s)", curves, logarithmic=False))
    measured = "; ".join(f"{name}: {describe(each[10], '.1f', ' Mb/s')}" for name, each in goodputs.items())
    ours = goodputs.pop("anchored-64")
    conditions = [
        need(f"lead over {name} at {level} dB, Mb/s", ours[level] - rival[level], above=0)
        for name, rival in goodputs.items()
        for level in levels_db
    ]
    findings.claim(
        "goodput",
        "From 6 to 14 dB it has more goodput than `hiperlan2` with `training`",
        f"at 10 dB, {measured}",
        conditions,
    )


def small_grids(lab, findings):
    options = {"ebn0_db": [6, 10, 14, 18], "draws": 48, "warmup_bursts": 2, "bursts": 4}
    for name, estimator in (("hiperlan2", "finite-alphabet"), ("precoded", "precoding")):
        plain = run(lab, {"name": name}, estimator, {}, **options)
        gaps_db = []
        for sign in (1, -1):
            offsets = {
                "carrier_offset_hz": sign * 0.4 * 20e6 / 64,
                "clock_offset_ppm": sign * 50,
                "delay_samples": 77.7,
            }
            blind = run(lab, {"name": name}, estimator, offsets, sync="blind", late_start=True, **options)
            gaps_db.append(blind.levels_for_ber(estimator, 2e-2) - plain.levels_for_ber(estimator, 2e-2))
        statement = f"`{name}` on three paths: an unknown start, ±0.4 spacings and ±50 ppm cost under 0.5 dB"
        measured = f"{describe_gap(gaps_db[0])} and {describe_gap(gaps_db[1])} at 2e-2, uncoded"
        conditions = [
            need(f"cost with {sign} offsets, dB", gap, below=0.5) for sign, gap in zip("+-", gaps_db, strict=True)
        ]
        findings.claim(f"sync-{name}", statement, measured, conditions)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--output", type=Path, default=Path("docs/results"))
    arguments = parser.parse_args()
    findings = Findings("code-aided and blind synchronisation")
    with open_workers(arguments.workers) as workers, progress("Draws") as report:
        lab = Lab(workers, arguments.effort, on_progress=report)
        for profile in ("tu", "bu"):
            mobile(lab, findings, profile)
        for experiment in (rural, acquisition, indoors, small_grids):
            experiment(lab, findings)
    papers.save("code-aided", findings, arguments.output)
    print_table(papers.claims_table(findings))
