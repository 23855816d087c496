"""Measure the opening of a recording, and say what was found."""

import itertools
import math
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from blindlink.inspection.grid import Grid, find_grid, lag_profile, whitened
from blindlink.inspection.levels import SPECTRUM_BINS, Levels, clipped_share, measure_levels
from blindlink.inspection.naming import Named, name_signal
from blindlink.offline import Decoding
from ofdm_link.recordings import Recording
from ofdm_phy.arrays import Array, Complex2, energy
from ofdm_phy.waveform import Waveform

_READ_SAMPLES = 2**22  # three frames of DVB-T 8k, at twice its rate
_MEASURED_SAMPLES = 2**21
_SKIPPED_BLOCKS = 512  # of exact silence
_SKIRTS_DB = 12.0  # above this the band's own skirts raise the noise beside it, and the receiver knows better
_WHOLE_TOLERANCE = 0.25
# The spacing in Hz, and the guard over the FFT's length.
_KNOWN_GRIDS = {
    "LTE's, or 5G NR's at 15 kHz": (15e3, 1 / 14),
    "LTE's, with the extended prefix": (15e3, 1 / 4),
    "5G NR's at 30 kHz": (30e3, 1 / 14),
    "802.11ax's": (78_125, 1 / 16),
    "that of DAB's mode II": (4e3, 63 / 256),
    "that of DAB's mode III": (8e3, 63 / 256),
    "that of DAB's mode IV": (2e3, 63 / 256),
}


