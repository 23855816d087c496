"""What a synchroniser hands to the estimators, and they to the detector."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ofdm_phy.arrays import Bits, Complex2, Complex3, Index1
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.modulation.modem import Turns
from ofdm_phy.standards.bursts import BurstFormat


@dataclass(frozen=True, eq=False)
class Burst:
    """Symbols after the FFT: received = channel x cell + noise. Built-in estimators share it; a user's gets a copy."""

    received: Complex3
    """[symbol, antenna, carrier]. The end of a stream may cut it short."""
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

    @property
    def layout(self) -> Layout:
        whole = self.format.layout
        return whole if len(self.received) == len(whole.gain) else whole[: len(self.received)]


class EstimatedBurst(NamedTuple):
    """What an estimator hands to the detector."""

    burst: Burst
    channel: Complex3
    """[symbol, antenna, carrier]"""
    word_bits: Sequence[Bits] = ()
    """The estimator's own decisions, which count if there is one for each word."""
    follows_a_gap: bool = False
    """No packet runs on into this burst from the last."""
