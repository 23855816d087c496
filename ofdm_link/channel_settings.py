"""What the channel emulator is asked to do to one stream."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ofdm_phy.models import InputError, Settings, unknown
from ofdm_phy.profiles import PROFILES

MAX_ANTENNAS = 8
MAX_DELAY_SAMPLES = 4096
MAX_STREAM_DELAY_SAMPLES = 16384
MAX_DOPPLER_CYCLES_PER_SAMPLE = 0.005
CUSTOM_PROFILE = "custom"
RAYS = 50
_KNOT_STEP_CYCLES = 0.008  # the line between two knots then strays by less than -70 dB
MAX_KNOT_SAMPLES = 2048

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


class ChannelSettings(Settings):
    profile: str = "three-path"
    """A named profile, or `custom` for `taps`."""
    taps: tuple[Tap, ...] = Field((), max_length=64)
    """Your own paths. They are scaled to unit mean power."""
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

    @model_validator(mode="before")
    @classmethod
    def _taps_imply_custom(cls, values: Any) -> Any:
        return {"profile": CUSTOM_PROFILE, **values} if isinstance(values, dict) and values.get("taps") else values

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
        if self.taps and all(tap.gains and not any(tap.gains[0]) for tap in self.taps):
            raise InputError("the taps have no power at the first antenna")
        return self

    @property
    def needs_synchroniser(self) -> bool:
        """Whether a receiver can no longer take its timing and frequency from the frames."""
        return bool(self.carrier_offset_hz or self.clock_offset_ppm or self.delay_samples)

    def patched(self, changes: dict[str, Any]) -> Self:
        """Like `replace`, but a new profile drops the taps, and new taps drop the profile."""
        implied: dict[str, Any] = {"profile": CUSTOM_PROFILE} if changes.get("taps") else {}
        if changes.get("profile", CUSTOM_PROFILE) != CUSTOM_PROFILE:
            implied = {"taps": ()}
        return self.parse({**dict(self), **implied, **changes})

    def paths(self, sample_rate_hz: float) -> list[tuple[float, Tap]]:
        """Return each path's delay in samples, with its tap. A continuous profile has none until its rays are drawn."""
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
