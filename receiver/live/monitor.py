"""A stream's accounts, kept in the control plane so that they outlast a worker."""

import bisect
import copy
import functools
import threading
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from ofdm_link.settings.stream import StreamSettings
from receiver.front_end.tones import Tone
from receiver.live.ledger import Entry
from receiver.live.messages import Progress, Running
from receiver.live.sequence import Position
from receiver.live.suspensions import Roster, Suspension, Suspensions
from receiver.scoring.tally import Tally
from receiver.survey.interference import Interference, sought_faults
from receiver.survey.readings import Readings
from receiver.sync.base import State

RECENT_S = 1.0
BUCKETS_S = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
_MAX_STALE_S = 10.0
_KEPT_TALLIES = ("bits", "bit_errors", "packets_good", "packets_bad")


@dataclass
class Histogram:
    counts: list[int] = field(default_factory=lambda: [0] * (len(BUCKETS_S) + 1))
    total_s: float = 0.0

    def observe(self, durations_s: list[float]) -> None:
        for duration_s in durations_s:
            self.counts[bisect.bisect_left(BUCKETS_S, duration_s)] += 1
        self.total_s += sum(durations_s)


@dataclass
class Totals:
    """What happened under one estimator. Frames and times count for the estimator in charge, not for its shadows."""

    tally: Tally = field(default_factory=Tally)
    counts: Counter[str] = field(default_factory=Counter)
    latency: Histogram = field(default_factory=Histogram)
    processing: Histogram = field(default_factory=Histogram)


@dataclass
class Recent:
    """The last second, since the last switch."""

    span_s: float = RECENT_S
    tallies: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    locked: dict[str, bool] = field(default_factory=dict)
    samples: int = 0
    processing_s: float = 0.0
    latencies_s: list[float] = field(default_factory=list)
    latest: Progress | None = None
    sync_state: State = "searching"
    readings: list[Readings] = field(default_factory=list)
    tones: tuple[Tone, ...] | None = None
    has_neighbour: bool | None = None
    error_free_bits: Counter[str] = field(default_factory=Counter)
    """By estimator, the bits since its last error or the last switch, however long ago that was."""

    def ber_below(self, estimator: str) -> float | None:
        """Return the least BER that the bits so far could have shown, if the last second had bits and no error."""
        tally = self.tallies.get(estimator, Tally())
        return 1 / self.error_free_bits[estimator] if tally.bits and not tally.bit_errors else None


@dataclass(frozen=True)
class Accounts:
    running: Running | None
    totals: dict[str, Totals]
    in_charge: Totals
    """Sums over the estimators that have been in charge, without the histograms."""
    rejected: Counter[str]
    recent: Recent
    suspensions: Suspensions

    @property
    def shadows(self) -> list[str]:
        """Those that run."""
        return [name for name in self.running.shadows if name not in self.suspensions] if self.running else []

    def roster(self, stream: StreamSettings) -> Roster:
        """An outside sender's own waveform counts, once it is known."""
        running = self.running if stream.source != "transmitter" else None
        waveform = (running or stream).waveform
        return Roster.of(stream, waveform, (running or stream.channel).antennas, self.suspensions)

    @property
    def realtime_factor(self) -> float | None:
        """Seconds of air time handled in one second of processing."""
        if not (self.running and self.recent.processing_s):
            return None
        return self.recent.samples / self.running.waveform.sample_rate_hz / self.recent.processing_s

    @functools.cached_property
    def readings(self) -> Readings:
        return Readings.average(self.recent.readings)

    @property
    def sought(self) -> tuple[str, ...]:
        return sought_faults(self.running.waveform, self.running.sync == "blind") if self.running else ()

    @property
    def interference(self) -> Interference:
        recent = self.recent
        return Interference.of(recent.tones, recent.has_neighbour, self.readings, self.in_charge.counts, self.sought)


