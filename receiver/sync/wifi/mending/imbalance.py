"""The receiver's I/Q imbalance and DC, from an 802.11a packet's residual.

The radio gives samples = wanted + image x conj(wanted) + DC. The conjugate samples go through the packet's own windows
and corrections, so their cells hold the image just where the carrier offset has put it.
"""

import numpy as np

from ofdm_phy.arrays import Array, Complex2, Complex3, squared
from receiver.sync.wifi.mending.fit import PacketFit
from receiver.sync.wifi.symptoms import IMAGE_VARIANCE_SAMPLES

_ROUNDS = 5  # wrong decisions hide part of the image, so it comes out in steps
_VARIANCES = 9  # an image must stand so far above its own error; lower takes noise for one
_LEAST_STEP = 0.003  # what is left then is 50 dB down
_MAX_IMAGE = 0.5  # no radio is worse; a signal with one real axis is
_MAX_MISFIT_SHARE = 0.93  # of that before; an image that explains less was something else


def without_image(samples: Complex2, image: Complex2) -> Complex2:
    """`image` is [antenna, 1]. The wanted signal keeps its gain."""
    scale = 1 / (1 - squared(image))
    return np.asarray(scale * samples - scale * image * samples.conj(), np.complex64)


def without_dc(fit: PacketFit) -> Complex2:
    dc, _ = _regress(fit, fit.demodulate(np.ones_like(fit.samples)), least_energy=fit.noise_power / fit.bin_noise_power)
    return np.asarray(fit.samples - dc, np.complex64)


def find_image(fit: PacketFit) -> tuple[PacketFit, Complex2] | None:
    """Return the packet without its image, and that as [antenna, 1]; or None if it shows none."""
    image = _image_by_impropriety(fit)
    mended = fit
    if image.any():
        mended = fit.refit(without_image(fit.samples, image), from_header=True)
    for _ in range(_ROUNDS):
        step, variance = _regress(mended, mended.demodulate(mended.samples.conj()))
        if not (squared(image + step) > _VARIANCES * variance).any() or np.abs(image + step).max() > _MAX_IMAGE:
            return None
        image = image + step
        mended = mended.refit(without_image(fit.samples, image))
        if np.abs(step).max() < _LEAST_STEP:
            break
    is_better = mended.misfit() < _MAX_MISFIT_SHARE * mended.refit(fit.samples).misfit()
    return (mended, image.astype(np.complex64)) if is_better else None


def _image_by_impropriety(fit: PacketFit) -> Array:
    """Return a first estimate that needs no decisions. Known cells are improper themselves, and are left out."""
    is_data = ~fit.layout.is_known[:, None]
    mirrored = fit.demodulate(fit.samples.conj()) * is_data
    received = fit.received * is_data
    energies = (squared(received) + squared(mirrored)).sum(axis=(0, 2)) + 1e-30
    image = (received * mirrored.conj()).sum(axis=(0, 2)) / energies
    is_clear = squared(image) > _VARIANCES / 2 * IMAGE_VARIANCE_SAMPLES / is_data.sum()
    return np.asarray((image * is_clear * (np.abs(image) < _MAX_IMAGE))[:, None])


def _regress(fit: PacketFit, cells: Complex3, least_energy: float = 1e-30) -> tuple[Array, Array]:
    """Return how much of these cells each antenna's residual holds, and the variance of that, as [antenna, 1]."""
    weighted = cells.conj() * fit.symbol_weights[:, None, None]
    energies = (weighted * cells).real.sum(axis=(0, 2))[:, None] + least_energy
    return (weighted * fit.residual).sum(axis=(0, 2))[:, None] / energies, fit.noise_power / energies
