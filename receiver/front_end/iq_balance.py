"""Measure a receiver's I/Q imbalance from the signal alone, and remove it.

The radio gives y = x + k conj(x). Data are circular, E[x^2] = 0, whatever the channel and the carrier offset, so

    c = E[y^2] / E|y|^2 = 2 k / (1 + |k|^2),      x = (y - k conj(y)) / (1 - |k|^2)

Known cells are not circular, so they are taken out before c is measured. Assumes one k for the whole band.
"""

import math

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Complex2, Index1, squared
from ofdm_phy.standards.bursts import BurstFormat

_LEAST_IMPROPRIETY = 0.02  # an image at -40 dB; lower removes weaker ones, and looks closely at more clean signals
_MOST_IMPROPRIETY = 0.8  # beyond this there is hardly a Q left to balance
_SIGNIFICANCE = 4.0  # in deviations for one burst, which may be sent again and again
_MEMORY = 0.85  # more steadies k, and follows a retuned radio later
_MEASURED_SAMPLES = 2**15
_STEADY_SYMBOLS = 16  # more take less of the data with a spread pilot, and bear less carrier offset
_RESTS = 63  # bursts offered and passed over, once the known cells have proved to be the cause; fewer cost more


class IqBalance:
    def __init__(self, antennas: int) -> None:
        self._squares: Array = np.zeros(antennas, np.complex128)
        self._powers: Array = np.zeros(antennas)
        self._images: Array | None = None
        self._rests = 0

    @property
    def image(self) -> complex:
        """k of the worst antenna."""
        return 0j if self._images is None else complex(self._images[abs(self._images).argmax()])

    def observe(self, samples: Complex2, window_starts: Index1, form: BurstFormat) -> None:
        """`samples` are as the radio gave them, and the windows are the first of a burst."""
        if self._rests:
            self._rests -= 1
            return
        size = form.waveform.fft_size
        starts = window_starts[: max(_MEASURED_SAMPLES // size, 1)]
        least = max(_LEAST_IMPROPRIETY, _SIGNIFICANCE * math.sqrt(2 / (len(starts) * len(form.modem.carriers))))
        own = samples[:, starts[0] : starts[-1] + size]
        if self._images is None and not any(abs(row @ row) > least * np.vdot(row, row).real for row in own):
            return
        windows = np.lib.stride_tricks.sliding_window_view(samples, size, axis=1)[:, starts]
        spectra = _without_known_cells(scipy.fft.fft(windows.astype(np.complex128)), form)
        spectra[..., 0] = 0  # the radio's DC
        mirrored = np.roll(spectra[..., ::-1], 1, axis=2)
        self._squares = _MEMORY * self._squares + (spectra * mirrored).sum(axis=(1, 2))
        self._powers = _MEMORY * self._powers + squared(spectra).sum(axis=(1, 2))
        ratios = self._squares / (self._powers + 1e-300)
        ratios *= (abs(ratios) > least / (1 if self._images is None else 2)) & (abs(ratios) < _MOST_IMPROPRIETY)
        self._images = (ratios / (1 + np.sqrt(1 - squared(ratios)))).astype(np.complex64) if ratios.any() else None
        self._rests = 0 if ratios.any() else _RESTS

    def balanced(self, samples: Complex2) -> Complex2:
        if self._images is None:
            return samples
        images = self._images[:, None]
        return np.asarray((samples - images * samples.conj()) * (1 / (1 - squared(images))))


def _without_known_cells(spectra: Array, form: BurstFormat) -> Array:
    """Take [antenna, symbol, bin]. A precoder spreads its pilot over every cell, so there it has to be subtracted."""
    known = np.zeros(spectra.shape[1:], np.complex128)
    known[:, form.modem.carriers] = form.layout.known_cells[: len(known)]
    image = np.roll(known[:, ::-1], 1, axis=1).conj()
    if form.layout.precoder is None:
        return np.asarray(spectra * ((known == 0) & (image == 0)))
    for start in range(0, len(known), _STEADY_SYMBOLS):
        rows = slice(start, start + _STEADY_SYMBOLS)
        for cells in (known[rows], image[rows]):
            matches = (spectra[:, rows] * cells.conj()).sum(axis=1, keepdims=True)
            spectra[:, rows] -= cells * matches / (squared(cells).sum(axis=0) + 1e-30)
    return spectra
