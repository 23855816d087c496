"""`blindlink bench`, `blindlink decode` on files, GNU Radio and welle.io in one run, for docs/speed.md.

python -m benchmarks.air_rate [--minutes 4 | --passes N] [--output docs/results/speed.json]

Every figure is the median over the passes.
"""

import argparse
import contextlib
import io
import json
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the commands do, and before numpy loads

import psutil

from blindlink import bench
from blindlink.cli import app
from ofdm_link.processes.compiling import compile_kernels
from tests.support import dab
from tests.support.gnuradio import EXAMPLES, PYTHON, transport_stream
from tests.support.processes import wait_for

MIN_PASSES = 3
TRANSPORT_PACKETS = 6000
WELLE = "welle.io"
WELLE_S = 3.0
# By name, waveform and sync, where a peer does the same job. Their receivers synchronise, so given timing has none.
PEERS = {
    ("precoding", "precoded", "blind"): "ofdm_rx",
    ("finite-alphabet", "hiperlan2", "blind"): "ofdm_rx",
    ("iterative-ml", "sparse-pilots", "blind"): "ofdm_rx",
    ("training", "hiperlan2", "blind"): "ofdm_rx",
    ("pilot-wiener", "dvbt", "blind"): "gr_dtv",
    ("code-aided", "dvbt", "blind"): "gr_dtv",
    ("code-aided", "dab", "blind"): WELLE,
    ("differential", "dab", "blind"): WELLE,
    ("viterbi", "anchored-2k", "frames"): "cc_decoder",
    ("emulator", "hiperlan2", "frames"): "selective_fading_model",
}


def key_of(case):
    return case.name, f"{case.waveform} {case.note}".strip(), case.sync


def run(*command):
    return subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True).stdout


def cpu_name():
    if sys.platform == "darwin":
        return run("sysctl", "-n", "machdep.cpu.brand_string").strip()
    named = re.search(r"model name\s*: (.+)", Path("/proc/cpuinfo").read_text())
    return re.sub(r"\((R|TM)\)", "", named[1]) if named else platform.machine()


def time_welle():
    """It plays a file at the air rate, so its CPU time is read over some seconds, once it writes every service."""
    services = dab.lay_out([(192, 3, "")] * 6)  # 840 of the 864 capacity units
    samples = dab.modulated(dab.eti_frames(services, dab.random_streams(services, 400), 400))
    with dab.welle(samples) as folder:
        wait_for(lambda: sum(path.stat().st_size > 0 for path in folder.glob("*.msc")) == len(services), 60)
        (process,) = (child for child in psutil.Process().children() if child.name() == "welle-cli")
        started_s, before_s = time.monotonic(), sum(process.cpu_times()[:2])
        time.sleep(WELLE_S)
        return 2.048 * (time.monotonic() - started_s) / (sum(process.cpu_times()[:2]) - before_s)


def time_peer(name, folder):
    if name == WELLE:
        return time_welle()
    script = Path(__file__).with_name("gnuradio_peers.py")
    result = json.loads(run(PYTHON, "-B", script, name, folder).splitlines()[-1])
    if (error_share := result["error_share"] or 0) > 0.1:
        raise SystemExit(f"{name} got {error_share:.0%} wrong, so its speed means nothing")
    return result["items"] / result["cpu_seconds"] / 1e6


def time_bench(case, seconds):
    result = bench.measure(case, seconds)
    if (result.ber or 0) > bench.MAX_BER:
        raise SystemExit(f"{key_of(case)} had a BER of {result.ber:.2g}, so its speed means nothing")
    return result


def recording_of(case, folder, megasamples):
    """The rows of one waveform share a file."""
    path = folder / f"ours-{case.waveform}{case.note}.cf32"
    if not path.exists():
        frames = bench.frames_of(case)
        with path.open("wb") as file:
            while file.tell() < 8e6 * megasamples:
                next(frames)[0].tofile(file)
    return path


