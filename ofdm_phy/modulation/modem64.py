"""The modem of the 64-point grids, which also serves kernels."""

from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex1, Complex2, Complex3, Index1, Index2
from ofdm_phy.jit.fft64 import SIZE, fft64
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import turn
from ofdm_phy.jit.vectors import LANES, load, store


class Modem64(NamedTuple):
    runs: Index2
    """Adjacent carriers, as rows of (first column, first bin, count)."""
    bin_scale: Complex1
    advance_samples: int


@kernel()
def modulate64(cells: Complex2, carriers: Index1, scale: float, guard: int) -> Complex1:
    """As `Modem.modulate` with a cyclic guard. The FFT of a mirrored spectrum is its inverse."""
    period = guard + SIZE
    samples = np.empty(len(cells) * period, np.complex64)
    spectra = np.zeros(len(cells) * SIZE, np.complex64)
    scales = np.full(SIZE, scale, np.complex64)
    ones = np.ones(SIZE, np.complex64)
    for symbol in range(len(cells)):
        for k in range(len(carriers)):
            spectra[np.uint64(symbol * SIZE + (-carriers[k] & SIZE - 1))] = cells[symbol, k]
    for symbol in range(len(cells)):
        own = samples[symbol * period :]
        fft64(spectra, symbol * SIZE, scales, ones, own[guard:])
        for n in range(guard):
            own[n] = own[np.uint64(SIZE + n)]
    return samples


@kernel()
def demodulate64(samples: Complex2, body_starts: Index1, modem: Modem64, cycles_per_sample: float) -> Complex3:
    """As `Modem.demodulate`."""
    runs = modem.runs
    antennas = len(samples)
    width = modem.runs[-1, 0] + modem.runs[-1, 2]
    # Cells are copied a vector at a time, which overhangs: hence the spare room.
    cells = np.empty((len(body_starts) + LANES, antennas, width), np.complex64)
    turns = np.empty(SIZE, np.complex64)
    spectrum = np.zeros(SIZE + LANES, np.complex64)
    for n in range(SIZE):
        turns[n] = turn(cycles_per_sample * ((SIZE - 1) / 2 - n))
    for symbol in range(len(body_starts)):
        start = body_starts[symbol] - modem.advance_samples
        if not 0 <= start <= samples.shape[1] - SIZE:
            raise IndexError("an FFT window lies outside the samples")
        for antenna in range(antennas):
            fft64(samples, antenna * samples.shape[1] + start, turns, modem.bin_scale, spectrum)
            for run in range(len(runs)):
                column = (symbol * antennas + antenna) * width + runs[run, 0]
                first_bin = runs[run, 1]
                for n in range(0, runs[run, 2], LANES // 2):
                    store(cells, column + n, load(spectrum, first_bin + n))
    return cells[: len(body_starts)]
