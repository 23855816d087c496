"""Remove the factor common to all antennas that the cross relation leaves, by the finite alphabet.

Combining the antennas along the cross relation's solution leaves one scalar on each carrier. The J-th power gives it
up to a root of unity, and a beam search along the band picks the roots that make the likeliest channel. Known cells
take no part.
"""

import functools
import math

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Complex3, Float2, WideComplex2, squared
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.modulation.constellations import KNOWN, nearest_points
from ofdm_phy.modulation.layout import Grid, Layout
from receiver.detection.equaliser import decide
from receiver.filters.denoiser import Denoiser, decaying_paths, fit_weighted
from receiver.filters.least_squares import correlate_blocks, least_squares
from receiver.filters.powers import power_weights
from receiver.filters.projection import Basis
from receiver.filters.windows import per_symbol

_SELF_NOISE, _MODEL_ERROR = 0.15, 1e-3  # of one symbol's root, and of the profile, over the channel's power
_BEAM = 24
_SHORT_WINDOW = 32
_TRIED_LEVELS = (0.8, 1.0, 1.25)
_TRIED_PHASES = 10
_SEARCH_STEPS = 5


def _likeliest_turns(responses: Array, covariance: Array, order: int) -> Array:
    """Turn each carrier of [antenna, carrier] by a root of unity, so as to leave the least unpredicted energy."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    roots = np.exp(2j * np.pi * np.arange(order) / order)
    turns = np.ones((1, responses.shape[1]), np.complex128)
    costs = np.zeros(1)
    for carrier in range(1, responses.shape[1]):
        terms = responses * whitening[carrier]
        innovations = (turns[:, :carrier] @ terms[:, :carrier].T)[:, None] + roots[:, None] * terms[:, carrier]
        extended = (costs[:, None] + squared(innovations).sum(axis=2)).ravel()
        kept = np.argsort(extended, kind="stable")[:_BEAM]
        turns = turns[kept // order]
        costs = extended[kept]
        turns[:, carrier] = roots[kept % order]
    return np.asarray(turns[0])


class CommonFactor:
    def __init__(self, received: Complex3, layout: Layout, shape: Array, denoiser: Denoiser) -> None:
        self._received = received
        self._layout = layout
        self._denoiser = denoiser
        self._direction = _directions(shape)

    @functools.cached_property
    def _combined(self) -> Array:
        combined = np.einsum("sak,ak->sk", self._received, self._direction.conj())
        return np.where(self._layout.is_known, np.complex64(0), combined)

    def search(self, order: int, noise_power: float, good_misfit: float) -> tuple[float, Array]:
        """Return (misfit, channel) from a blind start. The channel is right up to a J-th root of unity."""
        layout = self._layout
        counts = (~self._layout.is_known).sum(axis=0)
        magnitudes = np.sqrt(squared(self._combined / layout.gain).sum(axis=0) / np.maximum(counts, 1))
        level = self._combined.astype(np.complex128) / np.where(magnitudes > 0, magnitudes, np.inf)
        roots = magnitudes * np.exp(1j / order * np.angle((level**order * power_weights(layout, order)).sum(axis=0)))
        seen = np.flatnonzero(counts)
        scale = float(np.mean(magnitudes**2)) / len(self._direction) + 1e-300
        paths = decaying_paths(self._denoiser)[seen]
        best = (np.inf, 0 * self._direction)
        variances = (_SELF_NOISE * magnitudes**2 + 2 * noise_power) / np.maximum(counts, 1) / scale + _MODEL_ERROR
        covariance = paths @ paths.conj().T + np.diag(variances[seen])
        # The mean of a few QAM symbols' powers strays far, so a short window tries the best-fitting gains first.
        for factor in ([self._best_fit(roots, order)] if len(layout) <= _SHORT_WINDOW else []) + [roots]:
            candidates = self._direction * factor
            candidates[:, seen] *= _likeliest_turns(candidates[:, seen], covariance, order)
            start = fit_weighted(candidates, counts, self._denoiser.shapes, self._denoiser.basis)
            best = min(best, self.refine(start, _SEARCH_STEPS), key=lambda each: each[0])
            if best[0] < good_misfit:
                break
        return best

    def _best_fit(self, roots: Array, order: int) -> Array:
        """Try a grid of gains around each carrier's root, and keep the one that slices with least error."""
        layout = self._layout
        cells = self._combined / self._layout.gain
        changes = np.outer(_TRIED_LEVELS, np.exp(2j * np.pi / order * np.arange(_TRIED_PHASES) / _TRIED_PHASES)).ravel()
        tried: Array = (changes[:, None, None] * (roots + 1e-30)).astype(np.complex64)
        equalised: Array = cells / tried
        sliced = nearest_points(equalised.reshape(-1, len(roots)), np.tile(layout.alphabet, (len(tried), 1)))
        points = sliced.reshape(len(tried), *cells.shape) * ~layout.is_known
        cross = (cells * points.conj()).sum(axis=1)
        power = squared(points).sum(axis=1) + 1e-30
        return np.asarray(np.take_along_axis(cross / power, (squared(cross) / power).argmax(axis=0)[None], 0)[0])

    def refine(self, channel: Array, steps: int) -> tuple[float, Array]:
        """Fit the factor to the decisions. Return the error per cell and antenna, and the channel."""
        misfit = math.inf
        denoiser = self._denoiser
        for _ in range(steps):
            misfit, channel = _step(
                self._received, self._direction, channel, denoiser.shapes, denoiser.basis, self._layout.grid
            )
        return misfit, channel


