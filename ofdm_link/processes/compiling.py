"""Compile the kernels that the cache lacks, in helper processes.

Helpers share the work over the cores, they never hold a service's interpreter, and the compiler's memory leaves with
them. What they make reaches the services through the cache.
"""

import contextlib
import gc
import importlib
import itertools
import os
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from multiprocessing.connection import Connection, Pipe

from ofdm_link.processes.service import exit_with_parent
from ofdm_phy.jit.cache import writable_folder
from ofdm_phy.jit.kernels import KERNELS, Kernel

_MAX_HELPERS = 4  # each takes about 300 MB
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000  # the compiler makes very many; fewer collections trade memory for time
_NICENESS = 5  # a running link comes first, and on a busy machine the helpers still get a quarter of a core


@dataclass(eq=False)
class _Job:
    work: Callable[[], object]
    kernel: Kernel | None = None
    is_taken: bool = False
    done: threading.Event = field(default_factory=threading.Event)


class Compiler:
    """A queue of jobs. One that fails counts as done: its cause shows where the kernel is first called."""

    def __init__(self, max_helpers: int = _MAX_HELPERS, on_progress: Callable[[], None] = lambda: None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        self._spare_helpers = min(cores, max_helpers)
        self._on_progress = on_progress
        self._lock = threading.RLock()
        self._jobs: list[_Job] = []
        self._settled: set[Kernel] = set()
        self._helpers: set[subprocess.Popen[bytes]] = set()
        self._is_closed = False
        self.yields_cpu = False
        """Set it once something else has begun to need the cores."""

    def missing(self, kernels: Iterable[Kernel]) -> list[Kernel]:
        """Return those that are still worth waiting for. With nowhere to keep them, none is."""
        unsettled = [each for each in kernels if each not in self._settled] if writable_folder() else []
        self._settled.update(each for each in unsettled if each.is_cached)
        return [each for each in unsettled if each not in self._settled]

    def compile_next(self, kernels: Iterable[Kernel]) -> list[threading.Event]:
        """Put these at the head of the queue. Return an event for each that is missing, set when it is done."""
        with self._lock:
            queued = {job.kernel: job for job in self._jobs}
            wanted = self.missing(dict.fromkeys(kernels))
            jobs = [queued.get(each) or _Job(partial(_load, each.symbol), each) for each in wanted]
            self._put_first(jobs)
        return [job.done for job in jobs]

    def run_next(self, work: Callable[[], object]) -> threading.Event:
        """Call `work` in a helper, for the kernels that it compiles on its way."""
        job = _Job(work)
        self._put_first([job])
        return job.done

    def close(self) -> None:
        with self._lock:
            self._is_closed = True
            for helper in self._helpers:
                helper.kill()

    def _put_first(self, jobs: list[_Job]) -> None:
        with self._lock:
            self._jobs = list(dict.fromkeys(jobs + self._jobs))
            for _ in range(min(self._spare_helpers, len(jobs))):
                self._spare_helpers -= 1
                threading.Thread(target=self._work, daemon=True).start()

    def _take(self) -> _Job | None:
        """Prefer a kernel whose callees are done, since it would only wait for the helper that has them."""
        with self._lock:
            waiting = [job for job in self._jobs if not job.is_taken]
            if self._is_closed or not waiting:
                self._spare_helpers += 1
                return None
            unblocked = (job for job in waiting if not (job.kernel and self.missing(job.kernel.callees)))
            job = next(unblocked, waiting[0])
            job.is_taken = True
            return job

    def _work(self) -> None:
        with contextlib.ExitStack() as running:
            helper = None
            while job := self._take():
                try:
                    if not job.kernel or self.missing([job.kernel]):
                        helper = helper or running.enter_context(self._helper())
                        helper.send((job.work, _NICENESS if self.yields_cpu else 0))
                        helper.recv()
                except (EOFError, OSError):
                    running.close()
                    helper = None
                self._finish(job)

    def _finish(self, job: _Job) -> None:
        with self._lock:
            self._jobs.remove(job)
            if job.kernel:
                self._settled.add(job.kernel)
        job.done.set()
        if not self._is_closed:
            self._on_progress()

    @contextlib.contextmanager
    def _helper(self) -> Iterator[Connection]:
        ours, theirs = Pipe()
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                pass_fds=[theirs.fileno()],
            )
        with ours, process:
            with self._lock:
                self._helpers.add(process)
            try:
                yield ours
            finally:
                process.kill()
                with self._lock:
                    self._helpers.remove(process)


def compile_kernels(kernels: Iterable[Kernel] | None = None, max_helpers: int = _MAX_HELPERS) -> None:
    """Wait until these kernels are loaded: by default, every one imported so far."""
    wanted = list(KERNELS.values() if kernels is None else kernels)
    with contextlib.closing(Compiler(max_helpers)) as compiler:
        for done in compiler.compile_next(wanted):
            done.wait()
    for each in wanted:  # whatever made a helper fail now shows here
        each.load()


def load_cached(at_most: int | None = None) -> None:
    """Load what others have compiled, ahead of its first call. Where they can keep nothing, compile it here."""
    unloaded = (each for each in KERNELS.values() if not each.compiled and (each.is_cached or not writable_folder()))
    for each in itertools.islice(unloaded, at_most):
        each.load()


def _load(symbol: str) -> None:
    importlib.import_module(symbol.rpartition(".")[0])
    next(each for each in KERNELS.values() if each.symbol == symbol).load()


def _serve(connection: Connection) -> None:
    while True:
        work, niceness = connection.recv()
        os.nice(max(niceness - os.nice(0), 0))
        with contextlib.suppress(Exception):
            work()
        connection.send(None)


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    exit_with_parent()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    _serve(Connection(int(sys.argv[1])))
