"""Bring samples from another radio to a waveform's frequency, orientation and rate."""

from fractions import Fraction
from typing import Any

import numpy as np

from ofdm_phy.arrays import Complex2, rotation
from ofdm_phy.models import InputError

_MAX_RATIO = 1000
_HALF_LENGTH_PERIODS = 16  # a longer filter has a steeper edge, and is slower
_KAISER_BETA = 7.0  # higher rejects more, about 70 dB here, with a wider edge


class Tuner:
    """Shift, mirror and resample a stream of [antenna, sample] blocks, adding no delay."""

    def __init__(self, from_hz: float, to_hz: float, shift_hz: float = 0.0, mirror: bool = False) -> None:
        if not 1 / _MAX_RATIO <= to_hz / from_hz <= _MAX_RATIO:
            raise InputError(f"a sample rate of {from_hz:g} Hz is too far from the waveform's {to_hz:g} Hz to resample")
        if not abs(shift_hz) <= from_hz / 2:
            raise InputError(f"a frequency shift must lie within half the sample rate, {from_hz / 2:g} Hz")
        # What a short fraction misses of the ratio is far less than a clock's own error.
        self.ratio = Fraction(to_hz / from_hz).limit_denominator(max(4096, round(4096 * min(from_hz / to_hz, 4))))
        self._cycles_per_sample = shift_hz / from_hz
        self._mirror = mirror
        self._taken = 0
        self._held: Complex2 | None = None
        up = self.ratio.numerator
        down = self.ratio.denominator
        if up != down:
            from scipy.signal import firwin  # slow to import

            half = _HALF_LENGTH_PERIODS * max(up, down)
            self._filter: Any = firwin(2 * half + 1, 1 / max(up, down), window=("kaiser", _KAISER_BETA)).astype(
                np.float32
            )
            self._margin = (half // (up * down) + 1) * down

    def process(self, samples: Complex2) -> Complex2:
        if self._cycles_per_sample:
            samples = samples * rotation(
                self._cycles_per_sample * self._taken, self._cycles_per_sample, samples.shape[1]
            )
        self._taken += samples.shape[1]
        if self._mirror:
            samples = samples.conj()
        return samples if self.ratio == 1 else self._resample(samples)

    def flush(self, antennas: int) -> Complex2:
        if self._held is None:
            return np.empty((antennas, 0), np.complex64)
        owed = -(-(self._held.shape[1] - self._margin) * self.ratio // 1)
        return self._resample(np.zeros((antennas, self._margin + self.ratio.denominator), np.complex64))[:, :owed]

    def _resample(self, samples: Complex2) -> Complex2:
        """Filter whole periods of the ratio, with a margin of real samples on both sides."""
        from scipy.signal import resample_poly

        up = self.ratio.numerator
        down = self.ratio.denominator
        margin = self._margin
        before = np.zeros((len(samples), margin), np.complex64) if self._held is None else self._held
        joined = np.concatenate([before, samples], axis=1)
        periods = max(joined.shape[1] - 2 * margin, 0) // down
        self._held = joined[:, periods * down :]
        filtered = resample_poly(joined[:, : periods * down + 2 * margin], up, down, axis=1, window=self._filter)
        return np.asarray(filtered[:, margin // down * up :][:, : periods * up], np.complex64)