@kernel()
def _directions(shape: WideComplex2) -> Complex2:
    directions = np.empty(shape.shape, np.complex64)
    for k in range(shape.shape[1]):
        power = 1e-300
        for antenna in range(len(shape)):
            power += power_of(shape[antenna, k])
        for antenna in range(len(shape)):
            directions[antenna, k] = scaled(shape[antenna, k], 1 / math.sqrt(power))
    return directions


@kernel()
def _along(values: Complex2, directions: Complex2) -> Complex3:
    """Project each carrier's antennas on its direction."""
    projected = np.empty((1, len(values), values.shape[1]), np.complex64)
    for k in range(values.shape[1]):
        factor = np.complex64(0)
        for antenna in range(len(values)):
            factor += values[antenna, k] * directions[antenna, k].conjugate()
        for antenna in range(len(values)):
            projected[0, antenna, k] = factor * directions[antenna, k]
    return projected


@kernel()
def _step(
    received: Complex3, directions: Complex2, channel: Complex2, shapes: Float2, basis: Basis, grid: Grid
) -> tuple[float, Complex2]:
    whole = np.zeros(2, np.int64)
    powers = np.empty(received.shape[2])
    alphabet = grid.alphabet
    whole[1] = len(received)
    cells = decide(received, per_symbol(_along(channel, directions), whole), grid)
    for symbol in range(len(cells)):
        for k in range(len(powers)):
            cells[symbol, k] = scaled(cells[symbol, k], np.float32(alphabet[symbol, k] != KNOWN))
    sums = correlate_blocks(received, cells, whole)
    for k in range(len(powers)):
        powers[k] = sums[0, len(directions), k].real
    fitted = fit_weighted(_along(least_squares(sums)[0], directions)[0], powers, shapes, basis)
    misfit = count = np.float32(0)
    for symbol in range(len(cells)):
        for antenna in range(len(fitted)):
            for k in range(len(powers)):
                is_data = np.float32(alphabet[symbol, k] != KNOWN)
                misfit += is_data * power_of(received[symbol, antenna, k] - fitted[antenna, k] * cells[symbol, k])
                count += is_data
    return float(misfit) / max(float(count), 1.0), fitted
