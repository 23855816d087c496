"""The routes' replies."""

import functools
import statistics
from typing import Annotated, Any

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    SkipValidation,
    create_model,
    model_serializer,
)

from ofdm_link.channel_settings import ChannelSettings, Tap
from ofdm_link.settings.stream import EstimatorChoice, StreamSettings, Sync
from ofdm_phy.complex_tables import Written
from ofdm_phy.formats import burst_format
from ofdm_phy.models import Settings
from ofdm_phy.profiles import PROFILES
from ofdm_phy.standards.registry import presets
from ofdm_phy.waveform import Waveform
from receiver.estimators.registry import KNOWN_CHANNEL, Recipe, estimators, resolve
from receiver.live.monitor import Accounts
from receiver.live.suspensions import Roster, Suspensions
from receiver.scoring.tally import Tally, decibels
from receiver.survey.interference import Interference
from receiver.sync.base import State

_CHANNEL_FIELDS: dict[str, Any] = {
    name: (about.annotation, about) for name, about in ChannelSettings.model_fields.items()
}
# `ChannelSettings.patched` checks the taps as they were written, since their shape can set the antennas.
_TAPS = Annotated[list[Tap] | Written, SkipValidation]
_CHANNEL_FIELDS["taps"] = (_TAPS, Field((), description="Paths, or an impulse response."))
ChannelPatch: Any = create_model(
    "ChannelPatch",
    __base__=Settings,
    __doc__="The channel settings to change. The rest stay as they are.",
    **_CHANNEL_FIELDS,
)


class SyncChoice(Settings):
    mode: Sync


class View(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class Problem(View):
    detail: str


class Status(View):
    status: str


class Readiness(Status):
    kernels_compiled: int
    kernels_total: int


class EstimatorView(View):
    name: str
    summary: str
    waveforms: list[str]
    """The presets that it can run on with its default parameters."""
    home_waveform: str
    min_antennas: int
    params: dict[str, Any]
    """JSON Schema of its parameters."""


class WaveformView(View):
    name: str
    default_estimator: str
    payload_bits_per_second: float
    fields: Waveform


class ProfileView(View):
    name: str
    summary: str


class StreamView(StreamSettings):
    suspended_shadows: dict[str, str]
    """Shadows that cannot run at present, with the reason."""
    changes: list[str] = Field(default_factory=list)
    """What the request moved."""
    pending: str | None = None
    """What these settings wait for before they take over."""

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]  # keeps the JSON schema
        """A reply has every channel field, so that it can be sent back to undo a change."""
        fields = dump(self)
        return fields | {"channel": fields["channel"] | self.channel.unwritten_fields()}


class Figures(View):
    """Over the last second, starting afresh at a switch. What cannot be measured is null."""

    locked: bool
    nmse_db: float | None
    missed_share: float | None
    """The share of sent bursts that were never found. NMSE leaves them out."""
    ber: float | None
    ber_below: float | None
    """Only while `ber` is 0: one over the bits since the last error or switch. It is a limit, not a measurement."""
    evm: float | None
    snr_db: float | None
    """The receiver's own estimate, in which the error of its channel estimate counts as noise."""
    goodput_bits_per_second: float


class Stats(Figures):
    """Counts are totals since the stream was added."""

    estimator: str
    waveform: str
    antennas: int
    sync_state: State
    """`given` by the frames; `searching`; `locked`; or `holding` its timing while the signal is in doubt."""
    bits: int
    bit_errors: int
    frames: int
    frames_lost: int
    frames_rejected: dict[str, int]
    packets_good: int
    packets_bad: int
    samples: int
    reacquisitions: int
    faults: int
    """Times that an estimator raised, gave NaN or hung, and the stream was restarted."""
    samples_per_second: float
    realtime_factor: float | None
    """Seconds of air time handled in one second of processing."""
    latency_s: float | None
    """Median time from sending a frame to having processed it."""
    carrier_offset_hz: float | None
    clock_offset_ppm: float | None
    delay_spread_ns: float | None
    """RMS, of the estimated channel. It needs lock."""
    delay_span_ns: float | None
    """From the first path to the last, of those within 25 dB of the strongest."""
    window_shift_samples: int | None
    """How much later than usual the FFT window opens, to take in the paths."""
    interference: Interference
    shadows: dict[str, Figures]
    suspended_shadows: dict[str, str]
    replaced_estimator: dict[str, str] = Field(default_factory=dict)
    """The estimator that was chosen, with the reason, while the waveform's default runs in its place."""
    pending: str | None = None
    """What a change that was accepted waits for. Until then, these figures are of the settings before it."""
    known_channel: Figures | None
    """The bound: the same samples, detected with the true channel."""