@dataclass(frozen=True, eq=False)
class Inspection:
    recording: Recording
    sample_rate_hz: float | None
    """As stated by the recording or the user."""
    samples: Complex2
    levels: Levels | None = None
    """None for silence."""
    profile: Array | None = None
    grid: Grid | None = None
    named: Named | None = None

    @property
    def rate_hz(self) -> float | None:
        """As stated, or else as the signal's standard implies."""
        return self.named.decoding.sample_rate_hz if self.named else self.sample_rate_hz

    def lengths(self) -> tuple[float, float] | None:
        """Return the FFT's and the guard's, in the recording's samples."""
        if named := self.named:
            ratio = named.decoding.sample_rate_hz / named.waveform.sample_rate_hz
            return _tidy(named.waveform.fft_size * ratio, 0.01), _tidy(named.waveform.guard_samples * ratio, 0.01)
        if self.grid is None:
            return None
        fft_size = _tidy(self.grid.fft_samples, _WHOLE_TOLERANCE)
        return fft_size, _tidy(self.grid.symbol_samples - fft_size, 0.5 if fft_size % 1 == 0 else 0)

    def band_cycles(self) -> tuple[float, float] | None:
        if not ((named := self.named) and (lengths := self.lengths())):
            return self.grid and self.grid.band_cycles
        half = (float(np.ptp(named.waveform.active_carriers())) + 1) / lengths[0] / 2
        centre = named.centre_hz / named.decoding.sample_rate_hz
        return centre - half, centre + half

    def snr_db(self) -> float | None:
        """Over the whole sampled band. The noise shows between the bursts, beside the band, or in the prefix."""
        if not (self.levels and (band := self.band_cycles())):
            return None
        spare = 1 - (band[1] - band[0])
        beside = np.arange(band[1] + spare / 8, band[0] + 1 - spare / 8, 1 / SPECTRUM_BINS)
        if self.levels.quiet_power is not None:
            noise = self.levels.quiet_power
        elif spare > 0.05:
            noise = np.median(self.levels.spectrum[np.rint(beside * SPECTRUM_BINS).astype(int) % SPECTRUM_BINS])
        else:
            noise = 1 - self.grid.likeness if self.grid else 0.0
        snr_db = 10 * math.log10(max(1 - noise, 1e-3) / noise) if noise > 1e-9 else None
        if self.named and self.named.has_packets and self.named.snr_db is not None and self.named.snr_db > _SKIRTS_DB:
            return self.named.snr_db - 10 * math.log10(
                self.named.decoding.sample_rate_hz / self.named.waveform.sample_rate_hz
            )
        return snr_db

    def known_grid(self) -> str | None:
        if self.named or not (lengths := self.lengths()):
            return None
        for title, (spacing_hz, guard_share) in _KNOWN_GRIDS.items():
            is_spaced = (
                abs(self.rate_hz / lengths[0] / spacing_hz - 1) < 0.005 if self.rate_hz else guard_share == 1 / 14
            )
            if is_spaced and abs(lengths[1] / lengths[0] / guard_share - 1) < 0.04:
                return title if self.rate_hz else "shaped as LTE's and 5G NR's are"
        return None

    def options(self) -> list[str] | None:
        """Return what `decode` must be told."""
        return self.named and options_for(self.named.decoding)

    def as_json(self) -> dict[str, Any]:
        lengths = self.lengths()
        band = self.band_cycles()
        levels = self.levels
        rate_hz = self.rate_hz
        options = self.options()
        snr_db = self.snr_db()
        is_bursty = not self.named.waveform.is_continuous if self.named else levels and levels.quiet_power is not None
        return {
            "version": 1,
            "samples_read": self.samples.shape[1],
            "sample_rate_hz": rate_hz,
            "is_ofdm": lengths is not None,
            "fft_size": lengths and lengths[0],
            "guard_samples": lengths and lengths[1],
            "carrier_spacing_hz": round(rate_hz / lengths[0], 1) if lengths and rate_hz else None,
            "used_carriers": round((band[1] - band[0]) * lengths[0]) if band and lengths else None,
            "centre_cycles_per_sample": band and round(sum(band) / 2, 6),
            "centre_hz": round(sum(band) / 2 * rate_hz) if band and rate_hz else None,
            "bandwidth_hz": round((band[1] - band[0]) * rate_hz) if band and rate_hz else None,
            "bursts": is_bursty,
            "snr_db": None if snr_db is None else round(snr_db, 1),
            "dc_db": round(10 * math.log10(levels.dc_power), 1) if levels and levels.dc_power > 1e-10 else None,
            "clipped_share": round(clipped_share(self.samples[0].copy()), 6) if levels else 0.0,
            "standard": self.named and self.named.standard,
            "waveform": self.named and self.named.decoding.waveform.name,
            "mirrored": self.named and self.named.decoding.mirror,
            "known_grid": self.known_grid(),
            "decodes": bool(self.named and self.named.has_packets),
            "command": None
            if options is None
            else shlex.join(["blindlink", "decode", str(self.recording.path), *options]),
            "verdict": self.verdict(),
        }

    def verdict(self) -> str:
        if self.levels is None:
            return (
                "the recording is silent"
                if not self.samples.any()
                else "there is no signal here but DC, or too few samples"
            )
        if named := self.named:
            name = named.decoding.waveform.name
            if named.has_packets:
                return f"this is {name}"
            return (
                named.obstacle
                or f"this is {name}, but no packet passed in the part that was read: it is too weak, or damaged"
            )
        if (lengths := self.lengths()) is None:
            return "there is no OFDM here, or it is too weak or too short to show"
        found = f"this is OFDM with an FFT of {lengths[0]:g} samples and a guard of {lengths[1]:g}"
        known = self.known_grid()
        return (
            f"{found}. That grid is {known}, which blindlink does not receive"
            if known
            else f"{found}, of an unknown waveform"
        )

    def waveform_file(self) -> str | None:
        """Return TOML that describes the grid, for a user to add its pilots and its code to."""
        if not ((lengths := self.lengths()) and (band := self.band_cycles())):
            return None
        fft_size = round(lengths[0])
        half = min(round(((band[1] - band[0]) * fft_size - 1) / 2), (fft_size - 1) // 2)
        guard_samples = round(lengths[1] * fft_size / lengths[0])
        lines = [
            "# A measured grid. Add its training or pilots, its constellation and its code.",
            'name = "measured"',
            f"fft_size = {fft_size}",
            f"guard_samples = {guard_samples}",
            f'carriers = "{-half}:{half}"',
            f"burst_symbols = {min(2**19 // (fft_size + guard_samples), 100)}",
        ]
        if self.rate_hz:
            lines.append(f"sample_rate_hz = {self.rate_hz * fft_size / lengths[0]:.1f}")
        return "\n".join(lines) + "\n"


def _tidy(value: float, tolerance: float) -> float:
    return round(value) if abs(value - round(value)) <= tolerance else round(value, 2)


def options_for(decoding: Decoding) -> list[str]:
    waveform = decoding.waveform
    options = ["--waveform", waveform.name]
    if waveform.sample_rate_hz != Waveform.parse(waveform.name).sample_rate_hz:
        options += ["--set", f"sample_rate_hz={waveform.sample_rate_hz:.9g}"]
    if decoding.sample_rate_hz != (decoding.recording.sample_rate_hz or waveform.sample_rate_hz):
        options += ["--sample-rate", f"{decoding.sample_rate_hz:.9g}"]
    if decoding.shift_hz:
        options.append(f"--shift-hz={decoding.shift_hz:.0f}")
    return options + ["--mirror"] * decoding.mirror


def _opening(recording: Recording) -> Complex2:
    blocks = recording.blocks()
    first = next((block for block in itertools.islice(blocks, _SKIPPED_BLOCKS) if block.any()), None)
    if first is None:
        return np.zeros((recording.antennas, 1), np.complex64)
    taken = [first]
    while sum(each.shape[1] for each in taken) < _READ_SAMPLES and (block := next(blocks, None)) is not None:
        taken.append(block)
    return np.concatenate(taken, axis=1)[:, :_READ_SAMPLES]


def inspect(
    recording: Recording, sample_rate_hz: float | None = None, report: Callable[[int, int], None] = lambda *_: None
) -> Inspection:
    """`report` is told how many of how many steps are done."""
    rate_hz = sample_rate_hz or recording.sample_rate_hz
    samples = _opening(recording)
    report(1, 3)
    strongest = max(samples, key=energy)
    onset = int((strongest != 0).argmax())
    levels = measure_levels(strongest[onset : onset + _MEASURED_SAMPLES])
    if levels is None:
        return Inspection(recording, rate_hz, samples)
    white = whitened(levels)
    profile = lag_profile(white)
    grid = find_grid(levels, white, profile)
    report(2, 3)
    return Inspection(
        recording, rate_hz, samples, levels, profile, grid, name_signal(recording, samples, rate_hz, levels, grid)
    )
