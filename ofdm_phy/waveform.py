"""A waveform as data. Both ends derive everything else from it."""

import math
from collections.abc import Callable, Collection
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    AfterValidator,
    Field,
    SerializerFunctionWrapHandler,
    field_validator,
    model_serializer,
    model_validator,
)

from ofdm_phy.arrays import Array, Index1
from ofdm_phy.codes.registry import CODES
from ofdm_phy.complex_tables import ComplexTable
from ofdm_phy.models import InputError, Settings, unknown
from ofdm_phy.modulation.cells import Cells, Constellation, Loading, Pilots, check_magnitudes, without_empty
from ofdm_phy.ranges import Ranges, expand, expand_as_written
from ofdm_phy.standards.base import Standard
from ofdm_phy.standards.registry import presets, standards

MAX_FFT_SIZE = 32768
MAX_BURST_SAMPLES = 2**20
# A stored waveform of a user's own may have one of these names. It then gives fft_size, and takes nothing from them.
_LATER_PRESETS = ("dvbt-8k", "wifi-p", "wifi-n", "dab")


def _one_of(kind: str, names: Callable[[], Collection[str]]) -> tuple[Any, ...]:
    """Annotate a field whose choices are in a registry."""

    def check(name: str) -> str:
        if name not in names():
            raise unknown(kind, name, names())
        return name

    return AfterValidator(check), Field(json_schema_extra=lambda schema: schema.update(enum=list(names())))


