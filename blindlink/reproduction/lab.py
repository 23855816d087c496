"""What the experiments share: running trials, and turning their outcomes into curves and claims."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from blindlink.plots import Curve, Panel
from blindlink.simulation.statistics import crossing, resamples
from blindlink.simulation.trial import Outcome, Trial
from blindlink.simulation.workers import Draws, Workers
from ofdm_link.channel_settings import ChannelSettings
from ofdm_phy.arrays import Array
from ofdm_phy.formats import ebn0_to_snr_db
from ofdm_phy.waveform import Waveform
from receiver.estimators.registry import EstimatorType, Recipe, estimators

_MIN_DRAWS = 3


@dataclass(frozen=True)
class Claim:
    key: str
    statement: str
    measured: str
    holds: bool


@dataclass
class Findings:
    title: str
    panels: list[Panel] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)

    def claim(self, key: str, statement: str, measured: str, holds: bool | np.bool) -> None:
        self.claims.append(Claim(key, statement, measured, bool(holds)))


def recipe(label: str, estimator: str | EstimatorType, **params: Any) -> Recipe:
    return replace(Recipe.of(estimators()[estimator] if isinstance(estimator, str) else estimator, params), label=label)


def equal_taps(count: int) -> list[dict[str, int]]:
    return [{"delay_samples": delay} for delay in range(count)]


@dataclass(frozen=True)
class Sweep:
    """The draws at each of some noise levels. Its figures are arrays over those levels."""

    levels_db: Sequence[float]
    draws: list[Draws]

    def per_draw(self, label: str, figure: Callable[[Outcome], Any]) -> Array:
        """Return [level, draw, ...]."""
        return np.array([[figure(draw[label]) for draw in level] for level in self.draws])

    def nmse(self, label: str) -> Array:
        """The mean over draws of each draw's own ratio, as the papers take it."""
        return np.asarray(self.per_draw(label, lambda outcome: outcome.tally.nmse).mean(axis=1))

    def aligned_nmse(self, label: str) -> Array:
        return np.asarray(
            self.per_draw(label, lambda each: each.aligned_error_energy / each.tally.channel_energy).mean(1)
        )

    def nmse_by_symbol(self, label: str) -> Array:
        errors = self.per_draw(label, lambda each: each.errors)
        energies = self.per_draw(label, lambda each: each.energies)
        return np.asarray(errors.sum(axis=1) / energies.sum(axis=1))

    def ber(self, label: str) -> Array:
        return np.asarray(self.per_draw(label, lambda outcome: outcome.tally.ber).mean(axis=1))

    def levels_for_ber(self, label: str, target: float) -> Array:
        """Return the level that gives `target`: first from all the draws, then from each bootstrap resample."""
        return np.array([crossing(self.levels_db, curve, target) for curve in self._resampled_bers(label)])

    def losses_at(self, label: str, reference: str, level_db: float) -> Array:
        """Return how many dB less `reference` needs for the BER that `label` has at a level, resampled as above."""
        own, other = (self._resampled_bers(each) for each in (label, reference))
        targets = own[:, list(self.levels_db).index(level_db)]
        return np.array([level_db - crossing(self.levels_db, *pair) for pair in zip(other, targets, strict=True)])

    def _resampled_bers(self, label: str) -> Array:
        rates = self.per_draw(label, lambda outcome: outcome.tally.ber)
        return np.array([rates.mean(axis=1), *rates[:, resamples(rates.shape[1])].mean(axis=2).T])

    def curves(self, figure: Callable[["Sweep", str], Array], *labels: str, suffix: str = "") -> list[Curve]:
        return [Curve(label + suffix, self.levels_db, figure(self, label)) for label in labels]


def in_db(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def describe_gap(gaps_db: Array) -> str:
    """Word a difference of two `levels_for_ber`, with its 95% interval."""
    if np.isnan(gaps_db[0]):
        return "not reached"
    if np.isnan(gaps_db).mean() > 0.1:
        return f"{gaps_db[0]:.2f} dB (no interval)"
    low, high = np.nanpercentile(gaps_db[1:], [2.5, 97.5])
    return f"{gaps_db[0]:.2f} dB ({low:.2f} to {high:.2f})"


class Lab:
    def __init__(
        self,
        workers: Workers,
        effort: float = 1.0,
        seed: int = 0,
        on_progress: Callable[[float, float | None], None] = lambda done, total: None,
    ) -> None:
        self._workers = workers
        self._effort = effort
        self._seed = seed
        self._on_progress = on_progress
        self._done = 0

    def sweep(
        self,
        waveform: Mapping[str, Any],
        recipes: Sequence[Recipe],
        channel: Mapping[str, Any],
        *,
        draws: int,
        snr_db: Sequence[float] = (),
        ebn0_db: Sequence[float] = (),
        **trial: Any,
    ) -> Sweep:
        """An infinite SNR is no noise. Every sweep has the same seeds, so its draws pair with another's."""
        chosen = Waveform.parse(dict(waveform))
        snrs_db = [*snr_db, *(ebn0_to_snr_db(level, chosen) for level in ebn0_db)]
        settings = (ChannelSettings.parse({**channel, "snr_db": None if np.isinf(snr) else snr}) for snr in snrs_db)
        trials = [Trial(chosen, tuple(recipes), each, **trial) for each in settings]
        count = max(round(draws * self._effort), _MIN_DRAWS)
        return Sweep([*snr_db, *ebn0_db], self._workers.run(trials, range(count), self._seed, self._advance))

    def _advance(self, draws: int) -> None:
        self._done += draws
        self._on_progress(self._done, None)