@functools.cache
def list_estimators() -> list[EstimatorView]:
    waveforms = [Waveform.parse(name) for name in presets()]
    return [
        EstimatorView(
            name=name,
            summary=kind.summary,
            waveforms=[each.name for each in waveforms if not Recipe.of(kind, {}).unmet_need(each, kind.min_antennas)],
            home_waveform=kind.home_waveform,
            min_antennas=kind.min_antennas,
            params=kind.params_model.model_json_schema(),
        )
        for name, kind in estimators().items()
    ]


@functools.cache
def list_waveforms() -> list[WaveformView]:
    formats = [burst_format(Waveform.parse(name)) for name in presets()]
    return [
        WaveformView(
            name=form.waveform.name,
            default_estimator=resolve(None, form.waveform).name,
            payload_bits_per_second=8 * form.payload_bytes * form.waveform.sample_rate_hz / form.sample_count,
            fields=form.waveform,
        )
        for form in formats
    ]


def list_profiles() -> list[ProfileView]:
    return [ProfileView(name=name, summary=profile.summary) for name, profile in PROFILES.items()]


def view_stream(
    stream: StreamSettings, suspensions: Suspensions, changes: list[str] | None = None, pending: str | None = None
) -> StreamView:
    roster = Roster.of(stream, stream.waveform, stream.channel.antennas, suspensions)
    recipe = resolve(stream.estimator, stream.waveform)
    fields = {
        **dict(stream),
        "estimator": EstimatorChoice(name=recipe.name, params=recipe.params.model_dump(mode="json")),
    }
    return StreamView(**fields, suspended_shadows=roster.reasons, changes=changes or [], pending=pending)


def _figures(accounts: Accounts, estimator: str) -> Figures:
    tally = accounts.recent.tallies.get(estimator, Tally())
    return Figures(
        locked=accounts.recent.locked.get(estimator, False),
        nmse_db=decibels(tally.nmse),
        missed_share=tally.missed_share,
        ber=tally.ber,
        ber_below=accounts.recent.ber_below(estimator),
        evm=tally.evm,
        snr_db=tally.snr_db,
        goodput_bits_per_second=8 * tally.payload_bytes / accounts.recent.span_s,
    )


def view_stats(stream: StreamSettings, accounts: Accounts, pending: str | None = None) -> Stats:
    running = accounts.running
    recent = accounts.recent
    totals = accounts.in_charge
    roster = accounts.roster(stream)
    replaced = roster.replaced
    estimator = running.estimator if running else resolve(stream.estimator, stream.waveform).name
    return Stats(
        **dict(_figures(accounts, estimator)),
        **{name: totals.counts[name] for name in ("frames", "frames_lost", "samples", "reacquisitions", "faults")},
        estimator=estimator,
        waveform=(running or stream).waveform.name,
        antennas=(running or stream.channel).antennas,
        sync_state=recent.sync_state,
        bits=totals.tally.bits,
        bit_errors=totals.tally.bit_errors,
        frames_rejected=accounts.rejected,
        packets_good=totals.tally.packets_good,
        packets_bad=totals.tally.packets_bad,
        samples_per_second=recent.samples / recent.span_s,
        realtime_factor=accounts.realtime_factor,
        latency_s=statistics.median(recent.latencies_s) if recent.latencies_s else None,
        carrier_offset_hz=recent.latest.carrier_offset_hz if recent.latest else None,
        clock_offset_ppm=recent.latest.clock_offset_ppm if recent.latest else None,
        delay_spread_ns=accounts.readings.delay_spread_ns,
        delay_span_ns=accounts.readings.delay_span_ns,
        window_shift_samples=recent.latest.window_shift_samples if recent.latest else None,
        interference=accounts.interference,
        shadows={name: _figures(accounts, name) for name in accounts.shadows},
        suspended_shadows=roster.reasons,
        replaced_estimator={replaced.estimator: replaced.reason} if replaced else {},
        pending=pending,
        known_channel=_figures(accounts, KNOWN_CHANNEL) if KNOWN_CHANNEL in recent.tallies else None,
    )
