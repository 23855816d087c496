"""Make every kernel ready before the first frame.

Helper processes compile what the cache lacks. They share the work over the cores, also among services that start
together, and the compiler's memory leaves with them.
"""

import contextlib
import fcntl
import gc
import importlib
import inspect
import os
import signal
import subprocess
import sys
from pathlib import Path

from ofdm_link.processes.service import exit_with_parent
from ofdm_phy.jit.kernels import KERNELS

_MAX_HELPERS = 4
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # the compiler makes very many


def compile_kernels(max_helpers: int = _MAX_HELPERS) -> None:
    """Load every kernel imported so far."""
    missing = [kernel for kernel in KERNELS.values() if not kernel.is_cached]
    modules = dict.fromkeys(kernel.function.__module__ for kernel in missing)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    command = [sys.executable, "-P", "-m", __name__, *modules]
    environment = {"PYTHONPATH": os.pathsep.join(sys.path)}
    with contextlib.ExitStack() as stack:
        helpers = [
            subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment)
            for _ in range(min(cores, max_helpers, len(modules)))
        ]
        for helper in [stack.enter_context(helper) for helper in helpers]:
            helper.wait()
    for kernel in KERNELS.values():  # whatever made a helper fail now shows here
        kernel.load()


def _compile(modules: list[str]) -> None:
    """First pass over the modules that another process is at, and then wait for them."""
    for patience in (fcntl.LOCK_NB, 0):
        for name in modules:
            with Path(inspect.getfile(importlib.import_module(name))).open("rb") as source:
                try:
                    fcntl.flock(source, fcntl.LOCK_EX | patience)
                except BlockingIOError:
                    continue
                for kernel in KERNELS.values():
                    if kernel.function.__module__ == name:
                        kernel.load()


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    exit_with_parent()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    _compile(sys.argv[1:])
