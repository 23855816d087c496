"""The greatest Doppler spread that each receiver bears: ours, a baseline, two bounds, and on DVB-T gr-dtv.

python -m benchmarks.mobility [--draws 6] [--link NAME] [--output docs/results]

Each receiver walks along a grid of Doppler spreads, until its loss has crossed the link's limit. Ours and the baseline
find their own timing. The opening of each draw counts for no receiver.
"""

import argparse
import dataclasses
import functools
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from blindlink import Channel, ChannelSettings, Receiver, Transmitter, Waveform
from blindlink.cli.progress import print_table
from blindlink.plots import Curve, Panel
from blindlink.reproduction import papers
from blindlink.reproduction.claims import Findings, describe, need
from blindlink.simulation.statistics import crossing, resampled_mean
from ofdm_link.truth import Truth
from ofdm_phy.standards.dvbt.presets import DVBT_GRID
from receiver.burst import EstimatedBurst
from receiver.detection.detector import Detector
from receiver.estimators.registry import KNOWN_CHANNEL
from receiver.scoring.scorer import Scorer
from tests.support.gnuradio import received_by_gr_dtv
from tests.support.signals import good_payloads, receive_all
from transmitter.payloads import RandomPayload

OURS = "code-aided"
LIMIT = "bound without interference"
PEER = "gr-dtv"
STEP = 2**0.25
LEAST_HZ = 2.0
MOST_CYCLES = 0.35  # of Doppler in a symbol, where the walk ends
MARGIN = 3  # the walk goes on until the loss is this many times over or under the limit
PEER_LEAD_BURSTS = (5, 3)  # gr-dtv loses so many at the two ends even of a clean signal


class Link(NamedTuple):
    title: str
    waveform: dict
    channel: dict
    bursts: int
    baseline: str
    rough_hz: tuple[float, float, float, float]
    """For ours, the baseline and the two bounds. They only shorten the walks."""
    most_loss: float = 0.01
    claimed_factor: float = 2
    baseline_waveform: dict | None = None
    """Where the link's own has no pilots."""
    opening_bursts: int = 1


WIFI_P = {"name": "wifi-p", "constellation": "16qam", "packet_bytes": 1500}
TELEVISION = {"constellation": "64qam", "code": "2/3"}
URBAN = {"profile": "cost207-tu6", "snr_db": 30}
LINKS = {
    "wifi-p": Link(
        "802.11p, 16-QAM 1/2, 1500 bytes",
        WIFI_P,
        {"profile": "hiperlan2-b", "snr_db": 25},
        50,
        "training",
        (5000, 60, 9000, 40_000),
        0.1,
        5,
    ),
    "wifi-p-highway": Link(
        "802.11p, 16-QAM 1/2, 1500 bytes",
        WIFI_P,
        {"profile": "v2v-highway-nlos", "snr_db": 25},
        50,
        "training",
        (5000, 100, 9000, 40_000),
        0.1,
        5,
    ),
    "hiperlan2": Link(
        "hiperlan2, QPSK 1/2",
        {"name": "hiperlan2", "code": "1/2"},
        {"profile": "hiperlan2-b", "snr_db": 20},
        25,
        "training",
        (5000, 20, 30_000, 80_000),
    ),
    "anchored-2k": Link(
        "anchored-2k, QPSK 1/2",
        {"name": "anchored-2k"},
        {**URBAN, "snr_db": 16},
        100,
        "pilot-wiener",
        (600, 300, 700, 1200),
        baseline_waveform={"name": "grid", **DVBT_GRID, "code": "1/2"},
        opening_bursts=8,
    ),
    "dvbt": Link(
        "DVB-T 2k, 64-QAM 2/3, guard 1/8",
        {"name": "dvbt", **TELEVISION, "guard_samples": 256},
        URBAN,
        12,
        "pilot-wiener",
        (400, 200, 200, 2000),
    ),
    "dvbt-8k": Link(
        "DVB-T 8k, 64-QAM 2/3, guard 1/4",
        {"name": "dvbt-8k", **TELEVISION},
        URBAN,
        5,
        "pilot-wiener",
        (100, 50, 50, 500),
    ),
}


