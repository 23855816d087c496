"""The estimators by name. Users' packages add theirs through the entry point group `blindlink.estimators`."""

import functools
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from typing import Any, TypeAlias

from ofdm_link.settings.stream import EstimatorChoice
from ofdm_phy.models import InputError, Settings, unknown
from ofdm_phy.waveform import Waveform
from receiver.estimators.base import Estimator
from receiver.estimators.code_aided import CodeAided
from receiver.estimators.cross_relation import CrossRelation
from receiver.estimators.decision_directed import DecisionDirected
from receiver.estimators.finite_alphabet import FiniteAlphabet
from receiver.estimators.iterative_ml import IterativeMl
from receiver.estimators.pilot_wiener import PilotWiener
from receiver.estimators.precoding import Precoding
from receiver.estimators.subspace import Subspace
from receiver.estimators.totally_blind import TotallyBlind
from receiver.estimators.training import Training

EstimatorType: TypeAlias = type[Estimator[Any]]

KNOWN_CHANNEL = "known-channel"
"""The scorer's bound goes by this name."""

# In order of preference: a waveform's default estimator is the first that can run on it.
_BUILT_IN: tuple[EstimatorType, ...] = (
    Precoding,
    TotallyBlind,
    CodeAided,
    FiniteAlphabet,
    IterativeMl,
    PilotWiener,
    Training,
    DecisionDirected,
    CrossRelation,
    Subspace,
)


@functools.cache
def estimators() -> dict[str, EstimatorType]:
    found = {kind.name: kind for kind in _BUILT_IN}
    for entry in metadata.entry_points(group="blindlink.estimators"):
        try:
            kind = entry.load()
            if not issubclass(kind, Estimator) or kind.name in (*found, KNOWN_CHANNEL):
                raise TypeError("it must be an Estimator with a name of its own")
            found[kind.name] = kind
        except Exception as error:  # someone else's code must not take the built-in estimators down
            logging.getLogger("blindlink").warning("left out the estimator %s: %r", entry.value, error)
    return found


@dataclass(frozen=True)
class Recipe:
    """An estimator with checked parameters."""

    kind: EstimatorType
    params: Settings
    label: str | None = None
    """Tells apart two recipes of one estimator that run side by side."""

    @classmethod
    def of(cls, kind: EstimatorType, params: Mapping[str, Any]) -> "Recipe":
        try:
            return cls(kind, kind.params_model.parse(dict(params)))
        except InputError as error:
            allowed = ", ".join(f"{name} ({values})" for name, values in kind.params_model.allowed_values().items())
            raise InputError(f"{kind.name}: {error}. Its parameters are: {allowed or 'none'}") from None

    @property
    def name(self) -> str:
        return self.label or self.kind.name

    def unmet_need(self, waveform: Waveform, antennas: int) -> str | None:
        if waveform.precoder_amplitude and not self.kind.handles_precoder:
            return "a waveform without the precoder"
        need = self.kind.unmet_need(waveform, self.params)
        return need or (f"{self.kind.min_antennas} or more antennas" if antennas < self.kind.min_antennas else None)

    def require(self, waveform: Waveform, antennas: int) -> None:
        if need := self.unmet_need(waveform, antennas):
            raise InputError(f"{self.name} cannot run on {waveform.name} with {antennas} antenna(s): it needs {need}")

    def build(self, waveform: Waveform, antennas: int) -> Estimator[Any]:
        return self.kind(waveform, antennas, self.params)


Choice: TypeAlias = str | Mapping[str, Any] | EstimatorChoice | EstimatorType | Recipe
"""A name or an estimator's class, alone or as {"name": ..., "params": ...}."""


def resolve(choice: Choice | None, waveform: Waveform) -> Recipe:
    """Check a choice. None stands for the waveform's default."""
    if choice is None:
        return _default_for(waveform)
    if isinstance(choice, Recipe):
        return choice
    if isinstance(choice, type):
        return Recipe.of(choice, {})
    if isinstance(choice, Mapping) and isinstance(choice.get("name"), type):
        return Recipe.of(choice["name"], choice.get("params", {}))
    named = EstimatorChoice.parse(choice)
    if named.name not in estimators():
        raise unknown("estimator", named.name, estimators())
    return Recipe.of(estimators()[named.name], named.params)


def _default_for(waveform: Waveform) -> Recipe:
    recipes = [Recipe.of(kind, {}) for kind in _BUILT_IN]
    for recipe in recipes:
        if recipe.unmet_need(waveform, 1) is None:
            return recipe
    needs = "; ".join(f"{recipe.name} needs {recipe.unmet_need(waveform, 1)}" for recipe in recipes)
    raise InputError(f"no estimator can run on {waveform.name} with its default parameters: {needs}")


def runnable_shadows(
    choices: Iterable[Choice], estimator: Recipe, waveform: Waveform, antennas: int
) -> tuple[list[Recipe], dict[str, str]]:
    """Return the shadows that can run beside `estimator`, and the reason why each other one is suspended."""
    running = []
    suspended = {}
    for shadow in (resolve(choice, waveform) for choice in choices):
        if shadow.name == estimator.name:
            suspended[shadow.name] = "it is the estimator in charge"
        elif need := shadow.unmet_need(waveform, antennas):
            suspended[shadow.name] = f"it needs {need}"
        else:
            running.append(shadow)
    return running, suspended
