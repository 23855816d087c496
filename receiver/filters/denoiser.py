"""Denoising: projection on the responses that paths within a span of delays, or a few clusters, can give.

Real paths fall between samples, so the first few taps do not hold them, and with virtual carriers those taps make an
ill-conditioned basis. The basis here is the leading eigenvectors of the span's frequency correlation. Seen from
the middle of the span that correlation is real, which halves the work and the memory.

The basis grows as the square of the grid. One that would be too large serves instead for each of several equal bands.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Array, Complex1, Complex2, Complex3, Float2, Index1, WideFloat1, frozen
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import scaled
from ofdm_phy.models import Settings
from ofdm_phy.waveform import Waveform
from receiver.filters.projection import Basis, analyse, basis_of, project, synthesise

MAX_DIMENSIONS = 1024
_MAX_BASIS_ENTRIES = 2**22  # bounds the memory, and the time to find the basis
_EIGENVALUE_FLOOR = 3e-4  # of the largest; leaves about -45 dB of a path out, and a lower one lets more noise in
MAX_EARLY_SAMPLES = 4  # more bears worse timing, and lets more noise in
_BAND_COUNTS = (1, 4, 16)
_RIDGE = 1e-5  # steadies a fit across carriers of no weight, and biases it by as much


class DelayParams(Settings):
    max_delay_samples: float | None = Field(None, ge=0, le=MAX_DIMENSIONS)
    """The longest path delay assumed. By default, the waveform's."""
    taps: int | None = Field(None, ge=1, le=MAX_DIMENSIONS)
    """Assume exactly this many taps on whole samples, as the papers do."""


_DEFAULTS = DelayParams()


def delay_fields(params: DelayParams) -> dict[str, Any]:
    """Return what one estimator hands on to another that it starts from."""
    return {name: getattr(params, name) for name in DelayParams.model_fields}


@dataclass(frozen=True, eq=False)
class Denoiser:
    """Arrays are [row, antenna, carrier], or have the coefficients along the basis in place of carriers."""

    shapes: Float2
    """[dimension, carrier], orthonormal."""
    ramp: Complex1
    """The response of a path in the middle of the span. The basis is this times each shape."""
    strengths: Array
    """The mean power along each shape of a unit-power channel with a flat delay profile."""
    carriers: Index1
    fft_size: int
    span: tuple[float, float]
    band_starts: tuple[int, ...] = (0,)
    """With several bands, the fields above describe the first."""

    @property
    def rank(self) -> int:
        return len(self.strengths)

    @property
    def noise_share(self) -> float:
        """The share of white noise that projection lets through."""
        return self.rank / len(self.ramp)

    @property
    def columns(self) -> Complex2:
        """The basis, as [carrier, dimension]."""
        return np.asarray(self.ramp[:, None] * self.shapes.T)

    @functools.cached_property
    def basis(self) -> Basis:
        return basis_of(self.shapes, self.ramp, self.band_starts)

    def analyse(self, responses: Array) -> Complex3:
        return analyse(responses, self.basis)

    def synthesise(self, coefficients: Array) -> Complex3:
        return synthesise(coefficients, self.basis)

    def project(self, responses: Array) -> Complex3:
        return project(responses, self.basis)


@kernel()
def fit_weighted(responses: Complex2, weights: WideFloat1, shapes: Float2, basis: Basis) -> Complex2:
    """Project [antenna, carrier] by weighted least squares, which bridges a carrier of weight zero.

    The normal equations are real, and are solved by Cholesky's method.
    """
    total = 1e-300
    rank = len(shapes)
    shares = np.empty(len(weights), np.float32)
    for k in range(len(weights)):
        total += weights[k]
    weighted = np.empty((1, len(responses), len(weights)), np.complex64)
    lower = np.zeros((rank, rank))
    for k in range(len(weights)):
        shares[k] = weights[k] * len(weights) / total
        for antenna in range(len(responses)):
            weighted[0, antenna, k] = scaled(responses[antenna, k], shares[k])
    for row in range(rank):
        for column in range(row + 1):
            gram = np.float32(0)
            for k in range(len(shares)):
                gram += shapes[row, k] * shares[k] * shapes[column, k]
            rest = np.float64(gram)
            for n in range(column):
                rest -= lower[row, n] * lower[column, n]
            lower[row, column] = (
                math.sqrt(max(rest + _RIDGE, _RIDGE / 2)) if row == column else rest / lower[column, column]
            )
    coefficients = analyse(weighted, basis)
    for antenna in range(len(responses)):
        solved = coefficients[0, antenna]
        for row in range(rank):
            for n in range(row):
                solved[row] -= scaled(solved[n], lower[row, n])
            solved[row] = scaled(solved[row], 1 / lower[row, row])
        for row in range(rank - 1, -1, -1):
            solved[row] = scaled(solved[row], 1 / lower[row, row])
            for n in range(row):
                solved[n] -= scaled(solved[row], lower[row, n])
    return synthesise(coefficients, basis)[0]  # type: ignore[no-any-return]