@functools.lru_cache(maxsize=2)
def transmission(waveform, before, counted, after=0):
    """Return what is sent, and the payloads that a clean signal delivers in the `counted` bursts."""
    sent = Transmitter(waveform, RandomPayload(0)).transmit(before + counted + after)
    return sent, set(good_payloads(receive_all(Receiver(waveform), sent.samples)[before : before + counted]))


def through_channel(waveform, sent, fields):
    samples = np.pad(sent.samples[0], (0, waveform.symbol_samples))
    return Channel(ChannelSettings.parse(fields), waveform.sample_rate_hz, signal_power=1).process(samples, last=True)


class IdleReceiver(Receiver):
    def process(self, samples, first_sample=None):
        return []


def with_known_channel(waveform, sent, faded):
    scorer = Scorer(IdleReceiver(waveform))
    scores = scorer.process(faded.samples, 0, Truth(sent.bursts, faded.channel)) + scorer.flush()
    return [score for score in scores if score.estimator == KNOWN_CHANNEL]


def without_interference(waveform, sent, fields, known):
    """Yield receptions of cells that are exactly the true channel times what was sent, plus the link's noise."""
    noisy = through_channel(waveform, sent, fields | {"profile": "none", "doppler_hz": 0}).samples
    detector = Detector(LIMIT, is_shadow=True)
    for score in known:
        burst = score.reception.burst
        starts = score.first_sample + burst.format.body_starts
        cells, noisy_cells = (burst.format.modem.demodulate(each, starts) for each in (sent.samples, noisy))
        received = score.true_channel * cells + (noisy_cells - cells)
        yield detector.detect(EstimatedBurst(dataclasses.replace(burst, received=received), score.true_channel))


def loss(name, label, doppler_hz, seed):
    """Return the share of packets that one receiver loses in one draw."""
    link = LINKS[name]
    waveform = Waveform.parse((label == link.baseline and link.baseline_waveform) or link.waveform)
    before, after = PEER_LEAD_BURSTS if label == PEER else (link.opening_bursts, 0)
    sent, wanted = transmission(waveform, before, link.bursts, after)
    fields = {**link.channel, "doppler_hz": doppler_hz, "seed": seed}
    faded = through_channel(waveform, sent, fields)
    if label == PEER:
        payloads = received_by_gr_dtv(faded.samples, waveform)
    elif label == KNOWN_CHANNEL:
        payloads = good_payloads(score.reception for score in with_known_channel(waveform, sent, faded))
    elif label == LIMIT:
        payloads = good_payloads(
            without_interference(waveform, sent, fields, with_known_channel(waveform, sent, faded))
        )
    else:
        cuts = range(0, faded.samples.shape[1], 2**18)
        payloads = good_payloads(receive_all(Receiver(waveform, label, sync="blind"), faded.samples, cuts))
    return len(wanted - set(payloads)) / len(wanted)


