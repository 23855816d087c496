"""Cut a long recording into stretches that receivers can take side by side, and join them where those agree.

A fresh receiver starts a *lead* before its stretch. It takes over only if, at the end of the lead, it decodes all that
the receiver before it did. Otherwise that one carries on. The cuts rest on the recording alone, so the result is the
same on any number of cores.
"""

import itertools
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from blindlink.decoding.results import Account, DecodedBurst
from blindlink.offline import Decoding
from ofdm_link.recordings import Gap
from ofdm_link.recordings.recording import BLOCK_SAMPLES
from ofdm_phy.arrays import Complex2
from ofdm_phy.formats import burst_format
from receiver.reception import Reception
from receiver.survey.recording import RecordingSurvey

# A longer lead lets a slow estimator settle, and is decoded twice.
_LEAD_SAMPLES = 2**20
_LEAD_BURSTS = 12
_COMPARED_SHARE = 0.25  # of the lead
_FEWEST_LEADS = 16  # in a recording that is cut; fewer would cost one core over 6%
_MOST_LEADS = 40  # in a stretch; more waste less, and hold more packets in memory
_READINGS = 8  # for each stretch


class Stretch(NamedTuple):
    bursts: list[DecodedBurst]
    account: Account


@dataclass(frozen=True)
class Cuts:
    decoding: Decoding
    edges: tuple[int, ...]
    """Of the stretches, in the recording's samples. All but the last are whole blocks."""
    lead_samples: int

    @classmethod
    def of(cls, decoding: Decoding) -> "Cuts | None":
        """Return None for a recording that is short, has gaps, or can only be read from its start."""
        recording = decoding.recording
        if not (recording.read_from and recording.sample_count) or recording.metadata.gaps():
            return None
        lead = max(_LEAD_SAMPLES, _LEAD_BURSTS * burst_format(decoding.waveform).sample_count)
        lead_blocks = math.ceil(lead * decoding.sample_rate_hz / decoding.waveform.sample_rate_hz / BLOCK_SAMPLES)
        blocks = recording.sample_count // BLOCK_SAMPLES
        if blocks < _FEWEST_LEADS * lead_blocks:
            return None
        count = 2 * math.ceil(blocks / (2 * _MOST_LEADS * lead_blocks))  # even, for two cores
        inner = [lead_blocks + (blocks - lead_blocks) * index // count for index in range(1, count)]
        edges = 0, *(BLOCK_SAMPLES * block for block in inner), recording.sample_count
        return cls(decoding, edges, lead_blocks * BLOCK_SAMPLES)

    def __len__(self) -> int:
        return len(self.edges) - 1

    def received_at(self, sample: float) -> float:
        """Return the receiver's number for a sample of the recording."""
        return sample * self.decoding.waveform.sample_rate_hz / self.decoding.sample_rate_hz

    def compared(self, index: int) -> tuple[float, float]:
        """Return the receiver's numbers for the end of the lead of a stretch."""
        edge = self.edges[index]
        return self.received_at(edge - _COMPARED_SHARE * self.lead_samples), self.received_at(edge)

    @property
    def tolerance_samples(self) -> float:
        """Two receivers may time one burst so far apart."""
        return self.decoding.waveform.symbol_samples / 2

    def agree(self, index: int, before: list[DecodedBurst], lead: list[DecodedBurst]) -> bool:
        """Whether the receiver that gave the `lead` of a stretch may take over from the one that gave `before`."""
        first, end = self.compared(index)
        tolerance = self.tolerance_samples
        compared = [burst for burst in before if first + tolerance <= burst.first_sample < end - tolerance]
        if compared and self.decoding.waveform.is_continuous and not any(map(_good, compared)):
            return False  # it holds its timing through a fade, where a fresh one would have to search
        for burst in compared:
            twins = [each for each in lead if abs(each.first_sample - burst.first_sample) <= tolerance]
            if _good(burst).difference(*map(_good, twins)):
                return False
        return True

    def not_yet_given(self, index: int, before: list[DecodedBurst], later: list[DecodedBurst]) -> list[DecodedBurst]:
        """A burst right at the edge may have fallen to both receivers, or to neither."""
        given = before[-1].first_sample + self.tolerance_samples if before else -math.inf
        least = max(given, self.compared(index)[1] - self.tolerance_samples)
        return [burst for burst in later if burst.first_sample > least]


def _good(burst: DecodedBurst) -> set[bytes]:
    return {packet.payload for packet in burst.contents if packet.crc_ok}


class Run:
    """One receiver, from the lead of a stretch on, for as many stretches as it is asked."""

    def __init__(self, cuts: Cuts, index: int) -> None:
        self._cuts = cuts
        self._index = index
        self._receiver = cuts.decoding.new_receiver()
        self._read_samples = max(cuts.edges[index] - cuts.lead_samples, 0)
        self._batches = cuts.decoding.batches(self._receiver, self._timeline())
        self._counts_at = {0: Counter[str]()}
        """The synchroniser's, as the recording's samples pass each edge."""
        self._early: list[Reception] = []

    def lead(self) -> list[DecodedBurst]:
        first, end = self._cuts.compared(self._index)
        return [DecodedBurst.of(each) for each in self._until(end) if each.burst.first_sample >= first]

    def next_stretch(self) -> Stretch:
        cuts = self._cuts
        first, end = cuts.edges[self._index : self._index + 2]
        self._index += 1
        survey = RecordingSurvey(self._receiver, round(cuts.received_at(end - first) / _READINGS))
        bursts = []
        for reception in self._until(cuts.received_at(end) if self._index < len(cuts) else math.inf):
            survey.add(reception)
            bursts.append(DecodedBurst.of(reception))
        counts = self._counts_at.get(end, self._receiver.synchroniser.counts) - self._counts_at.pop(first)
        return Stretch(bursts, Account(self._receiver.waveform, counts, survey.result()))

    def _timeline(self) -> Iterator[Complex2 | Gap]:
        if self._read_samples:
            yield Gap(0, self._read_samples)
        edges = self._cuts.edges[1:-1]
        for block in self._cuts.decoding.recording.rest_from(self._read_samples).blocks():
            yield block
            self._read_samples += block.shape[1]
            if self._read_samples in edges:
                self._counts_at[self._read_samples] = self._receiver.synchroniser.counts.copy()

    def _until(self, end_sample: float) -> Iterator[Reception]:
        """Yield the bursts that start before this sample, and keep the later ones that come with them."""
        early, self._early = self._early, []
        for batch in itertools.chain([early], self._batches):
            for reception in batch:
                if reception.burst.first_sample < end_sample:
                    yield reception
                else:
                    self._early.append(reception)
            is_past = self._cuts.received_at(self._read_samples) >= end_sample
            if is_past and self._receiver.settled_sample >= end_sample:
                return
