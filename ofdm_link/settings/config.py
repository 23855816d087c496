"""The configuration file, which all three services can share."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import BeforeValidator, Field, model_validator

from ofdm_link.settings.stream import MAX_STREAMS, StreamSettings
from ofdm_link.text import MAX_SETTINGS_BYTES, decode_text, read_head
from ofdm_link.transport.sockets import Endpoint
from ofdm_phy.models import InputError, Settings

CONFIG_VERSION = 1
DEFAULT_CONTROL_URL = "http://127.0.0.1:8000"

_SettingsT = TypeVar("_SettingsT", bound=Settings)


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


_Url = Annotated[str, Field(pattern=r"^https?://\S+$")]


class PlanClientConfig(Settings):
    control_url: Annotated[tuple[_Url, ...], BeforeValidator(_as_list)] = Field(
        (DEFAULT_CONTROL_URL,), min_length=1, max_length=64
    )
    """The receiver whose streams it follows, or a list of receivers."""
    metrics_address: str | None = Field(None, pattern=r"^\S+:[0-9]{1,5}$")
    """HOST:PORT at which to serve its own process metrics, which also serves as a health check."""


class TransmitterConfig(PlanClientConfig):
    output: Endpoint = "connect:tcp://127.0.0.1:5555"
    """Where frames go."""


class EmulatorConfig(PlanClientConfig):
    input: Endpoint = "bind:tcp://127.0.0.1:5555"
    """Where frames come from."""
    output: Annotated[tuple[Endpoint, ...], BeforeValidator(_as_list)] = ("connect:tcp://127.0.0.1:5556",)
    """Where frames go: one endpoint for each receiver, in the order of `control_url`."""

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if len(self.output) != len(self.control_url):
            raise InputError("the emulator needs one output for each control_url")
        return self


class ReceiverConfig(Settings):
    input: Endpoint = "bind:tcp://127.0.0.1:5556"
    """Where frames come from."""
    host: str = "127.0.0.1"
    """Address of the control plane."""
    port: int = Field(8000, ge=0, le=65535)
    """Port of the control plane."""
    workers: int = Field(1, ge=1, le=64)
    """Processes that share the streams' signal processing."""
    hang_limit_s: float = Field(5.0, ge=0.1, le=3600)
    """A user's estimator that takes longer over one call counts as hung, and is suspended."""
    state_file: str | None = None
    """Where accepted changes are kept, so that they outlast a restart."""
    allow_no_token: bool = False
    """Listen beyond loopback although BLINDLINK_TOKEN is not set."""
    allowed_hosts: tuple[str, ...] = ()
    """Dotted host names by which clients may call a receiver that has no token."""


class ConfiguredStream(StreamSettings):
    """A stream with the settings that name files, which no route accepts."""

    payload_input: str | None = None
    """A file that the transmitter sends once, or udp://HOST:PORT to listen on, in place of pseudo-random bytes."""
    payload_output: str | None = None
    """A file to which the receiver appends the good packets' payload, or udp://HOST:PORT to send it to."""
    samples_input: str | None = None
    """Where the receiver takes the samples from, in place of frames: `gnuradio:...`, `-`, or a recording."""
    samples_format: str | None = None
    """Type of those samples, where they do not say."""
    samples_array: str | None = None
    """Which array holds them, where a `.mat`, `.npz` or HDF5 file has several."""
    samples_rate_hz: float | None = Field(None, ge=1e3, le=1e11)
    """Their rate. By default the recording's own, or else the waveform's."""
    samples_shift_hz: float = Field(0.0, ge=-1e11, le=1e11)
    """Added to their every frequency."""
    samples_mirror: bool = False
    """Mirror their spectrum."""
    samples_output: str | None = None
    """Base name of a SigMF recording of what the receiver gets."""

    @model_validator(mode="before")
    @classmethod
    def _own_samples_imply_external(cls, values: Any) -> Any:
        if not isinstance(values, dict) or not values.get("samples_input"):
            return values
        return {"sync": "blind", "pace": 1.0, **values, "source": "external"}

    def as_stream_settings(self) -> StreamSettings:
        return StreamSettings.parse({name: getattr(self, name) for name in StreamSettings.model_fields})


DEMO = ConfiguredStream.parse(
    {"id": "demo", "shadows": ["finite-alphabet", "iterative-ml", "decision-directed", "training"]}
)
"""Runs where no stream is named. `finite-alphabet` is in charge, and a shadow too so that its curve outlasts a switch.

`subspace` is left out, since it alone would more than double the receiver's load.
"""


class Config(Settings):
    version: Literal[1] = 1
    transmitter: TransmitterConfig = TransmitterConfig()
    emulator: EmulatorConfig = EmulatorConfig()
    receiver: ReceiverConfig = ReceiverConfig()
    streams: tuple[ConfiguredStream, ...] = Field((DEMO,), max_length=MAX_STREAMS)

    @model_validator(mode="after")
    def _check_ids(self) -> Self:
        ids = [stream.id for stream in self.streams]
        if repeated := {name for name in ids if ids.count(name) > 1}:
            raise InputError(f"stream id {min(repeated)!r} is used twice")
        return self


def read_toml(path: Path) -> dict[str, Any]:
    """Read a settings file, and check and remove its format version."""
    raw = read_head(path, MAX_SETTINGS_BYTES + 1)
    if len(raw) > MAX_SETTINGS_BYTES:
        raise InputError(f"{path}: larger than the limit of 1 MiB")
    try:
        fields = tomllib.loads(decode_text(raw))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    if (version := fields.pop("version", CONFIG_VERSION)) not in (CONFIG_VERSION, str(CONFIG_VERSION)):
        raise InputError(f"{path}: version {version!r} is not known; this release reads version {CONFIG_VERSION}")
    return fields


def parse_file(model: type[_SettingsT], fields: dict[str, Any], path: Path) -> _SettingsT:
    try:
        return model.parse(fields)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def load_config(path: Path | None) -> Config:
    return Config() if path is None else parse_file(Config, read_toml(path), path)
