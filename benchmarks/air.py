"""Echoes, a tone and impulses: our default blind receiver beside the known channel, and on DVB-T beside gr-dtv.

python -m benchmarks.air [--effort 1] [--waveform NAME] [--output docs/results]

An echo is judged by the SNR at which a tenth of the packets are lost. A tone and impulses are judged by the packets
lost at a fixed SNR. Every receiver gets the same samples, and the opening of each draw counts for none of them.
"""

import argparse
import functools
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from blindlink import Channel, ChannelSettings, Receiver, Transmitter, Waveform
from blindlink.cli.progress import print_table
from blindlink.plots import Curve, Panel
from blindlink.reproduction import papers
from blindlink.reproduction.claims import Findings, describe, describe_gap, need, tightest
from blindlink.simulation.statistics import Interval, proportion
from ofdm_link.truth import Truth
from receiver.estimators.registry import KNOWN_CHANNEL
from receiver.scoring.scorer import Scorer
from tests.support.gnuradio import received_by_gr_dtv
from transmitter.payloads import RandomPayload

OURS = "ours"
PEER = "gr-dtv"
DRAWS = 4
TARGET_LOSS = 0.1
SNR_STEP_DB = 0.5
MAX_SNR_DB = 40.0
MAX_PLOTTED_LOSS_DB = 6.0
CLAIMED_LOSS_DB = 1.0
CLAIMED_LOST_SHARE = 0.1

# Delays are shares of the guard. Above 0 dB the echo is the stronger path, so the first one is a pre-echo.
ECHO_DELAYS = (0.1, 0.5, 0.75, 0.95, 1.1, 1.3, 1.6)
ECHO_DB = -6
ECHO_LEVELS_DB = (-20, -10, 0, 10, 20)
LEVEL_DELAYS = (0.5, 0.95)
CLAIMED_DELAY = 0.95
TONE_LEVELS_DB = (-20, -10, 0, 10, 20, 40, 60)
TONE_HZ = 1.2345e6
TONE_FREQUENCIES = (-0.47, -0.3517, -0.125, 0.0011, 0.135, 0.3999)
"""In sample rates: outside the band, on a carrier, between two, and next to DC."""
TONE_DB = -10
IMPULSE_RATES = (100, 500, 2000, 8000, 30_000, 100_000, 300_000, 900_000)
IMPULSE_DB = 20


class Link(NamedTuple):
    title: str
    fields: dict
    opening_bursts: int
    bursts: int
    rough_snrs_db: tuple[float, float]
    """What it needs with no echo, and with one of 0 dB. They only shorten the search."""
    fixed_snr_db: float
    impulse_samples: int
    claimed_impulse_rate: int
    packets_per_trial: int = 1
    """So many share their fate, through an interleaver."""
    peer_bursts: tuple[int, int, int] | None = None
    """For gr-dtv, which loses the ends even of a clean signal: before those that count, those, and after."""


LINKS = {
    "dvbt": Link("DVB-T, 16-QAM 1/2", {"constellation": "16qam"}, 1, 1, (6.7, 8.7), 20, 8, 500, 11, (5, 1, 3)),
    "wifi": Link("Wi-Fi, 48 Mb/s", {"constellation": "64qam", "code": "2/3"}, 2, 60, (15.4, 20), 28, 2, 8000),
    "anchored-2k": Link("anchored-2k", {}, 2, 10, (2.4, 3.7), 14, 8, 500),
}


def waveform_of(name):
    return Waveform.parse({"name": name, **LINKS[name].fields})


def good_payloads(reception):
    return {packet.payload for packet in reception.packets if packet.crc_ok}


@functools.cache
def transmission(name, before, counted, after):
    """Return what is sent, and the payloads that count: those that a clean signal delivers in the `counted` bursts."""
    waveform = waveform_of(name)
    sent = Transmitter(waveform, RandomPayload(0)).transmit(before + counted + after)
    receiver = Receiver(waveform)
    receptions = receiver.process(sent.samples) + receiver.flush()
    return sent, set().union(*map(good_payloads, receptions[before : before + counted]))


def through_channel(name, sent, fields):
    """Silence follows, so that a late FFT window has samples to the end."""
    waveform = waveform_of(name)
    settings = ChannelSettings.parse({"doppler_hz": 0, **({} if "taps" in fields else {"profile": "none"}), **fields})
    samples = np.pad(sent.samples[0], (0, waveform.symbol_samples))
    return Channel(settings, waveform.sample_rate_hz, signal_power=1).process(samples, last=True)


