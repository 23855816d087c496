"""Measure `code-aided` and the blind synchroniser, and write the results for the docs.

python benchmarks/code_aided.py [--effort 1] [--captures FOLDER]
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from blindlink import Receiver
from blindlink.cli.progress import print_table, progress
from blindlink.plots import Curve, Panel
from blindlink.reproduction import necker, papers
from blindlink.reproduction.lab import Findings, Lab, Sweep, describe_gap, recipe
from blindlink.simulation.statistics import crossing, ratio
from blindlink.simulation.workers import open_workers
from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform

OURS = "code-aided"
BOUND = "known-channel"
ANCHORED = {"name": "anchored-2k"}
DRAW = {"draws": 48, "warmup_bursts": 5, "bursts": 10}
EBN0S_DB = [6, 7, 8, 9, 10]


def run(lab, waveform, estimator, channel, **options):
    return lab.sweep(waveform, [recipe(estimator, estimator)], channel, **options)


def loss(sweep, ber, label=OURS):
    return sweep.levels_for_ber(label, ber) - sweep.levels_for_ber(BOUND, ber)


def share(successes, count):
    interval = binomtest(int(successes), count).proportion_ci()
    return f"{successes} of {count} ({interval.low:.0%} to {interval.high:.0%})"


def mobile(lab, findings, profile):
    channel = necker.channel(profile)
    name = profile.upper()
    ours = run(lab, ANCHORED, OURS, channel, ebn0_db=EBN0S_DB, **DRAW)
    rivals = {
        "totally-blind": run(lab, {"name": "mixed-psk"}, "totally-blind", channel, ebn0_db=[*EBN0S_DB, 11], **DRAW),
        "pilot-wiener": run(lab, necker.PILOTED, "pilot-wiener", channel, ebn0_db=[*EBN0S_DB, 11], **DRAW),
    }
    qam = run(lab, {**ANCHORED, "constellation": "16qam"}, OURS, channel, ebn0_db=[8, 9.5, 11, 12.5], **DRAW)
    curves = ours.curves(Sweep.ber, OURS, BOUND) + qam.curves(Sweep.ber, OURS, BOUND, suffix=", 16-QAM")
    curves += [curve for label, sweep in rivals.items() for curve in sweep.curves(Sweep.ber, label)]
    findings.panels.append(Panel(f"{name}, 193 Hz", "Eb/N0 (dB)", "BER", curves))

    def claim(key, statement, gaps_db, holds):
        measured = f"{describe_gap(gaps_db[0])} at 1e-3, {describe_gap(gaps_db[1])} at 1e-4"
        findings.claim(f"{key}-{profile}", f"{name}: {statement}", measured, all(holds(gap[0]) for gap in gaps_db))

    targets = (1e-3, 1e-4)
    claim(
        "qpsk",
        "QPSK is within 0.5 dB of the known channel",
        [loss(ours, ber) for ber in targets],
        lambda gap: gap < 0.5,
    )
    claim("qam", "16-QAM is within 1 dB of it", [loss(qam, ber) for ber in targets], lambda gap: gap < 1)
    for label, sweep in rivals.items():
        leads_db = [sweep.levels_for_ber(label, ber) - ours.levels_for_ber(OURS, ber) for ber in targets]
        claim(label, f"QPSK is 0.5 dB or more ahead of `{label}`", leads_db, lambda lead: lead >= 0.5)
    if profile == "tu":
        offsets = {"carrier_offset_hz": 3.4 * 64e6 / 7 / 2048, "delay_samples": 777.7}
        for ppm in (50, -50):
            impaired = {**channel, **offsets, "clock_offset_ppm": ppm}
            blind = run(lab, ANCHORED, OURS, impaired, ebn0_db=EBN0S_DB[:3], sync="blind", late_start=True, **DRAW)
            gap_db = blind.levels_for_ber(OURS, 1e-3) - ours.levels_for_ber(OURS, 1e-3)
            statement = f"TU: an unknown start, 3.4 spacings and {ppm:+} ppm cost under 0.5 dB"
            findings.claim(f"sync{ppm:+}", statement, f"{describe_gap(gap_db)} at 1e-3", gap_db[0] < 0.5)


def rural(lab, findings):
    sweep = run(lab, ANCHORED, OURS, necker.channel("ra"), ebn0_db=[12], draws=32, bursts=50, sync="blind")
    waits = []
    for draw in sweep.draws[0]:
        outcome = draw[OURS]
        faded = outcome.energies < 0.1 * 1512
        is_locked = outcome.errors < 0.1 * outcome.energies
        for end in np.flatnonzero(faded[:-17] & ~faded[1:-16]) + 1:
            waits.append(int(np.append(is_locked[end:], True).argmax()))
    measured = f"{len(waits)} fades of 10 dB; locked again after {max(waits)} symbols at most; BER "
    measured += f"{sweep.ber(OURS)[0]:.1e} against {sweep.ber(BOUND)[0]:.1e}"
    findings.claim("rural", "RA at 12 dB: lock returns after each deep fade", measured, max(waits) <= 16)


def acquisition(lab, findings):
    def wait(outcome, from_symbol):
        since = outcome.symbols - from_symbol - outcome.late_symbols
        good = since[(since >= 0) & (outcome.errors < 10**-1.5 * outcome.energies)]
        return good[0] if len(good) else np.inf

    options = {"ebn0_db": [9], "draws": 100, "sync": "blind", "late_start": True}
    for name, extra, since in (
        ("a cold start", {"bursts": 7}, 0),
        ("an outage", {"bursts": 14, "silent_symbols": range(36, 64)}, 64),
    ):
        sweep = run(lab, ANCHORED, OURS, necker.channel("tu"), **options, **extra)
        waits = np.array([wait(draw[OURS], since) for draw in sweep.draws[0]])
        statement = (
            f"TU at 9 dB: after {name} at any sample, the NMSE is below -15 dB within 16 symbols, in 95% of draws"
        )
        measured = f"{share((waits <= 16).sum(), len(waits))}; median {np.median(waits):.1f} symbols"
        findings.claim(f"lock-{since}", statement, measured, np.mean(waits <= 16) >= 0.95)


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
        payload_bytes = sweep.per_draw(estimator, lambda outcome: outcome.tally.payload_bytes)
        goodputs[name] = [ratio(8 * row, [3 * form.sample_count / 20] * len(row)) for row in payload_bytes]
        curves.append(Curve(name, levels_db, *np.array([[end or 0 for end in each] for each in goodputs[name]]).T))
        if estimator == OURS:
            statement = "`anchored-64` on HIPERLAN/2 B at 50 Hz is within 1 dB of the known channel"
            findings.claim("indoors", statement, f"{describe_gap(loss(sweep, 1e-3))} at 1e-3", loss(sweep, 1e-3)[0] < 1)
    findings.panels.append(Panel("HIPERLAN/2 B, 50 Hz", "Eb/N0 (dB)", "Goodput (Mb/s)", curves, logarithmic=False))
    measured = "; ".join("{}: {:.1f} Mb/s ({:.1f} to {:.1f})".format(name, *each[2]) for name, each in goodputs.items())
    holds = all((curves[0].y > curve.y).all() for curve in curves[1:])
    findings.claim(
        "goodput",
        "From 6 to 14 dB it has more goodput than `hiperlan2` with `training`",
        f"at 10 dB, {measured}",
        holds,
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
        findings.claim(f"sync-{name}", statement, measured, all(gap[0] < 0.5 for gap in gaps_db))


def real_packets(findings, folder, copies=200):
    gains_db = np.arange(0.5, 4.1, 0.5)
    curves = []
    for name, capture in json.loads((folder / "wifi/expected.json").read_text()).items():
        if not (standard := capture.get("standard_receiver_half_pass")):
            continue
        packet = next(each for each in capture["packets"] if each["start_sample"] == standard["start_sample"])
        samples = np.fromfile(folder / "wifi" / name, "<i2").astype(np.float32).view(np.complex64)
        samples = samples[packet["start_sample"] : packet["end_sample"]]
        passes = []
        clean = np.tile(np.pad(samples, (500, 300)), copies)
        generator = np.random.default_rng(0)
        for gain_db in gains_db:
            deviation = np.sqrt(np.mean(np.abs(samples) ** 2) / 2 * 10 ** ((gain_db - standard["snr_db"]) / 10))
            receiver = Receiver("wifi")
            noisy = clean + deviation * generator.standard_normal(2 * len(clean)).view(complex)
            passes.append(sum(each.packets[0].crc_ok for each in receiver.process(noisy) + receiver.flush()))
        rate = packet["rate_mbps"]
        at_2_db = passes[list(gains_db).index(2)]
        curves.append(Curve(f"{rate} Mb/s", gains_db, np.array(passes) / copies))
        measured = f"{share(at_2_db, copies)} pass; half pass {crossing(gains_db, curves[-1].y, 0.5):.1f} dB below it"
        statement = f"A real {rate} Mb/s packet passes half the time at 2 dB below {standard['snr_db']} dB"
        findings.claim(f"wifi-{rate}", statement, measured, at_2_db >= copies / 2)
    findings.panels.append(
        Panel("Real 802.11a packets", "dB below the standard receiver's SNR", "Share that pass", curves, False)
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--effort", type=float, default=1.0)
    parser.add_argument("--captures", type=Path, help="the folder that holds wifi/expected.json")
    parser.add_argument("--output", type=Path, default=Path("docs/results"))
    arguments = parser.parse_args()
    findings = Findings("code-aided and blind synchronisation")
    with open_workers() as workers, progress("Draws") as report:
        lab = Lab(workers, arguments.effort, on_progress=report)
        for profile in ("tu", "bu"):
            mobile(lab, findings, profile)
        for experiment in (rural, acquisition, indoors, small_grids):
            experiment(lab, findings)
    if arguments.captures:
        real_packets(findings, arguments.captures)
    papers.save("code-aided", findings, arguments.output)
    print_table(papers.claims_table(findings))
