"""When the front end looks at the spectrum: often at the start of a stream, and then now and again."""

import functools
from collections.abc import Iterator

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Complex2, frozen, squared

_ROUNDING = 1e-11  # of the power at DC: what single precision leaves of it in other bins
_LEAST_PERIOD_S = 0.1  # between looks; shorter notices interference sooner, and costs every fast stream more


class Looks:
    """Collects the samples for each look. They are fixed by their numbers, however the stream is cut."""

    def __init__(self, first_samples: int, most_samples: int, period_samples: int, sample_rate_hz: float) -> None:
        self._period_samples = max(period_samples, most_samples, int(_LEAST_PERIOD_S * sample_rate_hz))
        self._most_samples = most_samples
        self._left_samples = first_samples
        self._passed_samples = 0
        self._pieces: list[Complex2] = []

    def pass_over(self, count: int) -> bool:
        """Count these samples as passed, if the next look needs none of them."""
        if self._left_samples - count < self._most_samples:
            return False
        self._passed_samples += count
        self._left_samples -= count
        return True

    def split(self, samples: Complex2) -> Iterator[Complex2]:
        """Cut at each look. Every piece must be `collect`ed before the next is taken."""
        while samples.shape[1] > self._left_samples:
            count = self._left_samples
            yield samples[:, :count]
            samples = samples[:, count:]
        yield samples

    def collect(self, piece: Complex2) -> Complex2 | None:
        """Return the latest samples, if a look is due with this piece."""
        self._passed_samples += piece.shape[1]
        self._left_samples -= piece.shape[1]
        if (wanted := self._most_samples - self._left_samples) > 0:
            self._pieces.append(piece[:, -wanted:].copy())
        if self._left_samples:
            return None
        latest = np.concatenate(self._pieces, axis=1)
        self._pieces = []
        self._left_samples = min(self._passed_samples, self._period_samples)
        return latest


@functools.lru_cache(maxsize=16)
def hann(length: int) -> Array:
    """Scaled to a sum of one, so that a tone's peak is its power."""
    return frozen(np.asarray(2 / length * np.sin(np.pi / length * np.arange(length)) ** 2, np.float32))


def periodogram(samples: Complex2) -> Array:
    """Return [antenna, bin], less DC, which the synchronisers take out."""
    spectra: Array = scipy.fft.fft(samples * hann(samples.shape[1]), overwrite_x=True)
    rounding = _ROUNDING * squared(spectra[:, :1])
    spectra[:, [-1, 1]] += spectra[:, :1] / 2  # what the window spreads of the mean
    spectra[:, 0] = 0
    return np.asarray(squared(spectra) + rounding)
