"""Name a signal by receiving it: its grid leaves a few of our waveforms, rates and shifts, and each is tried."""

import dataclasses
import itertools
import math
import statistics
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from blindlink.inspection.grid import Grid
from blindlink.inspection.levels import Levels
from blindlink.offline import Decoding
from ofdm_link.recordings import Recording
from ofdm_phy.arrays import Complex2
from ofdm_phy.formats import burst_format
from ofdm_phy.models import InputError
from ofdm_phy.standards.registry import presets
from ofdm_phy.waveform import Waveform
from receiver.reception import Reception

_BLOCK_SAMPLES = 2**16
_TRIED_BURSTS = 4.5  # of our own waveforms; a standard's search takes what it needs
_TRIED_SAMPLES = 2**17  # of bursts that give no packet
_OWN_TRIES = 4  # shifts and mirrors; with no pilots each takes long
_GUARD_TOLERANCE = (0.06, 1.2)  # of the guard, and in samples: short packets measure it roughly
_CARRIER_SHARES = (0.55, 1.25)  # of a waveform's own; fading hides the band's edge more often than noise widens it
_USUAL_RATES_MHZ = (2.048, 2.4, 2.56, 3.2, 3.84, 7.68, 12.5, 15.36, 23.04, 30.72, 61.44, 122.88, 100 / 3, 100 / 9)


class Named(NamedTuple):
    decoding: Decoding
    """Of the whole recording."""
    waveform: Waveform
    """With what the signal says of itself."""
    has_packets: bool
    bursts: int
    centre_hz: float
    snr_db: float | None
    counts: Counter[str]

    @property
    def standard(self) -> str | None:
        return None if self.waveform.standard.is_own else self.waveform.framing

    def is_told_by(self, decoding: Decoding) -> bool:
        """Whether another decoding differs from this one by no more than a synchroniser finds for itself."""
        own = self.decoding
        ratios = [each.sample_rate_hz / each.waveform.sample_rate_hz for each in (own, decoding)]
        spacing_hz = own.sample_rate_hz / ratios[0] / own.waveform.fft_size
        is_alike = (own.waveform.name, own.mirror) == (decoding.waveform.name, decoding.mirror)
        return is_alike and abs(ratios[0] / ratios[1] - 1) < 2e-4 and abs(own.shift_hz - decoding.shift_hz) < spacing_hz

    @property
    def obstacle(self) -> str | None:
        """What the signal has said that it is, if blindlink does not receive that."""
        standard = self.waveform.standard
        for mode, title in standard.unsupported_modes.items():
            if self.counts[mode]:
                return f"the signal is {title}, which blindlink does not receive"
        return next((cause for name, cause in standard.failure_causes.items() if self.counts[name]), None)


def name_signal(
    recording: Recording, samples: Complex2, rate_hz: float | None, levels: Levels, grid: Grid | None
) -> Named | None:
    """Return the first decoding that gives a packet; or else the one that read most of a standard's own signalling."""
    recognised: Named | None = None
    tried = list[Decoding]()
    for decoding in itertools.chain(_guesses(recording, rate_hz, grid), _plain_guesses(recording, rate_hz, grid)):
        waveform = decoding.waveform
        is_own = waveform.standard.is_own
        own_tries = sum(each.waveform.name == waveform.name for each in tried)
        if decoding in tried or (is_own and (recognised or own_tries >= _OWN_TRIES)):
            continue
        tried.append(decoding)
        wanted = _TRIED_BURSTS * burst_format(waveform).sample_count if is_own else math.inf
        wanted = wanted if waveform.is_continuous else _TRIED_SAMPLES / levels.loud_share
        count = int(min(wanted * decoding.sample_rate_hz / waveform.sample_rate_hz, samples.shape[1]))
        try:
            named = _receive(decoding, samples[:, :count])
        except InputError:
            continue
        if named and named.has_packets:
            return _centred(named)
        if named and not is_own and named.bursts > 1.2 * (recognised.bursts if recognised else -1):
            recognised = named
    return recognised and _centred(recognised)


def _variants(preset: Waveform) -> list[Waveform]:
    return [preset, *(preset.replace(guard_samples=guard) for guard in preset.standard.other_guards(preset))]


def _guesses(recording: Recording, rate_hz: float | None, grid: Grid | None) -> Iterator[Decoding]:
    """Real standards first, and each with the likeliest shift first."""
    if grid is None:
        return
    guard = grid.symbol_samples - grid.fft_samples
    carriers = (grid.band_cycles[1] - grid.band_cycles[0]) * grid.fft_samples
    tolerance = max(_GUARD_TOLERANCE[0] * guard, _GUARD_TOLERANCE[1])
    fitting = []
    for preset in sorted(map(Waveform.parse, presets()), key=lambda each: each.standard.is_own):
        span = int(np.ptp(preset.active_carriers())) + 1
        scale = grid.fft_samples / preset.fft_size
        variant = min(_variants(preset), key=lambda each: abs(each.guard_samples * scale - guard))
        fits = abs(variant.guard_samples * scale - guard) <= tolerance
        if fits and _CARRIER_SHARES[0] < carriers / span < _CARRIER_SHARES[1] and span <= grid.fft_samples + 1:
            is_rough = not preset.is_continuous
            ratio = grid.fft_samples / preset.fft_size if is_rough else grid.symbol_samples / variant.symbol_samples
            precision = 0.12 / grid.fft_samples if is_rough else 0.05 / grid.symbol_samples + 7e-4
            waveform, recorded_hz = _rates(_receiving_preset(preset), ratio, precision, rate_hz)
            fitting.append((waveform, recorded_hz, _shifts_cycles(grid, span)))
    for rank in range(max((len(shifts) for *_, shifts in fitting), default=0)):
        for mirror in (False, True):
            for waveform, recorded_hz, shifts in fitting:
                for shift in shifts[rank : rank + 1]:
                    yield Decoding(recording, waveform, None, recorded_hz, shift * recorded_hz, mirror)


