"""How long the command line and the link take to start.

python -m benchmarks.start [ROUNDS]
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path

from tests.support.processes import START_S, link_up, wait_for


def seconds_for_help():
    started_s = time.monotonic()
    subprocess.run([sys.executable, "-m", "blindlink", "--help"], check=True, capture_output=True)
    return time.monotonic() - started_s


def start(folder):
    """Start the default link, switch to `precoding` as the README does, and yield each event's name and time."""
    started_s = time.monotonic()
    with link_up(folder, env={"NUMBA_CACHE_DIR": str(folder)}, compiled=False) as (_, api):
        api.wait_for_stats(lambda stats: stats["locked"], timeout_s=START_S)
        yield "first lock", time.monotonic() - started_s
        api.put("/v1/streams/demo/estimator", json={"name": "precoding"}).raise_for_status()
        api.wait_for_stats(lambda stats: stats["estimator"] == "precoding" and stats["locked"], timeout_s=START_S)
        yield "precoding locks", time.monotonic() - started_s
        wait_for(api.has_compiled_all, START_S)
        yield "every kernel is compiled", time.monotonic() - started_s


if __name__ == "__main__":
    print(f"--help: {statistics.median(seconds_for_help() for _ in range(5)):.2f} s")
    times_s = defaultdict(list)
    for _ in range(int(sys.argv[1]) if sys.argv[1:] else 3):
        with tempfile.TemporaryDirectory() as name:
            for cache in ("empty", "full"):
                for event, time_s in start(Path(name)):
                    times_s[cache, event].append(time_s)
    for (cache, event), each in times_s.items():
        print(f"up, cache {cache}, {event}: {statistics.median(each):.1f} s ({min(each):.1f} to {max(each):.1f})")
