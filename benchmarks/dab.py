"""DAB: `code-aided` beside `differential`, and its fast information blocks beside welle.io's.

python -m benchmarks.dab [--draws 6] [--output docs/results]

Every receiver gets the same samples, and finds its own timing, carrier and clock.
"""

import argparse
import functools
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from blindlink import Channel, ChannelSettings, Receiver, Waveform
from blindlink.cli.progress import print_table
from blindlink.plots import Curve, Panel
from blindlink.reproduction import papers
from blindlink.reproduction.claims import Findings, describe, describe_gap, need, tightest
from blindlink.simulation.statistics import crossing, resampled_mean
from blindlink.simulation.trial import Trial, play
from ofdm_phy.standards.dab import eti, fic
from receiver.estimators.registry import KNOWN_CHANNEL, resolve
from tests.support.dab import as_cu8, modulated, welle
from tests.support.signals import good_payloads, receive_all

DAB = Waveform.parse("dab")
OURS, USUAL, PEER = "code-aided", "differential", "welle.io"
STICK = {"carrier_offset_hz": 11_300, "clock_offset_ppm": 50, "dc_db": -20, "delay_samples": 5000}
FRAMES = 12
TARGET_BER = 1e-4
NETWORK = [{"delay_samples": 0}, {"delay_samples": 400, "power_db": -2}]
# The channel, the SNRs, and the gain that is claimed.
CHANNELS = {
    "white noise": ({"profile": "none"}, np.arange(1.5, 6.1, 0.5), 2.5),
    "TU6 at 20 Hz": ({"profile": "cost207-tu6", "doppler_hz": 20}, np.arange(4, 12.1, 1), 2),
    "two transmitters 195 µs apart, fading at 10 Hz": ({"taps": NETWORK, "doppler_hz": 10}, np.arange(4, 15.1, 1.5), 2),
}
DOPPLERS_HZ = (5, 50, 80, 110, 130, 150)
SWEPT_SNRS_DB = (8, 25)
BLOCK_SNRS_DB = np.arange(-4, 6.1, 1)
BLOCK_FRAMES = 25
PEER_LOOPS = 3.5


def error_rates(fields, seed):
    """Return the BER of ours, the usual receiver and the bound."""
    recipes = (resolve(OURS, DAB), resolve(USUAL, DAB))
    outcomes = play(Trial(DAB, recipes, ChannelSettings.parse(fields | STICK), FRAMES, sync="blind"), seed)
    return [outcomes[name].tally.ber for name in (OURS, USUAL, KNOWN_CHANNEL)]


def measure(pool, settings, draws):
    """Return [draw, setting, receiver]."""
    jobs = [(fields, seed) for seed in range(draws) for fields in settings]
    return np.reshape(list(pool.map(error_rates, *zip(*jobs, strict=True))), (draws, len(settings), -1))


def judge_gain(findings, title, snrs_db, rates, claimed_db):
    resampled = resampled_mean(rates)
    ours_db, usual_db, bound_db = (
        np.array([crossing(snrs_db, each[:, receiver], TARGET_BER) for each in resampled]) for receiver in range(3)
    )
    findings.claim(
        title,
        f"{title[0].upper()}{title[1:]}: `{OURS}` needs {claimed_db:g} dB less than `{USUAL}` for a BER of 1e-4",
        f"{describe_gap(usual_db - ours_db)} less: {describe(ours_db)} against {describe(usual_db)}; "
        f"known channel {describe(bound_db)}",
        [need("gain", usual_db - ours_db, above=claimed_db)],
    )
    curves = [Curve(label, snrs_db, resampled[0, :, n]) for n, label in enumerate((OURS, USUAL, KNOWN_CHANNEL))]
    findings.panels.append(Panel(title, "SNR (dB)", "BER", curves))


def judge_doppler(findings, rates):
    """Take [draw, SNR, Doppler, receiver]."""
    resampled = resampled_mean(rates)
    conditions = []
    for row, snr_db in enumerate(SWEPT_SNRS_DB):
        for column, doppler_hz in enumerate(DOPPLERS_HZ):
            ours, usual = (resampled[:, row, column, receiver] + TARGET_BER / 10 for receiver in (0, 1))
            conditions.append(need(f"at {doppler_hz} Hz and {snr_db} dB", ours / usual, below=1.0 + 1e-9))
        curves = [Curve(label, DOPPLERS_HZ, resampled[0, row, :, n]) for n, label in enumerate((OURS, USUAL))]
        findings.panels.append(Panel(f"TU6 at {snr_db} dB", "Doppler spread (Hz)", "BER", curves))
    worst = max(conditions, key=lambda each: each.value)
    unsure = tightest(conditions)
    findings.claim(
        "never worse",
        f"On TU6 up to 150 Hz, its BER is never above that of `{USUAL}`",
        f"the greatest ratio, {worst.quantity}: {describe(worst.interval, '.2f', '')}; "
        f"the least sure, {unsure.quantity}: {describe(unsure.interval, '.2f', '')}",
        conditions,
    )


