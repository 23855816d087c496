"""What the channel emulator is asked to do to one stream."""

import numbers
from typing import Annotated, Any, Self

import numpy as np
from pydantic import (
    Field,
    GetJsonSchemaHandler,
    SerializerFunctionWrapHandler,
    TypeAdapter,
    field_validator,
    model_serializer,
    model_validator,
)

from ofdm_phy.arguments import real_number
from ofdm_phy.complex_tables import HOW_TO_WRITE, Written, complex_rows, is_row
from ofdm_phy.models import InputError, Settings, unknown
from ofdm_phy.profiles import PROFILES

MAX_ANTENNAS = 8
MAX_DELAY_SAMPLES = 4096
MAX_STREAM_DELAY_SAMPLES = 16384
MAX_DOPPLER_CYCLES_PER_SAMPLE = 0.005
CUSTOM_PROFILE = "custom"
RAYS = 50
SAMPLE_RATES_HZ = (1e-6, 1e15)
MAX_FADING_TAPS = 256
FEW_TAPS = 64
"""With more than these, the emulator merges the fixed taps into two paths for each antenna."""
MAX_EMULATED_PATHS = MAX_FADING_TAPS + 2 * MAX_ANTENNAS
_KNOT_STEP_CYCLES = 0.008  # the line between two knots then strays by less than -70 dB
MAX_KNOT_SAMPLES = 2048
# Releases from before these fields refuse them, so they are written only where they differ from their defaults.
_WRITTEN_IF_CHANGED = (
    *("impulse_db", "impulse_samples", "impulses_per_second"),
    *("gain_step_db", "gain_steps_per_second", "drop_samples", "drops_per_second"),
)

_Component = Annotated[float, Field(ge=-1e6, le=1e6)]


def knot_spacing_samples(doppler_cycles_per_sample: float) -> int:
    """How far apart the emulator computes path gains."""
    return int(min(max(_KNOT_STEP_CYCLES / max(doppler_cycles_per_sample, 1e-12), 1), MAX_KNOT_SAMPLES))


class Tap(Settings):
    """One path of a user's own profile."""

    delay_ns: float = Field(0.0, ge=0, le=1e9)
    """Delay of the path."""
    delay_samples: float = Field(0.0, ge=0, le=MAX_DELAY_SAMPLES)
    """Adds to `delay_ns`."""
    power_db: float = Field(0.0, ge=-100, le=100)
    """Mean power, relative to the other paths."""
    rice_k: float = Field(0.0, ge=0, le=1e6)
    """Power of the line of sight over that of the scatter; 0 is Rayleigh."""
    gains: tuple[tuple[_Component, _Component], ...] = Field((), max_length=MAX_ANTENNAS)
    """Fixed [real, imaginary] gains in place of fading: one for all antennas, or one each."""

    @field_validator("gains", mode="before")
    @classmethod
    def _from_complex(cls, gains: Any) -> Any:
        gains = gains.tolist() if isinstance(gains, np.ndarray) else gains
        if not (isinstance(gains, list | tuple) and any(isinstance(gain, complex | np.complex64) for gain in gains)):
            return gains
        return [(gain.real, gain.imag) for row in complex_rows(gains) for gain in row]


class _OrImpulseResponse:
    """Adds that form to the input's schema. pydantic 2.11's `json_schema_input_type` cannot refer to `Tap`."""

    def __get_pydantic_json_schema__(self, schema: Any, describe: GetJsonSchemaHandler) -> dict[str, Any]:
        paths = describe(schema)
        return {"anyOf": [paths, TypeAdapter(Written).json_schema()]} if describe.mode == "validation" else paths


def _is_impulse_response(taps: Any) -> bool:
    return is_row(taps) and len(taps) > 0 and (is_row(taps[0]) or isinstance(taps[0], numbers.Complex | str))


def _implied_by_taps(fields: dict[str, Any]) -> dict[str, Any]:
    taps: Any = fields.get("taps")
    if not (is_row(taps) and len(taps)):
        return {}
    if not is_row(taps[0]) or len(taps) == 1:
        return {"profile": CUSTOM_PROFILE}
    could_be_pairs = not isinstance(taps, np.ndarray) and all(
        is_row(row) and len(row) == 2 and all(isinstance(each, numbers.Real) for each in row) for row in taps
    )
    if could_be_pairs and fields.get("antennas") != len(taps):
        raise InputError(
            f"taps: rows are antennas, not [real, imaginary] pairs, so these need antennas={len(taps)}; {HOW_TO_WRITE}"
        )
    return {"profile": CUSTOM_PROFILE, "antennas": min(len(taps), MAX_ANTENNAS)}


