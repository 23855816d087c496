"""What was really sent, and through what channel. The transmitter and emulator seal it; the scorer opens it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import msgpack
import numpy as np

from ofdm_link.channel_settings import MAX_EMULATED_PATHS, MAX_KNOT_SAMPLES
from ofdm_link.transport.frames import FrameError, Part
from ofdm_phy.arrays import Complex3, Float1, Float2, Index1, Index2, energy

PHASE_NOISE_STEP = 8
MAX_BURSTS = 4096
_MAX_DROPS = 4096
_MAX_ENERGY = 1e9
_OFFSETS = ("source_sample", "source_rate", "carrier_cycles", "carrier_rate")


@dataclass(frozen=True, slots=True)
class SentBurst:
    first_sample: int
    data: bytes


@dataclass(frozen=True, eq=False)
class TrueChannel:
    """The channel over some samples: a sum of paths, each a filter times a gain that is linear between knots."""

    first_sample: int
    end_sample: int
    knots: Index1
    """Sample numbers, rising, that span the samples."""
    gains: Complex3
    """[knot, antenna, path]"""
    filters: Float2
    """[path, tap]"""
    first_tap: int
    """Delay of the first tap; negative, since a delay between samples rings both ways."""
    source_sample: float
    """The transmitter's sample number that arrives at `first_sample`."""
    source_rate: float = 1.0
    """Transmitter's samples in each received one."""
    carrier_cycles: float = 0.0
    """Phase of the carrier offset at `first_sample`."""
    carrier_rate: float = 0.0
    """In cycles a sample."""
    phase_noise: Float1 = field(default_factory=lambda: np.empty(0, np.float32))
    """In radians, at every `PHASE_NOISE_STEP`-th sample from `first_sample`; empty for none."""
    drops: Index2 = field(default_factory=lambda: np.empty((0, 2), np.int64))
    """Rows of (start, stop), from `first_sample`, that never arrived. The other fields count them; `pieces` do not."""

    @property
    def size_bytes(self) -> int:
        return self.knots.nbytes + self.gains.nbytes + self.filters.nbytes + self.phase_noise.nbytes

    def source_of(self, samples: Any) -> Any:
        return self.source_sample + (samples - self.first_sample) * self.source_rate

    def arrival_of(self, source_samples: Any) -> Any:
        return self.first_sample + (source_samples - self.source_sample) / self.source_rate

    def pieces(self) -> list["TrueChannel"]:
        """Return the channel of each stretch between drops, numbered as its samples were received."""
        if not len(self.drops):
            return [self]
        kept = np.r_[0, self.drops.ravel(), self.end_sample - self.first_sample].reshape(-1, 2).tolist()
        pieces = []
        received = 0
        for start, stop in kept:
            if stop > start:
                pieces.append(self._part(start, stop).renumbered(received - start))
                received += stop - start
        return pieces

    def _part(self, start: int, stop: int) -> "TrueChannel":
        first = self.first_sample + start
        end = self.first_sample + stop
        spanning = slice(np.searchsorted(self.knots, first, side="right") - 1, np.searchsorted(self.knots, end) + 1)
        return replace(
            self,
            first_sample=first,
            end_sample=end,
            knots=self.knots[spanning],
            gains=self.gains[spanning],
            source_sample=self.source_of(first),
            carrier_cycles=self.carrier_cycles + self.carrier_rate * start,
            phase_noise=self.phase_noise[start // PHASE_NOISE_STEP : stop // PHASE_NOISE_STEP + 1],
            drops=self.drops[:0],
        )

    def renumbered(self, by_samples: int) -> "TrueChannel":
        return replace(
            self,
            first_sample=self.first_sample + by_samples,
            end_sample=self.end_sample + by_samples,
            knots=self.knots + by_samples,
        )


@dataclass(frozen=True)
class Truth:
    bursts: Sequence[SentBurst] = ()
    channel: TrueChannel | None = None


def seal_bursts(bursts: Sequence[SentBurst]) -> bytes:
    return bytes(msgpack.packb({"kind": "bursts", "bursts": [[burst.first_sample, burst.data] for burst in bursts]}))


def seal_channel(channel: TrueChannel) -> bytes:
    fields = {
        "kind": "channel",
        "first_sample": channel.first_sample,
        "end_sample": channel.end_sample,
        "first_tap": channel.first_tap,
        "paths": len(channel.filters),
        "knots": channel.knots.astype("<i8").tobytes(),
        "gains": channel.gains.astype("<c8").tobytes(),
        "filters": channel.filters.astype("<f4").tobytes(),
        "phase_noise": channel.phase_noise.astype("<f4").tobytes(),
        **{name: float(getattr(channel, name)) for name in _OFFSETS},
    }
    if len(channel.drops):
        fields["drops"] = channel.drops.astype("<i8").tobytes()
    return bytes(msgpack.packb(fields))


def open_truth(parts: Sequence[Part], antennas: int) -> Truth:
    bursts: list[SentBurst] = []
    channel = None
    try:
        for fields in map(msgpack.unpackb, parts):
            if fields["kind"] == "bursts":
                bursts = [SentBurst(int(first), bytes(memoryview(data))) for first, data in fields["bursts"]]
                if len(bursts) > MAX_BURSTS or not all(0 <= burst.first_sample < 2**52 for burst in bursts):
                    raise ValueError(f"more than {MAX_BURSTS} bursts, or one that starts out of range")
            elif fields["kind"] == "channel":
                channel = _open_channel(fields, antennas)
    except (ValueError, TypeError, KeyError, IndexError, OverflowError) as error:
        raise FrameError("malformed", f"the truth cannot be read: {error!r:.200}") from None
    return Truth(bursts, channel)


def _open_channel(fields: dict[str, Any], antennas: int) -> TrueChannel:
    knots = np.frombuffer(fields["knots"], "<i8")
    gains = np.frombuffer(fields["gains"], "<c8").reshape(len(knots), antennas, fields["paths"])
    filters = np.frombuffer(fields["filters"], "<f4").reshape(fields["paths"], -1)
    first = int(fields["first_sample"])
    end = int(fields["end_sample"])
    first_tap = int(fields["first_tap"])
    is_rising = len(knots) > 1 and (knots[1:] > knots[:-1]).all()
    spanned = is_rising and first >= 0 and -MAX_KNOT_SAMPLES <= knots[0] <= first <= end <= knots[-1] < 2**53
    bounded = 0 < len(filters) <= MAX_EMULATED_PATHS and 0 < filters.shape[1] <= 8192 and abs(first_tap) <= 8192
    if not (spanned and bounded and energy(gains) < _MAX_ENERGY and energy(filters) < _MAX_ENERGY):
        raise ValueError("the channel's knots, gains or filters are out of range")
    source_sample, source_rate, carrier_cycles, carrier_rate = offsets = [float(fields[name]) for name in _OFFSETS]
    phase_noise = np.frombuffer(fields["phase_noise"], "<f4")
    if not (
        all(abs(offset) < 2**52 for offset in offsets) and 0.5 < source_rate < 2 and np.isfinite(phase_noise).all()
    ):
        raise ValueError("the channel's offsets are out of range")
    edges = np.frombuffer(fields.get("drops", b""), "<i8")
    if len(edges) and (len(edges) > 2 * _MAX_DROPS or not _is_in_order(np.r_[0, edges, end - first])):
        raise ValueError(f"more than {_MAX_DROPS} drops, or drops that are out of order or out of range")
    return TrueChannel(
        first,
        end,
        knots,
        gains,
        filters,
        first_tap,
        source_sample,
        source_rate,
        carrier_cycles,
        carrier_rate,
        phase_noise,
        edges.reshape(-1, 2),
    )


def _is_in_order(values: Index1) -> bool:
    return bool((values[1:] >= values[:-1]).all())
