"""How a channel changes along time, as a Doppler spread and a noise level; and the fit of those to observations."""

import bisect
import functools
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import j0

from ofdm_phy.arrays import Array, Complex2, Index1, WideFloat2, frozen
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.waveform import Waveform

_DOPPLERS = np.geomspace(2e-6, 0.3, 56)  # cycles a symbol; a finer grid fits closer, and designs new filters more often
_FITTED_LAGS = (0, 1, 2, 3, 5, 8, 16, 32, 64, 128, 256)  # more lags fit better, at the square of the work
_FITTED_WINDOWS = 2000  # the fit's memory; more steadies it, and follows a change of speed later
_NOISE_RATIOS = 10 ** (np.arange(-44, 13, 2) / 10)  # steps of 2 dB lose little, and let filters be cached
_RATIO_GRID: list[float] = _NOISE_RATIOS.tolist()
_RATIO_EDGES = np.sqrt(_NOISE_RATIOS[1:] * _NOISE_RATIOS[:-1]).tolist()


class TimeModel(NamedTuple):
    doppler_cycles: float
    """Greatest Doppler shift, in cycles a symbol."""
    noise_ratio: float
    """Noise over channel power in one observation."""
    spectrum: Literal["flat", "jakes"] = "flat"
    """Flat suits any spectrum within the same bounds."""

    def correlation(self, lags: Array) -> Array:
        phases = 2 * self.doppler_cycles * lags
        return np.asarray(np.sinc(phases) if self.spectrum == "flat" else j0(np.pi * phases))

    def weights(self, offsets: Array, doubts: Array | None = None) -> tuple[Array, Array]:
        """Return the filter for observations `offsets` symbols (last axis) from the one wanted, and its error.

        `doubts` multiply each observation's noise.
        """
        noise = self.noise_ratio * np.eye(offsets.shape[-1]) * (1 if doubts is None else doubts[..., None])
        wanted = self.correlation(offsets)
        between = self.correlation(offsets[..., :, None] - offsets[..., None, :]) + noise
        weights = np.linalg.solve(between, wanted[..., None])[..., 0]
        return weights.astype(np.float32), 1 - (weights * wanted).sum(axis=-1)


def quantised_ratio(ratio: float) -> float:
    """Round a noise ratio to a grid, so that filters can be cached."""
    return _RATIO_GRID[bisect.bisect(_RATIO_EDGES, ratio)]


@functools.lru_cache(maxsize=16)
def _candidates(times: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return each Doppler's [axis, time], and for each noise level the inverse variances and their log sum."""
    strengths, axes = np.linalg.eigh(np.sinc(2 * _DOPPLERS[:, None, None] * np.subtract.outer(times, times)))
    variances = strengths[:, None] + _NOISE_RATIOS[:, None]
    return (
        frozen(axes.transpose(0, 2, 1).reshape(-1, len(times))),
        frozen(1 / variances),
        frozen(np.log(variances).sum(axis=-1)),
    )


def likeliest_model(times: tuple[int, ...], covariance: Array, doppler_cycles: float | None = None) -> TimeModel:
    """Fit by maximum likelihood, given the covariance, at any scale, of observations at these `times`."""
    axes, inverses, log_determinants = _candidates(times)
    along_axes = np.einsum("ij,ij->i", axes @ covariance.real, axes).reshape(len(_DOPPLERS), -1, 1)
    by_doppler = len(times) * np.log(np.maximum(inverses @ along_axes, 1e-300))[..., 0] + log_determinants
    row = (
        by_doppler.argmin() // len(_NOISE_RATIOS)
        if doppler_cycles is None
        else np.abs(_DOPPLERS - doppler_cycles).argmin()
    )
    doppler = float(_DOPPLERS[row]) if doppler_cycles is None else doppler_cycles
    return TimeModel(doppler, float(_NOISE_RATIOS[by_doppler[row].argmin()]))


class ModelFit:
    """Fits the model to a series of observations, from lags short and long: a slow channel shows only in the long."""

    def __init__(self, waveform: Waveform, doppler_hz: float | None) -> None:
        self._given = None if doppler_hz is None else doppler_hz * waveform.symbol_samples / waveform.sample_rate_hz
        self._covariances: dict[tuple[int, ...], Array] = {}
        self.model = TimeModel(self._given or 0.0, 0.01)

    def update(self, times: Index1, values: Array) -> TimeModel:
        """Take observations [time, ...] at rising symbol numbers."""
        lags = np.array([lag for lag in _FITTED_LAGS if lag <= 2 * (len(times) - 1) // 3 or lag < min(len(times), 2)])
        if len(lags) < 2:
            return self.model
        offsets, latest, windows = _lag_covariance(times, values.reshape(len(values), -1), lags)
        pattern = tuple(offsets.tolist())
        kept = max(1 - windows * values[0].size / _FITTED_WINDOWS, 0) * self._covariances.get(pattern, 0)
        self._covariances = {pattern: kept + latest}
        self.model = likeliest_model(pattern, self._covariances[pattern], self._given)
        return self.model


@kernel()
def _lag_covariance(times: Index1, values: Complex2, lags: Index1) -> tuple[Index1, WideFloat2, int]:
    """Return the middle window's offsets in time, the covariance over the windows that have them, and their number."""
    starts = len(times) - lags[-1]
    offsets = np.empty(len(lags), np.int64)
    covariance = np.zeros((len(lags), len(lags)))
    for n in range(len(lags)):
        offsets[n] = times[starts // 2 + lags[n]] - times[starts // 2]
    windows = 0
    for start in range(starts):
        matches = True
        for n in range(len(lags)):
            matches &= times[start + lags[n]] - times[start] == offsets[n]
        windows += matches
        for first in range(len(lags) if matches else 0):
            for second in range(first + 1):
                late = np.uint64(start + lags[first])
                early = np.uint64(start + lags[second])
                total = 0.0
                for k in range(values.shape[1]):
                    total += (np.complex128(values[late, k]) * values[early, k].conjugate()).real
                covariance[first, second] = covariance[second, first] = covariance[first, second] + total
    return offsets, covariance, windows