def our_losses(name, fields):
    """Return the shares of packets that we and the known channel lose."""
    link = LINKS[name]
    sent, wanted = transmission(name, link.opening_bursts, link.bursts, 0)
    faded = through_channel(name, sent, fields)
    scorer = Scorer(Receiver(waveform_of(name), sync="blind"))
    missing = {OURS: set(wanted), KNOWN_CHANNEL: set(wanted)}
    for score in scorer.process(faded.samples, 0, Truth(sent.bursts, faded.channel)) + scorer.flush():
        if score.reception:
            missing[KNOWN_CHANNEL if score.estimator == KNOWN_CHANNEL else OURS] -= good_payloads(score.reception)
    return {label: len(packets) / len(wanted) for label, packets in missing.items()}


def peer_loss(name, fields):
    sent, wanted = transmission(name, *LINKS[name].peer_bursts)
    packets = set(received_by_gr_dtv(through_channel(name, sent, fields).samples, waveform_of(name)))
    return len(wanted - packets) / len(wanted)


def needed_snr_db(loss_at, guess_db, step_db=SNR_STEP_DB):
    """Return where `loss_at(snr_db)` falls through the target; infinity if it has not by `MAX_SNR_DB`.

    The search strides out from the guess, bisects on a grid of `step_db`, and interpolates the last step.
    """
    top = round(MAX_SNR_DB / step_db)

    def passes(index):
        return loss_at(index * step_db) <= TARGET_LOSS

    low = high = round(min(guess_db, MAX_SNR_DB) / step_db)
    stride = 1
    while not passes(high):
        if high == top:
            return math.inf
        low, high = high, min(high + stride, top)
        stride *= 3
    while passes(low):
        low, high = low - stride, low
        stride *= 3
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(middle) else (middle, high)
    worse, better = loss_at(low * step_db), loss_at(high * step_db)
    return step_db * (low + (worse - TARGET_LOSS) / (worse - better))


def echo_fields(name, delay, level_db, seed):
    taps = np.zeros(int(delay * waveform_of(name).guard_samples) + 1, complex)
    taps[0] = 1
    taps[-1] = 10 ** (level_db / 20) * np.exp(2j * np.pi * np.random.default_rng(seed).random())
    return {"taps": taps, "seed": seed}


