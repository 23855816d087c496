"""Quick tests of whether an 802.11a packet is worth mending. Every packet takes them, so they only look."""

import numpy as np

from ofdm_phy.arrays import Complex2, Float1, Float2, Index1
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.modulation.constellations import LEAST_DISTANCES
from ofdm_phy.standards.wifi.format import Band

_OUTLIER_RATIO = 2.1  # of a symbol's error to the others'; lower finds weaker impulses, and more that are noise
_LONE_SYMBOL_ALLOWANCE = 3  # over the harmless error; less also mends the peaks that a transmitter clips
_GAIN_CHANGE_VARIANCES = 25  # lower finds smaller steps, and more that are noise
_IMPROPER_VARIANCES = 9  # likewise, for an image
IMAGE_VARIANCE_SAMPLES = 0.8
"""Over the number of samples, the variance of an image that is read from the samples' mean square."""


HARMLESS_ERROR = LEAST_DISTANCES**2 / 100
"""For each alphabet, an error power that costs no packet. More skips more mending, and risks faded carriers."""


@kernel()
def _has_outlier(errors: Float1, harmless: float, header_symbols: int) -> bool:
    worst = total = 0.0
    trained = np.inf
    for symbol in range(len(errors)):
        worst = max(worst, errors[symbol])
        total += errors[symbol]
    for symbol in range(header_symbols):  # wrong decisions hide noise, and known cells do not
        trained = min(trained, errors[symbol])
    return worst > max(harmless, _OUTLIER_RATIO * max((total - worst) / (len(errors) - 1), trained))


@kernel()
def _has_gain_change(equalised: Complex2, reliability: Float2, pilot_columns: Index1, harmless: float) -> bool:
    """Whether the pilots before some symbol are stronger or weaker than those after it."""
    count = len(equalised)
    gains = np.zeros(count)
    strength = 1e-30
    total = 0.0
    variance = 0.0
    for column in pilot_columns:
        strength += reliability[0, column]
    for symbol in range(count):
        for column in pilot_columns:
            gains[symbol] += reliability[0, column] / strength * equalised[symbol, column].real
        total += gains[symbol]
    for symbol in range(1, count):  # a step of gain leaves the imaginary parts as they were
        for column in pilot_columns:
            change = equalised[symbol, column].imag - equalised[symbol - 1, column].imag
            variance += reliability[0, column] * change**2 / (2 * len(pilot_columns) * (count - 1) * strength)
    before = 0.0
    for split in range(1, count):
        before += gains[split - 1]
        step = (total - before) / (count - split) - before / split
        if step**2 > harmless and step**2 * split * (count - split) > _GAIN_CHANGE_VARIANCES * variance * count:
            return True
    return False


@kernel()
def _has_image(samples: Complex2, harmless: float, first: int) -> bool:
    """An image makes the samples improper: their mean square is twice the image, times their power."""
    count = samples.shape[1] - first
    for antenna in range(len(samples)):
        own = samples[antenna, first:]
        real = imag = cross = np.float32(0)
        for n in range(count):
            real += own[n].real * own[n].real
            imag += own[n].imag * own[n].imag
            cross += own[n].real * own[n].imag
        image = complex((real - imag) / 2, cross) / (real + imag + 1e-30)
        if power_of(image) > max(harmless, _IMPROPER_VARIANCES * IMAGE_VARIANCE_SAMPLES / count):
            return True
    return False


@kernel()
def looks_damaged(
    samples: Complex2, equalised: Complex2, reliability: Float2, errors: Float1, kind: int, band: Band
) -> bool:
    """`errors` are the symbols' after decisions, and `kind` is the data's alphabet."""
    harmless = HARMLESS_ERROR[kind]
    worst = 0.0
    for error in errors:
        worst = max(worst, error)
    if not worst > harmless:
        return False
    return (
        _has_outlier(errors, _LONE_SYMBOL_ALLOWANCE * harmless, band.header_symbols)
        or _has_gain_change(equalised, reliability, band.pilot_columns, harmless)
        or _has_image(samples, harmless, band.header_samples)
    )
