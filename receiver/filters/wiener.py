"""The Wiener filter across frequency.

The channel is a sum of uncorrelated modes, H = B c, with the powers E|c[n]|^2 = strengths[n]. It is observed on some
carriers as x = B c + noise. The linear estimate of least mean square error is

    c = (B^H N^-1 B + diag(1 / strengths))^-1 B^H N^-1 x,     N = diag(each observation's noise)    `wiener_matrix`

Where B is orthonormal over the observed carriers and the noise is white, the modes part:

    c[n] = strengths[n] / (strengths[n] + noise) (B^H x)[n]                                         `wiener_shrink`

Callers differ in their prior: a flat delay profile over a span, a decaying one, or one that they have measured.
"""

import numpy as np

from ofdm_phy.arrays import Array, Complex3, WideFloat1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import scaled


def wiener_matrix(modes: Array, strengths: Array, noise_powers: Array | float) -> Array:
    """Return [observed carrier, mode], which takes x to c. `modes` is B, with the same axes."""
    weighted = modes.astype(np.complex128).conj().T / noise_powers
    return np.linalg.solve(weighted @ modes + np.diag(1 / strengths), weighted).T


@kernel()
def wiener_shrink(coefficients: Complex3, strengths: WideFloat1, noise_power: float) -> Complex3:
    """Return c, given B^H x as [row, antenna, mode]."""
    shrunk = np.empty(coefficients.shape, np.complex64)
    for row in range(len(shrunk)):
        for antenna in range(coefficients.shape[1]):
            for n in range(len(strengths)):
                gain = strengths[n] / (strengths[n] + noise_power + 1e-300)
                shrunk[row, antenna, n] = scaled(coefficients[row, antenna, n], gain)
    return shrunk
