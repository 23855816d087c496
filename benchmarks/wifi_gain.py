"""How much less SNR our 802.11a receiver needs than the standard one of `benchmarks.standard_wifi`.

python -m benchmarks.wifi_gain [--captures FOLDER] [--copies 400] [--output FOLDER]

Without captures, the packets are our own transmitter's.
"""

import argparse
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import standard_wifi
from blindlink import Receiver, Waveform
from blindlink.cli.progress import print_table
from blindlink.plots import Curve, Panel
from blindlink.reproduction import papers
from blindlink.reproduction.claims import Findings, describe, describe_gap, need
from blindlink.simulation.statistics import crossing, resampled_mean
from ofdm_phy.packets import CRC_BYTES, with_crc
from ofdm_phy.standards.wifi.format import WifiFormat, wifi_format

WAVEFORM = Waveform.parse("wifi")
CLAIMED_GAIN_DB = 2
LEAD_SAMPLES = 500
TAIL_SAMPLES = 300
SPAN_DB = np.arange(-4.5, 1.6, 0.5)
"""The SNRs tried, about the one at which a first look finds that the standard receiver passes half."""
FIRST_LOOK_COPIES = 20


class Packet(NamedTuple):
    samples: np.ndarray
    form: WifiFormat
    noted_snr_db: float | None = None
    """The half-pass SNR that came with a capture, from another implementation. It is only shown."""


def captured_packets(folder):
    for name, capture in json.loads((folder / "wifi/expected.json").read_text()).items():
        if noted := capture.get("standard_receiver_half_pass"):
            packet = next(each for each in capture["packets"] if each["start_sample"] == noted["start_sample"])
            samples = np.fromfile(folder / "wifi" / name, "<i2").astype(np.float32).view(np.complex64)
            form = wifi_format(WAVEFORM, packet["rate_mbps"], packet["length"])
            yield Packet(samples[packet["start_sample"] : packet["end_sample"]], form, noted["snr_db"])


def own_packet(rate_mbps, length=138):
    form = wifi_format(WAVEFORM, rate_mbps, length)
    psdu = with_crc(np.random.default_rng(rate_mbps).bytes(length - CRC_BYTES))
    return Packet(form.modulate(psdu)[: form.packet_samples], form)


def noisy_copies(packet, snr_db, copies):
    """Return [copy, sample]. SNR is the packet's power over that of the noise, which is the same at every SNR."""
    clean = np.pad(packet.samples / np.sqrt(np.mean(np.abs(packet.samples) ** 2)), (LEAD_SAMPLES, TAIL_SAMPLES))
    noise = np.random.default_rng(0).standard_normal((copies, 2 * len(clean)), np.float32).view(np.complex64)
    return (clean + noise * (10 ** (-snr_db / 10) / 2) ** 0.5).astype(np.complex64)


def standard_passes(packet, copies, psdu):
    return [standard_wifi.receive(copy[LEAD_SAMPLES:], packet.form) == psdu for copy in copies]


def our_passes(copies, psdu):
    """Ours gets the copies end to end, and is told nothing."""
    receiver = Receiver(WAVEFORM)
    receptions = [each for copy in copies for each in receiver.process(copy)] + receiver.flush()
    found = {each.burst.first_sample // copies.shape[1] for each in receptions if each.data == psdu}
    return [number in found for number in range(len(copies))]


def first_look_db(packet, psdu):
    """Bisect for the standard receiver's half-pass SNR, to half a decibel."""
    low_db, high_db = -2.0, 30.0
    while high_db - low_db > 0.5:
        middle_db = (low_db + high_db) / 2
        share = np.mean(standard_passes(packet, noisy_copies(packet, middle_db, FIRST_LOOK_COPIES), psdu))
        low_db, high_db = (middle_db, high_db) if share < 0.5 else (low_db, middle_db)
    return high_db


def half_pass_db(snrs_db, passes):
    """Take [level, copy]. Return the SNR at which half pass, from all the copies and then from each resample."""
    shares = resampled_mean(np.array(passes, float).T)
    return np.array([crossing(snrs_db, np.exp(0.5 - curve), 1) for curve in shares])  # linear in the share


def compare(findings, packet, copy_count):
    rate_mbps = packet.form.rate_mbps
    psdu = standard_wifi.receive(np.pad(packet.samples, (0, TAIL_SAMPLES)), packet.form)
    if psdu is None:
        raise SystemExit(f"the {rate_mbps} Mb/s packet fails its FCS with no noise added")
    snrs_db = first_look_db(packet, psdu) + SPAN_DB
    passes = {"standard": [], "code-aided": []}
    for snr_db in snrs_db:
        copies = noisy_copies(packet, snr_db, copy_count)
        passes["standard"].append(standard_passes(packet, copies, psdu))
        passes["code-aided"].append(our_passes(copies, psdu))
    curves = [Curve(label, snrs_db, np.mean(each, axis=1)) for label, each in passes.items()]
    findings.panels.append(Panel(f"{rate_mbps} Mb/s", "SNR (dB)", "Share that pass", curves, logarithmic=False))
    standard_db, ours_db = (half_pass_db(snrs_db, each) for each in passes.values())
    gain_db = standard_db - ours_db
    measured = f"{describe_gap(gain_db)} less: ours {describe(ours_db)}, standard {describe(standard_db)}"
    if packet.noted_snr_db is not None:
        measured += f"; cross-check {packet.noted_snr_db} dB"
    statement = f"At {rate_mbps} Mb/s half pass at {CLAIMED_GAIN_DB} dB less SNR than the standard receiver needs"
    findings.claim(f"wifi-{rate_mbps}", statement, measured, [need("gain, dB", gain_db, above=CLAIMED_GAIN_DB)])


def run(captures, output, copies=400):
    packets = captured_packets(captures) if captures else map(own_packet, (6, 12, 24, 48))
    findings = Findings(f"{'Real' if captures else 'Our own'} 802.11a packets, {copies} noisy copies of each")
    for packet in sorted(packets, key=lambda each: each.form.rate_mbps):
        compare(findings, packet, copies)
    if output:
        papers.save("wifi", findings, output)
    print_table(papers.claims_table(findings))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--captures", type=Path, help="the folder that holds wifi/expected.json")
    parser.add_argument("--copies", type=int, default=400)
    parser.add_argument("--output", type=Path, help="where wifi.json and wifi.png go")
    run(**vars(parser.parse_args()))