def time_decode(case, path):
    """From a file to a file, as GNU Radio is timed. It runs in this process, so neither counts its start-up."""
    options = "--waveform", case.waveform, "--estimator", case.name, "--output", str(path.with_name("payload"))
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()) as complaints:
        started_s = time.process_time()
        status = app(["decode", str(path), *options], standalone_mode=False)
        spent_s = time.process_time() - started_s
    if status:
        raise SystemExit(f"decode failed on {key_of(case)}: {complaints.getvalue()}")
    return path.stat().st_size / 8e6 / spent_s


def median(values):
    """None where nothing was measured."""
    return statistics.median(values) if values and None not in values else None


def summarise(case, results, decode_rates, peer_rates):
    rates = [each.megasamples_per_cpu_second for each in results]
    return {
        "name": case.name,
        "waveform": case.waveform,
        "note": case.note,
        "sync": results[0].sync,
        "megasamples_per_cpu_second": median(rates),
        "realtime_factor": median([each.realtime_factor for each in results]),
        "fft_floor_share": median([each.fft_floor_share for each in results]),
        "ber": median([each.ber for each in results]),
        "passes": [round(rate, 2) for rate in rates],
        "decode_rate": median(decode_rates),
        "decode_passes": [round(rate, 2) for rate in decode_rates],
        "peer": PEERS.get(key_of(case)),
        "peer_rate": median(peer_rates),
        "peer_passes": [round(rate, 3) for rate in peer_rates],
    }


def measure(arguments, folder):
    """The work takes turns, so that a busy spell of the machine falls on all of it."""
    compile_kernels()
    due_s = time.monotonic() + 60 * arguments.minutes
    (folder / "sent.ts").write_bytes(transport_stream(TRANSPORT_PACKETS))
    run(PYTHON, EXAMPLES / "gnuradio_dvbt.py", folder / "sent.ts", folder / "dvbt.cf32")
    results = defaultdict(list)
    decode_rates = defaultdict(list)
    peer_rates = defaultdict(list)
    passes = 0
    is_done = False
    while not is_done:
        started_s = time.monotonic()
        for case in bench.CASES:
            results[key_of(case)].append(time_bench(case, arguments.seconds))
            if case.sync == "blind":
                decode_rates[key_of(case)].append(time_decode(case, recording_of(case, folder, arguments.megasamples)))
        for peer in dict.fromkeys(PEERS.values()):
            peer_rates[peer].append(time_peer(peer, folder))
        passes += 1
        pass_s = time.monotonic() - started_s
        print(f"Pass {passes} took {pass_s:.0f} s", file=sys.stderr)
        is_late = passes >= MIN_PASSES and time.monotonic() + pass_s / 2 > due_s
        is_done = passes >= arguments.passes if arguments.passes else is_late
    return {
        "version": 3,
        "cpu": cpu_name(),
        "python": platform.python_version(),
        "gnuradio": run(PYTHON, "-c", "from gnuradio import gr; print(gr.version())").strip(),
        "pass_count": passes,
        "rows": [
            summarise(case, results[key], decode_rates[key], peer_rates[PEERS.get(key)])
            for case, key in zip(bench.CASES, map(key_of, bench.CASES), strict=True)
        ],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--minutes", type=float, default=4, help=f"make passes for this long, and {MIN_PASSES} at least"
    )
    parser.add_argument("--passes", type=int, help="make this many, however long they take")
    parser.add_argument("--seconds", type=float, default=0.2, help="CPU time measured for a row in a pass")
    parser.add_argument("--megasamples", type=float, default=8, help="the length of the files for `decode`")
    parser.add_argument("--output", type=Path, default=Path("docs/results/speed.json"))
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        report = measure(arguments, Path(name))
    arguments.output.write_text(json.dumps(report, indent=1) + "\n")
    print(f"Wrote {arguments.output}; python docs/tables.py puts it in the docs")
