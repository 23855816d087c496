"""The transmitter's signal path."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ofdm_link.truth import SentBurst
from ofdm_phy.arguments import whole_number
from ofdm_phy.arrays import Complex2
from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform
from transmitter.payloads import Payload, reader_of

_MAX_SAMPLES = 2**32  # in one call: 32 GiB


@dataclass(frozen=True, eq=False)
class Transmission:
    samples: Complex2
    """[1, sample], of unit power outside the gaps."""
    first_sample: int
    bursts: list[SentBurst]
    """The truth, for a scorer."""


class Transmitter:
    """Turns `payload`, bytes or anything with `read(count)`, into whole bursts. By default the bytes are random."""

    def __init__(self, waveform: Waveform | str, payload: Payload | bytes | None = None) -> None:
        self.waveform = Waveform.parse(waveform)
        self._format = burst_format(self.waveform)
        self._packer = self._format.packer(reader_of(payload))
        self.next_sample = 0
        self.ran_dry = False
        """Whether all the payload so far has been sent."""

    def transmit(self, burst_count: int | None = None) -> Transmission:
        """Return the next bursts: by default about 32768 samples. With no payload left, packets are idle."""
        if burst_count is not None:
            burst_count = whole_number("burst_count", burst_count, 0, _MAX_SAMPLES // self._format.sample_count)
        first_sample = self.next_sample
        pieces = []
        bursts = []
        for _ in range(burst_count or self._format.bursts_per_frame):
            packed = next(self._packer)
            self.ran_dry = packed.ran_dry
            pieces.append(burst_format(self.waveform, len(packed.data)).modulate(packed.sent))
            bursts.append(SentBurst(self.next_sample, packed.data))
            self.next_sample += len(pieces[-1])
            if self.ran_dry and burst_count is None:
                break
        samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
        return Transmission(samples[None], first_sample, bursts)

    def transmit_all(self) -> Iterator[Transmission]:
        """Send until the payload ends."""
        while not self.ran_dry:
            yield self.transmit()
