"""`simulate`: error rates against Eb/N0, SNR or Doppler."""

import dataclasses
import math
import statistics
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from blindlink.simulation import arguments
from blindlink.simulation.arguments import Axis
from blindlink.simulation.statistics import Interval, ratio
from blindlink.simulation.trial import Outcome, Trial
from blindlink.simulation.workers import Draws, open_workers
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.settings.stream import Sync, check_sync, implied_sync
from ofdm_phy.formats import burst_format, ebn0_to_snr_db
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.estimators.registry import KNOWN_CHANNEL, Choice, Recipe, as_choices, resolve

_MAX_POINTS = 200
_MAX_DRAW_SAMPLES = 2**27
_FIRST_DRAWS = 16
_MIN_DRAWS_WITH_ERRORS = 8
_DRAW_SAMPLES = 80_000
_DRAW_SYMBOLS = 64


@dataclass(frozen=True)
class Point:
    """One estimator at one setting. Rates come with 95% intervals over the channel draws."""

    estimator: str
    ebn0_db: float | None
    snr_db: float | None
    doppler_hz: float
    draws: int
    warmup_symbols: int
    bits: int
    bit_errors: int
    enough_errors: bool
    """False if `max_draws` came first. The interval is then not to be trusted."""
    ber: Interval | None
    packet_error_rate: Interval | None
    nmse: Interval | None
    """Over the bursts that were found: read it with `missed_share`."""
    aligned_nmse: Interval | None
    """After scaling each symbol's estimate to fit the true channel, as some papers do."""
    goodput_bits_per_second: Interval | None
    lock_symbols: float | None
    """Median symbols from the start until the NMSE is below -10 dB. None if most draws never get there.

    That symbol may be decoded long after it arrived. `first_output_symbols` is the wait.
    """
    missed_share: Interval | None = None
    """Bursts that were sent and never found. NMSE leaves them out, and BER counts them as half wrong."""
    first_output_symbols: float | None = None
    """Median symbols of input taken until the first good packet came out. None if most draws give none."""


