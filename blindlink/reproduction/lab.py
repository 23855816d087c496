"""What the experiments share: running trials, and turning their outcomes into figures and curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from blindlink.plots import Curve
from blindlink.simulation.statistics import crossing, resampled_mean
from blindlink.simulation.trial import Outcome, Trial
from blindlink.simulation.workers import Draws, Workers
from ofdm_link.channel_settings import ChannelSettings
from ofdm_phy.arrays import Array
from ofdm_phy.formats import ebn0_to_snr_db
from ofdm_phy.waveform import Waveform
from receiver.estimators.registry import EstimatorType, Recipe, estimators

_MIN_DRAWS = 3


def recipe(label: str, estimator: str | EstimatorType, **params: Any) -> Recipe:
    return replace(Recipe.of(estimators()[estimator] if isinstance(estimator, str) else estimator, params), label=label)


def equal_taps(count: int) -> list[dict[str, int]]:
    return [{"delay_samples": delay} for delay in range(count)]


@dataclass(frozen=True)
class Sweep:
    """The draws at each of some noise levels.

    Its figures are [1 + resample, level]: from all the draws, and then from each bootstrap resample of them. Sweeps
    with as many draws have the same resamples, so the interval of a difference is that of paired draws.
    """

    levels_db: Sequence[float]
    draws: list[Draws]

    def per_draw(self, label: str, figure: Callable[[Outcome], Any]) -> Array:
        """Return [level, draw, ...]."""
        return np.array([[figure(draw[label]) for draw in level] for level in self.draws])

    def mean(self, label: str, figure: Callable[[Outcome], Any]) -> Array:
        return resampled_mean(self.per_draw(label, figure).swapaxes(0, 1))

    def nmse(self, label: str) -> Array:
        """The mean over draws of each draw's own ratio, as the papers take it."""
        return self.mean(label, lambda outcome: outcome.tally.nmse)

    def nmse_by_symbol(self, label: str) -> Array:
        """Return [1 + resample, level, symbol]. Timing must be given, so that no burst is missed."""
        errors = self.mean(label, lambda outcome: outcome.errors)
        return np.asarray(errors / self.mean(label, lambda outcome: outcome.energies))

    def ber(self, label: str) -> Array:
        return self.mean(label, lambda outcome: outcome.tally.ber)

    def levels_for_ber(self, label: str, target: float) -> Array:
        """Return [1 + resample]: the level that gives `target`."""
        return np.array([crossing(self.levels_db, curve, target) for curve in self.ber(label)])

    def losses_at(self, label: str, reference: str, level_db: float) -> Array:
        """Return [1 + resample]: how many dB less `reference` needs for the BER that `label` has at a level."""
        targets = self.ber(label)[:, list(self.levels_db).index(level_db)]
        pairs = zip(self.ber(reference), targets, strict=True)
        return np.array([level_db - crossing(self.levels_db, *pair) if pair[1] else np.nan for pair in pairs])

    def by_level(self, figure: Array) -> dict[float, Array]:
        return dict(zip(self.levels_db, figure.T, strict=True))

    def curves(self, figure: Callable[["Sweep", str], Array], *labels: str, suffix: str = "") -> list[Curve]:
        return [Curve(label + suffix, self.levels_db, figure(self, label)[0]) for label in labels]


def in_db(ratio: Any) -> Any:
    return 10 * np.log10(np.maximum(ratio, 1e-30))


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
