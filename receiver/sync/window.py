"""Where to open the FFT window, and how noisy each antenna is, from how well the guards repeat.

A path of delay d repeats its samples d to d + G one FFT length N later. So, with p counted from the start of the guard,

    mismatch[p] = E|y[p + N] - y[p]|^2 / 2 = noise + the power of the paths whose guard does not cover p

Its floor is the noise, and a window that opens anywhere on that floor lets no other symbol in. The floor runs from the
last path's delay to the first path's delay plus G. An echo shows in it once it is comparable to the noise, however
far under the strongest path it lies.
"""

import math

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Float1, Index1, WideFloat2
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of, scaled
from ofdm_phy.waveform import Waveform

_MEASURED_GUARD_SAMPLES = 2**11  # of a burst; more find a weaker echo sooner, at as much more work
_LEAST_SYMBOLS = 8
_MEMORY = 0.85  # more steadies the floor through fades, and is slower to forget a path
_DEVIATIONS = 7.0  # of the mismatch, over its least value; fewer see a weaker echo, and move the window for noise
_LEAST_TOLERANCE = 0.1  # an echo this far under the noise does no harm
_DYNAMIC_RANGE = 1e-4
_NEW_PATH = 2.0  # one burst's mismatch over the usual, at which the past is forgotten
_NOISIER = 2.5  # than the best antenna; lower weighs antennas more finely, and takes fading for noise
_LEAST_NOISE_SHARE = 0.03  # Doppler alone can spoil the guards this much
_REWEIGHED = 1.3  # estimators take a new weight for fading, so it must be off by this much


class WindowPlacer:
    def __init__(self, waveform: Waveform, latest_opening: int) -> None:
        """The window may open from the start of the guard to `latest_opening` samples after that."""
        self._waveform = waveform
        self._usual = waveform.guard_samples - waveform.advance_samples
        self._width = max(waveform.guard_samples // 32, 1)
        self._length = latest_opening
        self._sums: Array | None = None
        """[mismatch or power, antenna, p]"""
        self._symbols = 0.0
        self.shift_samples = 0
        """From where the waveform opens the window."""
        self.delays_samples: tuple[float, float] | None = None
        """Of the first and the last path that stand out of the noise."""
        self.noise_share = 1.0
        self.antenna_weights: Float1 | None = None

    def observe(self, samples: Complex2, body_starts: Index1) -> None:
        waveform = self._waveform
        starts = body_starts - waveform.guard_samples
        starts = starts[(starts >= 0) & (starts + self._length + waveform.fft_size <= samples.shape[1])]
        starts = starts[:: len(starts) // max(_MEASURED_GUARD_SAMPLES // self._length, _LEAST_SYMBOLS) or 1]
        if not len(starts):
            return
        latest = np.array(_mismatch(samples, starts, self._length, waveform.fft_size, self._width))
        if not 0 < latest[1].sum() < math.inf:
            return
        if self._sums is None or self._has_new_path(latest, self._sums):
            self._sums = latest
            self._symbols = len(starts)
        else:
            self._sums = _MEMORY * self._sums + latest
            self._symbols = _MEMORY * self._symbols + len(starts)
        if len(samples) > 1:
            self._weigh_antennas(*self._sums)
        self._find_floor(*self._combined(self._sums))

    def _combined(self, sums: Array) -> Array:
        return np.asarray(sums.sum(axis=1) if self.antenna_weights is None else self.antenna_weights**2 @ sums)

    def _has_new_path(self, latest: Array, earlier: Array) -> bool:
        at = min(max(self._usual + self.shift_samples - self._width // 2, 0), latest.shape[2] - 1)
        now, before = (self._combined(sums)[:, at] for sums in (latest, earlier))
        return bool(now[0] * before[1] > _NEW_PATH * before[0] * now[1])

    def _find_floor(self, mismatch: Array, power: Array) -> None:
        tolerance = max(_DEVIATIONS / math.sqrt(self._symbols * self._width), _LEAST_TOLERANCE)
        least = float(mismatch.min())
        floor = np.flatnonzero(mismatch <= least * (1 + tolerance) + _DYNAMIC_RANGE * power[0])
        if least * (1 + 2 * tolerance) > power.mean():  # no guard stands out
            self.delays_samples = None
            return
        # Sample p repeats, so a window may open at p or just after it.
        last = int(floor[0])
        self.delays_samples = (min(int(floor[-1]) + self._width - self._waveform.guard_samples, last), last)
        self.noise_share = least / float(power.mean())

    def place(self, delays_samples: tuple[float, float]) -> None:
        """Move the window, if it lets one of these first and last paths interfere."""
        first, last = delays_samples
        latest = first + self._waveform.guard_samples
        if not last <= self._usual + self.shift_samples <= latest:
            self.shift_samples = min(max(int(last + latest + 1) // 2, 0), self._length) - self._usual
        elif last + self._width <= self._usual <= latest - self._width:
            self.shift_samples = 0

    def _weigh_antennas(self, mismatch: Array, power: Array) -> None:
        shares = (mismatch / (power + 1e-300)).sum(axis=0)
        quietest = np.argsort(shares)[: max(self._waveform.guard_samples // 4, 1)]
        weights = antenna_weights(mismatch[:, quietest].mean(axis=1), power.mean(axis=1))
        old = 1 if self.antenna_weights is None else self.antenna_weights
        if abs(np.log((1 if weights is None else weights) / old)).max() > math.log(_REWEIGHED):
            self.antenna_weights = weights


def antenna_weights(noise_powers: Array, powers: Array) -> Float1 | None:
    """Return amplitudes that bring noisy antennas down to the noise of the best, or None if there are none such."""
    least = noise_powers[(noise_powers / (powers + 1e-300) + (powers <= 0) * 2).argmin()]
    is_noisy = (noise_powers > _NOISIER * least) & (noise_powers > _LEAST_NOISE_SHARE * powers)
    if not is_noisy.any():
        return None
    return np.asarray(np.sqrt(np.where(is_noisy, least / (noise_powers + 1e-300), 1).clip(1e-12)), np.float32)


@kernel()
def _mismatch(samples: Complex2, starts: Index1, length: int, lag: int, width: int) -> tuple[WideFloat2, WideFloat2]:
    """Return [antenna, p] sums of the mismatch and of the power, over the symbols and over `width` samples from p."""
    mismatch = np.zeros((len(samples), length - width + 1))
    power = np.zeros(mismatch.shape)
    for antenna in range(len(samples)):
        products = np.zeros(length, np.complex64)
        powers = np.zeros(length, np.float32)
        for start in starts:
            early = samples[antenna, start:]
            late = samples[antenna, start + lag :]
            for p in range(length):
                products[p] += late[p] * early[p].conjugate()
                powers[p] += np.float32(0.5) * (power_of(early[p]) + power_of(late[p]))
        total = 0j  # its angle is what the carrier offset turns in one FFT length
        for p in range(length):
            total += scaled(
                np.complex128(products[p]), power_of(np.complex128(products[p])) / (powers[p] ** 2.0 + 1e-300)
            )
        back = scaled(total.conjugate(), 1 / (math.sqrt(power_of(total)) + 1e-300))
        unmatched = whole = 0.0
        for p in range(length):
            unmatched += powers[p] - (products[p] * back).real
            whole += powers[p]
            if p >= width - 1:
                first = p - width + 1
                mismatch[antenna, first] = max(unmatched, 0.0)
                power[antenna, first] = whole
                unmatched -= powers[first] - (products[first] * back).real
                whole -= powers[first]
    return mismatch, power