class ChannelSettings(Settings):
    profile: str = "three-path"
    """A named profile, or `custom` for `taps`."""
    taps: Annotated[tuple[Tap, ...], Field(max_length=MAX_DELAY_SAMPLES + 1), _OrImpulseResponse()] = ()
    """Your own paths, or an impulse response as [tap] or [antenna, tap]. They are scaled to unit mean power."""
    delay_spread_ns: float = Field(100.0, ge=0, le=1e6)
    """RMS delay spread of the `tdl-*` profiles."""
    doppler_hz: float = Field(10.0, ge=0, le=1e7)
    """Greatest Doppler shift."""
    snr_db: float | None = Field(25.0, ge=-60, le=200)
    """Mean signal over noise power, per sample and antenna, in the whole sampled band. Null for no noise."""
    antennas: int = Field(1, ge=1, le=MAX_ANTENNAS)
    """Receive antennas, which fade independently."""
    seed: int = Field(0, ge=0, le=2**63 - 1)
    """Chooses the fading and the noise."""
    carrier_offset_hz: float = Field(0.0, ge=-1e9, le=1e9)
    """Added to every frequency."""
    clock_offset_ppm: float = Field(0.0, ge=-1000, le=1000)
    """How much faster the receiver's sample clock runs than the transmitter's."""
    delay_samples: float = Field(0.0, ge=0, le=MAX_STREAM_DELAY_SAMPLES)
    """Delay of the whole stream."""
    phase_noise_hz: float = Field(0.0, ge=0, le=1e7)
    """Linewidth of the oscillator, whose phase walks at random."""
    dc_db: float | None = Field(None, ge=-100, le=60)
    """Power of a DC offset, over the signal's."""
    iq_gain_db: float = Field(0.0, ge=-20, le=20)
    """Gain of Q over I."""
    iq_phase_deg: float = Field(0.0, ge=-60, le=60)
    """How far Q is from a right angle to I."""
    clip_db: float | None = Field(None, ge=-40, le=60)
    """The level at which I and Q each clip, over their RMS in the signal."""
    quantiser_bits: int | None = Field(None, ge=1, le=24)
    """Bits for each of I and Q. Full scale is `clip_db`, or else 14 dB."""
    noise_colour: float = Field(0.0, ge=-0.999, le=0.999)
    """Correlation of adjacent noise samples. Above 0 the noise gathers at the centre of the band."""
    tone_db: float | None = Field(None, ge=-100, le=60)
    """Power of an interfering tone, over the signal's."""
    tone_hz: float = Field(1e6, ge=-1e10, le=1e10)
    """Its frequency."""
    outage: bool = False
    """While true the signal vanishes, and the noise stays."""
    impulse_db: float | None = Field(None, ge=-100, le=60)
    """Power of impulses of white noise while they last, over the signal's."""
    impulse_samples: int = Field(8, ge=1, le=2**20)
    """Length of each."""
    impulses_per_second: float = Field(500.0, ge=0, le=1e9)
    """Their mean rate."""
    gain_step_db: float = Field(0.0, ge=-40, le=40)
    """The radio's gain steps by this, and at the next step goes back."""
    gain_steps_per_second: float = Field(100.0, ge=0, le=1e9)
    """Mean rate of those steps."""
    drop_samples: int = Field(0, ge=0, le=2**24)
    """So many samples go missing at each overflow of the radio, and nothing says so."""
    drops_per_second: float = Field(10.0, ge=0, le=1e9)
    """Mean rate of those overflows."""

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]  # keeps the JSON schema
        unwritten = self.unwritten_fields()
        return {name: value for name, value in dump(self).items() if name not in unwritten}

    def unwritten_fields(self) -> dict[str, Any]:
        """Return the fields that a dump leaves out."""
        defaults = {name: ChannelSettings.model_fields[name].default for name in _WRITTEN_IF_CHANGED}
        return {name: default for name, default in defaults.items() if getattr(self, name) == default}

    @model_validator(mode="before")
    @classmethod
    def _taps_imply_custom(cls, values: Any) -> Any:
        return {**_implied_by_taps(values), **values} if isinstance(values, dict) else values

    @field_validator("taps", mode="before")
    @classmethod
    def _from_impulse_response(cls, taps: Any) -> Any:
        """Each sample of the response that is not zero becomes a fixed tap."""
        if not _is_impulse_response(taps):
            if isinstance(taps, str | bytes | dict | numbers.Complex | None):
                raise InputError(f"must be a list of paths or an array of gains, not {taps!r:.80}")
            return taps
        rows = complex_rows(taps)
        if len(rows) > MAX_ANTENNAS or len(rows[0]) > MAX_DELAY_SAMPLES + 1:
            raise InputError(
                f"the shape is {np.shape(rows)}, and the limit for [antenna, tap] is "
                f"{(MAX_ANTENNAS, MAX_DELAY_SAMPLES + 1)}"
            )
        if not any(map(any, rows)):
            raise InputError("every gain is zero")
        return [
            {"delay_samples": delay, "gains": [(gain.real, gain.imag) for gain in gains]}
            for delay, gains in enumerate(zip(*rows, strict=True))
            if any(gains)
        ]

    @field_validator("profile")
    @classmethod
    def _check_profile(cls, name: str) -> str:
        if name not in PROFILES and name != CUSTOM_PROFILE:
            raise unknown("profile", name, [*PROFILES, CUSTOM_PROFILE])
        return name

    @model_validator(mode="after")
    def _check_taps(self) -> Self:
        if bool(self.taps) != (self.profile == CUSTOM_PROFILE):
            raise InputError(f"taps and the profile {CUSTOM_PROFILE!r} go together")
        if any(1 < len(tap.gains) < self.antennas for tap in self.taps):
            raise InputError(f"a tap needs one fixed gain, or one for each of the {self.antennas} antennas")
        if self.taps and all(tap.gains and max(map(abs, tap.gains[0])) < 1e-100 for tap in self.taps):
            raise InputError("the taps have no power at the first antenna")
        if sum(not tap.gains for tap in self.taps) > MAX_FADING_TAPS:
            raise InputError(f"the limit is {MAX_FADING_TAPS} taps that fade; those with fixed gains do not count")
        return self

    @property
    def needs_synchroniser(self) -> bool:
        """Whether a receiver can no longer take its timing and frequency from the frames."""
        return bool(self.carrier_offset_hz or self.clock_offset_ppm or self.delay_samples)

    @property
    def wants_synchroniser(self) -> bool:
        """Whether there is anything that only the blind synchroniser follows."""
        return self.needs_synchroniser or bool(self.phase_noise_hz or self.gain_step_db or self.drop_samples)

    @property
    def refers_to_signal_power(self) -> bool:
        levels = (self.snr_db, self.dc_db, self.clip_db, self.quantiser_bits, self.tone_db, self.impulse_db)
        return any(level is not None for level in levels)

    def replace(self, /, **changes: Any) -> Self:
        return self.patched(changes)

    def patched(self, changes: dict[str, Any]) -> Self:
        """Return a changed copy. A new profile drops the taps, and new taps drop the profile."""
        if not isinstance(changes, dict):
            raise InputError(f"changes must be a dict of fields, not {changes!r:.80}")
        implied = _implied_by_taps({"antennas": self.antennas, **changes})
        if str(changes.get("profile", CUSTOM_PROFILE)) != CUSTOM_PROFILE:
            implied = {"taps": ()}
        return self.parse({**dict(self), **implied, **changes})

    def emulated_path_count(self, sample_rate_hz: float) -> int:
        """How many paths the truth describes."""
        if len(self.taps) <= FEW_TAPS:
            return len(self.paths(sample_rate_hz)) or RAYS
        return sum(not tap.gains for tap in self.taps) + 2 * self.antennas

    def paths(self, sample_rate_hz: float) -> list[tuple[float, Tap]]:
        """Return each path's delay in samples, with its tap. A continuous profile has none until its rays are drawn."""
        sample_rate_hz = real_number("sample_rate_hz", sample_rate_hz, *SAMPLE_RATES_HZ)
        taps = self.taps
        if not taps:
            profile = PROFILES[self.profile]
            delays = [
                *({"delay_ns": delay} for delay in profile.delays_ns),
                *({"delay_samples": delay} for delay in profile.delays_samples),
                *({"delay_ns": delay * self.delay_spread_ns} for delay in profile.delays_spreads),
            ]
            fixed = {"gains": [(1, 0)]} if profile.fixed else {}
            taps = tuple(
                Tap.parse({**delay, **fixed, "power_db": power_db, "rice_k": 0 if index else profile.rice_k})
                for index, (delay, power_db) in enumerate(zip(delays, profile.powers_db, strict=True))
            )
        return [(tap.delay_samples + tap.delay_ns * sample_rate_hz / 1e9, tap) for tap in taps]

    def check_at(self, sample_rate_hz: float) -> None:
        """Refuse what is too long or too fast to emulate at this sample rate."""
        delays = [delay for delay, _ in self.paths(sample_rate_hz)]
        longest = max(delays or [slope[3] * sample_rate_hz / 1e6 for slope in PROFILES[self.profile].slopes])
        if longest > MAX_DELAY_SAMPLES:
            raise InputError(f"a path delay of {longest:.0f} samples exceeds the limit of {MAX_DELAY_SAMPLES}")
        if self.doppler_hz > (limit_hz := MAX_DOPPLER_CYCLES_PER_SAMPLE * sample_rate_hz):
            raise InputError(f"doppler_hz exceeds the limit of {limit_hz:g} at {sample_rate_hz:g} samples a second")
        if abs(self.carrier_offset_hz) > sample_rate_hz / 2:
            raise InputError(f"carrier_offset_hz exceeds half the sample rate, {sample_rate_hz / 2:g}")
        # Each gain step and drop adds to the truth, which has to fit a frame.
        for name, is_on, least_spacing_samples in (
            ("impulses_per_second", self.impulse_db is not None, 10),
            ("gain_steps_per_second", self.gain_step_db, 100),
            ("drops_per_second", self.drop_samples, 1000),
        ):
            if is_on and getattr(self, name) > (limit := sample_rate_hz / least_spacing_samples):
                raise InputError(f"{name} exceeds the limit of {limit:g} at {sample_rate_hz:g} samples a second")
