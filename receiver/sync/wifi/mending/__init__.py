"""Mend an 802.11a packet whose error stands out: impulses, steps of gain, I/Q imbalance, and DC.

Each fault is fitted to what the decisions leave over, and undone in the samples, which are then tracked again. Few
packets come this way, so it is plain numpy.
"""

import math
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Array, Complex1, Complex2
from receiver.burst import Repairs
from receiver.sync.wifi.header import Header
from receiver.sync.wifi.mending.fit import PacketFit
from receiver.sync.wifi.mending.gain import find_drift, find_step
from receiver.sync.wifi.mending.imbalance import find_image, without_dc
from receiver.sync.wifi.mending.impulses import find_spikes, without_impulses
from receiver.sync.wifi.tracking import Tracked

_MAX_GAIN_STEPS = 3  # in a packet; each takes a search
_LEAST_EXPONENT = -100  # keeps the scale itself within single precision
_DC_ROUNDS = 2  # the channel estimate holds part of the DC, and gives it up in steps
_IMPULSE_ROUNDS = 2  # the second has a channel and a phase that the impulses no longer disturb


class Mended(NamedTuple):
    tracked: Tracked
    symbol_gains: Complex1 | None
    image: Complex2 | None
    """[antenna, 1]: what was removed."""
    repairs: Repairs


def mend_packet(tracked: Tracked, header: Header) -> Mended:
    """A packet in which no fault is found comes back as it was."""
    # Fourth powers of the samples must stay within single precision. A power of two scales them without rounding.
    scale = np.float32(2.0 ** -max(math.frexp(np.abs(header.channel).max())[1], _LEAST_EXPONENT))
    with np.errstate(all="ignore"):  # wild samples overflow all the same, and the result is then thrown away
        fit = PacketFit(_scaled(tracked, scale), header._replace(channel=header.channel * scale))
        mended = _mend(fit) if np.isfinite(fit.errors.sum()) else None
        if mended is None or not np.isfinite(mended.tracked.cells.sum()):
            return Mended(tracked, None, None, Repairs())
        return mended._replace(tracked=_scaled(mended.tracked, 1 / scale))


def _scaled(tracked: Tracked, scale: np.float32) -> Tracked:
    return tracked._replace(samples=tracked.samples * scale, cells=tracked.cells * scale)


def _mend(fit: PacketFit) -> Mended:
    if not fit.header.has_short_training:
        fit = _remove_dc(fit)
    is_spike = find_spikes(fit.samples)
    is_hit = is_spike.any(axis=0)
    if is_hit.any():
        fit = fit.refit(fit.samples * ~is_spike, from_header=True)

    image = None
    if found := find_image(fit):
        fit, image = found

    sample_gains = np.ones(fit.samples.shape[1], np.complex64)
    steps = 0
    while steps < _MAX_GAIN_STEPS and (stepped := find_step(fit)):
        fit, gains = stepped
        sample_gains *= gains
        steps += 1

    # Weak impulses are hard to tell from phase noise, so without a spike the FCS decides.
    if is_hit.any() or not fit.passes():
        restored = _remove_impulses(fit, is_spike)
        if restored is not fit and (is_hit.any() or restored.passes()):
            is_hit |= (restored.samples != fit.samples).any(axis=0)
            fit = restored

    tracked = fit.tracked
    symbol_gains = sample_gains[fit.windows(np.arange(len(fit.received)))].mean(axis=1)
    if (drift := find_drift(fit)) is not None:
        tracked = tracked._replace(cells=tracked.cells * drift[:, None, None])
        symbol_gains *= drift
    has_gains = steps or drift is not None
    return Mended(tracked, symbol_gains if has_gains else None, image, Repairs(int(is_hit.sum()), steps))


def _remove_impulses(fit: PacketFit, is_blanked: Array) -> PacketFit:
    for _ in range(_IMPULSE_ROUNDS):
        refined = fit.refit(fit.samples)
        if (samples := without_impulses(refined, is_blanked)) is None:
            break
        fit = refined.refit(samples)
    return fit


def _remove_dc(fit: PacketFit) -> PacketFit:
    """Without short training the header's DC is rough. The packet's mean is nearer, and the residual has the rest."""
    data = fit.samples[:, fit.body_starts[0] : fit.header.format.packet_samples]
    fit = fit.refit(fit.samples - data.mean(axis=1, keepdims=True), from_header=True)
    for _ in range(_DC_ROUNDS):
        fit = fit.refit(without_dc(fit))
    return fit
