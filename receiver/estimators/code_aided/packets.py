"""A burst that stands alone, such as a Wi-Fi packet. It has no past, so its own pilots say how to track it."""

import dataclasses
import math

import numpy as np

from ofdm_phy.arrays import Array, phasor, squared
from receiver.burst import Burst
from receiver.estimators.base import Estimate
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.estimators.code_aided.references import pilot_series
from receiver.estimators.code_aided.tracker import Tracker
from receiver.estimators.training import equalise_by_training
from receiver.filters.denoiser import Denoiser
from receiver.filters.time_model import TimeModel

_MOVING_DEVIATIONS = 5.0  # fewer track a slower channel as moving, and more often a steady one
_STEADY = TimeModel(2e-6, 0.1)


def estimate_packet(burst: Burst, params: CodeAidedParams, denoiser: Denoiser) -> Estimate:
    form = burst.format
    if form.waveform.training_symbols:  # most packets need no more than their training, and that is quick to try
        rows, equalised, reliability = equalise_by_training(burst, denoiser)
        if form.passes(words := form.decode_words(equalised, reliability), len(rows)):
            return Estimate(rows, decisions=words)
    is_moving = _is_moving(burst) if params.doppler_hz is None else params.doppler_hz > 0
    if is_moving is False:
        return _track(burst, params, _STEADY)[0]
    gains = _as_received(burst)
    moving, passes = _track(dataclasses.replace(burst, received=burst.received * gains), params, None)
    if not passes and form.waveform.training_symbols:
        steady, passes = _track(burst, params, _STEADY)
        if passes:
            return steady
    return Estimate(np.asarray(moving.channel / gains), decisions=moving.decisions)


def _track(burst: Burst, params: CodeAidedParams, assumed: TimeModel | None) -> tuple[Estimate, bool]:
    tracker = Tracker(burst.format.waveform, burst.received.shape[1], params, assumed)
    tracker.process(burst)
    estimate = tracker.flush()
    assert estimate is not None
    return estimate, tracker.right_bursts > 0


def _is_moving(burst: Burst) -> bool | None:
    """Whether the pilots stray further over the burst than from one to the next; or None if there are too few."""
    if (series := pilot_series(burst)) is None:
        return None
    values = series[1].astype(np.complex128)
    noise = squared(np.diff(values, axis=0)).mean() / 2
    return bool(values.var(axis=0, ddof=1).mean() > noise * (1 + _MOVING_DEVIATIONS / math.sqrt(2 * values.size)))


def _as_received(burst: Burst) -> Array:
    """Return what undoes the synchroniser's work on each symbol, but for a steady carrier offset.

    It follows the phase against the training's channel, and so makes a channel that has moved on look erratic.
    """
    gains = np.ones(len(burst.received), np.complex64)
    if burst.correction and (series := pilot_series(burst)):
        times, values, _ = series
        offset = (burst.carrier_offset_hz or 0.0) / burst.format.waveform.sample_rate_hz
        gains = phasor(-2 * np.pi * (burst.correction.cycles + offset * (burst.body_starts - burst.body_starts[0])))
        gains = gains if burst.symbol_gains is None else gains / burst.symbol_gains
        values = values * gains[times, None, None]
        lag = min(len(times) // 4, 8)
        radians = np.angle(np.vdot(values[:-lag], values[lag:])) / (times[-1] - times[-1 - lag])
        gains = gains * phasor(-radians * np.arange(len(gains)))
    return gains[:, None, None]
