"""The modem of 802.11a for kernels, which cannot call scipy. A packet is too short to pay for trips through Python."""

from typing import NamedTuple

import numpy as np

from ofdm_phy import wifi
from ofdm_phy.arrays import Complex1, Complex2, Complex3, Index1, Index2, table
from ofdm_phy.kernels import kernel
from ofdm_phy.modem import cut_windows, take_cells
from ofdm_phy.scalars import turn
from ofdm_phy.vectors import flat
from ofdm_phy.waveform import Waveform


class WifiModem(NamedTuple):
    runs: Index2
    cell_scale: Complex1
    advance_samples: int
    long_training: Complex1
    """As samples."""


def modem_of(waveform: Waveform) -> WifiModem:
    modem = wifi.wifi_modem(waveform)
    long_training = table(modem.transform(wifi.LONG_TRAINING[None])[0], np.complex64)
    return WifiModem(
        table(modem.runs, np.int64), table(modem.cell_scale, np.complex64), modem.advance_samples, long_training
    )


@kernel()
def transform(rows: Complex3) -> Complex3:
    """Return the FFT along the last axis, whose length is a power of two.

    This is Stockham's, on the transposed rows, so that the inner loop runs along all of them.
    """
    count, size = len(rows) * rows.shape[1], rows.shape[2]
    spectra, turns = np.empty(rows.shape, np.complex64), np.empty(size // 2, np.complex64)
    given, taken = flat(rows), flat(spectra)
    source, target = np.empty(rows.size, np.complex64), np.empty(rows.size, np.complex64)
    for n in range(len(turns)):
        turns[n] = turn(np.float32(n) * np.float32(-1 / size))
    for row in range(count):
        for n in range(size):
            source[np.uint64(n * count + row)] = given[np.uint64(row * size + n)]
    stride, half = 1, np.uint64(rows.size // 2)
    while stride < size:
        run = np.uint64(stride * count)
        for group in range(np.uint64(size // (2 * stride))):
            factor, start = turns[group * np.uint64(stride)], group * run
            for n in range(run):
                low, high = source[start + n], source[half + start + n]
                target[start + start + n], target[start + start + run + n] = low + high, (low - high) * factor
        source, target, stride = target, source, 2 * stride
    for row in range(count):
        for n in range(size):
            taken[np.uint64(row * size + n)] = source[np.uint64(n * count + row)]
    return spectra


@kernel()
def demodulate(samples: Complex2, body_starts: Index1, modem: WifiModem, cycles_per_sample: float) -> Complex3:
    """As `Modem.demodulate`."""
    starts = np.empty(len(body_starts), np.int64)
    for symbol in range(len(starts)):
        starts[symbol] = body_starts[symbol] - modem.advance_samples
    return take_cells(transform(cut_windows(samples, starts, 64, 64, cycles_per_sample)), modem.runs, modem.cell_scale)


@kernel()
def less_dc(samples: Complex2, dc: Complex2, first: int, count: int) -> Complex2:
    rest = np.empty((len(samples), count), np.complex64)
    for antenna in range(len(samples)):
        for n in range(count):
            rest[antenna, n] = samples[antenna, np.uint64(first + n)] - dc[antenna, 0]
    return rest