class Monitor:
    def __init__(self, incarnation: int, resumed: Entry | None = None) -> None:
        self.incarnation = incarnation
        self.position: Position | None = None
        self.running: Running | None = None
        self.suspensions: Suspensions = {}
        """Replaced whole at each change."""
        self._lock = threading.Lock()
        self._totals: defaultdict[str, Totals] = defaultdict(Totals)
        self._in_charge = Totals()
        self._rejected = Counter[str]()
        self._error_free_bits = Counter[str]()
        self._recent: deque[tuple[float, Progress]] = deque()
        self._recent_since_s = self._last_report_s = time.monotonic()
        self._span_s = RECENT_S
        if resumed:
            totals = Counter(resumed.totals)
            tally = Tally(**{name: totals.pop(name, 0) for name in _KEPT_TALLIES})
            self.position = resumed.position
            self._in_charge = Totals(tally, totals)
            self._rejected = Counter(resumed.rejected)

    def entry(self) -> Entry:
        with self._lock:
            tallies = {name: getattr(self._in_charge.tally, name) for name in _KEPT_TALLIES}
            return Entry(position=self.position, totals={**self._in_charge.counts, **tallies}, rejected=self._rejected)

    def suspend(self, suspension: Suspension) -> None:
        self.suspensions = {**self.suspensions, suspension.estimator: suspension}

    def reinstate(self, estimators: Iterable[str]) -> tuple[str, ...]:
        """Return those that were suspended."""
        names = tuple(self.suspensions.keys() & set(estimators))
        self.suspensions = {name: each for name, each in self.suspensions.items() if name not in names}
        return names

    def add(self, progress: Progress) -> None:
        now = time.monotonic()
        running = progress.running
        with self._lock:
            if progress.is_shadows_only:
                self._add_tallies(progress)
                self._keep(now, progress)
                return
            self.position = progress.position
            self._rejected.update(progress.rejected)
            self._in_charge.counts.update(progress.counts)
            if running is None:
                return
            if self.running is None or running.generation != self.running.generation:
                self._recent.clear()
                self._error_free_bits.clear()
                self._recent_since_s = self._last_report_s
            self.running = running
            own = self._totals[running.estimator]
            own.counts.update(progress.counts)
            own.latency.observe(progress.latencies_s)
            own.processing.observe(progress.processing_s)
            self._add_tallies(progress)
            self._in_charge.tally += progress.tallies.get(running.estimator, Tally())
            # A stream paced at less than a frame a second would otherwise seem to lose lock between its frames.
            gap_s = now - self._last_report_s if self._recent else 0.0
            self._span_s = min(max(RECENT_S, 2 * gap_s), _MAX_STALE_S)
            self._last_report_s = now
            self._keep(now, progress)

    def _add_tallies(self, progress: Progress) -> None:
        for name, tally in progress.tallies.items():
            self._totals[name].tally += tally
            self._error_free_bits[name] = 0 if tally.bit_errors else self._error_free_bits[name] + tally.bits

    def _keep(self, now: float, progress: Progress) -> None:
        self._recent.append((now, progress))
        while self._recent[0][0] < now - self._span_s:
            dropped_s, dropped = self._recent.popleft()
            self._recent_since_s = self._recent_since_s if dropped.is_shadows_only else dropped_s

    def accounts(self) -> Accounts:
        now = time.monotonic()
        recent = Recent()
        with self._lock:
            recent.error_free_bits = self._error_free_bits.copy()
            since_s = self._recent_since_s
            for reported_s, progress in self._recent:
                if reported_s < now - self._span_s:
                    since_s = since_s if progress.is_shadows_only else reported_s
                    continue
                for name, tally in progress.tallies.items():
                    recent.tallies[name] += tally
                recent.locked |= progress.locked
                if progress.is_shadows_only:
                    continue
                recent.sync_state = progress.sync_state
                recent.readings += progress.readings
                if progress.tones is not None:
                    recent.tones = progress.tones
                    recent.has_neighbour = progress.has_neighbour
                recent.samples += progress.counts["samples"]
                recent.processing_s += sum(progress.processing_s)
                recent.latencies_s += progress.latencies_s
                recent.latest = progress if progress.locked else recent.latest
                recent.span_s = reported_s - since_s
            totals = {name: _copy(totals) for name, totals in self._totals.items()}
            return Accounts(
                self.running, totals, _copy(self._in_charge), self._rejected.copy(), recent, self.suspensions
            )


def _copy(totals: Totals) -> Totals:
    histograms = (Histogram(each.counts.copy(), each.total_s) for each in (totals.latency, totals.processing))
    return Totals(copy.copy(totals.tally), totals.counts.copy(), *histograms)
