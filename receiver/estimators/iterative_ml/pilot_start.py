"""The first estimate of a symbol that has pilots enough, as a matrix for each pattern of them."""

import functools
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex1, Complex2, Index1, table
from ofdm_phy.jit.complex_vectors import WIDTH, repeated, times
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import load, store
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
    whole = carriers // WIDTH * WIDTH
    for antenna in range(len(received)):
        own = estimate[antenna]
        for k in range(carriers):
            own[k] = 0
        for row in range(starts.edges[pattern], starts.edges[pattern + 1]):
            cell = cells[starts.columns[row]]
            value = scaled(received[antenna, starts.columns[row]] * cell.conjugate(), np.float32(1) / power_of(cell))
            factor = repeated(value)
            for k in range(0, whole, WIDTH):
                store(own, k, load(own, k) + times(load(starts.interpolators, row * carriers + k), factor))
            for k in range(whole, carriers):
                own[k] += starts.interpolators[row, k] * value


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
