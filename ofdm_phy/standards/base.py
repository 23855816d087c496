"""What the rest of the project may ask of a standard. Nothing else knows which one it has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from ofdm_phy.models import InputError
from ofdm_phy.modulation.cells import Pilots
from ofdm_phy.packets import Packet

if TYPE_CHECKING:  # a waveform checks itself against its standard
    from ofdm_phy.standards.bursts import BurstFormat
    from ofdm_phy.waveform import Waveform

_ALWAYS_FREE = ("constellation", "code", "sample_rate_hz", "max_delay_samples", "window_advance_samples")


class Container:
    """How received packets are stored and sent on. This one joins their bytes."""

    file_header = b""
    packets_per_datagram = 1

    def record(self, packet: Packet, waveform: "Waveform", snr_db: float | None) -> bytes:
        """Return what a good packet adds to a file."""
        return packet.payload


class Directory:
    """What one stream's signalling says that it carries. This one has nothing to say."""

    def select(self, packets: Sequence[Packet]) -> Sequence[Packet]:
        """Take the next packets, and return those that the user wants."""
        return packets

    def summary(self) -> dict[str, Any]:
        return {}

    def lines(self) -> list[tuple[str, str]]:
        """Return the summary for people, as headings and text."""
        return []

    def complaint(self) -> str | None:
        """Say why what the user wants is not there."""
        return None


class Standard(ABC):
    framing: ClassVar[str]
    """The value of `Waveform.framing` that selects it."""
    presets: ClassVar[Mapping[str, Mapping[str, Any]]]
    """Named waveforms, as fields of `Waveform`."""
    is_own: ClassVar[bool] = False
    """Its presets are blindlink's own waveforms, which do not say what they are."""
    container: ClassVar[Container] = Container()
    signalled_fields: ClassVar[tuple[str, ...]] = ()
    """Fields of the waveform that its synchroniser reads from the signal."""
    told_fields: ClassVar[tuple[str, ...]] = ("sample_rate_hz",)
    """Those that a receiver must be told rightly, since the standard neither fixes nor signals them."""
    clocks_hz: ClassVar[Sequence[float]] = ()
    """The sample rates at which it is on the air."""
    unsupported_modes: ClassVar[Mapping[str, str]] = {}
    """What the signal has announced itself to be, by the name under which the synchroniser counts that."""
    failure_causes: ClassVar[Mapping[str, str]] = {}
    """Likewise, why no burst came of a signal that was found."""

    @abstractmethod
    def check(self, waveform: "Waveform") -> None:
        """Raise `InputError` unless the standard has this waveform."""

    @abstractmethod
    def burst_format(self, waveform: "Waveform", data_bytes: int | None) -> "BurstFormat":
        """Return the format of a full burst, or of one with `data_bytes` bytes where bursts vary in size."""

    def is_continuous(self, waveform: "Waveform") -> bool:
        """Whether one burst's channel carries on into the next."""
        return waveform.gap_samples == 0

    def other_guards(self, waveform: "Waveform") -> Sequence[int]:
        """Return the guards, in samples, that its synchroniser also finds."""
        return ()

    def new_directory(self, service: str | None) -> Directory:
        if service is not None:
            raise InputError(f"a {self.framing} signal has no services to choose from")
        return Directory()

    def sync_obstacle(self, waveform: "Waveform") -> str | None:
        """Say why the signal does not show where its bursts are, to complete "blind synchronisation ...", or None."""
        return None


def check_fixed_fields(waveform: "Waveform", title: str, free: tuple[str, ...], preset_name: str = "") -> None:
    """Hold all but the `free` fields to a preset: by default, the one that is named after the waveform's standard."""
    free += _ALWAYS_FREE
    preset = waveform.standard.presets[preset_name or waveform.framing]
    for name, field in type(waveform).model_fields.items():
        fixed = preset.get(name, field.default)
        if name == "pilots":
            fixed = tuple(map(Pilots.parse, fixed))
        if name not in (*free, "name") and getattr(waveform, name) != fixed:
            raise InputError(f"{title} fixes {name}; {waveform.framing} lets you change {', '.join(free)}")
