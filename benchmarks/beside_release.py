"""This tree's `bench` rows beside a release's. It writes the ratios of docs/speed.md. Linux only.

python -m benchmarks.beside_release [NAME ...] [--release 162b387] [--rounds 9] [--output docs/results/release.json]

A shared machine's speed drifts. So both run at the same time, on a core each, and change cores after every round.
"""

import argparse
import contextlib
import dataclasses
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.air_rate import cpu_name, key_of
from blindlink import bench

ROOT = Path(__file__).parents[1]
RELEASE = "162b387"
# Times the release's speed, by name, waveform and sync. Every other row should be no slower.
TARGETS = {
    ("viterbi", "anchored-2k", "frames"): 1.7,
    ("totally-blind", "mixed-psk", "blind"): 1.8,
    ("code-aided", "wifi", "blind"): 1.5,
    ("code-aided", "anchored-64", "frames"): 1.3,
    ("code-aided", "anchored-2k", "blind"): 1.3,
    ("cross-relation", "hiperlan2", "frames"): 1.3,
    ("precoding", "precoded", "frames"): 1.3,
    ("iterative-ml", "sparse-pilots", "frames"): 1.3,
}
# Runs in either tree, so it uses only what every release's `bench` has.
TIMER = """
import json, sys
from blindlink import bench
for line in sys.stdin:
    *fields, seconds = json.loads(line)
    try:
        result = bench.measure(bench.Case(*fields), seconds)
    except ValueError:  # a waveform that this tree lacks
        result = None
    is_good = result and (result.ber or 0) <= bench.MAX_BER
    print(json.dumps(result.megasamples_per_cpu_second if is_good else None), flush=True)
"""


def unpack(release, folder):
    """Return a folder with the release's files. One that is there already keeps its compiled kernels."""
    tree = Path(folder) / release
    if not tree.exists():
        tree.mkdir(parents=True)
        archive = subprocess.run(["git", "-C", ROOT, "archive", release], check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x", "-C", tree], input=archive, check=True)
    return tree


def start_timer(tree):
    env = os.environ | {"PYTHONPATH": str(tree)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", TIMER], cwd=tree, env=env, text=True, **pipes)


def time_together(timers, cores, case, seconds):
    for timer, core in zip(timers, cores, strict=True):
        os.sched_setaffinity(timer.pid, {core})
        print(json.dumps([*dataclasses.astuple(case)[:5], seconds]), file=timer.stdin, flush=True)
    return [json.loads(timer.stdout.readline()) for timer in timers]


def summarise(case, pairs):
    ratios = [ours / theirs for ours, theirs in pairs]
    return {
        "name": case.name,
        "waveform": case.waveform,
        "sync": None if case.name in bench.NOT_RECEIVERS else case.sync,
        "ours": round(statistics.median(ours for ours, _ in pairs), 2),
        "release": round(statistics.median(theirs for _, theirs in pairs), 2),
        "ratios": [round(ratio, 3) for ratio in ratios],
        "target": TARGETS.get(key_of(case), 1.0),
    }


def measure(cases, release_tree, rounds, seconds):
    cores = sorted(os.sched_getaffinity(0))[:2]
    if len(cores) < 2:
        raise SystemExit("this needs two cores")
    with contextlib.ExitStack() as stack:
        timers = [stack.enter_context(start_timer(tree)) for tree in (ROOT, release_tree)]
        # The first turn compiles, and shows which rows the release has.
        pairs = {index: [] for index, case in enumerate(cases) if time_together(timers, cores, case, 0.01)[1]}
        for _ in range(rounds):
            cores.reverse()
            for index, own in pairs.items():
                own.append(time_together(timers, cores, cases[index], seconds))
                if None in own[-1]:
                    raise SystemExit(f"{key_of(cases[index])} was not receiving, so its speed means nothing")
    return [summarise(cases[index], own) for index, own in pairs.items()]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="rows, as for `blindlink bench`")
    parser.add_argument("--release", default=RELEASE, help="a commit")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--seconds", type=float, default=0.25, help="CPU time measured for a row in a round")
    parser.add_argument("--keep", type=Path, help="a folder in which the release stays, compiled, for the next run")
    parser.add_argument("--output", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        tree = unpack(arguments.release, arguments.keep or scratch)
        rows = measure(bench.select(arguments.names), tree, arguments.rounds, arguments.seconds)
    for row in rows:
        ratios = row["ratios"]
        spread = f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        speeds = f"{row['ours']:7.1f} against {row['release']:6.1f}"
        print(f"{row['name']:18}{row['waveform']:14}{row['sync'] or '':7}{speeds}: {spread}; target {row['target']}")
    if arguments.output:
        report = {"version": 1, "cpu": cpu_name(), "release": arguments.release, "rows": rows}
        arguments.output.write_text(json.dumps(report, indent=1) + "\n")
