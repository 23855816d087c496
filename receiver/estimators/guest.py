"""Users' estimators work on copies, so that what one writes reaches no other estimator, the detector or the scorer."""

import copy
import dataclasses
import functools
from typing import Any

import numpy as np

from ofdm_phy.arrays import Complex2
from ofdm_phy.models import InputError
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.standards.bursts import BurstFormat
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator

_KEPT_FORMATS = 4  # 802.11a has one for each rate and length


def _private_format(shared: BurstFormat) -> BurstFormat:
    form = copy.copy(shared)
    form.layout = shared.layout.writable_copy()
    form.body_starts = shared.body_starts.copy()
    form.modem = copy.copy(shared.modem)
    form.modem.carriers = shared.modem.carriers.copy()
    return form


class Guest(Estimator[Any]):
    """Stands between a user's estimator and the receiver."""

    def __init__(self, estimator: Estimator[Any], name: str) -> None:
        self._estimator = estimator
        self._name = name
        # Kept from burst to burst, since estimators cache their tables by the layout's identity.
        self._format_for = functools.lru_cache(_KEPT_FORMATS)(_private_format)

    def start_from(self, channel: Complex2) -> None:
        self._estimator.start_from(channel.copy())

    def process(self, burst: Burst) -> Estimate | None:
        form = self._format_for(burst.format)
        form.layout.restore_from(burst.format.layout)
        own = dataclasses.replace(
            burst,
            received=burst.received.copy(),
            format=form,
            samples=burst.samples.copy(),
            body_starts=burst.body_starts.copy(),
            correction=burst.correction and Turns(*map(np.copy, burst.correction)),
            symbol_gains=copy.copy(burst.symbol_gains),
        )
        return self._detached(self._estimator.process(own))

    def flush(self) -> Estimate | None:
        return self._detached(self._estimator.flush())

    def _detached(self, estimate: Any) -> Estimate | None:
        """The estimator may use its arrays again, while bursts still wait on them."""
        if estimate is None:
            return None
        if not all(hasattr(estimate, field.name) for field in dataclasses.fields(Estimate)):
            raise InputError(f"{self._name} gave a {type(estimate).__name__}, not a blindlink.Estimate or None")
        decisions = [np.array(bits, np.uint8) for bits in estimate.decisions]
        return Estimate(np.array(estimate.channel, np.complex64, order="C"), estimate.delay_symbols, decisions)
