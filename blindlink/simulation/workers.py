"""Where draws run: here, on this machine's cores, or on a Dask cluster. Each depends on its seed alone."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, as_completed

from blindlink.simulation.arguments import whole_number
from blindlink.simulation.trial import Outcome, Trial, draw_seed, play
from ofdm_phy.models import InputError

Draws = list[dict[str, Outcome]]
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_TASKS_A_CALL = 64


def _play_all(trial: Trial, seeds: list[int]) -> Draws:
    return [play(trial, seed) for seed in seeds]


class Workers:
    def __init__(self, executor: Executor | None = None) -> None:
        self._executor = executor

    def run(
        self, trials: Sequence[Trial], draws: range, seed: int, on_draws: Callable[[int], None] = lambda _: None
    ) -> list[Draws]:
        """Play the same draws of each trial. `on_draws` is told how many have just finished."""
        seeds = [draw_seed(seed, draw) for draw in draws]
        results = list[Draws]()
        size = min(max(len(trials) * len(seeds) // _TASKS_A_CALL, 1), len(seeds))
        batches = [seeds[start : start + size] for start in range(0, len(seeds), size)]
        tasks = [(trial, batch) for trial in trials for batch in batches]
        if self._executor is None:
            for task in tasks:
                results.append(_play_all(*task))
                on_draws(len(task[1]))
        else:
            futures = [self._executor.submit(_play_all, *task) for task in tasks]
            for future in as_completed(futures):
                on_draws(len(future.result()))
            results = [future.result() for future in futures]
        by_trial = (results[start : start + len(batches)] for start in range(0, len(results), len(batches)))
        return [[draw for batch in own for draw in batch] for own in by_trial]


@contextlib.contextmanager
def open_workers(count: int | None = None, scheduler: str | None = None) -> Iterator[Workers]:
    """By default there is one process for each core."""
    if count is not None:
        count = whole_number("workers", count, least=1, most=1024)
    if scheduler is not None and not isinstance(scheduler, str):
        raise InputError(f"scheduler must be an address such as tcp://HOST:8786, not {scheduler!r:.80}")
    if scheduler:
        with _dask_executor(scheduler) as executor:
            yield Workers(executor)
    elif count == 1:
        yield Workers()
    else:
        import loky  # unlike multiprocessing, it carries classes from notebooks and from unguarded scripts

        pool = loky.ProcessPoolExecutor(count or loky.cpu_count(), env=_ONE_THREAD)
        try:
            yield Workers(pool)
        finally:
            pool.shutdown(kill_workers=True)


@contextlib.contextmanager
def _dask_executor(scheduler: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install blindlink with its extra, blindlink[dask]") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
