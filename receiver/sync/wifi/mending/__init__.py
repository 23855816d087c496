"""Mend an 802.11a packet whose error stands out: impulses, steps of gain, I/Q imbalance, and DC.

Each fault is fitted to what the decisions leave over, and undone in the samples, which are then tracked again. Few
packets come this way, so it is plain numpy.
"""

from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Complex1, Complex2
from ofdm_phy.modulation.modem64 import Modem64
from receiver.burst import Repairs
from receiver.filters.projection import Basis
from receiver.sync.wifi.header import Header
from receiver.sync.wifi.mending.fit import PacketFit
from receiver.sync.wifi.mending.gain import find_drift, find_step
from receiver.sync.wifi.mending.imbalance import find_image, without_dc
from receiver.sync.wifi.mending.impulses import blank_spikes, without_impulses
from receiver.sync.wifi.tracking import Tracked

_MAX_GAIN_STEPS = 3  # in a packet; each takes a search
_MAX_MISFIT_SHARE = 0.8  # of that before a step is undone; higher accepts smaller steps, and more false ones
_DC_ROUNDS = 2  # the channel estimate holds part of the DC, and gives it up in steps
_IMPULSE_ROUNDS = 2  # the second has a channel and a phase that the impulses no longer disturb


class Mended(NamedTuple):
    tracked: Tracked
    symbol_gains: Complex1 | None
    image: Complex2 | None
    """[antenna, 1]: what was removed."""
    repairs: Repairs


def mend_packet(tracked: Tracked, header: Header, modem: Modem64, basis: Basis) -> Mended:
    """A packet in which no fault is found comes back as it was."""
    with np.errstate(all="ignore"):  # samples at the ends of the range overflow, and then fail every test for a fault
        fit = PacketFit(tracked, header, modem, basis)
        if not np.isfinite(fit.errors.sum()):
            return Mended(tracked, None, None, Repairs())
        return _mend(fit)


def _mend(fit: PacketFit) -> Mended:
    if not fit.header.has_short_training:
        fit = _remove_dc(fit)
    samples = blank_spikes(fit.samples)
    is_blanked = (samples != fit.samples).any(axis=0)
    if is_blanked.any():
        fit = fit.refit(samples, from_header=True)

    image = None
    if found := find_image(fit):
        fit, image = found

    sample_gains = np.ones(fit.samples.shape[1], np.complex64)
    steps = 0
    while steps < _MAX_GAIN_STEPS and (gains := find_step(fit)) is not None:
        levelled = fit.refit(fit.samples * gains, from_header=True)
        if not levelled.misfit < _MAX_MISFIT_SHARE * fit.misfit:  # an impulse can pass for a step
            break
        fit = levelled
        sample_gains *= gains
        steps += 1

    for _ in range(_IMPULSE_ROUNDS):
        refined = fit.refit(fit.samples)
        if (restored := without_impulses(refined)) is None:
            break
        is_blanked |= (restored != fit.samples).any(axis=0)
        fit = refined.refit(restored)

    tracked = fit.tracked
    symbol_gains = sample_gains[fit.windows(np.arange(len(fit.received)))].mean(axis=1)
    if (drift := find_drift(fit)) is not None:
        tracked = tracked._replace(cells=tracked.cells * drift[:, None, None])
        symbol_gains *= drift
    has_gains = steps or drift is not None
    return Mended(tracked, symbol_gains if has_gains else None, image, Repairs(int(is_blanked.sum()), steps))


def _remove_dc(fit: PacketFit) -> PacketFit:
    """Without short training the header's DC is rough. The packet's mean is nearer, and the residual has the rest."""
    data = fit.samples[:, fit.tracked.body_starts[0] : fit.header.format.packet_samples]
    fit = fit.refit(fit.samples - data.mean(axis=1, keepdims=True), from_header=True)
    for _ in range(_DC_ROUNDS):
        fit = fit.refit(without_dc(fit))
    return fit
