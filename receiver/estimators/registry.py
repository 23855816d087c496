"""The estimators by name. Users' packages add theirs through the entry point group `blindlink.estimators`."""

import functools
import inspect
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any, TypeAlias

from ofdm_link.settings.stream import EstimatorChoice
from ofdm_phy.models import InputError, Settings, unknown
from ofdm_phy.waveform import Waveform
from receiver.estimators.base import Estimator
from receiver.estimators.code_aided import CodeAided
from receiver.estimators.cross_relation import CrossRelation
from receiver.estimators.decision_directed import DecisionDirected
from receiver.estimators.differential import Differential
from receiver.estimators.finite_alphabet import FiniteAlphabet
from receiver.estimators.guest import Guest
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
    Differential,
)


@functools.cache
def estimators() -> dict[str, EstimatorType]:
    """A user's estimator goes by its entry point's name, and by its class's `name` too."""
    found = {kind.name: kind for kind in _BUILT_IN}
    by_entry = {}
    log = logging.getLogger("blindlink")
    for entry in metadata.entry_points(group="blindlink.estimators"):
        try:
            by_entry[entry] = _checked_kind(entry.load())
        except Exception as error:  # someone else's code must not take the built-in estimators down
            log.warning("left out the estimator %s: %r", entry.value, error)
    # Classes' own names go first, so that no entry point can take one over.
    for kind in by_entry.values():
        if "name" in vars(kind) and kind.name != KNOWN_CHANNEL:
            found.setdefault(kind.name, kind)
    for entry, kind in by_entry.items():
        if entry.name == KNOWN_CHANNEL or found.setdefault(entry.name, kind) is not kind:
            log.warning("the estimator %s cannot go by the name %r, which is taken", entry.value, entry.name)
    for kind in by_entry.values():
        if (inherited := getattr(kind, "name", KNOWN_CHANNEL)) != KNOWN_CHANNEL:
            found.setdefault(inherited, kind)
    return found


def _checked_kind(kind: Any) -> EstimatorType:
    if not (isinstance(kind, type) and issubclass(kind, Estimator)):
        raise InputError(f"an estimator is a name or a subclass of blindlink.Estimator, not {kind!r:.80}")
    if inspect.isabstract(kind):
        raise InputError(f"the estimator {kind.__name__} must define {', '.join(sorted(kind.__abstractmethods__))}")
    if not (isinstance(kind.params_model, type) and issubclass(kind.params_model, Settings)):
        raise InputError(f"{kind.__name__}.params_model must be a subclass of blindlink.Settings")
    if not isinstance(getattr(kind, "name", ""), str):
        raise InputError(f"{kind.__name__}.name must be text, not {kind.name!r:.80}")
    return kind


def _name_of(kind: EstimatorType) -> str:
    return getattr(kind, "name", kind.__name__)


@dataclass(frozen=True)
class Recipe:
    """An estimator with checked parameters."""

    kind: EstimatorType
    params: Settings
    label: str | None = None
    """Tells apart two recipes of one estimator that run side by side."""
    entry_name: str | None = None
    """The entry point by which it was chosen, if that is not the class's name."""

    @classmethod
    def of(cls, kind: EstimatorType, params: Mapping[str, Any]) -> "Recipe":
        try:
            return cls(
                kind, kind.params_model.parse(dict(params) if isinstance(params, Mapping | Settings) else params)
            )
        except InputError as error:
            allowed = ", ".join(f"{name} ({values})" for name, values in kind.params_model.allowed_values().items())
            raise InputError(f"{_name_of(kind)}: {error}. Its parameters are: {allowed or 'none'}") from None

    @property
    def name(self) -> str:
        return self.label or self.entry_name or _name_of(self.kind)

    @property
    def is_guest(self) -> bool:
        return self.kind not in _BUILT_IN

    def unmet_need(self, waveform: Waveform, antennas: int) -> str | None:
        if waveform.precoder_amplitude and not self.kind.handles_precoder:
            return "a waveform without the precoder"
        need = self.kind.unmet_need(waveform, self.params)
        return need or (f"{self.kind.min_antennas} or more antennas" if antennas < self.kind.min_antennas else None)

    def require(self, waveform: Waveform, antennas: int) -> None:
        if need := self.unmet_need(waveform, antennas):
            raise InputError(f"{self.name} cannot run on {waveform.name} with {antennas} antenna(s): it needs {need}")

    def build(self, waveform: Waveform, antennas: int) -> Estimator[Any]:
        estimator = self.kind(waveform, antennas, self.params)
        return Guest(estimator, self.name) if self.is_guest else estimator


Choice: TypeAlias = str | Mapping[str, Any] | EstimatorChoice | EstimatorType | Recipe
"""A name or an estimator's class, alone or as {"name": ..., "params": ...}."""


def as_choices(value: Choice | Iterable[Choice] | None) -> list[Choice]:
    """Return one choice, or several, as a list. `resolve` checks each."""
    if value is None:
        return []
    if isinstance(value, str | Mapping | EstimatorChoice | type | Recipe):
        return [value]
    if isinstance(value, bytes | Settings) or not isinstance(value, Iterable):
        raise _not_a_choice(value)
    return list(value)


def _not_a_choice(value: object) -> InputError:
    if isinstance(value, Estimator):
        return InputError(f"give the estimator's class, {type(value).__name__}, and not an instance of it")
    return InputError(f"an estimator is a name, a class or {{'name': ..., 'params': ...}}, not {value!r:.80}")


def resolve(choice: Choice | None, waveform: Waveform) -> Recipe:
    """Check a choice. None stands for the waveform's default."""
    if choice is None:
        return _default_for(waveform)
    if isinstance(choice, Recipe):
        return choice
    if isinstance(choice, type):
        return Recipe.of(_checked_kind(choice), {})
    if not isinstance(choice, str | Mapping | EstimatorChoice):
        raise _not_a_choice(choice)
    if isinstance(choice, Mapping) and isinstance(choice.get("name"), type):
        for key in choice.keys() - EstimatorChoice.model_fields.keys():
            raise unknown("key", key, EstimatorChoice.model_fields)
        return Recipe.of(_checked_kind(choice["name"]), choice.get("params", {}))
    named = EstimatorChoice.parse(choice)
    if named.name not in estimators():
        raise unknown("estimator", named.name, estimators())
    recipe = Recipe.of(estimators()[named.name], named.params)
    return recipe if recipe.name == named.name else replace(recipe, entry_name=named.name)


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
