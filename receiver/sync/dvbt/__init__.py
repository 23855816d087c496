"""DVB-T's parameters from the signal: mode and guard by trial, and the frame, constellation and code from its TPS."""

import functools

import numpy as np

from ofdm_phy.formats import burst_format
from ofdm_phy.standards.dvbt.presets import MODE_NAMES, choices, mode_grid, signalling_columns
from ofdm_phy.standards.dvbt.signalling import FRAME_SYMBOLS, UnsupportedModeError, find_frame
from ofdm_phy.waveform import Waveform
from receiver.sync.continuous.blind import BlindSynchroniser
from receiver.sync.continuous.burst_start import retuned
from receiver.sync.continuous.guard import match_guard
from receiver.sync.continuous.loop import Loop


class DvbtSynchroniser(BlindSynchroniser):
    def start_at(self, first_sample: int) -> None:
        super().start_at(first_sample)
        self._stretch_samples = _stretch_samples(self._waveform)

    def _acquire(self, first: int, end: int) -> Loop | None:
        if end <= first:
            return None
        rows = self._searched_samples(first, end)[:, None]  # one antenna at a time, since another may be noise
        matches = [(match_guard(row, each), each) for each in _in_each_mode(self._waveform) for row in rows]
        match, waveform = max(matches, key=lambda pair: (pair[0].is_significant, pair[0].coherence))
        if match.is_significant:
            is_too_short = _stretch_samples(waveform) > self._stretch_samples
            self._stretch_samples = _stretch_samples(waveform)
            if is_too_short:
                return None
        found = self._find_symbols(first, end, burst_format(waveform))
        if found is None:
            return None
        cells = retuned(found.spectra, burst_format(waveform), found.burst_start.offset_carriers)
        products = (cells[1:] * cells[:-1].conj()).sum(axis=1)
        # The continual pilots never change, so their products show the turn that is left between symbols.
        turns = products[:, burst_format(waveform).layout.is_known.all(axis=0)].sum(axis=1)
        signalling = products[:, signalling_columns(waveform.fft_size)].sum(axis=1, dtype=np.complex128)
        changes = (signalling * turns.conj()).real < 0
        try:
            frame = find_frame(changes.astype(np.uint8), waveform.fft_size)
        except UnsupportedModeError as error:
            self.counts.update(["unsupported", error.mode])
            return None
        if frame is None or frame[1]["guard_samples"] != waveform.guard_samples:
            return None
        return found.loop(burst_format(waveform.replace(**frame[1])), frame[0])


def _stretch_samples(waveform: Waveform) -> int:
    """Two frames hold one whole block of signalling, wherever they start."""
    return (2 * FRAME_SYMBOLS + 2) * (waveform.fft_size + waveform.fft_size // 4)


@functools.lru_cache(maxsize=8)
def _in_each_mode(waveform: Waveform) -> list[Waveform]:
    """With each guard, too. A name of the user's own stays."""
    advance = waveform.window_advance_samples
    is_preset = waveform.name in MODE_NAMES.values()
    return [
        waveform.replace(
            name=name if is_preset else waveform.name,
            guard_samples=guard,
            window_advance_samples=advance and min(advance, guard),
            **mode_grid(fft_size),
        )
        for fft_size, name in MODE_NAMES.items()
        for guard in choices(fft_size)["guard_samples"]
    ]
