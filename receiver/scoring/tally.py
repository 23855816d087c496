"""Sums from which every reported figure follows. A figure with nothing behind it is None, never zero."""

import math
import operator
from dataclasses import dataclass, fields

from receiver.reception import Reception


def decibels(ratio: float | None) -> float | None:
    """Clamped to 200 dB either way, since JSON has no infinity."""
    return None if ratio is None else 10 * math.log10(min(max(ratio, 1e-20), 1e20))


def _ratio(numerator: float, denominator: float) -> float | None:
    return numerator / denominator if denominator else None


@dataclass(slots=True)
class Tally:
    bursts: int = 0
    locked_bursts: int = 0
    packets_good: int = 0
    packets_bad: int = 0
    payload_bytes: int = 0
    fitted_bursts: int = 0
    convincing_bursts: int = 0
    evm_squares: float = 0.0
    signal_power: float = 0.0
    noise_power: float = 0.0
    # The rest needs the truth.
    bits: int = 0
    bit_errors: int = 0
    channel_energy: float = 0.0
    error_energy: float = 0.0
    sent_bursts: int = 0
    missed_bursts: int = 0
    """Sent and never found."""

    @classmethod
    def of(cls, reception: Reception) -> "Tally":
        good = sum([packet.crc_ok for packet in reception.packets])
        delivered = sum([len(each.payload) for each in reception.contents if each.crc_ok and each.role != "signalling"])
        tally = cls(1, int(reception.locked), good, len(reception.packets) - good, delivered)
        if fit := reception.fit:
            tally.fitted_bursts = 1
            tally.convincing_bursts = int(fit.is_convincing)
            tally.evm_squares = fit.evm**2
            tally.signal_power = fit.signal_power
            tally.noise_power = fit.noise_power
        return tally

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*map(operator.add, _values(self), _values(other)))

    @property
    def ber(self) -> float | None:
        return _ratio(self.bit_errors, self.bits)

    @property
    def nmse(self) -> float | None:
        return _ratio(self.error_energy, self.channel_energy)

    @property
    def missed_share(self) -> float | None:
        """The share of sent bursts that NMSE leaves out, since a burst that was never found has no estimate."""
        return _ratio(self.missed_bursts, self.sent_bursts)

    @property
    def evm(self) -> float | None:
        return math.sqrt(self.evm_squares / self.fitted_bursts) if self.fitted_bursts else None

    @property
    def snr_db(self) -> float | None:
        return decibels(_ratio(self.signal_power, self.noise_power))


_values = operator.attrgetter(*(field.name for field in fields(Tally)))