def few(draws):
    """For the points that are only plotted."""
    return -(-draws // DRAWS)


def measure_echo(name, draws, delay, level_db):
    """Return each receiver's needed SNR in each draw, which chooses the echo's phase and the noise."""
    link = LINKS[name]
    needed_db = {KNOWN_CHANNEL: [], OURS: []}
    for seed in range(draws if delay <= CLAIMED_DELAY else few(draws)):
        fields = echo_fields(name, delay, level_db, seed)
        losses = functools.cache(lambda snr_db, fields=fields: our_losses(name, fields | {"snr_db": snr_db}))
        guess_db = float(np.interp(10 ** (-abs(level_db) / 10), (0, 1), link.rough_snrs_db))
        for label, found in needed_db.items():
            start_db = found[-1] if found else guess_db
            guess_db = needed_snr_db(lambda snr_db, at=losses, label=label: at(snr_db)[label], start_db)
            found.append(guess_db)
    is_plotted = level_db == ECHO_DB or delay == CLAIMED_DELAY
    if link.peer_bursts and is_plotted:  # it is slow, so it has one draw and a coarser grid
        fields = echo_fields(name, delay, level_db, 0)
        loss = functools.cache(lambda snr_db: peer_loss(name, fields | {"snr_db": snr_db}))
        is_hopeless = loss(MAX_SNR_DB) > TARGET_LOSS
        needed_db[PEER] = [math.inf if is_hopeless else needed_snr_db(loss, needed_db[KNOWN_CHANNEL][0] + 6, 2)]
    return needed_db


def measure_interference(name, draws, fields):
    """Return each receiver's share of lost packets in each draw."""
    link = LINKS[name]
    fields = {"snr_db": link.fixed_snr_db, "impulse_samples": link.impulse_samples, **fields}
    losses = [our_losses(name, fields | {"seed": seed}) for seed in range(draws)]
    shares = {label: [each[label] for each in losses] for label in (KNOWN_CHANNEL, OURS)}
    return shares | ({PEER: [peer_loss(name, fields)]} if link.peer_bursts else {})


def mean_of(draws):
    """Return the mean, with Student's interval."""
    count = len(draws)
    mean = float(np.mean(draws))
    reach = float(stdtrit(count - 1, 0.975) * np.std(draws, ddof=1)) / math.sqrt(count) if count > 1 else math.inf
    return Interval(mean, mean - reach, mean + reach)


def gap_db(needed_db):
    """Return our loss against the known channel. Where we never get there, it has only a lower end."""
    ours, known = np.array([needed_db[OURS], needed_db[KNOWN_CHANNEL]])
    if not np.isfinite(known).all():
        return Interval(math.nan, -math.inf, math.inf)
    gap = mean_of(np.minimum(ours, MAX_SNR_DB) - known)
    return gap if np.isfinite(ours).all() else gap._replace(high=math.inf)


def lost_share(name, shares):
    """Return the wider of two intervals: over the draws, and over the packets, which bounds a loss never seen."""
    link = LINKS[name]
    _, wanted = transmission(name, link.opening_bursts, link.bursts, 0)
    trials = len(shares) * len(wanted) // link.packets_per_trial
    share, low, high = mean_of(shares)
    low = min(low, proportion(math.floor(share * trials), trials).low)
    high = max(high, proportion(math.ceil(share * trials), trials).high)
    return Interval(share, max(low, 0.0), min(high, 1.0))


def curves(positions, points, ceiling=math.inf):
    labels = [label for label in (OURS, KNOWN_CHANNEL, PEER) if label in points[0]]
    return [Curve(label, positions, [min(np.mean(each[label]), ceiling) for each in points]) for label in labels]


def loss_curve(delay, points):
    losses_db = np.minimum([gap_db(each).value for each in points], MAX_PLOTTED_LOSS_DB)
    return Curve(f"{OURS}, at {delay:.0%} of the guard", ECHO_LEVELS_DB, losses_db)


def echo_panels(name, echoes):
    title = LINKS[name].title
    needed = f"SNR for {TARGET_LOSS:.0%} loss (dB; {MAX_SNR_DB:g}: never)"
    by_delay = curves(ECHO_DELAYS, [echoes[delay, ECHO_DB] for delay in ECHO_DELAYS], MAX_SNR_DB)
    by_level = {delay: [echoes[delay, level_db] for level_db in ECHO_LEVELS_DB] for delay in LEVEL_DELAYS}
    late = curves(ECHO_LEVELS_DB, by_level[CLAIMED_DELAY], MAX_SNR_DB)
    losses = [loss_curve(*each) for each in by_level.items()]
    loss = f"Loss (dB; {MAX_PLOTTED_LOSS_DB:g}: that or more)"
    return [
        Panel(f"{title}: an echo of {ECHO_DB} dB", "Delay (guards)", needed, by_delay, False),
        Panel(f"{title}: an echo at {CLAIMED_DELAY:.0%} of the guard", "Echo (dB)", needed, late, False),
        Panel(f"{title}: against the known channel", "Echo (dB)", loss, losses, False),
    ]


def interference_panels(name, by_level, by_frequency, by_rate):
    link = LINKS[name]
    lost = f"Share of packets lost at {link.fixed_snr_db} dB"
    impulses = f"{IMPULSE_DB} dB impulses of {link.impulse_samples} samples"
    sweeps = (
        (f"a tone at {TONE_HZ / 1e6:g} MHz", "Tone over signal (dB)", TONE_LEVELS_DB, by_level),
        (f"a tone of {TONE_DB} dB", "Frequency (sample rates)", TONE_FREQUENCIES, by_frequency),
        (impulses, "log10 of impulses a second", np.log10(IMPULSE_RATES), by_rate),
    )
    return [
        Panel(f"{link.title}: {title}", axis, lost, curves(positions, points), False)
        for title, axis, positions, points in sweeps
    ]


def judge_echoes(findings, name, echoes):
    conditions = [
        need(f"loss, to {level_db:+} dB at {delay:.0%} of the guard", gap_db(needed_db), below=CLAIMED_LOSS_DB)
        for (delay, level_db), needed_db in echoes.items()
        if delay <= CLAIMED_DELAY
    ]
    costliest = max(conditions, key=lambda each: np.nan_to_num(each.value, nan=-math.inf))
    measured = f"of {len(conditions)} echoes, the greatest {costliest.quantity}: {describe_gap(costliest.interval)}"
    if unbounded := sum(math.isnan(each.value) for each in conditions):
        measured += f"; on {unbounded} the known channel itself fails"
    findings.claim(
        f"echo-{name}",
        f"{LINKS[name].title}: an echo of -20 to +20 dB, up to {CLAIMED_DELAY:.0%} of the guard, "
        f"costs under {CLAIMED_LOSS_DB:g} dB against the known channel",
        measured,
        conditions,
    )


def judge_interference(findings, name, kind, cause, cases):
    """`cases` are each receiver's lost shares, by the case's description."""
    conditions = [
        need(f"share lost {case}", lost_share(name, shares[OURS]), below=CLAIMED_LOST_SHARE)
        for case, shares in cases.items()
    ]
    worst = tightest(conditions)
    measured = f"{worst.quantity}: {describe(worst.interval, '.1%', '')}"
    if LINKS[name].peer_bursts:
        measured += f"; {PEER} loses up to {max(shares[PEER][0] for shares in cases.values()):.0%}"
    statement = f"{LINKS[name].title}: under {CLAIMED_LOST_SHARE:.0%} of the packets are lost to {cause}"
    findings.claim(f"{kind}-{name}", statement, measured, conditions)


def sweep(findings, pool, name, draws):
    """Add the waveform's claims, and return its panels."""
    settings = [(delay, ECHO_DB) for delay in ECHO_DELAYS]
    settings += [(delay, level_db) for delay in LEVEL_DELAYS for level_db in ECHO_LEVELS_DB]
    measured = pool.map(functools.partial(measure_echo, name, draws), *zip(*settings, strict=True))
    echoes = dict(zip(settings, measured, strict=True))
    measure = functools.partial(measure_interference, name, draws)
    measure_roughly = functools.partial(measure_interference, name, few(draws))
    frequencies_hz = np.multiply(TONE_FREQUENCIES, waveform_of(name).sample_rate_hz)
    by_level = list(
        pool.map(measure_roughly, [{"tone_db": level_db, "tone_hz": TONE_HZ} for level_db in TONE_LEVELS_DB])
    )
    by_frequency = list(pool.map(measure, [{"tone_db": TONE_DB, "tone_hz": hz} for hz in frequencies_hz]))
    claimed_rate = LINKS[name].claimed_impulse_rate
    by_rate = list(
        pool.map(
            functools.partial(measure_interference, name),
            [draws if rate == claimed_rate else few(draws) for rate in IMPULSE_RATES],
            [{"impulse_db": IMPULSE_DB, "impulses_per_second": rate} for rate in IMPULSE_RATES],
        )
    )

    judge_echoes(findings, name, echoes)
    tones = {f"at {hz / 1e6:.2f} MHz": shares for hz, shares in zip(frequencies_hz, by_frequency, strict=True)}
    judge_interference(findings, name, "tone", f"a tone of {TONE_DB} dB at any of {len(tones)} frequencies", tones)
    impulses = {"to impulses": by_rate[IMPULSE_RATES.index(claimed_rate)]}
    judge_interference(findings, name, "impulses", f"{claimed_rate} impulses a second of {IMPULSE_DB} dB", impulses)
    return echo_panels(name, echoes) + interference_panels(name, by_level, by_frequency, by_rate)


def run(names, effort, output):
    draws = max(round(DRAWS * effort), 1)
    findings = Findings(f"Echoes, a tone and impulses, with {draws} draw(s) behind each claim")
    with ProcessPoolExecutor() as pool:
        columns = [sweep(findings, pool, name, draws) for name in names]
    findings.panels = [panel for row in zip(*columns, strict=True) for panel in row]
    papers.save("air", findings, output)
    print_table(papers.claims_table(findings))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--effort", type=float, default=1.0, help=f"times {DRAWS} draws; one draw gives no interval")
    parser.add_argument("--waveform", choices=LINKS, action="append", help="only this one; repeatable")
    parser.add_argument("--output", type=Path, default=Path("docs/results"))
    arguments = parser.parse_args()
    if not 0 < arguments.effort < math.inf:
        parser.error(f"--effort must be above 0, not {arguments.effort:g}")
    run(arguments.waveform or LINKS, arguments.effort, arguments.output)
