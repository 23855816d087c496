"""The first estimate of a symbol that has pilots enough, as a matrix for each pattern of them."""

import functools
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex1, Complex2, Index1, table
from ofdm_phy.jit.complex_vectors import WIDTH, read, repeated, times, write
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import splat
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.estimators.needs import pilot_carriers_needed
from receiver.filters.denoiser import DelayParams, decaying_paths, denoiser_for
from receiver.filters.least_squares import rows_by_pattern
from receiver.filters.wiener import wiener_matrix

PILOT_NOISE = 1e-3  # assumed, over the channel's power; more suits a low SNR, and blurs the start at a high one


class PilotStarts(NamedTuple):
    patterns: Index1
    """Of each symbol, or -1 where it has too few pilots."""
    edges: Index1
    """Of each pattern's rows in the next two."""
    columns: Index1
    interpolators: Complex2
    """[pilot, carrier]"""


@functools.lru_cache(maxsize=32)
def pilot_starts(waveform: Waveform, params: DelayParams, layout: Layout) -> PilotStarts:
    patterns = np.full(len(layout), -1)
    columns = [np.empty(0, np.int64)]
    interpolators = [np.empty((0, layout.gain.shape[1]), np.complex64)]
    groups = rows_by_pattern(layout.is_known, pilot_carriers_needed(waveform, params))
    for pattern, (symbols, own) in enumerate(groups):
        patterns[symbols] = pattern
        columns.append(own)
        interpolators.append(_interpolator(waveform, params, own.tobytes()))
    return PilotStarts(
        table(patterns, np.int64),
        table(np.cumsum([len(each) for each in columns]), np.int64),
        table(np.concatenate(columns), np.int64),
        table(np.concatenate(interpolators), np.complex64),
    )


@kernel(writes=("estimate",))
def start_from_pilots(
    received: Complex2, cells: Complex1, pattern: int, starts: PilotStarts, estimate: Complex2
) -> None:
    """Fill in one symbol's [antenna, carrier]."""
    carriers = len(cells)
    first = starts.edges[pattern]
    values = np.empty(starts.edges[pattern + 1] - first, np.complex64)
    for antenna in range(len(received)):
        for n in range(len(values)):
            cell = cells[starts.columns[first + n]]
            values[n] = scaled(received[antenna, starts.columns[first + n]] * cell.conjugate(), 1 / power_of(cell))
        for k in range(0, carriers, WIDTH):
            summed = splat(0)
            for n in range(len(values)):
                summed += times(
                    read(starts.interpolators, (first + n) * carriers + k, carriers - k), repeated(values[n])
                )
            write(estimate, antenna * carriers + k, carriers - k, summed)


@functools.lru_cache(maxsize=64)
def _interpolator(waveform: Waveform, params: DelayParams, pilot_columns: bytes) -> Complex2:
    """Least squares when the taps are given, or every carrier is known.

    Otherwise the pilots cannot tell the ends of the span apart, and a decaying delay profile settles the matter.
    """
    columns = np.frombuffer(pilot_columns, np.int64)
    denoiser = denoiser_for(waveform, params)
    if params.taps or len(columns) == len(denoiser.carriers):
        return np.asarray(denoiser.columns @ np.linalg.pinv(denoiser.columns[columns], rcond=1e-4), np.complex64).T
    paths = decaying_paths(denoiser)
    return np.asarray(wiener_matrix(paths[columns], np.ones(paths.shape[1]), PILOT_NOISE) @ paths.T, np.complex64)
