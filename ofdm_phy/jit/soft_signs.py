"""The mean of a sign, given half its log-likelihood ratio. numpy's own tanh is slow without AVX-512."""

import numpy as np

from ofdm_phy.arrays import Float1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import clipped

# Lambert's continued fraction to nine terms, in the square, highest power first.
_ABOVE = tuple(map(np.float32, (1, 990, 135135, 4729725, 34459425)))
_BELOW = tuple(map(np.float32, (45, 13860, 945945, 16216200, 34459425)))
_REACH = np.float32(6.25)  # just short of where the fraction passes one


@kernel()
def scaled_tanh(values: Float1, inner: float, outer: float) -> Float1:
    """Return outer x tanh(inner x values), to within 1e-5 of `outer`."""
    means = np.empty(len(values), np.float32)
    a = _ABOVE
    b = _BELOW
    for n in range(len(values)):
        x = clipped(np.float32(inner) * values[n], -_REACH, _REACH)
        u = x * x
        above = (((a[0] * u + a[1]) * u + a[2]) * u + a[3]) * u + a[4]
        below = (((b[0] * u + b[1]) * u + b[2]) * u + b[3]) * u + b[4]
        means[n] = np.float32(outer) * x * above / below
    return means
