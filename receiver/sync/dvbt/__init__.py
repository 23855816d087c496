"""DVB-T's own parameters from the signal: the guard by trial, and the frame, constellation and code from its TPS."""

import functools

import numpy as np

from ofdm_phy.formats import burst_format
from ofdm_phy.standards.dvbt.inner import SIGNALLING_COLUMNS
from ofdm_phy.standards.dvbt.presets import DVBT_CHOICES
from ofdm_phy.standards.dvbt.signalling import FRAME_SYMBOLS, UnsupportedModeError, find_frame
from ofdm_phy.waveform import Waveform
from receiver.sync.continuous.blind import BlindSynchroniser
from receiver.sync.continuous.burst_start import retuned
from receiver.sync.continuous.guard import match_guard
from receiver.sync.continuous.loop import Loop

_GUARDS = DVBT_CHOICES["guard_samples"]


class DvbtSynchroniser(BlindSynchroniser):
    def start_at(self, first_sample: int) -> None:
        super().start_at(first_sample)
        # Two frames hold one whole block of signalling, wherever they start.
        self._stretch_samples = (2 * FRAME_SYMBOLS + 2) * (self._waveform.fft_size + max(_GUARDS))

    def _acquire(self, first: int, end: int) -> Loop | None:
        if end <= first:
            return None
        rows = self._searched_samples(first, end)[:, None]  # one antenna at a time, since another may be noise
        waveform = max(
            _with_each_guard(self._waveform), key=lambda each: max(match_guard(row, each).coherence for row in rows)
        )
        found = self._find_symbols(first, end, burst_format(waveform))
        if found is None:
            return None
        cells = retuned(found.spectra, burst_format(waveform), found.burst_start.offset_carriers)
        products = (cells[1:] * cells[:-1].conj()).sum(axis=1)
        # The continual pilots never change, so their products show the turn that is left between symbols.
        turns = products[:, burst_format(waveform).layout.is_known.all(axis=0)].sum(axis=1)
        changes = (products[:, SIGNALLING_COLUMNS].sum(axis=1, dtype=np.complex128) * turns.conj()).real < 0
        try:
            frame = find_frame(changes.astype(np.uint8))
        except UnsupportedModeError as error:
            self.counts.update(["unsupported", error.mode])
            return None
        if frame is None or frame[1]["guard_samples"] != waveform.guard_samples:
            return None
        return found.loop(burst_format(waveform.replace(**frame[1])), frame[0])


@functools.lru_cache(maxsize=8)
def _with_each_guard(waveform: Waveform) -> list[Waveform]:
    advance = waveform.window_advance_samples
    return [
        waveform.replace(guard_samples=guard, window_advance_samples=advance and min(advance, guard))
        for guard in _GUARDS
    ]