@functools.cache
def numbered_blocks():
    """Return a signal whose fast information blocks all differ, and those blocks."""
    generator = np.random.default_rng(0)
    groups = [[bytes([5 << 5 | 29]) + generator.bytes(29) for _ in range(3)] for _ in range(4 * BLOCK_FRAMES)]
    information = [fic.fill_blocks(each)[0] for each in groups]
    frames = [eti.build(eti.LogicalFrame(each, {}), count) for count, each in enumerate(information)]
    return modulated(frames), set(fic.split_blocks(b"".join(information)))


def block_shares(snr_db, seed):
    """Return the shares of blocks that ours, the usual receiver and welle.io pass, of the same 8-bit samples."""
    clean, wanted = numbered_blocks()
    noisy = (
        Channel(ChannelSettings(profile="none", snr_db=snr_db, seed=seed), DAB.sample_rate_hz).process(clean).samples
    )
    samples = (np.frombuffer(as_cu8(noisy), np.uint8) - np.float32(127.5)).view(np.complex64)
    with welle(noisy) as folder:
        due_s = time.monotonic() + PEER_LOOPS * len(clean) / DAB.sample_rate_hz
        found = [good_payloads(receive_all(Receiver(DAB, name, sync="blind"), samples)) for name in (OURS, USUAL)]
        time.sleep(max(due_s - time.monotonic(), 0))
        dump = folder / "dump.fic"
        found.append(fic.split_blocks(dump.read_bytes()) if dump.exists() else [])
    return [len(wanted & set(blocks)) / len(wanted) for blocks in found]


def judge_blocks(findings, shares):
    """Take [draw, SNR, receiver]."""
    lost = resampled_mean(1 - shares)
    ours_db, usual_db, peer_db = (
        np.array([np.interp(-0.5, -np.minimum.accumulate(each[:, n]), BLOCK_SNRS_DB) for each in lost])
        for n in range(3)
    )
    findings.claim(
        "blocks",
        f"In white noise half of the fast information blocks pass at 4 dB less than {PEER} needs",
        f"{describe_gap(peer_db - ours_db)} less: `{OURS}` {describe(ours_db)}, `{USUAL}` {describe(usual_db)}, "
        f"{PEER} {describe(peer_db)}",
        [need("gain", peer_db - ours_db, above=4)],
    )
    curves = [Curve(label, BLOCK_SNRS_DB, 1 - lost[0, :, n]) for n, label in enumerate((OURS, USUAL, PEER))]
    findings.panels.append(
        Panel("Fast information blocks in white noise", "SNR (dB)", "Share that pass", curves, False)
    )


def run(draws, output):
    findings = Findings(f"DAB, in {draws} draws of {FRAMES} frames")
    with ProcessPoolExecutor() as pool:
        for title, (channel, snrs_db, claimed_db) in CHANNELS.items():
            rates = measure(pool, [channel | {"snr_db": snr_db} for snr_db in snrs_db], draws)
            judge_gain(findings, title, snrs_db, rates, claimed_db)
        swept = [
            {"profile": "cost207-tu6", "snr_db": snr_db, "doppler_hz": doppler_hz}
            for snr_db in SWEPT_SNRS_DB
            for doppler_hz in DOPPLERS_HZ
        ]
        judge_doppler(findings, measure(pool, swept, draws).reshape(draws, len(SWEPT_SNRS_DB), len(DOPPLERS_HZ), -1))
        few = max(draws // 2, 2)
        jobs = [(snr_db, seed) for seed in range(few) for snr_db in BLOCK_SNRS_DB]
        judge_blocks(findings, np.reshape(list(pool.map(block_shares, *zip(*jobs, strict=True))), (few, -1, 3)))
    papers.save("dab", findings, output)
    print_table(papers.claims_table(findings))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--output", type=Path, default=Path("docs/results"))
    arguments = parser.parse_args()
    if arguments.draws < 2:
        parser.error("an interval needs --draws of 2 or more")
    run(arguments.draws, arguments.output)
