"""One draw of an experiment: a stretch of link whose samples every estimator, and the bound, receives alike."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from blindlink.simulation.stopwatch import TimedReceiver
from channel_emulator.core import Channel
from ofdm_link.channel_settings import ChannelSettings
from ofdm_link.settings.stream import Sync
from ofdm_link.truth import Truth
from ofdm_phy.arrays import Array, squared
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.bursts import BurstFormat
from ofdm_phy.waveform import Waveform
from receiver.estimators.registry import KNOWN_CHANNEL, Recipe
from receiver.scoring.scorer import Score, Scorer
from receiver.scoring.tally import Tally
from transmitter.core import Transmitter
from transmitter.payloads import RandomPayload

LOCK_NMSE = 0.1


@dataclass(frozen=True)
class Trial:
    waveform: Waveform
    recipes: tuple[Recipe, ...]
    channel: ChannelSettings
    bursts: int = 1
    warmup_bursts: int = 0
    """Sent first, and left out of the tallies."""
    silent_symbols: range = range(0)
    """During these the channel vanishes."""
    keep_channels: bool = False
    sync: Sync = "frames"
    late_start: bool = False
    """The receiver is switched on, and any silence ends, at a random sample of a burst."""
    time_output: bool = False
    """Measure `Outcome.first_output_symbols`, which slows a draw down."""
    trace_bound: bool = False
    """The bound gets arrays too. It misses no burst, so its `energies` show the channel at every symbol."""


@dataclass
class Outcome:
    """What one estimator made of one draw. The arrays run over every symbol, warm-up included."""

    tally: Tally = field(default_factory=Tally)
    errors: Array = field(default_factory=lambda: np.empty(0))
    """Energy of the estimate's error."""
    aligned_errors: Array = field(default_factory=lambda: np.empty(0))
    """The same, after scaling each symbol's estimate to fit the true channel."""
    energies: Array = field(default_factory=lambda: np.empty(0))
    """Of the true channel."""
    symbols: Array = field(default_factory=lambda: np.empty(0))
    """The number of each of those symbols."""
    late_symbols: float = 0.0
    """How late the start was."""
    warmup_symbols: int = 0
    channels: tuple[Array, Array] | None = None
    """Estimated and true, if the trial keeps them."""
    first_output_symbols: float = math.inf
    """Symbols of input, from the start or from the end of the silence, until a good packet came out."""

    @property
    def aligned_error_energy(self) -> float:
        return float(self.aligned_errors[self.warmup_symbols :].sum())

    @property
    def lock_symbols(self) -> float:
        """Symbols before the first whose NMSE is below -10 dB; infinite if there is none.

        That symbol may have been decoded long after it arrived: `first_output_symbols` is what a listener waits.
        """
        locked = np.flatnonzero(self.errors < LOCK_NMSE * self.energies)
        return max(float(self.symbols[locked[0]]) - self.late_symbols, 0.0) if locked.size else math.inf


def play(trial: Trial, seed: int) -> dict[str, Outcome]:
    """The seed chooses the payload, the fading and the noise. Waveforms of one sample rate meet the same fading."""
    form = burst_format(trial.waveform)
    settings = trial.channel.model_copy(update={"seed": seed})
    transmitter = Transmitter(trial.waveform, RandomPayload(seed))
    channel = Channel(settings, form.waveform.sample_rate_hz)
    period = trial.waveform.symbol_samples
    late_samples = seed % form.sample_count * trial.late_start
    silent = trial.silent_symbols
    estimator, *shadows = trial.recipes
    receiver = TimedReceiver(trial.waveform, estimator, antennas=settings.antennas, shadows=shadows, sync=trial.sync)
    if trial.time_output:
        receiver.time_from(silent.stop * period + late_samples)
    scorer = Scorer(receiver)
    tally_from = (trial.warmup_bursts - 0.5) * form.sample_count
    tally_until = (trial.warmup_bursts + trial.bursts - 0.5) * form.sample_count if form.run_on_bursts else math.inf
    outcomes = defaultdict[str, Outcome](Outcome)
    traces = defaultdict[str, list[tuple[Array, ...]]](list)

    def record(scores: list[Score]) -> None:
        for score in (each for each in scores if each.first_sample < tally_until):
            outcome = outcomes[score.estimator]
            trace = _trace(score, form, trial)
            traces[score.estimator] += [trace] if trace else []
            if score.first_sample >= tally_from:
                outcome.tally += score.tally
            elif trace:
                outcome.warmup_symbols += len(trace[0])

    total = trial.warmup_bursts + trial.bursts + form.run_on_bursts
    step = form.bursts_per_frame
    for first in range(0, total, step):
        sent = transmitter.transmit(min(step, total - first))
        if silent:
            edges = np.array([silent.start * period, silent.stop * period + late_samples]) - sent.first_sample
            sent.samples[:, slice(*edges.clip(0))] = 0
        faded = channel.process(sent.samples, last=first + step >= total)
        missed = 0 if first else late_samples
        record(
            scorer.process(faded.samples[:, missed:], faded.first_sample + missed, Truth(sent.bursts, faded.channel))
        )
    record(scorer.flush())
    for name, pieces in traces.items():
        if pieces:
            outcome = outcomes[name]
            joined = [np.concatenate(column) for column in zip(*pieces, strict=True)]
            outcome.errors, outcome.aligned_errors, outcome.energies, outcome.symbols = joined[:4]
            outcome.late_symbols = late_samples / period
            outcome.channels = (joined[4], joined[5]) if trial.keep_channels else None
    for name, symbols in receiver.first_output_symbols.items():
        outcomes[name].first_output_symbols = symbols
    return dict(outcomes)


def _trace(score: Score, form: BurstFormat, trial: Trial) -> tuple[Array, ...]:
    is_wanted = trial.trace_bound if score.estimator == KNOWN_CHANNEL else score.tally.channel_energy
    if score.reception is None or score.true_channel is None or not is_wanted:
        return ()
    estimated, true = (each.reshape(len(each), -1) for each in (score.reception.channel, score.true_channel))
    scalars = np.vecdot(estimated, true) / (np.vecdot(estimated, estimated).real + 1e-30)
    sums = tuple(squared(each).sum(axis=1) for each in (estimated - true, scalars[:, None] * estimated - true, true))
    sums += (score.first_sample // form.sample_count * len(form.layout) + np.arange(len(true)),)
    return (*sums, score.reception.channel, score.true_channel) if trial.keep_channels else sums


def draw_seed(seed: int, draw: int) -> int:
    return int(np.random.SeedSequence([seed, draw]).generate_state(1, np.uint64)[0] >> np.uint64(1))