def walk(losses_at, start_hz, most_hz, most_loss):
    """Return rising Doppler spreads, and their [draw, spread] losses, from well under the limit to well over it.

    A loss that the fades alone keep near the limit is followed down only for an octave after it has passed.
    """
    step = round(math.log(min(start_hz, most_hz), STEP))
    losses = {step: losses_at(STEP**step)}
    while np.mean(losses[top := max(losses)]) < MARGIN * most_loss and STEP ** (top + 1) <= most_hz:
        losses[top + 1] = losses_at(STEP ** (top + 1))
    while (lowest := np.mean(losses[bottom := min(losses)])) > most_loss / MARGIN and STEP**bottom > LEAST_HZ:
        if sum(np.mean(each) < most_loss for each in losses.values()) >= 4:
            break
        bottom -= 1 if lowest < 10 * most_loss and len(losses) < 8 else 4
        losses[bottom] = losses_at(STEP**bottom)
    while True:  # a stride may have stepped over the crossing
        steps = sorted(losses)
        first = next((n for n, each in enumerate(steps) if np.mean(losses[each]) > most_loss), 0)
        if not first or steps[first] - steps[first - 1] == 1:
            break
        losses[middle] = losses_at(STEP ** (middle := (steps[first] + steps[first - 1]) // 2))
    return STEP ** np.array(steps), np.array([losses[each] for each in steps]).T


def greatest_hz(dopplers_hz, losses, most_loss):
    """Return where the loss first passes the limit, and its resamples; zero or infinity if it never does."""

    def of(curve):
        if not (first := int(np.argmax(curve > most_loss))) > 0:
            return 0.0 if curve[0] > most_loss else math.inf
        pair = slice(first, first - 2 if first > 1 else None, -1)
        return math.exp(crossing(np.log(dopplers_hz[pair]), np.maximum(curve[pair], most_loss / 10), most_loss))

    return np.array([of(curve) for curve in resampled_mean(losses)])


def describe_hz(figures_hz, dopplers_hz):
    if figures_hz[0] == 0:
        return f"none, down to {dopplers_hz[0]:.0f} Hz"
    return f"over {dopplers_hz[-1]:.0f} Hz" if figures_hz[0] == math.inf else describe(figures_hz, ".0f", " Hz")


def judge(findings, name, walks):
    link = LINKS[name]
    borne_hz = {label: greatest_hz(*each, link.most_loss) for label, each in walks.items()}
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = borne_hz[OURS] / borne_hz[link.baseline]
    figures = "; ".join(f"{label} {describe_hz(each, walks[label][0])}" for label, each in borne_hz.items())
    conditions = f"{link.title}, {link.channel['profile']}, {link.channel['snr_db']} dB"
    findings.claim(
        name,
        f"{conditions}: under {link.most_loss:.0%} are lost up to {link.claimed_factor:g} times "
        f"the Doppler spread of `{link.baseline}`",
        f"{describe(factor, '.1f', ' times')}: {figures}",
        [need("factor", factor, above=link.claimed_factor)],
    )
    curves = [Curve(label, dopplers_hz, losses.mean(axis=0)) for label, (dopplers_hz, losses) in walks.items()]
    ends_hz = [min(each.x[0] for each in curves), max(each.x[-1] for each in curves)]
    for number, curve in enumerate(curves):
        curves[number] = dataclasses.replace(curve, y=np.maximum(curve.y, link.most_loss / 100))
    curves.append(Curve(f"bound: {link.most_loss:.0%}", ends_hz, [link.most_loss] * 2))
    lost = f"Share of packets lost ({link.most_loss / 100:g}: or less)"
    findings.panels.append(Panel(conditions, "Doppler spread (Hz)", lost, curves, logarithmic_x=True))


def run(names, draws, output):
    findings = Findings(f"Packets lost against Doppler spread, in {draws} draws")
    with ProcessPoolExecutor() as pool:

        def losses_at(name, label, doppler_hz):
            return list(pool.map(functools.partial(loss, name, label, doppler_hz), range(draws)))

        for name in names:
            link = LINKS[name]
            waveform = Waveform.parse(link.waveform)
            starts_hz = dict(zip((OURS, link.baseline, KNOWN_CHANNEL, LIMIT), link.rough_hz, strict=True))
            starts_hz |= {PEER: 4 * LEAST_HZ} if waveform.framing == "dvbt" else {}
            most_hz = MOST_CYCLES * waveform.sample_rate_hz / waveform.symbol_samples
            walks = {
                label: walk(functools.partial(losses_at, name, label), start_hz, most_hz, link.most_loss)
                for label, start_hz in starts_hz.items()
            }
            judge(findings, name, walks)
            print(findings.claims[-1].measured, flush=True)
    papers.save("mobility", findings, output)
    print_table(papers.claims_table(findings))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--draws", type=int, default=6)
    parser.add_argument("--link", choices=LINKS, action="append", help="only this one; repeatable")
    parser.add_argument("--output", type=Path, default=Path("docs/results"))
    arguments = parser.parse_args()
    if arguments.draws < 2:
        parser.error("an interval needs --draws of 2 or more")
    run(arguments.link or LINKS, arguments.draws, arguments.output)