def _receiving_preset(preset: Waveform) -> Waveform:
    """A standard's first preset receives all that its others send."""
    return preset if preset.standard.is_own else Waveform.parse(preset.framing)


def _plain_guesses(recording: Recording, rate_hz: float | None, grid: Grid | None) -> Iterator[Decoding]:
    """A few short packets show no grid, or a wrong one, but their standard can still find them."""
    for preset in map(Waveform.parse, presets()):
        if not preset.is_continuous and (grid is None or grid.fft_samples < 4 * preset.fft_size):
            for mirror in (False, True):
                waveform, recorded_hz = _rates(_receiving_preset(preset), 1.0, 0.0, rate_hz)
                yield Decoding(recording, waveform, None, recorded_hz, 0.0, mirror)


def _rates(preset: Waveform, ratio: float, precision: float, rate_hz: float | None) -> tuple[Waveform, float]:
    """Return the waveform at its clock, and the recording's rate. `ratio` is the one over the other, as measured."""
    if rate_hz is None:
        own_hz = preset.sample_rate_hz
        steps_hz = (step * round(ratio * own_hz / step) for step in (1e6, 250e3))
        round_hz = (own_hz, 2 * own_hz, 4 * own_hz, *(1e6 * each for each in _USUAL_RATES_MHZ), *steps_hz)
        return preset, _rounded(ratio * own_hz, precision, round_hz)
    clock_hz = _rounded(rate_hz / ratio, precision, (preset.sample_rate_hz, *preset.standard.clocks_hz, rate_hz))
    at_clock = (Waveform.parse(name) for name in preset.standard.presets if not preset.standard.is_own)
    named = next((each for each in at_clock if each.sample_rate_hz == clock_hz), preset)
    return named.replace(sample_rate_hz=clock_hz), rate_hz


def _rounded(value: float, precision: float, preferred: tuple[float, ...]) -> float:
    """Return the simplest number that the measurement allows."""
    digits = [float(f"{value:.{count}g}") for count in range(1, 9)]
    return next(each for each in (*preferred, *digits, value) if abs(each / value - 1) <= precision)


def _shifts_cycles(grid: Grid, span: int) -> list[float]:
    """Where the band is narrower than the waveform's, a fade may have hidden either edge."""
    spacing = 1 / grid.fft_samples
    lower, upper = grid.band_cycles
    centres = [(lower + upper) / 2, 0.0, lower + span * spacing / 2, upper - span * spacing / 2]
    reach = max(1.0, span / 100) * spacing  # of every synchroniser
    missing = abs(span * spacing - (upper - lower))
    centres += [centres[0] + side * missing / 4 for side in (-1, 1)]
    if abs(centres[0]) > missing / 2 + 2 * reach:
        del centres[1]
    kept = list[float]()
    for centre in centres:
        if all(abs(centre - each) > reach for each in kept):
            kept.append(0.0 if abs(centre) < reach else centre)
    return [-((centre + 0.5) % 1 - 0.5) or 0.0 for centre in kept]


def _receive(decoding: Decoding, samples: Complex2) -> Named | None:
    receiver = decoding.new_receiver()
    blocks = (samples[:, first : first + _BLOCK_SAMPLES] for first in range(0, samples.shape[1], _BLOCK_SAMPLES))
    offsets_hz = []
    latest: Reception | None = None
    has_packets = False
    for latest in decoding.receptions(receiver, blocks):
        offsets_hz.append(latest.burst.carrier_offset_hz or 0.0)
        has_packets = any(packet.crc_ok for packet in latest.packets)
        if has_packets or (len(offsets_hz) > 1 and len(offsets_hz) * latest.burst.format.sample_count > _TRIED_SAMPLES):
            break
    offset_hz = offsets_hz[-1] if has_packets else statistics.median(offsets_hz or [0.0])
    centre_hz = (-offset_hz if decoding.mirror else offset_hz) - decoding.shift_hz
    found = latest.burst.format.waveform if latest else receiver.waveform
    snr_db = latest.snr_db if latest else None
    named = Named(decoding, found, has_packets, len(offsets_hz), centre_hz, snr_db, receiver.synchroniser.counts)
    return named if latest or named.obstacle else None


def _centred(named: Named) -> Named:
    """A shift that is needed at all is made exact, to four digits."""
    is_needed = (
        named.decoding.shift_hz and abs(named.centre_hz) > named.waveform.sample_rate_hz / named.waveform.fft_size
    )
    shift_hz = -float(f"{named.centre_hz:.4g}") if is_needed else 0.0
    return named._replace(decoding=dataclasses.replace(named.decoding, shift_hz=shift_hz))
