"""Streams on one live link: the share of its rate that each gets, the latency, REST's answers, and the cost.

python -m benchmarks.scale [--streams 64] [--workers 2] [--megasamples 0.1] [--seconds 60] [--no-truth]

With `--megasamples 0` they run flat out. `--tree` runs another checkout's link, such as a release's.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path

import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from receiver.live.monitor import BUCKETS_S
from tests.support.processes import link_up, service, wait_for


def read_counts(api, names):
    """Return each stream's samples and its cumulative latency buckets, from one scrape."""
    text = api.get("/metrics").text
    read_s = time.monotonic()
    samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
    counts = {each.labels["stream"]: each.value for each in samples if each.name == "blindlink_samples_total"}
    buckets = [each for each in samples if each.name == "blindlink_latency_seconds_bucket"]
    latencies = [[each.value for each in buckets if each.labels["stream"] == name] for name in names]
    return read_s, np.array([counts.get(name, 0) for name in names]), latencies


def cpu_seconds(processes):
    return np.array([sum(sum(each.cpu_times()[:2]) for each in group) for group in processes.values()])


def rest_answers_s(api, stream, seconds, has_frames):
    """Read stats and change a channel ten times a second, while one more stream comes and goes."""
    answers_s = []
    start_s = time.monotonic()

    def request(*arguments, **options):
        time.sleep(0.1)
        reply = api.request(*arguments, **options).raise_for_status()
        answers_s.append(reply.elapsed.total_seconds())
        return reply

    for turn in range(int(seconds // 3)):
        guest = f"/v1/streams/guest-{turn}"
        source = "transmitter" if has_frames else "external"
        request("POST", "/v1/streams", json={"id": f"guest-{turn}", "pace": 0.005, "source": source})
        while time.monotonic() < start_s + 3 * (turn + 1):
            request("GET", f"/v1/streams/{stream}/stats")
            request("PATCH", f"{guest}/channel", json={"snr_db": 20 + len(answers_s) % 5})
        assert bool(request("GET", f"{guest}/stats").json()["frames"]) == has_frames
        request("DELETE", guest)
    return answers_s


def print_rest(answers_s):
    median_ms, high_ms = 1e3 * np.percentile(answers_s, [50, 99])
    print(f"{len(answers_s)} REST calls: median {median_ms:.1f} ms, 99th percentile {high_ms:.1f} ms")


def measure(up, api, names, rate_hz, seconds):
    receiver = service(up, "receiver")
    processes = {name: [service(up, name)] for name in ("transmitter", "emulator")}
    processes |= {"control plane": [receiver], "workers": receiver.children()}
    wait_for(lambda: read_counts(api, names)[1].min() > (8 * rate_hz or 1e8), 120)
    start_s, start, start_buckets = read_counts(api, names)
    start_cpu = cpu_seconds(processes)
    answers_s = rest_answers_s(api, names[0], seconds, has_frames=True)
    end_s, end, end_buckets = read_counts(api, names)
    used = cpu_seconds(processes) - start_cpu

    rates_hz = (end - start) / (end_s - start_s)
    buckets = np.subtract(end_buckets, start_buckets)
    print(f"Carried {rates_hz.sum() / 1e6:.2f} MS/s")
    if rate_hz:
        print(f"Share of the rate: least {rates_hz.min() / rate_hz:.4f}, mean {rates_hz.mean() / rate_hz:.4f}")
    for label, counts in (("all streams", buckets.sum(axis=0, keepdims=True)), ("the worst stream", buckets)):
        bound = (counts >= 0.99 * counts[:, -1:]).argmax(axis=1).max()
        print(f"99th percentile of latency, {label}: under {(*BUCKETS_S, np.inf)[bound]} s")
    print_rest(answers_s)
    print(f"Frames lost: {sum(api.metric('blindlink_frames_lost_total')):.0f}")
    for (name, group), cpu_s in zip(processes.items(), used, strict=True):
        megabytes = max(each.memory_info().rss for each in group) / 1e6
        cores = cpu_s / (end_s - start_s)
        megasamples = (end - start).sum() / cpu_s / 1e6
        print(f"{name}: {cores:.2f} cores, {megasamples:.1f} MS/s a core, {megabytes:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in (("streams", 64), ("workers", 2), ("megasamples", 0.1), ("seconds", 60.0)):
        parser.add_argument(f"--{option}", type=type(default), default=default)
    parser.add_argument("--no-truth", action="store_true", help="as with a real radio: nothing is scored")
    parser.add_argument("--idle", action="store_true", help="the streams are there, and get no frames")
    parser.add_argument("--shadows", nargs="*", default=[])
    parser.add_argument("--tree", type=Path)
    arguments = parser.parse_args()
    names = [f"s{number}" for number in range(arguments.streams)]
    rate_hz = 1e6 * arguments.megasamples
    settings = f"pace = {rate_hz / 20e6}\ntruth = {str(not arguments.no_truth).lower()}\n"
    settings += f"shadows = {arguments.shadows}\n" + 'source = "external"\n' * arguments.idle
    if arguments.tree:
        os.environ["PYTHONPATH"] = str(arguments.tree.resolve())
        os.chdir(arguments.tree)
    config = "".join(f'[[streams]]\nid = "{name}"\n{settings}' for name in names)
    with tempfile.TemporaryDirectory() as folder, link_up(Path(folder), config, "--workers", arguments.workers) as link:
        if arguments.idle:
            print_rest(rest_answers_s(link[1], names[0], arguments.seconds, has_frames=False))
        else:
            measure(*link, names, rate_hz, arguments.seconds)
