"""How long the command line and the link take to start.

python -m benchmarks.start
"""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.support.processes import link_up, service


def seconds_for_help():
    started_s = time.monotonic()
    subprocess.run([sys.executable, "-m", "blindlink", "--help"], check=True, capture_output=True)
    return time.monotonic() - started_s


if __name__ == "__main__":
    print(f"--help: {statistics.median(seconds_for_help() for _ in range(5)):.2f} s")
    with tempfile.TemporaryDirectory() as folder:
        for label in ("with no kernel compiled", "cached", "cached", "cached"):
            started_s = time.monotonic()
            with link_up(Path(folder), env={"NUMBA_CACHE_DIR": folder}) as (up, api):
                ready_s = time.monotonic() - started_s
                api.wait_for_stats(lambda stats: stats["locked"], timeout_s=120)
                locked_s = time.monotonic() - started_s
                processes = up.children() + service(up, "receiver").children()
                megabytes = max(process.memory_info().rss for process in processes) / 1e6
            print(f"up, {label}: ready in {ready_s:.1f} s, locked in {locked_s:.1f} s, {megabytes:.0f} MB at most")
