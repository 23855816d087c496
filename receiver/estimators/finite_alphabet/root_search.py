"""Blind starts for phase-directed tracking: find L + 1 taps from the J-th power of their response (Zhou and Giannakis).

Every method gives the channel up to a J-th root of unity.
"""

import functools
import itertools
import math
from typing import Literal

import numpy as np

from ofdm_phy.arrays import Array, Index1, squared
from receiver.filters.alphabet import roots_of_unity
from receiver.filters.denoiser import steering

MAX_CANDIDATES = 2**20  # bounds the work for each burst
_BATCH = 2**12  # candidates at a time; more make fewer calls, and spill out of the cache

Method = Literal["md", "mmd", "rs", "le"]


def candidate_count(method: Method, order: int, taps: int, searched_carriers: int) -> int:
    """One carrier's root is arbitrary, so MD and MMD leave it out of the search."""
    if method in ("md", "mmd"):
        return int(order ** (searched_carriers - 1))
    return math.comb(order * (taps - 1), taps - 1) if method == "rs" else 1


class RootSearch:
    def __init__(self, carriers: Index1, fft_size: int, order: int, taps: int) -> None:
        self._order = order
        self._taps = taps
        self._to_response = steering(carriers, fft_size, np.arange(taps))
        self._from_powers = np.linalg.pinv(steering(carriers, fft_size, np.arange(order * (taps - 1) + 1)), rcond=1e-6)

    def solve(self, method: Method, powers: Array, searched_carriers: int) -> Array:
        """Return taps, given each carrier's H^J."""
        scale = np.abs(powers).mean()
        if not scale > 0:
            return np.zeros(self._taps, np.complex128)
        powers = powers / scale
        if method in ("md", "mmd"):
            taps = self._minimum_distance(powers, searched_carriers)
        else:
            taps = self._select_roots(powers) if method == "rs" else self._solve_in_turn(self._from_powers @ powers)
        return np.asarray(taps * scale ** (1 / self._order))

    def _distances(self, candidates: Array, powers: Array) -> Array:
        """By Parseval, the distance between J-fold convolutions is that between J-th powers of responses."""
        return np.asarray(squared((candidates @ self._to_response.T) ** self._order - powers).sum(axis=1))

    def _minimum_distance(self, powers: Array, searched_carriers: int) -> Array:
        columns = np.arange(searched_carriers) * len(powers) // searched_carriers
        contributions = np.linalg.pinv(self._to_response[columns]).T * powers[columns, None] ** (1 / self._order)
        rotations = roots_of_unity(self._order)
        inner_count = min(searched_carriers - 1, int(math.log(_BATCH, self._order)))

        def every_choice(start: Array, rows: Array) -> Array:
            for row in rows:
                start = (start[:, None] + rotations[:, None] * row).reshape(-1, self._taps)
            return start

        inner = every_choice(contributions[:1], contributions[1 : 1 + inner_count])
        best_of_each = [
            (inner + outer)[self._distances(inner + outer, powers).argmin()]
            for outer in every_choice(np.zeros((1, self._taps)), contributions[1 + inner_count :])
        ]
        return np.asarray(best_of_each[self._distances(np.array(best_of_each), powers).argmin()])

    def _select_roots(self, powers: Array) -> Array:
        """beta(z) has each root of h(z) J times over. Keep the L of its noisy roots that fit best."""
        roots = np.roots(self._from_powers @ powers)
        if self._taps == 1 or len(roots) < self._taps - 1:
            return self._solve_in_turn(self._from_powers @ powers)
        chosen = roots[np.array(list(itertools.combinations(range(len(roots)), self._taps - 1)))]
        candidates = np.zeros((len(chosen), self._taps), np.complex128)
        candidates[:, 0] = 1
        for root in chosen.T:
            candidates[:, 1:] -= root[:, None] * candidates[:, :-1]
        candidates /= np.linalg.norm(candidates, axis=1, keepdims=True)
        best = candidates[0]
        best_match = -1.0
        for batch in np.array_split(candidates, len(candidates) // _BATCH + 1):
            shapes = (batch @ self._to_response.T) ** self._order
            cross = shapes.conj() @ powers
            power = squared(shapes).sum(axis=1)
            index = (squared(cross) / power).argmax()
            if (match := abs(cross[index]) ** 2 / power[index]) > best_match:
                best = batch[index] * (cross[index] / power[index]) ** (1 / self._order)
                best_match = match
        return np.asarray(best)

    def _solve_in_turn(self, beta: Array) -> Array:
        """Each tap follows from the next coefficient of beta, so noise builds up where the first tap is weak."""
        taps = np.zeros(self._taps, np.complex128)
        taps[0] = (beta[0] + 1e-12) ** (1 / self._order)
        for index in range(1, self._taps):
            so_far = np.polynomial.polynomial.polypow(taps[:index], self._order)
            known_part = so_far[index] if index < len(so_far) else 0
            taps[index] = (beta[index] - known_part) / (self._order * taps[0] ** (self._order - 1))
            if abs(taps[index]) > 1e3:  # far beyond a response of unit size
                taps[index] = 0
        return taps


@functools.lru_cache(maxsize=16)
def root_search(carriers: bytes, fft_size: int, order: int, taps: int) -> RootSearch:
    return RootSearch(np.frombuffer(carriers, np.int64), fft_size, order, taps)