def simulate(
    waveform: Waveform | str | Mapping[str, Any],
    estimators: Choice | Iterable[Choice] | None = (),
    channel: ChannelSettings | Mapping[str, Any] | str | None = None,
    *,
    ebn0_db: Axis = None,
    snr_db: Axis = None,
    doppler_hz: Axis = None,
    sync: Sync | None = None,
    seed: int = 0,
    min_errors: int = 200,
    max_draws: int = 256,
    symbols: int | None = None,
    warmup_symbols: int = 20,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[float, float | None], None] | None = None,
) -> list[Point]:
    """Measure each estimator, and the known-channel bound, at every combination of noise and Doppler.

    A point takes new draws until each estimator has `min_errors` bit errors, spread over several draws, or until
    `max_draws`. A draw scores `symbols` after `warmup_symbols`, both rounded up to whole bursts. The result depends on
    `seed`, and not on `workers` or `scheduler`. `sync` is blind by default where the channel has offsets,
    phase noise, gain steps or drops.

    `estimators` is one or several, and `channel` may be a profile's name. An argument that cannot be used raises
    `InputError` before any work is done.
    """
    seed = arguments.whole_number("seed", seed, least=0)
    min_errors = arguments.whole_number("min_errors", min_errors, least=1)
    max_draws = arguments.whole_number("max_draws", max_draws, least=2)
    warmup_symbols = arguments.whole_number("warmup_symbols", warmup_symbols, least=0)
    symbols = None if symbols is None else arguments.whole_number("symbols", symbols, least=1)
    if on_progress is not None and not callable(on_progress):
        raise InputError(f"on_progress must be a function of (done, total), not {on_progress!r:.80}")
    chosen = Waveform.parse(waveform)
    form = burst_format(chosen)
    recipes = labelled([resolve(each, chosen) for each in as_choices(estimators)] or [resolve(None, chosen)])
    settings = arguments.channel_settings(channel)
    if settings.seed not in (0, seed):
        warnings.warn("the channel's seed is not used: simulate's own `seed` chooses every draw", stacklevel=2)
    if "antennas" not in settings.model_fields_set:
        settings = settings.replace(antennas=max(recipe.kind.min_antennas for recipe in recipes))
    for recipe in recipes:
        recipe.require(chosen, settings.antennas)
    if sync is None:
        sync = implied_sync(settings, chosen)
    check_sync(sync, chosen)
    per_burst = len(form.layout)
    bursts = -(-(symbols or max(_DRAW_SAMPLES // chosen.symbol_samples, _DRAW_SYMBOLS)) // per_burst)
    warmup_bursts = -(-warmup_symbols // per_burst) if chosen.is_continuous else 0
    if (bursts + warmup_bursts) * form.sample_count > _MAX_DRAW_SAMPLES:
        raise InputError(
            f"a draw would exceed the limit of {_MAX_DRAW_SAMPLES} samples: use more draws of fewer symbols"
        )
    grid = _grid(chosen, settings, ebn0_db, snr_db, doppler_hz)
    trials = [Trial(chosen, recipes, each, bursts, warmup_bursts, sync=sync, time_output=True) for each in grid]

    played: list[Draws] = [[] for _ in trials]
    with open_workers(workers, scheduler) as pool:
        done = count = 0

        def advance(finished: int) -> None:
            nonlocal done
            done += finished
            if on_progress:
                on_progress(done, len(trials) * max_draws)

        while count < max_draws and (
            unfinished := [n for n, draws in enumerate(played) if not _is_enough(draws, min_errors)]
        ):
            done = (len(trials) - len(unfinished)) * max_draws + len(unfinished) * count
            batch = range(count, min(count + max(count // 2, _FIRST_DRAWS), max_draws))
            for n, draws in zip(
                unfinished, pool.run([trials[n] for n in unfinished], batch, seed, advance), strict=True
            ):
                played[n] += draws
            count = batch.stop
    names = [*(recipe.name for recipe in recipes), KNOWN_CHANNEL]
    return [
        summarise(name, trial, draws, min_errors) for name in names for trial, draws in zip(trials, played, strict=True)
    ]


def labelled(recipes: Sequence[Recipe]) -> tuple[Recipe, ...]:
    """Name each recipe by its estimator and the parameters that were given."""
    named = []
    for recipe in recipes:
        given = "".join(f":{key}={value}" for key, value in recipe.params.model_dump(exclude_unset=True).items())
        named.append(dataclasses.replace(recipe, label=recipe.label or recipe.name + given))
    if len({KNOWN_CHANNEL, *(recipe.name for recipe in named)}) <= len(named):
        raise InputError("an estimator is listed twice with the same parameters")
    return tuple(named)


def _grid(
    waveform: Waveform, base: ChannelSettings, ebn0_db: Axis, snr_db: Axis, doppler_hz: Axis
) -> list[ChannelSettings]:
    if ebn0_db is not None and snr_db is not None:
        raise InputError("give Eb/N0 or SNR, not both")
    snrs_db = [ebn0_to_snr_db(value, waveform) for value in arguments.axis_values("ebn0_db", ebn0_db, _MAX_POINTS)]
    snrs_db += arguments.axis_values("snr_db", snr_db, _MAX_POINTS)
    dopplers_hz = arguments.axis_values("doppler_hz", doppler_hz, _MAX_POINTS) or [base.doppler_hz]
    if max(len(snrs_db), 1) * len(dopplers_hz) > _MAX_POINTS:
        raise InputError(f"a sweep has a limit of {_MAX_POINTS} points")
    levels = [None if value == math.inf else value for value in snrs_db] or [base.snr_db]
    grid = [base.replace(snr_db=level, doppler_hz=shift) for shift in dopplers_hz for level in levels]
    for settings in grid:
        settings.check_at(waveform.sample_rate_hz)
    return grid


def _has_enough(outcomes: Sequence[Outcome], min_errors: int) -> bool:
    errors = [outcome.tally.bit_errors for outcome in outcomes]
    return sum(errors) >= min_errors and sum(map(bool, errors)) >= _MIN_DRAWS_WITH_ERRORS


def _is_enough(draws: Draws, min_errors: int) -> bool:
    return bool(draws) and all(_has_enough([draw[name] for draw in draws], min_errors) for name in draws[0])


def _median_wait(waits: Iterable[float]) -> float | None:
    median = statistics.median(waits)
    return float(median) if median < math.inf else None


def summarise(name: str, trial: Trial, draws: Draws, min_errors: int) -> Point:
    outcomes = [draw[name] for draw in draws]
    form = burst_format(trial.waveform)
    snr_db = trial.channel.snr_db
    tallies = [outcome.tally for outcome in outcomes]
    energies = [tally.channel_energy for tally in tallies]
    packets = trial.bursts * form.packets_per_burst
    duration_s = trial.bursts * form.sample_count / trial.waveform.sample_rate_hz
    useful_bits = 8 * form.payload_bytes / form.packets_per_burst
    return Point(
        estimator=name,
        ebn0_db=None if snr_db is None else round(snr_db - ebn0_to_snr_db(0, trial.waveform), 6),
        snr_db=None if snr_db is None else round(snr_db, 6),
        doppler_hz=trial.channel.doppler_hz,
        draws=len(draws),
        warmup_symbols=trial.warmup_bursts * len(form.layout),
        bits=sum(tally.bits for tally in tallies),
        bit_errors=sum(tally.bit_errors for tally in tallies),
        enough_errors=_has_enough(outcomes, min_errors),
        ber=ratio([tally.bit_errors for tally in tallies], [tally.bits for tally in tallies]),
        packet_error_rate=ratio([packets - tally.packets_good for tally in tallies], [packets] * len(draws)),
        nmse=ratio([tally.error_energy for tally in tallies], energies),
        aligned_nmse=ratio([outcome.aligned_error_energy for outcome in outcomes], energies),
        goodput_bits_per_second=ratio(
            [tally.packets_good * useful_bits for tally in tallies], [duration_s] * len(draws)
        ),
        lock_symbols=_median_wait(outcome.lock_symbols for outcome in outcomes),
        missed_share=ratio([tally.missed_bursts for tally in tallies], [tally.sent_bursts for tally in tallies]),
        first_output_symbols=_median_wait(outcome.first_output_symbols for outcome in outcomes),
    )
