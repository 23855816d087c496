"""`blindlink bench`, `blindlink decode` on long files, and GNU Radio, in one run. It writes the table of docs/speed.md.

python -m benchmarks.air_rate [--output docs/results/speed.json]
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from blindlink import bench
from tests.support.gnuradio import EXAMPLES, PYTHON, transport_stream

ROUNDS, FILE_SAMPLES, TRANSPORT_PACKETS = 3, 40_000_000, 10_000
# By name and waveform: the target in MS/s, and GNU Radio's nearest counterpart.
TARGETS = {
    ("precoding", "precoded"): (60, "ofdm_rx"),
    ("finite-alphabet", "hiperlan2"): (60, "ofdm_rx"),
    ("iterative-ml", "sparse-pilots"): (60, "ofdm_rx"),
    ("training", "hiperlan2"): (60, "ofdm_rx"),
    ("cross-relation", "hiperlan2"): (20, None),
    ("totally-blind", "mixed-psk"): (9.14, "gr_dtv"),
    ("code-aided", "anchored-2k"): (18, "gr_dtv"),
    ("code-aided", "anchored-64"): (20, None),
    ("code-aided", "wifi"): (20, None),
    ("pilot-wiener", "dvbt"): (28, "gr_dtv"),
    ("viterbi", "anchored-2k"): (200, "cc_decoder"),
    ("emulator", "hiperlan2"): (30, "selective_fading_model"),
    ("transmitter", "hiperlan2"): (100, None),
}


def run(*command):
    """Return standard output, and the CPU time."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout
    return output, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2])


def blindlink(*arguments):
    return run(sys.executable, "-m", "blindlink", *arguments)


def time_peer(name, folder):
    script = Path(__file__).with_name("gnuradio_peers.py")
    rounds = [json.loads(run(PYTHON, "-B", script, name, folder)[0].splitlines()[-1]) for _ in range(ROUNDS)]
    if (error_share := rounds[0]["error_share"] or 0) > 0.1:
        raise SystemExit(f"{name} got {error_share:.0%} wrong, so its speed means nothing")
    return statistics.median(each["items"] / each["cpu_seconds"] / 1e6 for each in rounds)


def time_decode(case, folder):
    """Return the rate over a long file. The start-up comes off: that is the time for its first twentieth."""
    long, short, counts = folder / "long.cf32", folder / "short.cf32", [0]
    with long.open("wb") as whole, short.open("wb") as opening:
        for samples, _ in bench.frames_of(case):
            for file in (whole, opening)[: 1 + (counts[-1] < FILE_SAMPLES / 20)]:
                samples.tofile(file)
            counts.append(counts[-1] + samples.size)
            if counts[-1] >= FILE_SAMPLES:
                break
    options = "--waveform", case.waveform, "--estimator", case.name, "--output", folder / "payload"
    long_s, short_s = (
        statistics.median(blindlink("decode", path, *options)[1] for _ in range(ROUNDS)) for path in (long, short)
    )
    return (long.stat().st_size - short.stat().st_size) / 8e6 / (long_s - short_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=Path("docs/results/speed.json"))
    output, rows = parser.parse_args().output, json.loads(blindlink("bench", "--json", "--seconds", 3)[0])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "sent.ts").write_bytes(transport_stream(TRANSPORT_PACKETS))
        run(PYTHON, EXAMPLES / "gnuradio_dvbt.py", folder / "sent.ts", folder / "dvbt.cf32")
        peers = {peer: time_peer(peer, folder) for peer in sorted({peer for _, peer in TARGETS.values() if peer})}
        for case, row in zip(bench.CASES, rows, strict=True):
            target, peer = TARGETS.get((case.name, case.waveform), (None, None))
            row |= {"target": target, "peer": peer, "peer_rate": peers.get(peer)}
            row["decode_rate"] = time_decode(case, folder) if case.sync == "blind" else None
            print(row)
    output.write_text(json.dumps({"version": 1, "rows": rows}, indent=1) + "\n")
