"""Remove the factor common to all antennas that the cross relation leaves, by the finite alphabet.

Combining the antennas along the cross relation's solution leaves one scalar on each carrier. The J-th power gives it
up to a root of unity, and a beam search along the band picks the roots that make the likeliest channel. Known cells
take no part.
"""

import functools
import math

import numpy as np

from ofdm_phy.arrays import Array, Complex3, squared
from ofdm_phy.modulation.constellations import nearest_points
from ofdm_phy.modulation.layout import Layout
from receiver.estimators.cross_relation.kernels import decision_step
from receiver.filters.alphabet import power_weights, roots_of_unity, sum_powers
from receiver.filters.denoiser import Denoiser, decaying_paths, fit_weighted

_SELF_NOISE = 0.15  # of one QAM symbol's root, over its power; more trusts the roots less, and smoothness more
_MODEL_ERROR = 1e-3  # of the delay profile; more bears paths outside it, and tells the roots apart less sharply
_BEAM = 24  # wider survives a longer fade, at as much more work
_SHORT_WINDOW = 32  # symbols; up to here a grid of gains is tried first, whose work grows with the window
_TRIED_LEVELS = (0.8, 1.0, 1.25)  # more levels or phases find a QAM gain more surely, at as much more work
_TRIED_PHASES = 10  # between two roots of unity
SEARCH_STEPS = 5  # of slicing and least squares; more mend a rougher start, at as much more work


def likeliest_rotations(responses: Array, covariance: Array, order: int) -> Array:
    """Return the root of unity for each carrier of [antenna, carrier] that leaves the least H^H covariance^-1 H.

    A beam search: whitening predicts each carrier from those before it, so the cost adds up along the band.
    """
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    roots = roots_of_unity(order)
    rotations = np.ones((1, responses.shape[1]), np.complex128)
    costs = np.zeros(1)
    for carrier in range(1, responses.shape[1]):
        terms = responses * whitening[carrier]
        innovations = (rotations[:, :carrier] @ terms[:, :carrier].T)[:, None] + roots[:, None] * terms[:, carrier]
        extended = (costs[:, None] + squared(innovations).sum(axis=2)).ravel()
        kept = np.argsort(extended, kind="stable")[:_BEAM]
        rotations = rotations[kept // order]
        costs = extended[kept]
        rotations[:, carrier] = roots[kept % order]
    return np.asarray(rotations[0])


def root_covariance(denoiser: Denoiser, magnitudes: Array, counts: Array, noise_power: float, antennas: int) -> Array:
    """Return that of a likely channel plus the roots' errors, at unit power, over the carriers that have `counts`."""
    seen = np.flatnonzero(counts)
    scale = float(np.mean(magnitudes**2)) / antennas + 1e-300
    variances = (_SELF_NOISE * magnitudes**2 + 2 * noise_power) / np.maximum(counts, 1) / scale + _MODEL_ERROR
    paths = decaying_paths(denoiser)[seen]
    return np.asarray(paths @ paths.conj().T + np.diag(variances[seen]))


class CommonFactor:
    def __init__(self, received: Complex3, layout: Layout, directions: Array, denoiser: Denoiser) -> None:
        self._received = received
        self._layout = layout
        self._denoiser = denoiser
        self._direction = directions

    @functools.cached_property
    def _combined(self) -> Array:
        combined = np.einsum("sak,ak->sk", self._received, self._direction.conj())
        return np.where(self._layout.is_known, np.complex64(0), combined)

    def search(self, order: int, noise_power: float, good_misfit: float) -> tuple[float, Array]:
        """Return (misfit, channel) from a blind start. The channel is right up to a J-th root of unity."""
        layout = self._layout
        counts = (~self._layout.is_known).sum(axis=0)
        magnitudes = np.sqrt(squared(self._combined / layout.gain).sum(axis=0) / np.maximum(counts, 1))
        levelled: Array = self._combined / np.where(magnitudes > 0, magnitudes, np.inf)
        powers = sum_powers(levelled[:, None], power_weights(layout, order), np.array([0, len(layout)]), order)
        roots = magnitudes * np.exp(1j / order * np.angle(powers[0, 0]))
        seen = np.flatnonzero(counts)
        covariance = root_covariance(self._denoiser, magnitudes, counts, noise_power, len(self._direction))
        best = (np.inf, 0 * self._direction)
        # The mean of a few QAM symbols' powers strays far, so a short window tries the best-fitting gains first.
        for factor in ([self._best_fit(roots, order)] if len(layout) <= _SHORT_WINDOW else []) + [roots]:
            candidates = self._direction * factor
            candidates[:, seen] *= likeliest_rotations(candidates[:, seen], covariance, order)
            start = fit_weighted(candidates, counts, self._denoiser.shapes, self._denoiser.basis)
            best = min(best, self.refine(start, SEARCH_STEPS), key=lambda each: each[0])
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
            misfit, channel = decision_step(
                self._received, self._direction, channel, denoiser.shapes, denoiser.basis, self._layout.grid
            )
        return misfit, channel
