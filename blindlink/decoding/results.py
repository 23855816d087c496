"""What `decode` keeps of a burst, and of a run. It is small enough to pass between processes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ofdm_phy.packets import Packet
from ofdm_phy.waveform import Waveform
from receiver.reception import Reception
from receiver.scoring.tally import Tally
from receiver.survey.recording import Surveyed


class DecodedBurst(NamedTuple):
    first_sample: int
    tally: Tally
    packets: Sequence[Packet]
    contents: Sequence[Packet]
    snr_db: float | None
    carrier_offset_hz: float | None

    @classmethod
    def of(cls, reception: Reception) -> "DecodedBurst":
        burst = reception.burst
        tally = Tally.of(reception)
        return cls(
            burst.first_sample, tally, reception.packets, reception.contents, reception.snr_db, burst.carrier_offset_hz
        )


@dataclass(frozen=True)
class Account:
    """What the receiver saw besides the bursts."""

    waveform: Waveform
    """With the fields that the signal told."""
    counts: Counter[str]
    """The synchroniser's."""
    surveyed: Surveyed

    def followed_by(self, later: "Account") -> "Account":
        waveform = later.waveform if later.surveyed.burst_readings else self.waveform
        return Account(waveform, self.counts + later.counts, self.surveyed + later.surveyed)
