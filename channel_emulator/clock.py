"""The receiver's sample clock: a delay, and a rate a little off the transmitter's."""

import functools
import math

import numpy as np

from ofdm_link.channel_settings import MAX_STREAM_DELAY_SAMPLES
from ofdm_phy.arrays import Array, Complex1, Float2
from ofdm_phy.jit.kernels import kernel

RINGING_SAMPLES = 13  # of the interpolator, each way: longer is flat nearer the band's edge, and slower
_KAISER_BETA = 6.2  # with that length, an error below -56 dB out to 0.42 of the sample rate
_PHASES = 4096  # finer steps of delay cost a larger table
_HISTORY_SAMPLES = MAX_STREAM_DELAY_SAMPLES + 4 * RINGING_SAMPLES


def interpolating_kernel(offsets_samples: Array) -> Array:
    inside = np.clip(1 - (offsets_samples / RINGING_SAMPLES) ** 2, 0, 1)
    return np.asarray(np.sinc(offsets_samples) * np.i0(_KAISER_BETA * np.sqrt(inside)) / np.i0(_KAISER_BETA))


@functools.cache
def _table() -> Float2:
    """Return [phase, tap], with each tap twice, for I and for Q."""
    offsets = np.arange(1 - RINGING_SAMPLES, RINGING_SAMPLES + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES
    return np.repeat(interpolating_kernel(offsets), 2, axis=1).astype(np.float32)


class Clock:
    def __init__(self) -> None:
        self.jump_to(0)

    def jump_to(self, sample: int) -> None:
        self.next_input = sample
        self._history = np.zeros(_HISTORY_SAMPLES, np.complex64)
        # The next output is read at anchor + count x rate, which rounds alike however the input is cut up.
        self._anchor = float(sample)
        self._count = 0
        self._rate = 1.0
        self._delay_samples = 0.0

    def process(self, samples: Complex1, offset_ppm: float, delay_samples: float, last: bool) -> tuple[Complex1, float]:
        """Return the new samples, and the input position at which the first was read."""
        rate = 1 / (1 + 1e-6 * offset_ppm)
        start = self.next_input - _HISTORY_SAMPLES
        if (rate, delay_samples) != (self._rate, self._delay_samples):
            self._anchor += self._count * self._rate + self._delay_samples - delay_samples
            self._count = 0
            self._rate = rate
            self._delay_samples = delay_samples
        position = self._anchor + self._count * rate
        is_plain = rate == 1 and self._anchor.is_integer()
        self.next_input += len(samples)
        if is_plain and position == start + _HISTORY_SAMPLES:
            kept = [self._history[len(samples) :], samples[-_HISTORY_SAMPLES:]]
            self._history = np.concatenate(kept)
            self._count = self._count + len(samples)
            return samples, position
        signal = np.concatenate([self._history, samples, np.zeros(RINGING_SAMPLES + 1, np.complex64)])
        self._history = signal[len(samples) : len(samples) + _HISTORY_SAMPLES].copy()
        end = self.next_input - (0 if last or is_plain else RINGING_SAMPLES)
        count = max(math.ceil((end - self._anchor) / rate) - self._count, 0)
        read = _interpolate(signal, _table(), self._anchor - start, rate, self._count, count)
        self._count += count
        return read, position


@kernel()
def _interpolate(signal: Complex1, table: Float2, anchor: float, rate: float, first: int, count: int) -> Complex1:
    result = np.zeros(count, np.complex64)
    components = signal.view(np.float32)
    for n in range(count):
        position = anchor + (first + n) * rate
        whole = math.floor(position)
        if RINGING_SAMPLES <= whole < len(signal) - RINGING_SAMPLES:
            taps = table[int((position - whole) * _PHASES + 0.5)]
            near = components[2 * (whole + 1 - RINGING_SAMPLES) :]
            real = np.float32(0)
            imag = np.float32(0)
            for tap in range(2 * RINGING_SAMPLES):
                real += near[2 * tap] * taps[2 * tap]
                imag += near[2 * tap + 1] * taps[2 * tap + 1]
            result[n] = complex(real, imag)
    return result
