"""The receiver's signal path, for one stream."""

from collections.abc import Iterator, Sequence

from ofdm_link.settings.stream import Sync
from ofdm_phy.arguments import sample_block, sample_number, whole_number
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import MAX_RECEIVE_ANTENNAS
from receiver.estimators.registry import Choice, Recipe, as_choices, resolve
from receiver.lane import Lane
from receiver.reception import Reception
from receiver.sync import new_synchroniser


class Receiver:
    """Samples in, bursts out. How the samples are cut up does not change the result.

    `shadows` are further estimators that receive the same bursts, for comparison. With `sync="frames"` a burst starts
    at sample 0; with "blind" the timing and the offsets are found in the signal.
    """

    def __init__(
        self,
        waveform: Waveform | str,
        estimator: Choice | None = None,
        *,
        antennas: int = 1,
        shadows: Choice | Sequence[Choice] = (),
        sync: Sync = "frames",
    ) -> None:
        self.waveform = Waveform.parse(waveform)
        self.antennas = whole_number("antennas", antennas, 1, MAX_RECEIVE_ANTENNAS)
        self.synchroniser = new_synchroniser(self.waveform, self.antennas, sync)
        self._lanes: list[Lane] = []
        self._next_sample = 0
        self._is_running = False
        self.switch(estimator, shadows)

    @property
    def recipes(self) -> list[Recipe]:
        """The estimator, then its shadows."""
        return [lane.recipe for lane in self._lanes]

    @property
    def settled_sample(self) -> int:
        """No burst that starts before this sample is still to come."""
        waiting = [sample for lane in self._lanes if (sample := lane.first_waiting_sample) is not None]
        return min([self.synchroniser.settled_sample, *waiting])

    def switch(self, estimator: Choice | None, shadows: Choice | Sequence[Choice] = ()) -> list[Reception]:
        """Change estimators, losing no burst. The new one is offered the present estimate; a shadow is not."""
        recipes = [resolve(choice, self.waveform) for choice in (estimator, *as_choices(shadows))]
        for recipe in recipes:
            recipe.require(self.waveform, self.antennas)
        old = self._lanes
        kept = {(lane.recipe, index > 0): lane for index, lane in enumerate(old)}
        lanes = [kept.pop((recipe, index > 0), None) for index, recipe in enumerate(recipes)]
        receptions = [reception for lane in kept.values() for reception in lane.drain()]
        channel = old[0].channel if old else None
        self._lanes = [
            lane or Lane(recipe, self.waveform, self.antennas, index > 0, None if index else channel)
            for index, (lane, recipe) in enumerate(zip(lanes, recipes, strict=True))
        ]
        return receptions

    def process(self, samples: Array, first_sample: int | None = None) -> list[Reception]:
        """Take [antenna, sample], or one antenna's samples. A jump in `first_sample` restarts reception."""
        block = sample_block(samples)
        if len(block) != self.antennas:
            raise InputError(
                f"samples of shape {block.shape} given to a receiver with {self.antennas} antenna(s): "
                "the axes are [antenna, sample]"
            )
        receptions = []
        if first_sample is not None and (first_sample := sample_number(first_sample)) != self._next_sample:
            receptions = self.flush()
            self._next_sample = first_sample
        if not self._is_running:
            self.synchroniser.start_at(self._next_sample)
            self._is_running = True
        self._next_sample += block.shape[1]
        return receptions + self._receive(self.synchroniser.process(block))

    def flush(self) -> list[Reception]:
        """End the stream, and return the bursts that were still held."""
        if not self._is_running:
            return []
        self._is_running = False
        receptions = self._receive(self.synchroniser.flush())
        return receptions + [reception for lane in self._lanes for reception in lane.flush()]

    def _receive(self, bursts: Iterator[Burst]) -> list[Reception]:
        receptions = []
        for burst in bursts:
            if burst.starts_afresh:
                self.waveform = burst.format.waveform
                receptions += [reception for lane in self._lanes for reception in lane.flush(self.waveform)]
            for lane in self._lanes:
                for reception in lane.process(burst):
                    receptions.append(reception)
                    if not reception.is_shadow:
                        self.synchroniser.hear(reception.locked)
        return receptions
