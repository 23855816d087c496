"""Estimators that were taken off a stream for what they did. They stay off until they are chosen again."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ofdm_link.settings.stream import StreamSettings
from ofdm_phy.waveform import Waveform
from receiver.estimators.registry import Recipe, resolve, runnable_shadows

Cause: TypeAlias = Literal["failed", "slow", "hung", "crashed"]


@dataclass(frozen=True)
class Suspension:
    estimator: str
    cause: Cause
    reason: str

    @property
    def bars_from_charge(self) -> bool:
        """One that only raises or is slow harms no other stream, so it may still be in charge of its own."""
        return self.cause in ("hung", "crashed")


Suspensions: TypeAlias = Mapping[str, Suspension]


@dataclass(frozen=True)
class Roster:
    """Which of a stream's wanted estimators run."""

    in_charge: Recipe
    replaced: Suspension | None
    """Why that is not the one wanted."""
    shadows: list[Recipe]
    """Those that suit the waveform, suspended or not."""
    suspended: list[Suspension]
    reasons: dict[str, str]
    """For every shadow that does not run."""

    @classmethod
    def of(cls, stream: StreamSettings, waveform: Waveform, antennas: int, suspensions: Suspensions) -> "Roster":
        return cls.around(resolve(stream.estimator, waveform), stream, waveform, antennas, suspensions)

    @classmethod
    def around(
        cls, wanted: Recipe, stream: StreamSettings, waveform: Waveform, antennas: int, suspensions: Suspensions
    ) -> "Roster":
        replaced = suspensions.get(wanted.name)
        replaced = replaced if replaced and replaced.bars_from_charge else None
        in_charge = resolve(None, waveform) if replaced else wanted
        shadows, reasons = runnable_shadows(stream.shadows, in_charge, waveform, antennas)
        suspended = [suspensions[each.name] for each in shadows if each.name in suspensions]
        reasons |= {each.estimator: each.reason for each in suspended}
        return cls(in_charge, replaced, shadows, suspended, reasons)
