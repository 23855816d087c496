"""Find a far echo that lies under the noise, where the guards' mismatch is slow to show it.

An echo of amplitude g, D samples from the strongest path, ripples the received spectrum: its transform has a peak of g
at D. That gives the spread of the paths, but not whether the echo is early or late. The guards tell: samples resemble
those one FFT length later from the first path's delay to the end of the last path's guard, and nowhere else.
"""

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Complex2, squared
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.sync.continuous.guard import fold_guards

_MEASURED_CELLS = 2**12  # more find a fainter echo in one burst, at as much more work
_LEAST_SYMBOLS = 8
_MEMORY = 0.8  # more finds a fainter echo, and is slower to forget one
_NEAR_GUARDS = 0.3  # the usual timing leaves room for nearer echoes
_SIGNIFICANCE = 20.0  # over the median lag; lower finds fainter echoes, and more that are not there
_UNDER_NOISE = 0.05  # an echo weaker than this share of the noise does no harm
_LEAST_POWER = 0.003  # unused carriers leave about this much at every lag
_MOST_CELL_POWER = 8.0  # over the mean; a jammed carrier would show at every lag


class FaintEchoes:
    def __init__(self, waveform: Waveform) -> None:
        self._waveform = waveform
        self._lags: Array = np.zeros(waveform.fft_size // 2 + 1)
        self._likeness: Array = np.zeros(waveform.symbol_samples)
        self._weight = 0.0
        self.symbols = max(_MEASURED_CELLS // waveform.fft_size, _LEAST_SYMBOLS)
        """How many it wants the cells of."""

    def delays(self, burst: Burst, noise_share: float, strongest: tuple[float, float]) -> tuple[float, float] | None:
        """Return the delays of the first and the last path, if they lie further apart than the `strongest` do."""
        guard = self._waveform.guard_samples
        spread = self._spread_samples(burst, noise_share)
        if spread <= max(_NEAR_GUARDS * guard, strongest[1] - strongest[0] + guard / 16):
            self._likeness *= _MEMORY
            return None
        heard: Complex2 = (
            burst.samples if burst.antenna_weights is None else burst.samples * burst.antenna_weights[:, None]
        )
        products, _ = fold_guards(heard, self._waveform.fft_size, self._waveform.symbol_samples)
        total = complex(products.take(np.arange(int(strongest[1]), int(strongest[0]) + guard), mode="wrap").sum())
        self._likeness = _MEMORY * self._likeness + (products * total.conjugate()).real / (abs(total) + 1e-300)
        firsts = np.arange(round(strongest[1]) - spread, round(strongest[0]) + 1)
        sums = self._likeness.take(np.arange(firsts[0] - 1, firsts[-1] + guard + spread), mode="wrap").cumsum()
        first = int(firsts[(sums[guard + spread :] - sums[: len(firsts)]).argmax()])
        # Most often the strongest path is the first or the last, which this measure cannot place so finely.
        nearest_end = min(firsts[[0, -1]].tolist(), key=lambda end: abs(end - first))
        first = nearest_end if abs(nearest_end - first) < guard / 4 else first
        return first, first + spread

    def _spread_samples(self, burst: Burst, noise_share: float) -> int:
        size = self._waveform.fft_size
        powers = squared(burst.received).sum(axis=0) / (squared(burst.layout.gain).sum(axis=0) + 1e-30)
        powers = (powers / (powers.mean(axis=1, keepdims=True) + 1e-37)).clip(0, _MOST_CELL_POWER)
        spectrum = np.zeros((len(powers), size), np.float32)
        spectrum[:, burst.format.modem.carriers] = (powers - powers.mean(axis=1, keepdims=True)) / powers.shape[1]
        self._weight = _MEMORY * self._weight + 1
        self._lags += (squared(scipy.fft.rfft(spectrum)).max(axis=0) - self._lags) / self._weight
        within = self._lags[: self._waveform.guard_samples + 1]
        floor = np.partition(self._lags, len(self._lags) // 2)[len(self._lags) // 2]
        threshold = max(floor * (1 + _SIGNIFICANCE / self._weight), _UNDER_NOISE * noise_share, _LEAST_POWER)
        if not len(found := np.flatnonzero(within > threshold)):
            return 0
        # Step back over the sidelobes of the last peak.
        near = max(found[-1] - 2 - size // 128, 0)
        return int(near + within[near : found[-1] + 1].argmax())
