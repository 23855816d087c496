"""Our DVB-T receiver beside gr-dtv's, on the same samples from gr-dtv's transmitter.

python -m benchmarks.dvbt [--draws 5] [--claim-draws 20] [--seconds 0.5]
"""

import argparse
import functools
import subprocess
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from blindlink import Channel, ChannelSettings, Receiver, Waveform
from blindlink.cli.progress import print_table
from blindlink.plots import Curve, Panel
from blindlink.reproduction import papers
from blindlink.reproduction.claims import Findings, describe, need
from blindlink.simulation.statistics import Interval, interval_of, proportion, resampled_mean
from tests.support.gnuradio import EXAMPLES, PYTHON, received_by_gr_dtv, transport_stream

RATE_HZ = Waveform.parse("dvbt").sample_rate_hz
PACKETS_A_SECOND = 63 / (68 * 280e-6)
SNRS_DB = (4, 8, 12, 16, 24)
DOPPLERS_HZ = (0, 20, 193)
OURS = ("pilot-wiener", "code-aided")
# gr-dtv drops about this many at the two ends even of a clean signal, so they count for no receiver.
HEAD_PACKETS = 320
TAIL_PACKETS = 192
CLAIM_DOPPLER_HZ = 193
CLAIM_SNR_DB = 16
STRETCH_PACKETS = round(2 / CLAIM_DOPPLER_HZ * PACKETS_A_SECOND)  # two Doppler periods, which fade independently


def split(stream):
    return [stream[start : start + 188] for start in range(0, len(stream), 188)]


def lost_packets(folder, setting):
    """Return [receiver, packet]: whether gr-dtv, and then each of our estimators, fails to deliver it."""
    doppler_hz, snr_db, seed = setting
    wanted = split((folder / "sent.ts").read_bytes())[HEAD_PACKETS:-TAIL_PACKETS]
    clean = np.fromfile(folder / "sent.cf32", np.complex64)
    settings = ChannelSettings(profile="cost207-tu6", doppler_hz=doppler_hz, snr_db=snr_db, seed=seed)
    faded = Channel(settings, RATE_HZ, signal_power=float(clean.var())).process(clean, last=True).samples
    delivered = [set(received_by_gr_dtv(faded, Waveform.parse("dvbt")))]
    for estimator in OURS:
        receiver = Receiver("dvbt", estimator, sync="blind")
        receptions = (each for block in np.array_split(faded, 30, axis=1) for each in receiver.process(block))
        delivered.append({packet.payload for each in receptions for packet in each.packets if packet.crc_ok})
        delivered[-1] |= {packet.payload for each in receiver.flush() for packet in each.packets if packet.crc_ok}
    return np.array([[packet not in packets for packet in wanted] for packets in delivered])


def rare_loss(lost):
    """Take [draw, packet]. A bootstrap cannot bound a loss that was never seen.

    So the upper end is that of the share of stretches with any loss, which the share of packets cannot exceed.
    """
    value, low, _ = interval_of(resampled_mean(lost.mean(axis=1)))
    spoilt = np.logical_or.reduceat(lost, np.arange(0, lost.shape[1], STRETCH_PACKETS), axis=1)
    return Interval(value, low, proportion(int(spoilt.sum()), spoilt.size).high)


def judge(findings, lost):
    """Take [draw, receiver, packet]."""
    theirs = interval_of(resampled_mean(lost[:, 0].mean(axis=1)))
    ours = {label: rare_loss(lost[:, number]) for number, label in enumerate(OURS, 1)}
    findings.claim(
        "mobile",
        f"At {CLAIM_DOPPLER_HZ} Hz and {CLAIM_SNR_DB} dB we lose under 1% where gr-dtv loses over 40%",
        f"in {len(lost)} draws: "
        + "; ".join(f"{label} {describe(share, '.2%', '')}" for label, share in {"gr-dtv": theirs, **ours}.items()),
        [
            need("share that gr-dtv loses", theirs, above=0.4),
            *(need(f"share that {label} loses", share, below=0.01) for label, share in ours.items()),
        ],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=5)
    parser.add_argument("--claim-draws", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=0.5)
    parser.add_argument("--output", type=Path, default=Path("docs/results"))
    arguments = parser.parse_args()
    findings = Findings("DVB-T on COST 207 TU6: QPSK, rate 1/2, guard 1/4")
    settings = [(shift, snr, seed) for shift in DOPPLERS_HZ for snr in SNRS_DB for seed in range(arguments.draws)]
    with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor() as pool:
        folder = Path(name)
        (folder / "sent.ts").write_bytes(transport_stream(int(arguments.seconds * PACKETS_A_SECOND)))
        subprocess.run(
            [PYTHON, EXAMPLES / "gnuradio_dvbt.py", folder / "sent.ts", folder / "sent.cf32"],
            check=True,
            capture_output=True,
        )
        play = functools.partial(lost_packets, folder)
        shares = np.array(list(pool.map(play, settings))).mean(axis=-1)
        claimed = [(CLAIM_DOPPLER_HZ, CLAIM_SNR_DB, seed) for seed in range(arguments.claim_draws)]
        judge(findings, np.array(list(pool.map(play, claimed))))
    shares = shares.reshape(len(DOPPLERS_HZ), len(SNRS_DB), arguments.draws, -1)
    for doppler_hz, own in zip(DOPPLERS_HZ, shares, strict=True):
        curves = [Curve(label, SNRS_DB, own[..., n].mean(axis=1)) for n, label in enumerate(("gr-dtv", *OURS))]
        findings.panels.append(Panel(f"{doppler_hz} Hz", "SNR (dB)", "Share of transport packets lost", curves, False))
    papers.save("dvbt", findings, arguments.output)
    print_table(papers.claims_table(findings))
