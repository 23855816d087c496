"""The scorer: the one part of the receiver that sees the truth. It runs beside a `Receiver`, and feeds nothing back."""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofdm_link.truth import SentBurst, TrueChannel, Truth
from ofdm_phy.arrays import Complex2, Complex3, Index1, energy
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.bursts import BurstFormat
from receiver.burst import Burst, EstimatedBurst
from receiver.core import Receiver
from receiver.detection.detector import Detector
from receiver.estimators.registry import KNOWN_CHANNEL, Choice
from receiver.front_end.stream import FrontEnd
from receiver.reception import Reception
from receiver.sample_buffer import SampleBuffer
from receiver.scoring.tally import Tally
from receiver.scoring.true_response import arrivals, true_response
from receiver.sync.demodulator import Demodulator

_MAX_KEPT = 4096
_MAX_KEPT_BYTES = 2**26
_MAX_WAIT_SAMPLES = 2**21


@dataclass(frozen=True, eq=False)
class Score:
    estimator: str
    first_sample: int
    """As the transmitter numbers it."""
    tally: Tally
    reception: Reception | None = None
    """Absent for a burst that was sent and never found."""
    true_channel: Complex3 | None = None


@dataclass(eq=False)
class _Sent:
    burst: SentBurst
    is_compared: bool
    """With the true channel. Its bits are compared in any case."""
    was_found: bool = False


def count_bit_errors(sent: bytes, received: bytes) -> int:
    """Bits that are missing count as guesses: half of them are wrong."""
    count = min(len(sent), len(received))
    differing = np.frombuffer(sent, np.uint8, count) ^ np.frombuffer(received, np.uint8, count)
    return int(np.bitwise_count(differing).sum()) + 4 * (len(sent) - count)


