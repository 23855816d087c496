"""What a synchroniser hands to the estimators."""

from dataclasses import dataclass

from ofdm_phy.arrays import Complex2, Complex3, Index1
from ofdm_phy.bursts import BurstFormat
from ofdm_phy.modulation.layout import Layout
from ofdm_phy.modulation.modem import Turns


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
