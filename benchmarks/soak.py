"""A long run of the live link under random switches, channel changes, hangs and kills.

python -m benchmarks.soak [--minutes 20] [--seed 0]

It fails unless memory ends flat within 5%, every frame is accounted for, and lock returns within 5 s of each restart.
"""

import argparse
import random
import statistics
import tempfile
import time
from collections import Counter, defaultdict
from pathlib import Path

from receiver.estimators.registry import estimators
from tests.support.processes import PLUGIN, family, kill_and_wait_for_successor, link_up
from tests.support.tap import Tap, accounted_for

STREAMS = ("a", "b", "c")
# These keep their waveforms. Each takes about a tenth of a core.
BROADCASTS = {"radio": ("dab", 0.25), "tv": ("dvbt-8k", 0.08)}
# `differential` would move a stream to `dab`, whose bursts take 2 s at the default pace. So only the radio gets it.
RADIO_ESTIMATORS = ("differential", "code-aided")
ESTIMATORS = [name for name in estimators() if name != "differential"]
HANG_SHARE = 0.015
CYCLE_S = 0.4
PROFILES = ("none", "two-path", "three-path", "hiperlan2-a")


class Soak:
    def __init__(self, up, api, seed):
        self.up = up
        self.api = api
        self.random = random.Random(seed)
        self.events = Counter()
        self.relocks_s = defaultdict(list)
        self.hangs_s = []
        self.may_kill = False

    def change_something(self):
        pick = self.random.choice
        stream = pick(STREAMS)
        shadows = self.random.sample(["training", "pilot-wiener", "code-aided"], pick([0, 1, 2]))
        channel = {"profile": pick(PROFILES), "snr_db": pick([20, 25, 30]), "doppler_hz": pick([0, 10, 50])}
        stream, kind, method, body = pick(
            [
                (stream, "estimator", "PUT", {"name": pick(ESTIMATORS)}),
                (stream, "shadows", "PUT", shadows),
                (stream, "channel", "PATCH", channel),
                ("radio", "estimator", "PUT", {"name": pick(RADIO_ESTIMATORS)}),
            ]
        )
        self.api.request(method, f"/v1/streams/{stream}/{kind}", json=body).raise_for_status()
        self.events[kind] += 1

    def hang_something(self):
        """As the estimator in charge, or as a shadow. `stuck` costs its worker, so it comes only with the kills."""
        stream = self.random.choice(STREAMS)
        name = self.random.choice(["sleeping", "spinning", *["stuck"] * self.may_kill])
        self.api.put(f"/v1/streams/{stream}/estimator", json={"name": "finite-alphabet"}).raise_for_status()
        self.api.put(f"/v1/streams/{stream}/waveform", json={"name": "hiperlan2"}).raise_for_status()
        route, body, listed = self.random.choice(
            [("estimator", {"name": name}, "replaced_estimator"), ("shadows", [name], "suspended_shadows")]
        )
        self.api.put(f"/v1/streams/{stream}/{route}", json=body).raise_for_status()
        started_s = time.monotonic()
        stats = self.api.wait_for_stats(lambda now: "hung" in now[listed].get(name, ""), stream)
        self.hangs_s.append(time.monotonic() - started_s)
        self.wait_for_lock(stream, "finite-alphabet", stats["frames"] + 2)
        self.api.put(f"/v1/streams/{stream}/estimator", json={"name": "finite-alphabet"}).raise_for_status()
        self.events["hang"] += 1

    def kill_something(self):
        name = self.random.choice(list(family(self.up)))
        kill_and_wait_for_successor(self.up, self.api, name)
        ready_s = time.monotonic()
        frames = {stream: self.api.stats(stream)["frames"] for stream in STREAMS}
        for stream in STREAMS:
            wanted = self.api.get(f"/v1/streams/{stream}").json()["estimator"]["name"]
            self.wait_for_lock(stream, wanted, frames[stream] + 2)
        self.relocks_s[name].append(time.monotonic() - ready_s)
        self.events["kill"] += 1

    def wait_for_lock(self, stream, estimator, frames):
        self.api.wait_for_stats(
            lambda now: now["locked"] and now["estimator"] == estimator and now["frames"] > frames, stream
        )

    def run_every_estimator(self):
        """Memory follows what has run since a restart."""
        for name in RADIO_ESTIMATORS:
            self.api.put("/v1/streams/radio/estimator", json={"name": name}).raise_for_status()
            self.wait_for_lock("radio", name, self.api.stats("radio")["frames"] + 15)
        for name in [*ESTIMATORS, "finite-alphabet"]:
            for stream in STREAMS:
                self.api.put(f"/v1/streams/{stream}/shadows", json=[]).raise_for_status()
                self.api.put(f"/v1/streams/{stream}/estimator", json={"name": name}).raise_for_status()
            for stream in STREAMS:
                self.wait_for_lock(stream, name, self.api.stats(stream)["frames"] + 5)

    def megabytes(self, seconds):
        """The median while the changes go on. A worker gives pages back at each switch, so it swings by a tenth."""
        readings = defaultdict(list)
        end_s = time.monotonic() + seconds
        while time.monotonic() < end_s:
            self.run(CYCLE_S, kill_share=0)
            for name, process in {"up": self.up, **family(self.up)}.items():
                readings[name].append(process.memory_info().rss / 1e6)
        return {name: statistics.median(each) for name, each in readings.items()}

    def run(self, seconds, kill_share):
        end_s = time.monotonic() + seconds
        self.may_kill = bool(kill_share)
        actions = [self.kill_something, self.hang_something, self.change_something]
        while time.monotonic() < end_s:
            self.random.choices(actions, [kill_share, HANG_SHARE, 1 - kill_share - HANG_SHARE])[0]()
            time.sleep(CYCLE_S)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    streams = "".join(f'[[streams]]\nid = "{name}"\n' for name in STREAMS)
    for name, (waveform, pace) in BROADCASTS.items():
        streams += f'[[streams]]\nid = "{name}"\nwaveform = "{waveform}"\npace = {pace}\nsync = "blind"\n'
    with (
        tempfile.TemporaryDirectory() as folder,
        Tap() as tap,
        link_up(Path(folder), tap.config + streams, env=PLUGIN) as (up, api),
    ):
        # A kill would hide a leak, so the last half has none, and memory is compared over that.
        soak = Soak(up, api, arguments.seed)
        soak.run(30 * arguments.minutes, kill_share=0.04)
        soak.run_every_estimator()
        soak.run(3 * arguments.minutes, kill_share=0)
        before = soak.megabytes(3 * arguments.minutes)
        soak.run(21 * arguments.minutes, kill_share=0)
        after = soak.megabytes(3 * arguments.minutes)
        for stream in BROADCASTS:
            api.wait_for_stats(lambda now: now["locked"], stream)
        with tap.shut():
            for stream in (*STREAMS, *BROADCASTS):
                stats = api.wait_for_stats(lambda now, stream=stream: accounted_for(now) == tap.passed[stream], stream)
                counts = {name: stats[name] for name in ("frames", "frames_lost", "frames_rejected", "faults")}
                print(f"Stream {stream}: {tap.passed[stream]} sent; {counts}")
    print(dict(soak.events))
    print(f"Hangs were listed after {statistics.median(soak.hangs_s):.1f} s, {max(soak.hangs_s):.1f} s at most")
    for name, waits_s in soak.relocks_s.items():
        waits = f"{statistics.median(waits_s):.1f} s after it was ready, {max(waits_s):.1f} s at most"
        print(f"{len(waits_s)} kills of the {name}: locked {waits}")
    for name, megabytes in after.items():
        print(f"{name}: {before[name]:.0f} MB, then {megabytes:.0f} MB ({megabytes / before[name] - 1:+.1%})")
    is_flat = all(abs(after[name] / before[name] - 1) < 0.05 for name in after)
    raise SystemExit(not is_flat or any(max(waits_s) > 5 for waits_s in soak.relocks_s.values()))
