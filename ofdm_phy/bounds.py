"""The Cramer-Rao bound for blind estimation with several antennas (Wang, Lin and Chen, eq. 9)."""

import numpy as np

from ofdm_phy.arguments import finite_array, real_number
from ofdm_phy.arrays import Array, squared
from ofdm_phy.models import InputError


def cross_relation_bound(taps: Array, paths: Array, cells: Array, noise_power: float) -> Array:
    """Return the least variance of each of `taps[antenna, tap]`, when the first antenna's first tap is known.

    `paths[carrier, tap]` is each tap's response on the active carriers, `cells[symbol, carrier]` what was sent and is
    unknown to the estimator, and `noise_power` that of one received cell.
    """
    taps = _matrix("taps", taps, "[antenna, tap]")
    paths = _matrix("paths", paths, "[carrier, tap]")
    cells = _matrix("cells", cells, "[symbol, carrier]")
    noise_power = real_number("noise_power", noise_power, 1e-100, 1e100)
    if paths.shape != (cells.shape[1], taps.shape[1]):
        raise InputError(f"paths has the shape {paths.shape}, for {cells.shape[1]} carriers and {taps.shape[1]} taps")
    if len(taps) < 2:
        raise InputError("taps must have a row for each of 2 or more antennas")
    responses = taps @ paths.T
    if not squared(responses).sum(axis=0).all():
        raise InputError("there is no bound, since on some carrier no antenna receives anything")
    antennas = len(taps)
    # Eliminating the unknown cells leaves, on each carrier, what lies across the channel's own direction.
    across = np.eye(antennas)[..., None] - responses[:, None] * responses.conj() / squared(responses).sum(axis=0)
    weights = across * squared(cells).sum(axis=0) / noise_power
    information = np.einsum("km,ijk,kn->imjn", paths.conj(), weights, paths).reshape(taps.size, taps.size)
    try:
        return np.append(0.0, np.linalg.inv(information[1:, 1:]).diagonal().real).reshape(taps.shape)
    except np.linalg.LinAlgError:
        raise _NotIdentifiableError("there is no bound, since these cells do not identify the taps") from None


class _NotIdentifiableError(InputError, np.linalg.LinAlgError):
    """Callers may catch either."""


def _matrix(name: str, value: Array, axes: str) -> Array:
    matrix = finite_array(name, value)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be {axes}, and has the shape {matrix.shape}")
    return matrix