def steering(carriers: Index1, fft_size: int, delays_samples: Array) -> Array:
    """Return [carrier, path] responses."""
    return np.asarray(np.exp(-2j * np.pi / fft_size * np.outer(carriers, delays_samples)))


@functools.lru_cache(maxsize=16)
def decaying_paths(denoiser: Denoiser) -> Array:
    """Return [carrier, path] for a unit-power profile that falls by 20 dB over the span, as channels tend to."""
    latest = max(denoiser.span[1], 1.0)
    delays = np.linspace(-0.5, latest, int(2 * latest) + 8)
    profile = 0.01 ** (delays / latest)
    paths: Array = steering(denoiser.carriers, denoiser.fft_size, delays) * np.sqrt(profile / profile.sum())
    return frozen(paths)


def delay_span(waveform: Waveform, params: DelayParams) -> tuple[float, float]:
    """Return the earliest and latest delay assumed. Timing is never exact, so there is room before zero."""
    latest = waveform.delay_span_samples if params.max_delay_samples is None else params.max_delay_samples
    return -min(waveform.advance_samples, MAX_EARLY_SAMPLES) - 0.5, latest + 0.5


def band_count(waveform: Waveform, params: DelayParams) -> int:
    """Return the fewest bands that keep the basis within its limits; or one, if none do or the band has holes."""
    carriers = waveform.active_carriers()
    if params.taps or np.ptp(carriers) >= len(carriers):
        return 1
    return next((bands for bands in _BAND_COUNTS if not unmet_denoiser_need(waveform, params, bands)), 1)


def unmet_denoiser_need(waveform: Waveform, params: DelayParams, bands: int = 1) -> str | None:
    carriers = -(-len(waveform.active_carriers()) // bands)
    if params.taps and params.taps > carriers:
        return f"at least as many active carriers ({carriers}) as taps ({params.taps})"
    dimensions = params.taps or delay_span(waveform, params)[1] / bands
    if dimensions > MAX_DIMENSIONS or carriers * dimensions > _MAX_BASIS_ENTRIES:
        return f"delays within the limit of {min(MAX_DIMENSIONS, _MAX_BASIS_ENTRIES // carriers)} samples"
    return None


def symmetric_clusters(span: tuple[float, ...]) -> list[list[float]]:
    """Add each cluster's mirror image about the middle, which keeps the basis real. Two clusters are nearly so."""
    clusters = list(zip(span[::2], span[1::2], strict=True))
    mirrored = [(span[0] + span[-1] - last, span[0] + span[-1] - first) for first, last in clusters]
    joined: list[list[float]] = []
    for first, last in sorted(clusters + mirrored):
        if joined and first <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], last)
        else:
            joined.append([first, last])
    return joined


def _symmetric_delays(span: tuple[float, ...], bands: int) -> Array:
    clusters = symmetric_clusters(span)
    return np.concatenate(
        [np.linspace(first, last, int(1.5 * round(last - first, 6) / bands) + 12) for first, last in clusters]
    )


@functools.lru_cache(maxsize=6)
def denoiser_over(waveform: Waveform, span: tuple[float, ...], taps: int | None = None, bands: int = 1) -> Denoiser:
    """`span` is the earliest and the latest delay of each cluster in turn."""
    active = waveform.active_carriers()
    carriers = active[: -(-len(active) // bands)]
    starts = tuple(np.linspace(0, len(active) - len(carriers), bands).astype(int).tolist())
    fft_size = waveform.fft_size
    delays = np.arange(taps) if taps else _symmetric_delays(span, bands)
    middle = (delays[0] + delays[-1]) / 2
    turned = steering(carriers, fft_size, delays - middle) / np.sqrt(len(delays))
    paths = turned.real + turned.imag  # the same correlation, since the delays are symmetric
    strengths, mixtures = np.linalg.eigh(paths.T @ paths)
    kept = np.flatnonzero(strengths > (1e-10 if taps else _EIGENVALUE_FLOOR) * strengths[-1])[::-1]
    shapes = np.ascontiguousarray((paths @ mixtures[:, kept] / np.sqrt(strengths[kept])).T, np.float32)
    ramp = steering(carriers, fft_size, np.array([middle])).ravel().astype(np.complex64)
    ends = delays[0], delays[-1]
    return Denoiser(frozen(shapes), frozen(ramp), frozen(strengths[kept]), carriers, fft_size, ends, starts)


@functools.lru_cache(maxsize=16)
def denoiser_for(waveform: Waveform, params: DelayParams | None = None) -> Denoiser:
    params = params or _DEFAULTS
    return denoiser_over(waveform, delay_span(waveform, params), params.taps, band_count(waveform, params))
