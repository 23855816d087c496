"""The delay to the first output: how much input a receiver takes before a good packet comes out."""

import math
from typing import Any

from ofdm_phy.arrays import Array
from ofdm_phy.formats import burst_format
from receiver.core import Receiver
from receiver.reception import Reception


class TimedReceiver(Receiver):
    """Takes its input a symbol at a time until every estimator has delivered, so the caller's blocks do not matter.

    What only `flush` brings out is not timed: a live stream has no end to force it.
    """

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.first_output_symbols: dict[str, int] = {}
        """By estimator, rounded up to whole symbols."""
        self._awaited: set[str] = set()
        self._from_sample = 0
        self._end_sample = 0

    def time_from(self, sample: int) -> None:
        """Count from this sample, and pass over the bursts that end before it."""
        self._awaited = {recipe.name for recipe in self.recipes}
        self._from_sample = sample

    def process(self, samples: Array, first_sample: int | None = None) -> list[Reception]:
        """Take [antenna, sample]."""
        position = self._end_sample if first_sample is None else first_sample
        self._end_sample = position + samples.shape[1]
        receptions = []
        while self._awaited and (count := self._next_stop(position) - position) <= samples.shape[1]:
            receptions += self._timed(super().process(samples[:, :count], position), position + count)
            samples = samples[:, count:]
            position += count
        if samples.size:
            receptions += self._timed(super().process(samples, position), self._end_sample)
        return receptions

    def _next_stop(self, position: int) -> int:
        if self.synchroniser.state == "given":  # bursts are then cut at their ends only, so fewer stops will do
            return position + 1 + (-position - 1) % burst_format(self.waveform).sample_count
        return max(position + 1 + (self._from_sample - position - 1) % self.waveform.symbol_samples, self._from_sample)

    def _timed(self, receptions: list[Reception], end_sample: int) -> list[Reception]:
        for reception in receptions:
            is_recent = reception.burst.first_sample + reception.burst.format.sample_count > self._from_sample
            if reception.estimator in self._awaited and is_recent and any(each.crc_ok for each in reception.packets):
                self._awaited.remove(reception.estimator)
                taken_symbols = (end_sample - self._from_sample) / self.waveform.symbol_samples
                self.first_output_symbols[reception.estimator] = math.ceil(taken_symbols)
        return receptions
