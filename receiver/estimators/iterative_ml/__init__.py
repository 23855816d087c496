"""Joint maximum-likelihood estimation of channel and data, symbol by symbol (Chen and Kobayashi, 2002).

On carrier m of one symbol, with L taps h and an FFT of size M,

    Y[m] = H[m] X[m] + noise,     H[m] = sum_l h[l] exp(-2j pi m l / M),  or H = B h               (3), (4)

In white Gaussian noise the likeliest h and X are those with the least distance

    D(h, X) = sum_m |Y[m] - H[m] X[m]|^2                                                           (6)

Each is easy to find given the other, so the two take turns:

    h    = argmin of D over the pilots alone, or else the symbol before's last h                   (19), (20)
    X[m] = the point nearest Y[m] / H[m], or the pilot                                             (18), (21)
    h    = argmin of D, which solves  B^H diag(|X|^2) B h = B^H (conj(X) Y)                        (11), (22)

The last two repeat until h changes by less than `tolerance`, at most `iterations` times. The paper writes the last as
sum_l h[l] s[k - l] = z[k], where z and s are the inverse DFTs of conj(X) Y (12) and of |X|^2 (13). Where every |X|^2 is
the same C, and B is orthonormal, nothing is left to solve:

    h = B^H (conj(X) Y) / C                                                                        (17)

In the code Y is `received`, X the layout's gain times the `points`, B the `basis`, h the `coefficients`, and H the
`estimate`. `reference.py` has it all in plain numpy.

Assumes a symbol with as many pilots as taps now and then, and a channel that is steady within a symbol. The turns find
only the nearest minimum. So it fails when the channel moves too far between two symbols, and stays wrong until the next
pilots.

Departures from the paper:
- The normal equations are solved exactly. The paper divides size-L DFTs, h = IDFT(DFT(z) / DFT(s)) (15), which takes a
  Toeplitz matrix for circulant, and leaves a floor with QAM.
- B is the basis of a span of delays, unless `taps` is given. The start from pilots is then a Wiener filter.
- `start = "predicted"` starts from a H1 + b H2, of the last two estimates, with a and b fitted to the recent past.
- Antennas are combined by maximum ratio for the decisions.
"""

from typing import Literal

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Complex2
from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.iterative_ml.kernels import Rules, iterate
from receiver.estimators.iterative_ml.pilot_start import pilot_starts
from receiver.estimators.needs import pilot_carriers_needed
from receiver.filters.denoiser import DelayParams, denoiser_for, unmet_denoiser_need
from receiver.filters.projection import basis_of

_MAX_CARRIERS = 1024  # the work for each symbol grows as carriers times taps


class IterativeMlParams(DelayParams):
    iterations: int = Field(3, ge=0, le=32)
    """Most rounds of slicing and least squares for one symbol."""
    tolerance: float = Field(1e-4, ge=0, le=1)
    """Stop once a round changes the estimate by less than this share of its energy."""
    start: Literal["previous", "predicted"] = "previous"
    """Start a symbol from the last one's estimate, as in the paper, or from a learnt two-step prediction."""


class IterativeMl(Estimator[IterativeMlParams]):
    name = "iterative-ml"
    summary = "Joint maximum likelihood of channel and data, from sparse pilots (Chen and Kobayashi)"
    home_waveform = "sparse-pilots"
    params_model = IterativeMlParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: IterativeMlParams) -> str | None:
        most = burst_format(waveform).layout.is_known.sum(axis=1).max()
        needed = pilot_carriers_needed(waveform, params)
        if most < needed:
            return f"training, or a symbol with {needed} pilots for as many taps, and the most in a symbol is {most}"
        if len(waveform.active_carriers()) > _MAX_CARRIERS:
            return f"at most {_MAX_CARRIERS} carriers"
        return unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: IterativeMlParams) -> None:
        super().__init__(waveform, antennas, params)
        denoiser = denoiser_for(waveform, params)
        self._basis = basis_of(denoiser.shapes, denoiser.ramp, may_split=False)
        self._rules = Rules(params.iterations, params.tolerance, predicts=params.start == "predicted")
        self._past = np.zeros((2, antennas, len(denoiser.carriers)), np.complex64)
        self._moments = np.zeros(5, np.complex128)

    def start_from(self, channel: Complex2) -> None:
        self._past[:] = channel

    def process(self, burst: Burst) -> Estimate:
        layout = burst.layout
        starts = pilot_starts(self.waveform, self.params, layout)
        return Estimate(
            iterate(burst.received, starts, layout.grid, self._basis, self._rules, self._past, self._moments)
        )
