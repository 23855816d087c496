"""Progress and warnings, on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterable, Iterator

from rich.console import Console
from rich.progress import Progress
from rich.table import Table

from ofdm_phy.arrays import Complex2
from ofdm_phy.jit import cache

_PLAIN_INTERVAL_S = 2.0


def warn(message: str) -> None:
    print(f"blindlink: {message}", file=sys.stderr)


@contextlib.contextmanager
def _on_compiling(notice: Callable[[], None]) -> Iterator[None]:
    """A first run stands still for some seconds, and should say why."""
    cache.on_miss = notice
    try:
        yield
    finally:
        cache.on_miss = None


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yield a function of (done, total). A terminal gets a bar, and a log a line now and then."""
    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=None)
            with _on_compiling(lambda: bar.update(task, description=f"{label}: compiling kernels, only this once")):
                yield lambda done, total: bar.update(task, completed=done, total=total, description=label)
        return
    due_s = time.monotonic() + _PLAIN_INTERVAL_S

    def report(done: float, total: float | None) -> None:
        nonlocal due_s
        if time.monotonic() >= due_s:
            print(f"{label}: {done / total:.0%}" if total else f"{label}: {done:,.0f}", file=sys.stderr)
            due_s = time.monotonic() + _PLAIN_INTERVAL_S

    yield report


def tracked(blocks: Iterable[Complex2], sample_count: int | None, label: str) -> Iterator[Complex2]:
    done = 0
    with progress(label) as report:
        for block in blocks:
            yield block
            done += block.shape[1]
            report(done, sample_count)


def print_table(table: Table) -> None:
    """In a file or a pipe no line is wrapped."""
    Console(width=None if sys.stdout.isatty() else 200).print(table)
