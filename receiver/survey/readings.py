"""What one burst shows of the delays and the noise. It takes FFTs, so it is read from few bursts."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Array, Float3
from receiver.reception import Reception
from receiver.survey.delays import DelayProfile, channel_rows

_NOISY_DB = 6.0  # over the median; lower counts milder interference, and chance
_LEAST_WEIGHT = 1e-3  # a cell or an antenna that is shut out reads as 60 dB


class Readings(NamedTuple):
    """Each is None where it could not be measured, or for the last two, where there was nothing to find."""

    delay_spread_ns: float | None = None
    delay_span_ns: float | None = None
    noisy_carriers_share: float | None = None
    noisy_symbols_share: float | None = None
    iq_image_db: float | None = None
    antenna_noise_db: list[float] | None = None

    @classmethod
    def of(cls, reception: Reception) -> "Readings":
        """Without lock the channel estimate may be anything, so it gives no delays."""
        burst = reception.burst
        profile = None
        if reception.locked:
            profile = DelayProfile.of(channel_rows(reception), burst.format.waveform, burst.window_shift_samples)
        weights = reception.noise_weights
        return cls(
            delay_spread_ns=profile.spread_ns if profile else None,
            delay_span_ns=profile.span_ns if profile else None,
            noisy_carriers_share=0.0 if weights is None else float(np.mean(carrier_noise_db(weights) > _NOISY_DB)),
            noisy_symbols_share=0.0 if weights is None else float(np.mean(_symbol_noise_db(weights) > _NOISY_DB)),
            iq_image_db=20 * math.log10(abs(burst.repairs.image)) if burst.repairs.image else None,
            antenna_noise_db=None if burst.antenna_weights is None else _noise_db(burst.antenna_weights).tolist(),
        )

    @classmethod
    def average(cls, readings: Sequence["Readings"]) -> "Readings":
        """Delays take the median, since one poor estimate shows paths everywhere. The rest take the mean."""
        fields = {}
        for name in cls._fields:
            if values := [value for each in readings if (value := getattr(each, name)) is not None]:
                average = np.median(values) if name.startswith("delay") else np.mean(values, axis=0)
                fields[name] = average.tolist()
        return cls(**fields)


def carrier_noise_db(weights: Float3) -> Array:
    """Return each carrier's noise over that of the median carrier."""
    return _over_median(_noise_db(weights.mean(axis=(0, 1))))


def _symbol_noise_db(weights: Float3) -> Array:
    return _over_median(_noise_db(weights.mean(axis=(1, 2))))


def _noise_db(weights: Array) -> Array:
    return np.asarray(20 * np.log10(1 / np.maximum(weights, _LEAST_WEIGHT)))


def _over_median(levels_db: Array) -> Array:
    return np.asarray(levels_db - np.median(levels_db))
