"""The loops of phase-directed tracking. Arrays are [update, antenna, carrier], or [update, carrier]."""

import functools

import numpy as np

from ofdm_phy.arrays import Array, Complex1, Complex2, Complex3, WideComplex3, WideFloat1, WideFloat2, WideFloat3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.jit.vectors import flat
from ofdm_phy.modulation.layout import Layout
from receiver.filters.alphabet import nearest_rotation
from receiver.filters.projection import Basis, analyse, project

# Drift counts beyond this many variances; less drops stale training sooner, and good training too.
DRIFT_SIGNIFICANCE = 2.0


@functools.lru_cache(maxsize=32)
def counts_and_known_cells(layout: Layout, edges: bytes, with_training: bool) -> tuple[Array, Array]:
    """Return the [block, 1, carrier] counts of data cells, and the known cells that are to count."""
    counts = np.add.reduceat(~layout.is_known, np.frombuffer(edges, np.int64)[:-1], dtype=np.int32)[:, None] + 0j
    if with_training:
        return counts, layout.known_cells
    return counts, np.where(
        np.arange(len(layout))[:, None] < layout.training_symbols, np.complex64(0), layout.known_cells
    )


@kernel()
def _root_variances(
    roots: Complex3, trained: Complex2, counts: WideFloat2, terms: WideFloat2, order: int, noise_power: float
) -> WideFloat3:
    """Return the error of the J-th root of a mean over `counts` cells. In a fade it is all of the root."""
    variances = np.zeros(roots.shape)
    powers = np.empty(roots.shape[2])
    ratios = np.empty(roots.shape[2])
    for update in range(len(roots)):
        for antenna in range(roots.shape[1]):
            for k in range(len(powers)):
                powers[k] = max(power_of(roots[update, antenna, k]), power_of(trained[antenna, k]))
                ratios[k] = min(noise_power / (powers[k] + 1e-300), 1e3)
            for term in range(len(terms)):
                for k in range(len(powers)):
                    variances[update, antenna, k] *= ratios[k]
                    variances[update, antenna, k] += terms[np.uint64(len(terms) - 1 - term), k]
            for k in range(len(powers)):
                linearised = powers[k] * variances[update, antenna, k] / (order * order * max(counts[update, k], 1.0))
                variances[update, antenna, k] = min(linearised, powers[k] + noise_power) + 1e-6 * noise_power
    return variances


@kernel()
def weigh(
    roots: Complex3,
    trained: Complex2,
    counts: WideFloat2,
    terms: WideFloat2,
    rotations: Complex1,
    basis: Basis,
    noise_power: float,
    training_symbols: int,
) -> tuple[WideFloat3, WideFloat1]:
    """Return the weights of the roots and of old training, as the noise power over their variances.

    The training counts for less the further the roots have drifted from it.
    """
    weights = _root_variances(roots, trained, counts, terms, len(rotations), noise_power)
    moved = np.empty((1, len(trained), roots.shape[2]), np.complex64)
    training_weights = np.empty(len(roots))
    for update in range(len(roots)):
        variance = 0.0
        drift = 0.0
        training_variance = noise_power / training_symbols
        for antenna in range(len(trained)):
            for k in range(roots.shape[2]):
                root = roots[update, antenna, k]
                start = trained[antenna, k]
                seen = np.float32(counts[update, k] > 0)
                moved[0, antenna, k] = scaled(
                    root * nearest_rotation(start * root.conjugate(), rotations) - start, seen
                )
                variance += weights[update, antenna, k] / trained.size
                weights[update, antenna, k] = seen * noise_power / weights[update, antenna, k]
        for coefficient in flat(analyse(moved, basis)):
            drift += power_of(coefficient) / (len(trained) * basis.rank)
        drift = max(drift - DRIFT_SIGNIFICANCE * (variance + training_variance), 0.0)
        training_weights[update] = noise_power / (training_variance + drift)
    return weights, training_weights


@kernel()
def track(
    roots: Complex3,
    root_weights: WideFloat3,
    known: WideComplex3,
    start: Complex2,
    start_weights: WideFloat1,
    rotations: Complex1,
    basis: Basis,
    iterations: int,
) -> Complex3:
    """Run the PD steps through a burst's updates.

    Each projects a weighted mean of the nearest root, the `known` cells (as `correlate_blocks` sums them) and `start`.
    """
    antennas, carriers = start.shape
    tracked = np.empty(roots.shape, np.complex64)
    estimate = np.empty((1, antennas, carriers), np.complex64)
    for antenna in range(antennas):
        for k in range(carriers):
            estimate[0, antenna, k] = start[antenna, k]
    for update in range(len(roots)):
        for _ in range(iterations):
            for antenna in range(antennas):
                for k in range(carriers):
                    root = roots[update, antenna, k]
                    root_weight = root_weights[update, antenna, k]
                    nearest = root * nearest_rotation(estimate[0, antenna, k] * root.conjugate(), rotations)
                    total = scaled(nearest, root_weight) + known[update, antenna, k]
                    total += scaled(start[antenna, k], start_weights[update])
                    weight = root_weight + known[update, antennas, k].real + start_weights[update]
                    if weight > 1e-9:
                        estimate[0, antenna, k] = scaled(total, 1 / weight)
            estimate = project(estimate, basis)
        for antenna in range(antennas):
            for k in range(carriers):
                tracked[update, antenna, k] = estimate[0, antenna, k]
    return tracked
