"""`blindlink bench`, `blindlink decode` on long files, and GNU Radio, in one run. It writes the table of docs/speed.md.

python -m benchmarks.air_rate [--passes 12] [--output docs/results/speed.json]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from blindlink import bench
from tests.support.gnuradio import EXAMPLES, PYTHON, transport_stream

FILE_SAMPLES = 40_000_000
TRANSPORT_PACKETS = 10_000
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
    result = json.loads(run(PYTHON, "-B", script, name, folder)[0].splitlines()[-1])
    if (error_share := result["error_share"] or 0) > 0.1:
        raise SystemExit(f"{name} got {error_share:.0%} wrong, so its speed means nothing")
    return result["items"] / result["cpu_seconds"] / 1e6


def record(case, folder):
    """Return a long file, and its first twentieth, whose time stands for the start-up."""
    long = folder / f"{case.waveform}.cf32"
    short = folder / f"{case.waveform}-opening.cf32"
    count = 0
    with long.open("wb") as whole, short.open("wb") as opening:
        for samples, _ in bench.frames_of(case):
            for file in (whole, opening)[: 1 + (count < FILE_SAMPLES / 20)]:
                samples.tofile(file)
            count += samples.size
            if count >= FILE_SAMPLES:
                break
    return long, short


def time_decode(case, path):
    options = "--waveform", case.waveform, "--estimator", case.name, "--output", path.with_name("payload")
    return blindlink("decode", path, *options)[1]


def measure(passes, folder):
    """The work takes turns, so that a busy spell of the machine falls on all of it."""
    (folder / "sent.ts").write_bytes(transport_stream(TRANSPORT_PACKETS))
    run(PYTHON, EXAMPLES / "gnuradio_dvbt.py", folder / "sent.ts", folder / "dvbt.cf32")
    (folder / "ours").mkdir()
    files = [record(case, folder / "ours") if case.sync == "blind" else () for case in bench.CASES]
    benches = []
    peers = {peer: [] for _, peer in TARGETS.values() if peer}
    seconds = defaultdict(list)
    for _ in range(passes):
        benches.append(json.loads(blindlink("bench", "--json")[0]))
        for peer, rates in peers.items():
            rates.append(time_peer(peer, folder))
        for case, paths in zip(bench.CASES, files, strict=True):
            for path in paths:
                seconds[path].append(time_decode(case, path))
    for case, paths, results in zip(bench.CASES, files, zip(*benches, strict=True), strict=True):
        target, peer = TARGETS.get((case.name, case.waveform), (None, None))
        row = max(results, key=lambda each: each["megasamples_per_cpu_second"])
        row |= {"passes": [round(each["megasamples_per_cpu_second"], 2) for each in results], "decode_rate": None}
        if paths:
            long, short = paths
            megasamples = (long.stat().st_size - short.stat().st_size) / 8e6
            row["decode_rate"] = megasamples / (min(seconds[long]) - min(seconds[short]))
        yield row | {"target": target, "peer": peer, "peer_rate": max(peers[peer]) if peer else None}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--passes", type=int, default=12)
    parser.add_argument("--output", type=Path, default=Path("docs/results/speed.json"))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        rows = list(measure(arguments.passes, Path(name)))
    print(*rows, sep="\n")
    arguments.output.write_text(json.dumps({"version": 1, "rows": rows}, indent=1) + "\n")
