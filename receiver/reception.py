"""What comes out of the receiver."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float3
from ofdm_phy.packets import Packet
from receiver.burst import Burst
from receiver.detection.equaliser import decide
from receiver.detection.fit import Fit
from receiver.detection.noise import equalise_weighted, noise_weights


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
    word_bits: Sequence[Bits] = ()
    """The information bits of each code word, as decided."""
    unchecked: Sequence[Packet] = ()
    """What has no check on the air, and so is not among the packets: for `dab`, the ETI frames."""

    @property
    def contents(self) -> Sequence[Packet]:
        return [*self.packets, *self.unchecked] if self.unchecked else self.packets

    @functools.cached_property
    def noise_weights(self) -> Float3 | None:
        """[symbol, antenna, carrier]: amplitudes, at most 1, that level the noise. None where it is even."""
        if not len(self.word_bits):
            return None
        burst = self.burst
        if burst.format.run_on_bursts:  # its own bits do not give its cells
            return noise_weights(burst.received, self.channel, decide(burst.received, self.channel, burst.layout.grid))
        return noise_weights(burst.received, self.channel, burst.format.reencode(self.word_bits)[: len(self.channel)])

    @functools.cached_property
    def equalised(self) -> Complex2:
        """[symbol, carrier]"""
        burst = self.burst
        weights = None if burst.antenna_weights is None else burst.antenna_weights[:, None]
        return equalise_weighted(burst.received, self.channel, burst.layout.grid, weights)[0]

    @property
    def snr_db(self) -> float | None:
        """As estimated from this burst alone."""
        if self.fit is None or not (self.fit.signal_power > 0 and self.fit.noise_power > 0):
            return None
        return 10 * math.log10(self.fit.signal_power / self.fit.noise_power)

    @property
    def locked(self) -> bool:
        """With a code only a CRC will do: symbols out of place in the burst still fit the constellation."""
        fits = self.fit is not None and self.fit.is_convincing and self.burst.format.waveform.code == "none"
        return fits or any(packet.crc_ok for packet in self.packets)
