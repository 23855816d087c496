"""Claims, and how they are judged: by the 95% interval of each figure, never by its value alone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum

from blindlink.plots import Panel
from blindlink.simulation.statistics import Interval, interval_of
from ofdm_phy.arrays import Array

Figure = Interval | Array
"""An interval, or a figure followed by its resamples."""


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    UNDECIDED = "undecided"


def _ends(figure: Figure) -> tuple[float, float, float]:
    value, low, high = figure if isinstance(figure, Interval) else interval_of(figure)
    return value, low, math.inf if high is None else high


@dataclass(frozen=True)
class Condition:
    """One figure with its interval, and the range in which a claim needs it."""

    quantity: str
    value: float
    low: float
    high: float
    above: float = -math.inf
    below: float = math.inf

    @property
    def verdict(self) -> Verdict:
        if self.high < self.above or self.low > self.below:
            return Verdict.FAILS
        clears_floor = self.above == -math.inf or self.low > self.above
        clears_ceiling = self.below == math.inf or self.high < self.below
        return Verdict.HOLDS if clears_floor and clears_ceiling else Verdict.UNDECIDED

    @property
    def interval(self) -> Interval:
        return Interval(self.value, self.low, self.high)

    @property
    def margin(self) -> float:
        """How far the whole interval is inside the range; negative where part of it is outside."""
        to_floor = self.low - self.above if self.above > -math.inf else math.inf
        to_ceiling = self.below - self.high if self.below < math.inf else math.inf
        return min(to_floor, to_ceiling)


def need(quantity: str, figure: Figure, *, above: float = -math.inf, below: float = math.inf) -> Condition:
    return Condition(quantity, *_ends(figure), above=above, below=below)


def tightest(conditions: Iterable[Condition]) -> Condition:
    return min(conditions, key=lambda condition: condition.margin)


@dataclass(frozen=True)
class Claim:
    key: str
    statement: str
    measured: str
    conditions: tuple[Condition, ...]

    @property
    def verdict(self) -> Verdict:
        """It holds if every condition does, and fails if any does."""
        verdicts = {condition.verdict for condition in self.conditions}
        if Verdict.FAILS in verdicts:
            return Verdict.FAILS
        return Verdict.HOLDS if verdicts == {Verdict.HOLDS} else Verdict.UNDECIDED


@dataclass
class Findings:
    title: str
    panels: list[Panel] = field(default_factory=list)
    claims: list[Claim] = field(default_factory=list)

    def claim(self, key: str, statement: str, measured: str, conditions: Iterable[Condition]) -> None:
        self.claims.append(Claim(key, statement, measured, tuple(conditions)))


def describe(figure: Figure, pattern: str = ".1f", unit: str = " dB") -> str:
    """Word a figure with its interval, as "0.10 dB (0.07 to 0.12)"."""
    value, low, high = _ends(figure)
    if not math.isfinite(value):
        return "not reached"
    if math.isfinite(low) and math.isfinite(high):
        span = f"{low:{pattern}} to {high:{pattern}}"
    elif math.isfinite(low):
        span = f"{low:{pattern}} or more"
    else:
        span = f"{high:{pattern}} or less" if math.isfinite(high) else "unbounded"
    return f"{value:{pattern}}{unit} ({span})"


def describe_gap(gap_db: Figure) -> str:
    """Word a distance between two error-rate curves."""
    return describe(gap_db, ".2f")


def describe_lead(lead_db: Figure, pattern: str = ".1f") -> str:
    """Word a lead of either sign, as "2.2 dB better (1.9 to 2.5)" or "10.0 dB worse (9.1 to 11.0)"."""
    value, low, high = _ends(lead_db)
    if value < 0:
        return describe(Interval(-value, -high, -low), pattern, " dB worse")
    return describe(lead_db, pattern, " dB better")
