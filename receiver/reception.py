"""What comes out of the receiver."""

import functools
from dataclasses import dataclass

from ofdm_phy.arrays import Complex2, Complex3, Float3
from ofdm_phy.packets import Packet
from receiver.burst import Burst
from receiver.detection.equaliser import equalise
from receiver.detection.fit import Fit


@dataclass(frozen=True, eq=False)
class Reception:
    """One burst, as one estimator received it."""

    estimator: str
    is_shadow: bool
    burst: Burst
    channel: Complex3
    """[symbol, antenna, carrier]; zero where the estimator had no estimate."""
    data: bytes
    packets: list[Packet]
    fit: Fit | None
    """Absent for silence."""
    noise_weights: Float3 | None = None
    """[symbol, antenna, carrier]: amplitudes, at most 1, that level the noise. None where it is white and steady."""

    @functools.cached_property
    def equalised(self) -> Complex2:
        """[symbol, carrier]"""
        return equalise(self.burst.received, self.channel, self.burst.layout.grid)[0]

    @property
    def locked(self) -> bool:
        """With a code only a CRC will do: symbols out of place in the burst still fit the constellation."""
        fits = self.fit is not None and self.fit.is_convincing and self.burst.format.waveform.code == "none"
        return fits or any(packet.crc_ok for packet in self.packets)
