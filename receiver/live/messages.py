"""What passes between the receiver's control plane and its workers."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

from pydantic import BaseModel

from ofdm_link.settings.config import ConfiguredStream
from ofdm_link.settings.stream import Sync
from ofdm_link.transport.frames import Header, Part
from ofdm_phy.waveform import Waveform
from receiver.front_end.tones import Tone
from receiver.live.sequence import Position
from receiver.live.suspensions import Suspension
from receiver.scoring.tally import Tally
from receiver.survey.readings import Readings
from receiver.sync.base import State

FRAME = b"frame"
COMMAND = b"command"

Share: TypeAlias = Literal["whole", "delivery", "shadows"]
"""What a worker does for a stream: everything; all but most of the shadows; or those shadows."""


@dataclass(frozen=True)
class Configure:
    settings: ConfiguredStream
    incarnation: int
    """Tells a stream from an earlier one with the same id."""
    position: Position | None
    """Lets a restarted worker count the frames that its predecessor took with it."""
    suspensions: tuple[Suspension, ...] = ()
    share: Share = "whole"
    patience_s: float | None = None
    """How long a frame may wait for the shadows, if the source cannot wait."""


@dataclass(frozen=True)
class Reinstate:
    stream: str
    estimators: tuple[str, ...]


@dataclass(frozen=True)
class Remove:
    stream: str


@dataclass(frozen=True)
class TakeSnapshot:
    stream: str
    ticket: int


Command: TypeAlias = Configure | Reinstate | Remove | TakeSnapshot
Work: TypeAlias = Command | tuple[Header, Sequence[Part]]


@dataclass(frozen=True)
class Addressed:
    worker: int
    command: Command


@dataclass(frozen=True)
class Route:
    stream: str
    workers: tuple[int, ...]
    """Empty once the stream is removed."""


@dataclass(frozen=True)
class Listen:
    """It follows the routes, so that no frame comes before its stream is known."""

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    """To the second worker, and so on."""


Order: TypeAlias = Addressed | Route | Listen
"""What the router in the first worker is told."""


@dataclass(frozen=True)
class Ready:
    pass


@dataclass(frozen=True)
class Ended:
    pass


@dataclass(frozen=True)
class Rejected:
    """Frames that belong to no known stream, by cause."""

    counts: Counter[str]


@dataclass(frozen=True)
class Suspended:
    stream: str
    incarnation: int
    suspension: Suspension


@dataclass(frozen=True)
class Running:
    """What a stream runs at present. It trails the wanted settings by the frames in flight."""

    waveform: Waveform
    antennas: int
    sync: Sync
    estimator: str
    shadows: tuple[str, ...]
    generation: int
    """Changes at each switch of estimator or waveform."""


@dataclass
class Progress:
    """What a stream did since its last report, all under one `running`."""

    stream: str
    incarnation: int
    running: Running | None = None
    position: Position | None = None
    is_shadows_only: bool = False
    counts: Counter[str] = field(default_factory=Counter)
    rejected: Counter[str] = field(default_factory=Counter)
    tallies: defaultdict[str, Tally] = field(default_factory=lambda: defaultdict(Tally))
    locked: dict[str, bool] = field(default_factory=dict)
    latencies_s: list[float] = field(default_factory=list)
    processing_s: list[float] = field(default_factory=list)
    sync_state: State = "searching"
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    window_shift_samples: int | None = None
    readings: list[Readings] = field(default_factory=list)
    tones: tuple[Tone, ...] | None = None
    has_neighbour: bool | None = None


class ComplexValues(BaseModel):
    real: list[float]
    imag: list[float]


class DelayCurve(BaseModel):
    """Power over the strongest path's, at each delay. The guard absorbs the delays within `guard_ns`."""

    delays_ns: list[float]
    power_db: list[float]
    guard_ns: tuple[float, float]


class Snapshot(BaseModel):
    """The latest burst. A channel is a list by antenna, at the burst's middle symbol."""

    estimator: str
    carriers: list[int]
    estimated_channel: list[ComplexValues]
    true_channel: list[ComplexValues] | None
    constellation: ComplexValues
    """Equalised data cells."""
    delay_profile: DelayCurve | None
    """Null without lock."""
    noise_db: list[float] | None
    """Each carrier's noise over the median carrier's. Null where the noise is white and steady."""


@dataclass(frozen=True)
class SnapshotTaken:
    ticket: int
    snapshot: Snapshot | None


Report: TypeAlias = Ready | Ended | Progress | Rejected | Suspended | SnapshotTaken
