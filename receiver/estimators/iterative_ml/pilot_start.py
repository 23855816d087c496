"""The first estimate of a symbol that has pilots enough, as a matrix for each pattern of them."""

import functools
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex2, Index1
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.waveform import Waveform
from receiver.estimators.needs import pilot_carriers_needed
from receiver.filters.denoiser import DelayParams, decaying_paths, denoiser_for
from receiver.filters.wiener import wiener_matrix

PILOT_NOISE = 1e-3  # assumed, over the channel's power; more suits a low SNR, and blurs the start at a high one


class PilotStart(NamedTuple):
    symbols: Index1
    columns: Index1
    interpolator: Complex2
    """[pilot, carrier]"""


@functools.lru_cache(maxsize=32)
def pilot_starts(waveform: Waveform, params: DelayParams, layout: Layout) -> list[PilotStart]:
    groups: dict[bytes, list[int]] = {}
    for symbol in np.flatnonzero(layout.is_known.sum(axis=1) >= pilot_carriers_needed(waveform, params)):
        groups.setdefault(layout.is_known[symbol].tobytes(), []).append(int(symbol))
    return [
        PilotStart(
            np.array(symbols), np.flatnonzero(np.frombuffer(pattern, bool)), _interpolator(waveform, params, pattern)
        )
        for pattern, symbols in groups.items()
    ]


@functools.lru_cache(maxsize=64)
def _interpolator(waveform: Waveform, params: DelayParams, is_known: bytes) -> Complex2:
    """Least squares when the taps are given, or every carrier is known.

    Otherwise the pilots cannot tell the ends of the span apart, and a decaying delay profile settles the matter.
    """
    columns = np.frombuffer(is_known, bool)
    denoiser = denoiser_for(waveform, params)
    if params.taps or columns.all():
        return np.asarray(denoiser.columns @ np.linalg.pinv(denoiser.columns[columns], rcond=1e-4), np.complex64).T
    paths = decaying_paths(denoiser)
    return np.asarray(wiener_matrix(paths[columns], np.ones(paths.shape[1]), PILOT_NOISE) @ paths.T, np.complex64)
