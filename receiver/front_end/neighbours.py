"""Filter out a strong signal beside the waveform's band.

It would swamp the guard's correlation, and leak into every carrier through the FFT's sidelobes. The filter's own
response uses up some of the guard, so it is in the path only while there is such a neighbour.
"""

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Complex2, rotation
from ofdm_phy.waveform import Waveform
from receiver.front_end.looks import Looks, periodogram

_LOOK_SAMPLES = 1024
_PERIOD_SAMPLES = 2**20  # between looks; shorter notices a new neighbour sooner, and costs every clean stream more
_TRANSITION_CYCLES = 0.035  # fits between television channels; narrower needs a longer filter
_HALF_TAPS = 56
_KAISER_BETA = 5.7  # 60 dB over that transition
_STRONGER = 4.0  # than the band's own level; lower would take a mistuned signal's edge for a neighbour
_HELD_LOOKS = 16  # longer bridges the pauses of a neighbour that sends packets
_LEVEL_BINS = 16
_MAX_OFFSET_CARRIERS = (64, 256)  # up to 2k, and from 8k; more bear a worse oscillator, and give more wrong candidates


def max_offset_carriers(waveform: Waveform) -> int:
    """How far off a signal may be tuned."""
    narrow, wide = _MAX_OFFSET_CARRIERS
    return min(max(narrow, waveform.fft_size // 32), wide, waveform.fft_size // 8)


class NeighbourFilter:
    """Adds no delay to the sample numbers, so while it filters it holds half of its length back."""

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        carriers = waveform.active_carriers()
        centre = (carriers[0] + carriers[-1]) / 2 / waveform.fft_size
        edge = (np.ptp(carriers) + 1) / 2 / waveform.fft_size
        reach = max_offset_carriers(waveform) / waveform.fft_size
        if reach > edge:  # a mistuned signal may have left its band, and would then be its own neighbour
            edge += reach
        distances = abs((scipy.fft.fftfreq(_LOOK_SAMPLES) - centre + 0.5) % 1 - 0.5)
        self._inside = np.flatnonzero(distances <= edge)
        outside = np.flatnonzero(distances > edge + _TRANSITION_CYCLES)
        self._outside = outside[: len(outside) // _LEVEL_BINS * _LEVEL_BINS].reshape(-1, _LEVEL_BINS)
        self._centre = float(centre)
        self._width = float(2 * edge + _TRANSITION_CYCLES)
        self._looks = Looks(_LOOK_SAMPLES, _LOOK_SAMPLES, _PERIOD_SAMPLES, waveform.sample_rate_hz)
        self._looks_left = 0
        self._held: Complex2 = np.empty((antennas, 0), np.complex64)
        """The input from half a filter before the next output on."""

    @property
    def is_filtering(self) -> bool:
        return self._looks_left > 0

    def process(self, samples: Complex2) -> Complex2:
        if not (self._outside.size and self._inside.size):
            return samples
        if not self.is_filtering and self._looks.pass_over(samples.shape[1]):
            return samples
        pieces = []
        is_changed = self.is_filtering
        for piece in self._looks.split(samples):
            pieces.append(self._filtered(piece) if self.is_filtering else piece)
            if (latest := self._looks.collect(piece)) is None:
                continue
            if self._has_neighbour(latest):
                self._held = self._held if self.is_filtering else latest[:, -_HALF_TAPS:]
                self._looks_left = _HELD_LOOKS
                is_changed = True
            elif self._looks_left == 1:
                pieces.append(self.flush())
            elif self.is_filtering:
                self._looks_left -= 1
        return np.concatenate(pieces, axis=1) if is_changed else samples

    def flush(self) -> Complex2:
        """Stop filtering, and return what was held back."""
        rest = self._filtered(np.zeros_like(self._held[:, :_HALF_TAPS])) if self.is_filtering else self._held
        self._held = self._held[:, :0]
        self._looks_left = 0
        return rest

    def _has_neighbour(self, latest: Complex2) -> bool:
        """A tone fills few bins, and is left to its canceller."""
        levels = periodogram(latest).sum(axis=0)
        outside = np.sort(levels[self._outside])[:, _LEVEL_BINS // 2].max()
        return bool(outside > _STRONGER * levels[self._inside].mean())

    def _filtered(self, piece: Complex2) -> Complex2:
        joined = np.concatenate([self._held, piece], axis=1)
        self._held = joined[:, -2 * _HALF_TAPS :].copy()
        times = np.arange(-_HALF_TAPS, _HALF_TAPS + 1)
        taps = rotation(-self._centre * _HALF_TAPS, self._centre, len(times))
        taps *= self._width * np.sinc(self._width * times) * np.kaiser(len(times), _KAISER_BETA)
        size = scipy.fft.next_fast_len(max(joined.shape[1], len(times)))
        output: Complex2 = scipy.fft.ifft(scipy.fft.fft(joined, size) * scipy.fft.fft(taps, size), overwrite_x=True)
        return output[:, 2 * _HALF_TAPS : joined.shape[1]]
