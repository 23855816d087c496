"""One pass over a recording: with one receiver, or stretch by stretch."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

from blindlink.decoding.lanes import Lane, joined_stretches, open_lanes
from blindlink.decoding.results import Account, DecodedBurst
from blindlink.decoding.stretches import Cuts
from blindlink.offline import Decoding
from ofdm_link.recordings import Gap
from ofdm_phy.arrays import Complex2
from receiver.reception import Reception
from receiver.survey.recording import RecordingSurvey

Reader: TypeAlias = Callable[[Reception], None]
Tell: TypeAlias = Callable[[float, float | None], None]
"""Takes the samples done, and their total."""


class WholePass:
    def __init__(self, decoding: Decoding, readers: Sequence[Reader]) -> None:
        self._decoding = decoding
        self._receiver = decoding.new_receiver()
        self._survey = RecordingSurvey(self._receiver)
        self._readers = [self._survey.add, *readers]

    def bursts(self, tell: Tell) -> Iterator[DecodedBurst]:
        for reception in self._decoding.receptions(self._receiver, self._timeline(tell)):
            for read in self._readers:
                read(reception)
            yield DecodedBurst.of(reception)

    def account(self) -> Account:
        return Account(self._receiver.waveform, self._receiver.synchroniser.counts.copy(), self._survey.result())

    def _timeline(self, tell: Tell) -> Iterator[Complex2 | Gap]:
        recording = self._decoding.recording
        done = 0
        for item in recording.timeline():
            yield item
            done += 0 if isinstance(item, Gap) else item.shape[1]
            tell(done, recording.sample_count)


class CutPass:
    def __init__(self, cuts: Cuts, lanes: Sequence[Lane]) -> None:
        self._cuts = cuts
        self._lanes = lanes
        self._account: Account | None = None

    def bursts(self, tell: Tell) -> Iterator[DecodedBurst]:
        recording = self._cuts.decoding.recording
        # The file is also read here from end to end, since its checksum and its warnings are of the whole.
        checked = recording.blocks()
        done = 0
        tell(done, recording.sample_count)
        for stretch, end in zip(joined_stretches(self._cuts, self._lanes), self._cuts.edges[1:], strict=True):
            self._account = self._account.followed_by(stretch.account) if self._account else stretch.account
            yield from stretch.bursts
            for block in checked:
                done += block.shape[1]
                if done == end < self._cuts.edges[-1]:
                    break
            tell(done, recording.sample_count)

    def account(self) -> Account:
        assert self._account is not None
        return self._account


@contextlib.contextmanager
def open_pass(decoding: Decoding, readers: Sequence[Reader], cores: int | None) -> Iterator[WholePass | CutPass]:
    """`readers` want each burst's cells, which stay in the process that made them. So with any, nothing is cut."""
    if readers or (cuts := Cuts.of(decoding)) is None:
        yield WholePass(decoding, readers)
        return
    with open_lanes(cuts, cores) as lanes:
        yield CutPass(cuts, lanes)
