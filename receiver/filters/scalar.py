"""Resolve the scalar that a blind method leaves open, by least squares on the known cells s.

H = shape x sum conj(shape s) y / sum |shape s|^2
"""

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3, WideComplex3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled


@kernel()
def scaled_to_pilots(shapes: Complex3, pilots: WideComplex3, previous: Complex2, shares_scalar: bool) -> Complex3:
    """Scale [block, antenna, carrier] to fit the sums of `correlate_blocks`; a block with none, to fit the one before.

    The antennas have a scalar each, unless `shares_scalar`.
    """
    antennas, carriers = previous.shape
    estimates = np.empty(shapes.shape, np.complex64)
    together = antennas if shares_scalar else 1
    for block in range(len(shapes)):
        has_pilots = False
        for k in range(carriers):
            has_pilots |= pilots[block, antennas, k].real > 0
        for first in range(0, antennas, together):
            match = 0j
            energy = 1e-300
            for antenna in range(first, first + together):
                for k in range(carriers):
                    shape = np.complex128(shapes[block, antenna, k])
                    earlier = estimates[block - 1, antenna, k] if block else previous[antenna, k]
                    match += shape.conjugate() * (pilots[block, antenna, k] if has_pilots else earlier)
                    energy += power_of(shape) * (pilots[block, antennas, k].real if has_pilots else 1.0)
            for antenna in range(first, first + together):
                for k in range(carriers):
                    estimates[block, antenna, k] = shapes[block, antenna, k] * scaled(match, 1 / energy)
    return estimates
