"""The Cramer-Rao bound for blind estimation with several antennas (Wang, Lin and Chen, eq. 9)."""

import numpy as np

from ofdm_phy.arrays import Array, squared


def cross_relation_bound(taps: Array, paths: Array, cells: Array, noise_power: float) -> Array:
    """Return the least variance of each of `taps[antenna, tap]`, when the first antenna's first tap is known.

    `paths[carrier, tap]` is each tap's response on the active carriers, `cells[symbol, carrier]` what was sent and is
    unknown to the estimator, and `noise_power` that of one received cell.
    """
    responses = taps @ paths.T
    antennas = len(taps)
    # Eliminating the unknown cells leaves, on each carrier, what lies across the channel's own direction.
    across = np.eye(antennas)[..., None] - responses[:, None] * responses.conj() / squared(responses).sum(axis=0)
    weights = across * squared(cells).sum(axis=0) / noise_power
    information = np.einsum("km,ijk,kn->imjn", paths.conj(), weights, paths).reshape(taps.size, taps.size)
    return np.append(0.0, np.linalg.inv(information[1:, 1:]).diagonal().real).reshape(taps.shape)