def _missed(sent: SentBurst) -> Tally:
    bits = 8 * len(sent.data)
    return Tally(bursts=1, sent_bursts=1, missed_bursts=1, bits=bits, bit_errors=bits // 2)


def _keep_newest(items: deque[Any], sizes_bytes: list[int]) -> None:
    excess = sum(sizes_bytes) - _MAX_KEPT_BYTES
    for size in sizes_bytes:
        if excess <= 0:
            return
        items.popleft()
        excess -= size


def _cut_already(found: list[Score], form: BurstFormat, body_starts: Index1) -> tuple[Burst | None, Complex3 | None]:
    """With timing given, the receiver has cut the very burst that the bound needs. Return it, and its true channel."""
    for score in found:
        if score.reception and (burst := score.reception.burst).format is form:
            is_given = burst.carrier_offset_hz is None and len(burst.received) == len(body_starts)
            if is_given and np.array_equal(burst.body_starts - burst.window_shift_samples, body_starts):
                return burst, score.true_channel
    return None, None


class Scorer:
    """Drives a receiver and scores what comes out. With `bound`, it also detects each burst with the true channel.

    `affords` is asked, with each frame's number of samples, whether its bursts get an NMSE and a bound.
    """

    def __init__(self, receiver: Receiver, *, bound: bool = True, affords: Callable[[int], bool] | None = None) -> None:
        self.receiver = receiver
        self._affords = None if burst_format(receiver.waveform).run_on_bursts else affords
        self._bound_has_gap = False
        self._wants_bound = bound
        self._sent: deque[_Sent] = deque(maxlen=_MAX_KEPT)
        self._awaiting_bound: deque[tuple[SentBurst, bool]] = deque(maxlen=_MAX_KEPT)
        """Each with whether the burst before it was passed over."""
        self._channel: deque[TrueChannel] = deque(maxlen=_MAX_KEPT)
        self._next_sample = 0
        self._sent_waveform = receiver.waveform
        self._bound = Detector(KNOWN_CHANNEL, is_shadow=True)
        self._in_bound: deque[SentBurst] = deque()
        self._start_bound(0)

    def _start_bound(self, first_sample: int) -> None:
        """The bound has a front end of its own, so that the receiver gains nothing on it by mending the samples."""
        antennas = self.receiver.antennas
        self._buffer = SampleBuffer(antennas, first_sample)
        self._front_end = FrontEnd(self._sent_waveform, antennas)
        self._demodulator = Demodulator(self._sent_waveform, antennas)
        self._next_bound_sample: int | None = first_sample

    def process(self, samples: Complex2, first_sample: int, truth: Truth) -> list[Score]:
        scores = self.flush() if first_sample != self._next_sample else []
        self._next_sample = first_sample + samples.shape[1]
        is_compared = self._affords is None or self._affords(samples.shape[1])
        self._sent.extend(_Sent(burst, is_compared) for burst in truth.bursts)
        if truth.channel:
            self._channel.extend(truth.channel.pieces())
        if self._wants_bound and truth.channel:
            if self._next_bound_sample != first_sample:
                self._start_bound(first_sample)
            self._next_bound_sample = self._next_sample
            self._buffer.append(self._front_end.process(samples))
            for burst in truth.bursts:
                if is_compared:
                    self._awaiting_bound.append((burst, self._bound_has_gap))
                self._bound_has_gap = not is_compared
        self._forget_excess()
        found = self._score(self.receiver.process(samples, first_sample))
        scores += found + self._score_bound(found, at_end=False)
        return scores + self._settle(self.receiver.settled_sample)

    def switch(self, estimator: Choice | None, shadows: Sequence[Choice] = ()) -> list[Score]:
        return self._score(self.receiver.switch(estimator, shadows))

    def flush(self) -> list[Score]:
        self._buffer.append(self._front_end.flush())
        self._next_bound_sample = None
        scores = self._score(self.receiver.flush()) + self._score_bound([], at_end=True) + self._settle(None)
        self._channel.clear()
        self._bound = Detector(KNOWN_CHANNEL, is_shadow=True)
        return scores

    def _forget_excess(self) -> None:
        """Truth that is numbered far ahead of its samples would otherwise pile up."""
        _keep_newest(self._sent, [len(sent.burst.data) for sent in self._sent])
        _keep_newest(self._awaiting_bound, [len(burst.data) for burst, _ in self._awaiting_bound])
        _keep_newest(self._channel, [piece.size_bytes for piece in self._channel])

    def _score(self, receptions: list[Reception]) -> list[Score]:
        scores = []
        for reception in receptions:
            # A burst that a drop has parted is scored by its first part.
            sent = None if reception.burst.lost_symbols else self._sent_as(reception.burst)
            if sent is None:
                scores.append(self._compare(reception, None, None))
                continue
            sent.was_found = True
            channel = (
                true_response(self._channel, reception.burst, sent.burst.first_sample) if sent.is_compared else None
            )
            scores.append(self._compare(reception, sent.burst, channel))
        return scores

    def _sent_as(self, burst: Burst) -> _Sent | None:
        """Where samples were dropped within a burst, its timing may be right at either end."""
        tolerance = self.receiver.waveform.symbol_samples / 2
        for sample in (burst.first_sample, int(burst.body_starts[-1])):
            start = self._source_of(sample) - (sample - burst.first_sample)
            if sent := next((each for each in self._sent if abs(each.burst.first_sample - start) <= tolerance), None):
                return sent
        return None

    @staticmethod
    def _compare(reception: Reception, sent: SentBurst | None, true_channel: Complex3 | None) -> Score:
        tally = Tally.of(reception)
        if sent:
            tally.sent_bursts = 1
            tally.bits = 8 * len(sent.data)
            tally.bit_errors = count_bit_errors(sent.data, reception.data)
        if true_channel is not None and reception.estimator != KNOWN_CHANNEL:
            tally.channel_energy = energy(true_channel)
            tally.error_energy = energy(reception.channel - true_channel)
        return Score(reception.estimator, (sent or reception.burst).first_sample, tally, reception, true_channel)

    def _source_of(self, sample: int) -> float:
        """Return the transmitter's number for a received sample."""
        piece = next((each for each in self._channel if sample < each.end_sample), None)
        return float(
            piece.source_of(sample) if piece else self._channel[-1].source_of(sample) if self._channel else sample
        )

    def _piece_with(self, source_sample: int) -> TrueChannel:
        return next(
            (each for each in self._channel if source_sample < each.source_of(each.end_sample)), self._channel[-1]
        )

    def _score_bound(self, found: list[Score], at_end: bool) -> list[Score]:
        receptions = []
        needed_from = self._next_sample
        while self._awaiting_bound and self._channel:
            sent, follows_a_gap = self._awaiting_bound[0]
            form = burst_format(self._sent_waveform, len(sent.data))
            piece = self._piece_with(sent.first_sample)
            first, end = (round(piece.arrival_of(sent.first_sample + offset)) for offset in (0, form.sample_count))
            if not (at_end or end <= self._buffer.end_sample or first > self._buffer.end_sample + _MAX_WAIT_SAMPLES):
                needed_from = first
                break
            self._awaiting_bound.popleft()
            starts = arrivals(self._channel, piece, sent.first_sample + form.body_starts)
            burst, channel = (None, None) if piece.carrier_rate else _cut_already(found, form, starts)
            if burst is None:
                burst = self._demodulator.cut(self._buffer, form, first, starts - first, piece.carrier_rate)
                channel = true_response(self._channel, burst, sent.first_sample) if burst else None
            if burst and channel is not None:
                self._in_bound.append(sent)
                receptions += self._bound.process(EstimatedBurst(burst, channel, follows_a_gap=follows_a_gap))
        self._buffer.drop_before(needed_from)
        receptions += self._bound.flush() if at_end else []
        return [self._compare(each, self._in_bound.popleft(), each.channel) for each in receptions]

    def _settle(self, sample: int | None) -> list[Score]:
        """Forget the truth before `sample`, or all of it, and charge every estimator for the bursts never found."""
        scores = []
        margin = self.receiver.waveform.symbol_samples
        while self._sent and (sample is None or self._sent[0].burst.first_sample < self._source_of(sample) - margin):
            sent = self._sent.popleft()
            if not sent.was_found:
                scores += [
                    Score(recipe.name, sent.burst.first_sample, _missed(sent.burst)) for recipe in self.receiver.recipes
                ]
        if sample is not None:
            needed_from = min(sample - margin, self._buffer.first_sample) if self._awaiting_bound else sample - margin
            while len(self._channel) > 1 and self._channel[0].end_sample <= needed_from:
                self._channel.popleft()
        return scores
