"""Streams on one live link: the share of its rate that each gets, the latency, REST's answers, and the cost.

python -m benchmarks.scale [--streams 64] [--workers 2] [--megasamples 0.1] [--seconds 60] [--no-truth]
"""

import argparse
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


def measure(up, api, names, rate_hz, seconds):
    receiver = service(up, "receiver")
    processes = {name: [service(up, name)] for name in ("transmitter", "emulator")}
    processes |= {"control plane": [receiver], "workers": receiver.children()}
    wait_for(lambda: read_counts(api, names)[1].min() > 8 * rate_hz, 120)
    start_s, start, start_buckets = read_counts(api, names)
    start_cpu = cpu_seconds(processes)
    answers_s = []

    def request(*arguments, **options):
        time.sleep(0.1)
        reply = api.request(*arguments, **options).raise_for_status()
        answers_s.append(reply.elapsed.total_seconds())
        return reply

    for turn in range(int(seconds // 3)):  # one more stream comes and goes all the while
        guest = f"/v1/streams/guest-{turn}"
        request("POST", "/v1/streams", json={"id": f"guest-{turn}", "pace": 0.005})
        while time.monotonic() < start_s + 3 * (turn + 1):
            request("GET", f"/v1/streams/{names[0]}/stats")
            request("PATCH", f"{guest}/channel", json={"snr_db": 20 + len(answers_s) % 5})
        assert request("GET", f"{guest}/stats").json()["frames"]
        request("DELETE", guest)
    end_s, end, end_buckets = read_counts(api, names)
    used = cpu_seconds(processes) - start_cpu

    shares = (end - start) / (end_s - start_s) / rate_hz
    buckets = np.subtract(end_buckets, start_buckets)
    print(f"Share of the rate: least {shares.min():.4f}, mean {shares.mean():.4f}")
    for label, counts in (("all streams", buckets.sum(axis=0, keepdims=True)), ("the worst stream", buckets)):
        bound = (counts >= 0.99 * counts[:, -1:]).argmax(axis=1).max()
        print(f"99th percentile of latency, {label}: under {(*BUCKETS_S, np.inf)[bound]} s")
    print(f"99th percentile of {len(answers_s)} REST calls: {1e3 * np.percentile(answers_s, 99):.0f} ms")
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
    arguments = parser.parse_args()
    names = [f"s{number}" for number in range(arguments.streams)]
    rate_hz = 1e6 * arguments.megasamples
    settings = f"pace = {rate_hz / 20e6}\ntruth = {str(not arguments.no_truth).lower()}\n"
    config = "".join(f'[[streams]]\nid = "{name}"\n{settings}' for name in names)
    with tempfile.TemporaryDirectory() as folder, link_up(Path(folder), config, "--workers", arguments.workers) as link:
        measure(*link, names, rate_hz, arguments.seconds)