class Waveform(Settings):
    """An OFDM waveform. A preset's name fills in every field that is not given."""

    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")
    """A preset to start from, or a name of your own."""
    framing: Annotated[str, *_one_of("framing", standards)] = "stream"
    """How bytes become bursts: blindlink's own packets, 802.11, DVB-T or DAB."""
    fft_size: int = Field(64, ge=4, le=MAX_FFT_SIZE)
    """Points of the FFT."""
    guard_samples: int = Field(16, ge=0, le=MAX_FFT_SIZE)
    """Length of the guard."""
    guard: Literal["cyclic", "zeros"] = "cyclic"
    """A cyclic prefix, or zeros after the symbol."""
    sample_rate_hz: float = Field(20e6, ge=1e3, le=1e10)
    """Complex samples a second."""
    carriers: Ranges = ":"
    """Active carriers; 0 is the centre of the band."""
    burst_symbols: int = Field(500, ge=1, le=16384)
    """Symbols after which training, pilots and packets repeat."""
    gap_samples: int = Field(0, ge=0, le=2**18)
    """Silence after each burst. With a gap, each burst's channel is estimated on its own."""
    training_symbols: int = Field(0, ge=0, le=64)
    """Known symbols that open each burst."""
    training_values: ComplexTable = ()
    """Your own, in place of pseudo-random signs: one for each active carrier, or [symbol, carrier]. Rows repeat."""
    pilots: tuple[Pilots, ...] = Field((), max_length=16)
    """Known cells among the data."""
    constellation: Constellation = "qpsk"
    """Of the data cells."""
    loading: tuple[Loading, ...] = Field((), max_length=64)
    """Exceptions to `constellation` and to unit power. Later entries win."""
    precoder_amplitude: float = Field(0.0, ge=0, le=0.99)
    """Magnitude of Petropulu's A; 0 for no precoder."""
    precoder_carrier: int = Field(0, ge=-MAX_FFT_SIZE // 2, le=MAX_FFT_SIZE // 2)
    """The carrier T whose symbol the precoder spreads. A pilot on it goes in before precoding, any other after."""
    code: Annotated[str, *_one_of("code", CODES.keys)] = "none"
    """Rate of the K=7 convolutional code."""
    mixed_psk: Literal[0, 3, 5] = 0
    """Alternate QPSK with 3- or 5-PSK, at one bit a carrier, so that the phase can be found with no pilot."""
    mixed_symbols: Ranges = ":"
    """The symbols of a burst that `mixed_psk` applies to."""
    word_symbols: int | None = Field(None, ge=1, le=16384)
    """Symbols in a code word. By default, enough for about 2000 cells."""
    packet_bytes: int = Field(500, ge=40, le=65535)
    """Wanted size of a packet. It is adjusted so that whole packets fill a burst."""
    aggregate_packets: int = Field(0, ge=0, le=64)
    """On `wifi-n`, packets that are sent together as an A-MPDU; 0 to send each on its own."""
    max_delay_samples: float | None = Field(None, ge=0, le=MAX_FFT_SIZE)
    """The longest path delay that receivers assume. By default, the guard."""
    window_advance_samples: int | None = Field(None, ge=0, le=MAX_FFT_SIZE)
    """How early the FFT window opens in a cyclic prefix, unless echoes move it. By default, an eighth of the guard."""

    _check_values = field_validator("training_values")(check_magnitudes)

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]  # keeps the JSON schema
        return without_empty(without_empty(dump(self), "training_values"), "aggregate_packets")

    @model_validator(mode="before")
    @classmethod
    def _fill_from_preset(cls, values: Any) -> Any:
        if isinstance(values, str):
            values = {"name": values}
        if not isinstance(values, dict) or not isinstance(values.get("name"), str):
            return values
        if values["name"] not in presets() and "fft_size" not in values:
            raise InputError(f"{unknown('waveform', values['name'], presets())}; or give fft_size to describe your own")
        if values["name"] in _LATER_PRESETS and "fft_size" in values:
            return values
        return {**presets().get(values["name"], {}), **values}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.guard_samples > self.fft_size:
            raise InputError(f"guard_samples must not exceed fft_size ({self.fft_size})")
        if self.advance_samples > self.guard_samples:
            raise InputError(f"window_advance_samples must not exceed guard_samples ({self.guard_samples})")
        if self.training_symbols >= self.burst_symbols:
            raise InputError(f"training_symbols must be less than burst_symbols ({self.burst_symbols})")
        if self.burst_symbols * self.symbol_samples + self.gap_samples > MAX_BURST_SAMPLES:
            raise InputError(f"a burst exceeds the limit of {MAX_BURST_SAMPLES} samples: lower burst_symbols")
        active = self.active_carriers()
        if self.precoder_amplitude and self.precoder_carrier not in active:
            raise InputError(f"precoder_carrier {self.precoder_carrier} is not an active carrier")
        for cells in self.pilots + self.loading:
            self.select(cells)
        if self.mixed_psk and (self.code == "none" or self.precoder_amplitude):
            raise InputError("mixed_psk needs a code, and no precoder")
        self.select(Cells(symbols=self.mixed_symbols))
        self.standard.check(self)
        return self

    @property
    def standard(self) -> Standard:
        return standards()[self.framing]

    @property
    def symbol_samples(self) -> int:
        return self.fft_size + self.guard_samples

    @property
    def advance_samples(self) -> int:
        if self.guard == "zeros":
            return 0
        return self.guard_samples // 8 if self.window_advance_samples is None else self.window_advance_samples

    @property
    def delay_span_samples(self) -> float:
        return self.guard_samples if self.max_delay_samples is None else self.max_delay_samples

    @property
    def is_continuous(self) -> bool:
        """Whether one burst's channel carries on into the next."""
        return self.standard.is_continuous(self)

    @property
    def can_be_found(self) -> bool:
        """Whether the signal itself shows where its bursts are."""
        return self.standard.sync_obstacle(self) is None

    @property
    def training_cells(self) -> Pilots:
        symbols = f"0:{self.training_symbols - 1}"
        return Pilots.model_construct(carriers=self.carriers, symbols=symbols, values=self.training_values)

    def own_values(self, cells: Pilots) -> Array:
        """Return [symbol, carrier] for `select(cells)`. The user's values follow the carriers as they were written."""
        values = np.array(cells.values) * math.sqrt(cells.power)
        if values.shape[1] > 1:
            written = expand_as_written(cells.carriers, *self._carrier_limits, "carriers")
            values = values[:, np.argsort(written[np.isin(written, self.active_carriers())])]
        return np.resize(values, (self.select(cells)[0].size, values.shape[1]))

    def active_carriers(self) -> Index1:
        return self._expand_carriers(self.carriers)

    def select(self, cells: Cells) -> tuple[Array, ...]:
        """Return an index of `cells` into a burst's [symbol, active carrier] grid."""
        columns = np.flatnonzero(np.isin(self.active_carriers(), self._expand_carriers(cells.carriers)))
        if not columns.size:
            raise InputError(f"carriers {cells.carriers[:40]!r} include no active carrier")
        return np.ix_(expand(cells.symbols, 0, self.burst_symbols - 1, "symbols"), columns)

    def _expand_carriers(self, ranges: str) -> Index1:
        return expand(ranges, *self._carrier_limits, "carriers")

    @property
    def _carrier_limits(self) -> tuple[int, int]:
        return -(self.fft_size // 2), (self.fft_size - 1) // 2
