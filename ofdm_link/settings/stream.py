"""What is wanted of one stream, from transmitter to receiver."""

import contextlib
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, JsonValue, field_validator, model_validator

from ofdm_link.channel_settings import FEW_TAPS, MAX_DELAY_SAMPLES, ChannelSettings, knot_spacing_samples
from ofdm_link.transport.sockets import MAX_FRAME_BYTES
from ofdm_phy.formats import burst_format
from ofdm_phy.models import InputError, Settings, unknown
from ofdm_phy.waveform import Waveform

MAX_STREAMS = 256
MAX_SHADOWS = 12
_FRAME_RESERVE_BYTES = 2 * 2**20  # for the header, the true bits and the filters of 64 paths
_MAX_OWN_VALUE_BYTES = 60_000  # of a frame's header, which holds 64 KiB

Sync = Literal["frames", "blind"]
StreamId = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]


def check_sync(sync: str, waveform: Waveform) -> None:
    if not isinstance(sync, str) or sync not in get_args(Sync):
        raise unknown("sync", sync, get_args(Sync))
    if sync == "blind" and (obstacle := waveform.standard.sync_obstacle(waveform)):
        raise InputError(f"blind synchronisation {obstacle}")


def implied_sync(channel: ChannelSettings, waveform: Waveform) -> Sync:
    """For a user who has not chosen. Offsets need the synchroniser; other faults get it if the waveform allows."""
    return "blind" if channel.needs_synchroniser or (channel.wants_synchroniser and waveform.can_be_found) else "frames"


class EstimatorChoice(Settings):
    """An estimator and its parameters. A bare name stands for its defaults."""

    name: str = Field(max_length=64, examples=["finite-alphabet", "precoding", "code-aided", "cross-relation"])
    params: dict[str, JsonValue] = Field(default_factory=dict)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, values: Any) -> Any:
        return {"name": values} if isinstance(values, str) else values

    @field_validator("params", mode="before")
    @classmethod
    def _from_numpy(cls, params: Any) -> Any:
        if not isinstance(params, dict):
            return params
        return {key: value.tolist() if hasattr(value, "tolist") else value for key, value in params.items()}


class StreamSettings(Settings):
    id: StreamId
    """Letters, digits, dots, dashes and underscores."""
    source: Literal["transmitter", "external"] = "transmitter"
    """Whether our transmitter makes the stream, or its samples come from elsewhere."""
    waveform: Waveform = Waveform.parse("hiperlan2")
    """A preset's name, or a table of fields."""
    pace: float = Field(0.05, ge=0, le=1000)
    """Fraction of the waveform's sample rate at which the transmitter sends; 0 for flat out."""
    truth: bool = True
    """Send the true bits and channel along, so that BER and NMSE can be scored."""
    channel: ChannelSettings = ChannelSettings()
    """What the emulator does."""
    sync: Sync = "frames"
    """Take timing from the frames' sample numbers, or find it, and the carrier and clock offsets, in the signal."""
    estimator: EstimatorChoice | None = None
    """By default, the waveform's own."""
    shadows: tuple[EstimatorChoice, ...] = Field((), max_length=MAX_SHADOWS)
    """Other estimators, scored on the same samples."""

    @model_validator(mode="before")
    @classmethod
    def _impairments_imply_blind(cls, values: Any) -> Any:
        if isinstance(values, dict) and "sync" not in values and "channel" in values:
            with contextlib.suppress(InputError):  # the field's own check reports it, with its place
                waveform = Waveform.parse(values.get("waveform", cls.model_fields["waveform"].default))
                return {**values, "sync": implied_sync(ChannelSettings.parse(values["channel"]), waveform)}
        return values

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        self.channel.check_at(self.waveform.sample_rate_hz)
        check_sync(self.sync, self.waveform)
        own_values = self.waveform.model_dump_json(include={"training_values": True, "pilots": {"__all__": {"values"}}})
        if len(own_values) > _MAX_OWN_VALUE_BYTES:
            raise InputError(
                f"the waveform's own values take {len(own_values)} bytes, and a frame has room for "
                f"{_MAX_OWN_VALUE_BYTES}: give fewer rows, or fewer digits"
            )
        if self.most_bursts_in_a_frame() < burst_format(self.waveform).bursts_per_frame:
            raise InputError(
                "a frame would exceed the limit of 16 MiB: use fewer antennas, burst_symbols or doppler_hz"
            )
        return self

    def most_bursts_in_a_frame(self) -> int:
        rate_hz = self.waveform.sample_rate_hz
        channel = self.channel
        form = burst_format(self.waveform)
        paths = channel.emulated_path_count(rate_hz)
        more_filter_bytes = 4 * max(paths - FEW_TAPS, 0) * MAX_DELAY_SAMPLES
        gains_per_sample = paths / knot_spacing_samples(channel.doppler_hz / rate_hz)
        if channel.gain_step_db:
            gains_per_sample += paths * 2 * channel.gain_steps_per_second / rate_hz
        burst_bytes = 8 * form.sample_count * channel.antennas * (1 + self.truth * gains_per_sample)
        return int((MAX_FRAME_BYTES - _FRAME_RESERVE_BYTES - more_filter_bytes) / burst_bytes)


class Plan(Settings):
    """The streams that the transmitter and the emulator should be running."""

    revision: str
    """Changes with every accepted change, and when the receiver restarts."""
    streams: tuple[StreamSettings, ...]
