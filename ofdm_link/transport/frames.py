"""The frame: one ZeroMQ message of a header, the samples, and optionally the truth. See docs/frames.md."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ofdm_link.channel_settings import MAX_ANTENNAS
from ofdm_link.settings.stream import StreamId
from ofdm_link.transport.sockets import MAX_FRAME_BYTES
from ofdm_phy.arrays import Complex2, energy
from ofdm_phy.models import InputError, explain
from ofdm_phy.waveform import Waveform

FRAME_VERSION = 1
_MAX_HEADER_BYTES = 2**16
_MAX_PARTS = 8
_MAX_MAGNITUDE = 1e12  # keeps sums of squares inside float32

Part: TypeAlias = bytes | memoryview
Cause: TypeAlias = Literal[
    "malformed", "version", "oversized", "length", "not_finite", "waveform", "out_of_order", "unknown_stream"
]


class FrameError(ValueError):
    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class Header(BaseModel):
    """Unknown keys are passed over, so that a later release can add some without a new version."""

    model_config = ConfigDict(frozen=True, strict=True, allow_inf_nan=False)

    version: int = FRAME_VERSION
    stream: StreamId
    epoch: int = Field(ge=0, lt=2**63)
    sequence: int = Field(ge=0, lt=2**62)
    first_sample: int = Field(ge=0, lt=2**52)
    sent_unix_s: float
    antennas: int = Field(ge=1, le=MAX_ANTENNAS)
    samples: int = Field(ge=0, le=MAX_FRAME_BYTES // 8)
    last: bool = False
    waveform: dict[str, Any] | str
    sender: int | None = Field(None, ge=0, lt=2**63)
    frames_before: int = Field(0, ge=0, lt=2**62)


@dataclass(frozen=True, eq=False)
class Frame:
    stream: str
    epoch: int
    """Changes when the sender restarts or the waveform changes. Sequence and sample numbers then start again."""
    sequence: int
    first_sample: int
    sent_unix_s: float
    waveform: Waveform
    samples: Complex2
    """[antenna, sample]"""
    last: bool = False
    """Nothing follows in this epoch, so every stage flushes."""
    truth: tuple[Part, ...] = ()
    """Sealed. Only the scorer opens it."""
    sender: int | None = None
    """Changes only when the sender restarts."""
    frames_before: int = 0
    """In that sender's earlier epochs, so that a loss at the end of one shows."""

    def to_parts(self) -> list[Any]:
        antennas, count = self.samples.shape
        header = {
            "version": FRAME_VERSION,
            "stream": self.stream,
            "epoch": self.epoch,
            "sequence": self.sequence,
            "first_sample": self.first_sample,
            "sent_unix_s": self.sent_unix_s,
            "antennas": antennas,
            "samples": count,
            "last": self.last,
            "waveform": _waveform_fields(self.waveform),
            "sender": self.sender,
            "frames_before": self.frames_before,
        }
        return [msgpack.packb(header), np.ascontiguousarray(self.samples, "<c8").ravel().view(np.uint8), *self.truth]

    @classmethod
    def from_parts(cls, parts: Sequence[Part], header: Header | None = None) -> "Frame":
        """Check a message and return its frame, whose samples share the message's memory."""
        header = header or read_header(parts)
        if len(parts[1]) != 8 * header.antennas * header.samples:
            shape = f"{header.antennas} x {header.samples}"
            raise FrameError("length", f"{len(parts[1])} bytes of samples where the header says {shape}")
        try:
            waveform = _parse_waveform(msgpack.packb(header.waveform))
        except (ValueError, TypeError, OverflowError) as error:
            raise FrameError("waveform", str(error)) from None
        components = np.require(np.frombuffer(parts[1], "<f4"), requirements="A")
        if not (energy(components) < _MAX_MAGNITUDE**2 or np.abs(components).max() <= _MAX_MAGNITUDE):
            raise FrameError("not_finite", f"samples are NaN, infinite or beyond {_MAX_MAGNITUDE:g}")
        samples = components.view(np.complex64).reshape(header.antennas, header.samples)
        return cls(
            stream=header.stream,
            epoch=header.epoch,
            sequence=header.sequence,
            first_sample=header.first_sample,
            sent_unix_s=header.sent_unix_s,
            waveform=waveform,
            samples=samples,
            last=header.last,
            truth=tuple(parts[2:]),
            sender=header.sender,
            frames_before=header.frames_before,
        )


def read_header(parts: Sequence[Part]) -> Header:
    if sum(map(len, parts)) > MAX_FRAME_BYTES:
        raise FrameError("oversized", "larger than the limit of 16 MiB")
    if not 2 <= len(parts) <= _MAX_PARTS or len(parts[0]) > _MAX_HEADER_BYTES:
        raise FrameError("malformed", f"a frame has 2 to {_MAX_PARTS} parts, and a header of at most 64 KiB")
    try:
        fields = msgpack.unpackb(parts[0])
    except (ValueError, TypeError):
        raise FrameError("malformed", "the header is not msgpack") from None
    if not isinstance(fields, dict) or not isinstance(fields.get("version"), int):
        raise FrameError("malformed", "the header is not a map with a version")
    if fields["version"] != FRAME_VERSION:
        raise FrameError("version", f"version {fields['version']}; this release reads version {FRAME_VERSION}")
    try:
        return Header.model_validate(fields)
    except ValidationError as error:
        raise FrameError("malformed", explain(error.errors())) from None


@functools.lru_cache(maxsize=256)
def _waveform_fields(waveform: Waveform) -> dict[str, Any]:
    return waveform.model_dump(mode="json")


@functools.lru_cache(maxsize=256)
def _parse_waveform(packed: bytes) -> Waveform:
    try:
        return Waveform.parse(msgpack.unpackb(packed))
    except RecursionError:
        raise InputError("the waveform is nested too deeply") from None
