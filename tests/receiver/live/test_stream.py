"""A worker's accounts, and what a sender cannot make it do."""

import dataclasses
import itertools
import tracemalloc
from collections import Counter

import numpy as np
import pytest

from blindlink import Waveform
from ofdm_link.settings.config import ConfiguredStream
from ofdm_link.transport.frames import Frame
from ofdm_link.truth import SentBurst, seal_bursts
from receiver.live.ledger import Ledger
from receiver.live.sequence import Position
from tests.support.signals import link_frames
from tests.support.worker import as_work, worker_for

EMPTY = Frame("own", 1, 0, 0, 0.0, Waveform.parse("hiperlan2"), np.zeros((1, 0), np.complex64))


def receive(frames, position=None, **settings):
    """Return the counts, with the rejections among them, and the last report."""
    stream = ConfiguredStream(id="own", source="external", **settings)
    worker = worker_for(stream, position=position)
    for frame in frames:
        worker.handle(as_work(frame))
    worker.flush()
    reports = worker.take_progress()
    return sum((report.counts + report.rejected for report in reports), Counter()), reports[-1]


def numbered(epoch, sequence, sender=None, frames_before=0):
    return dataclasses.replace(EMPTY, epoch=epoch, sequence=sequence, sender=sender, frames_before=frames_before)


@pytest.mark.parametrize(
    ("numbers", "position", "lost", "late"),
    [
        ([(1, 5), (1, 6), (1, 9)], None, 2, 0),
        ([(1, 0), (1, 2), (1, 1), (1, 2)], None, 1, 2),
        ([(1, 0), (2, 3), (1, 1)], None, 3, 1),
        ([(1, 0, 7), (3, 1, 7, 10)], None, 10, 0),  # the end of an epoch, a whole one, and the start of the next
        ([(1, 4, 7, 10), (2, 0, 8)], None, 0, 0),
        ([(1, 0), (1, 2**40), (1, 1), (1, 2)], None, 2**40 - 1, 0),
        ([(1, 30)], Position(1, 20), 10, 0),
        ([(1, 0), (1, 1)], Position(1, 20), 0, 0),  # a sender that restarted too, and kept its epoch
    ],
)
def test_frames_are_counted_by_their_numbers(numbers, position, lost, late):
    counts, _ = receive((numbered(*each) for each in numbers), position)
    assert (counts["frames"], counts["frames_lost"], counts["out_of_order"]) == (len(numbers) - late, lost, late)


@pytest.mark.parametrize("sync", ["frames", "blind"])
@pytest.mark.parametrize("name", ["hiperlan2", "anchored-2k"])
def test_after_a_gap_or_a_reordering_no_burst_is_decoded_wrongly(name, sync):
    link = link_frames(name, 20, profile="hiperlan2-a", snr_db=35, antennas=2)
    frames = [
        Frame("own", 1, n, first, 0.0, Waveform.parse(name), samples) for n, (samples, first, _) in enumerate(link)
    ]
    counts, report = receive([*frames[:6], frames[8], frames[7], *frames[9:]], sync=sync)
    (tally,) = report.tallies.values()
    assert (counts["frames_lost"], counts["out_of_order"], counts["faults"]) == (2, 1, 0)
    assert tally.locked_bursts == tally.bursts >= 15


def test_truth_that_is_numbered_far_ahead_does_not_pile_up():
    truth = (seal_bursts([SentBurst(2**40, bytes(2**23))]),)
    peaks = []

    def frames():
        for sequence in range(30):
            yield dataclasses.replace(EMPTY, sequence=sequence, truth=truth)
            peaks.append(tracemalloc.get_traced_memory()[0])

    tracemalloc.start()
    try:
        receive(frames())
    finally:
        tracemalloc.stop()
    assert peaks[-1] < peaks[14] + 2**20


def test_a_sender_that_keeps_changing_its_waveform_is_rationed(monkeypatch):
    """On this clock each frame seems to take a second or two."""
    monkeypatch.setattr("receiver.live.stream.time.monotonic", itertools.count().__next__)
    waveforms = (EMPTY.waveform.replace(burst_symbols=100 + n) for n in range(100))
    counts, _ = receive(dataclasses.replace(EMPTY, sequence=n, waveform=each) for n, each in enumerate(waveforms))
    assert counts["frames"] + counts["waveform"] == 100
    assert 2 < counts["frames"] < counts["waveform"] / 2


@pytest.mark.parametrize("content", [b"", b"{", b'{"version": 2, "streams": {}}'])
def test_damaged_totals_start_from_zero_with_a_warning(tmp_path, caplog, content):
    (tmp_path / "state.totals").write_bytes(content)
    assert Ledger(str(tmp_path / "state")).load() == {}
    assert "state.totals cannot be read" in caplog.text
