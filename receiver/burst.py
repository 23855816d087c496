"""What a synchroniser hands to the estimators, and they to the detector."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Bits, Complex1, Complex2, Complex3, Float1, Index1
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.standards.bursts import BurstFormat


class Repairs(NamedTuple):
    """What was wrong with a burst's samples, and has been mended."""

    blanked_samples: int = 0
    """Taken for impulses."""
    gain_steps: int = 0
    image: complex = 0j
    """The I/Q imbalance that was removed: the share of the conjugate in each sample, on the worst antenna."""
    follows_a_drop: bool = False
    """Samples went missing, unannounced, since the burst before."""


@dataclass(frozen=True, eq=False)
class Burst:
    """Symbols after the FFT: received = channel x cell + noise. Built-in estimators share it; a user's gets a copy."""

    received: Complex3
    """[symbol, antenna, carrier]. The end of a stream, or a drop, may cut it short."""
    format: BurstFormat
    first_sample: int
    samples: Complex2
    """[antenna, sample] from `first_sample` on, guards included."""
    body_starts: Index1
    """Sample number at which each symbol's FFT part was taken to start."""
    correction: Turns | None = None
    """How `received` was turned to take out carrier and clock offsets."""
    carrier_offset_hz: float | None = None
    clock_offset_ppm: float | None = None
    starts_afresh: bool = False
    """The synchroniser has locked anew, so the channel does not carry on from the last burst."""
    window_shift_samples: int = 0
    """How much later than usual the FFT windows open. `body_starts` include it, and `correction` undoes its slope."""
    symbol_gains: Complex1 | None = None
    """What each symbol was also multiplied by, to take out phase noise and steps of gain."""
    antenna_weights: Float1 | None = None
    """Amplitudes, at most 1, that would leave every antenna with the same noise. None where it is so already."""
    lost_symbols: int = 0
    """So many of the first symbols were never received, and their cells are zero."""
    repairs: Repairs = Repairs()  # noqa: RUF009  # a tuple, so it can be shared

    @property
    def layout(self) -> Layout:
        whole = self.format.layout
        return whole if len(self.received) == len(whole.gain) else whole[: len(self.received)]

    def first_symbols(self, count: int) -> "Burst":
        gains = None if self.symbol_gains is None else self.symbol_gains[:count]
        steps = 0 if gains is None else int(np.count_nonzero(abs(np.diff(np.log(abs(gains)))) > 0.01))
        return replace(
            self,
            received=self.received[:count],
            body_starts=self.body_starts[:count],
            correction=self.correction and Turns(*(each[:count] for each in self.correction)),
            symbol_gains=gains,
            repairs=self.repairs._replace(gain_steps=steps),
        )


class EstimatedBurst(NamedTuple):
    """What an estimator hands to the detector."""

    burst: Burst
    channel: Complex3
    """[symbol, antenna, carrier]"""
    word_bits: Sequence[Bits] = ()
    """The estimator's own decisions, which count if there is one for each word."""
    follows_a_gap: bool = False
    """No packet runs on into this burst from the last."""
