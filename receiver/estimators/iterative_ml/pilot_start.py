"""The first estimate of a symbol that has pilots enough, as a matrix for each pattern of them."""

import functools
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex2, Index1
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.estimators.needs import pilot_carriers_needed
from receiver.filters.denoiser import DelayParams, decaying_paths, denoiser_for
from receiver.filters.least_squares import rows_by_pattern
from receiver.filters.wiener import wiener_matrix

PILOT_NOISE = 1e-3  # assumed, over the channel's power; more suits a low SNR, and blurs the start at a high one


class PilotStart(NamedTuple):
    symbols: Index1
    columns: Index1
    interpolator: Complex2
    """[pilot, carrier]"""


@functools.lru_cache(maxsize=32)
def pilot_starts(waveform: Waveform, params: DelayParams, layout: Layout) -> list[PilotStart]:
    groups = rows_by_pattern(layout.is_known, pilot_carriers_needed(waveform, params))
    return [PilotStart(symbols, own, _interpolator(waveform, params, own.tobytes())) for symbols, own in groups]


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
