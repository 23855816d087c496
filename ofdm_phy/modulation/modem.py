"""Between cells and samples. Scaled so that a waveform has unit power, and so that received = channel x cell."""

from typing import NamedTuple

import numpy as np
import scipy.fft

from ofdm_phy.arrays import (
    Array,
    Complex1,
    Complex2,
    Complex3,
    Float1,
    Index1,
    Index2,
    WideFloat1,
    frozen,
    phasor,
    table,
)
from ofdm_phy.jit.complex_vectors import WIDTH, read, times, write
from ofdm_phy.jit.fft64 import SIZE
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import scaled, turn
from ofdm_phy.modulation.modem64 import Modem64, demodulate64, modulate64
from ofdm_phy.waveform import Waveform


class Turns(NamedTuple):
    """For each symbol, a phase that is linear in the carrier's number."""

    cycles: WideFloat1
    cycles_per_carrier: WideFloat1

    def apply(self, cells: Complex3, carriers: Array) -> Complex3:
        """Return [symbol, antenna, carrier], turned."""
        return turn_cells(cells, carriers, self.cycles, self.cycles_per_carrier)


class Modem:
    def __init__(self, waveform: Waveform, symbol_energy: float) -> None:
        self.carriers = waveform.active_carriers()
        self._size = waveform.fft_size
        self._guard = waveform.guard_samples
        self._padded = waveform.guard == "zeros"
        bins = self.carriers % self._size
        columns = np.flatnonzero(np.diff(bins, prepend=-2) != 1)
        self._runs = np.stack([columns, bins[columns], np.diff(columns, append=len(bins))], axis=1)
        """Adjacent carriers, as rows of (first column, first bin, count)."""
        self._scale = np.float32(symbol_energy**-0.5)
        self.advance_samples = waveform.advance_samples
        self.window_samples = self._size + self._guard * self._padded
        self.noise_gain = symbol_energy * self.window_samples / self._size**2
        """Noise power in a cell over noise power in a sample."""
        undo_advance = phasor(2 * np.pi * self.carriers * self.advance_samples / self._size)
        self._cell_scale = undo_advance / (self._size * self._scale)
        self.modem64: Modem64 | None = None
        if self._size == self.window_samples == SIZE:
            bin_scale = np.zeros(SIZE, np.complex64)
            bin_scale[bins] = self._cell_scale
            self.modem64 = Modem64(table(self._runs, np.int64), frozen(bin_scale), self.advance_samples)

    def window_centres(self, body_starts: Index1) -> WideFloat1:
        return np.add(body_starts, (self.window_samples - 1) / 2 - self.advance_samples)

    def transform(self, cells: Complex2) -> Complex2:
        """Return [symbol, sample] without guards."""
        spectrum = _place_cells(cells, self._runs, self._size, float(self._scale))
        return np.asarray(scipy.fft.ifft(spectrum, norm="forward", overwrite_x=True), np.complex64)

    def modulate(self, cells: Complex2) -> Complex1:
        if self.modem64 and self._guard <= SIZE:
            return modulate64(cells, self.carriers, float(self._scale), self._guard)
        bodies = self.transform(cells)
        if self._padded:
            return np.pad(bodies, ((0, 0), (0, self._guard))).ravel()
        return np.concatenate([bodies[:, self._size - self._guard :], bodies], axis=1).ravel()

    def demodulate(self, samples: Complex2, body_starts: Index1, offset_cycles_per_sample: float = 0.0) -> Complex3:
        """Return [symbol, antenna, carrier] from [antenna, sample], for symbols whose FFT parts start as given.

        A carrier offset is taken out within each window, about its centre. The phase at the centre stays.
        """
        if self.modem64:
            return demodulate64(samples, body_starts, self.modem64, offset_cycles_per_sample)
        starts = body_starts - self.advance_samples
        bodies = _cut_windows(samples, starts, self._size, self.window_samples, offset_cycles_per_sample)
        return _take_cells(scipy.fft.fft(bodies, overwrite_x=True), self._runs, self._cell_scale)


@kernel()
def _place_cells(cells: Complex2, runs: Index2, size: int, scale: float) -> Complex2:
    spectrum = np.zeros((len(cells), size), np.complex64)
    for symbol in range(len(cells)):
        for run in range(len(runs)):
            column = np.uint64(runs[run, 0])
            first_bin = np.uint64(runs[run, 1])
            for n in range(np.uint64(runs[run, 2])):
                spectrum[symbol, first_bin + n] = scaled(cells[symbol, column + n], np.float32(scale))
    return spectrum


@kernel()
def _cut_windows(samples: Complex2, starts: Index1, size: int, window: int, cycles_per_sample: float) -> Complex3:
    """What a window has beyond `size` is added to its start, which makes zero padding's convolution circular."""
    bodies = np.empty((len(starts), len(samples), size), np.complex64)
    turns = np.empty(window, np.complex64)
    for n in range(window):
        turns[n] = turn(cycles_per_sample * ((window - 1) / 2 - n))
    for symbol in range(len(starts)):
        if not 0 <= starts[symbol] <= samples.shape[1] - window:
            raise IndexError("an FFT window lies outside the samples")
        start = np.uint64(starts[symbol])
        length = np.uint64(size)
        for antenna in range(len(samples)):
            if cycles_per_sample:
                source = antenna * samples.shape[1] + starts[symbol]
                target = (symbol * len(samples) + antenna) * size
                for at in range(0, size, WIDTH):
                    left = size - at
                    write(bodies, target + at, left, times(read(samples, source + at, left), read(turns, at, left)))
            else:
                for n in range(length):
                    bodies[symbol, antenna, n] = samples[antenna, start + n]
            for n in range(np.uint64(window - size)):
                bodies[symbol, antenna, n] += samples[antenna, start + length + n] * turns[length + n]
    return bodies


@kernel()
def _take_cells(spectra: Complex3, runs: Index2, scales: Complex1) -> Complex3:
    cells = np.empty((spectra.shape[0], spectra.shape[1], len(scales)), np.complex64)
    for symbol in range(len(cells)):
        for antenna in range(cells.shape[1]):
            row = symbol * cells.shape[1] + antenna
            for run in range(len(runs)):
                column = runs[run, 0]
                first_bin = row * spectra.shape[2] + runs[run, 1]
                for n in range(0, runs[run, 2], WIDTH):
                    left = runs[run, 2] - n
                    scaled_bins = times(read(spectra, first_bin + n, left), read(scales, column + n, left))
                    write(cells, row * len(scales) + column + n, left, scaled_bins)
    return cells


@kernel()
def turn_cells(cells: Complex3, carriers: Float1, cycles: WideFloat1, cycles_per_carrier: WideFloat1) -> Complex3:
    turned = np.empty(cells.shape, np.complex64)
    for symbol in range(len(cells)):
        first = np.float32(cycles[symbol] - np.rint(cycles[symbol]))
        step = np.float32(cycles_per_carrier[symbol])
        for antenna in range(cells.shape[1]):
            for column in range(len(carriers)):
                turned[symbol, antenna, column] = cells[symbol, antenna, column] * turn(first + step * carriers[column])
    return turned
