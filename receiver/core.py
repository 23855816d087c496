"""The receiver's signal path, for one stream.

    samples -> front end -> synchroniser -> bursts -+-> estimator -> detector -> packets
                                                    +-> shadow    -> detector -> packets

Samples, estimates and bits go one way. All that goes back is one flag for each burst: whether it locked.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, TypeVar

from ofdm_link.settings.stream import Sync
from ofdm_phy.arguments import sample_block, sample_number, whole_number
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst, EstimatedBurst
from receiver.detection.detector import Detector
from receiver.estimation import Estimation
from receiver.estimators.base import MAX_RECEIVE_ANTENNAS
from receiver.estimators.registry import Choice, Recipe, as_choices, resolve
from receiver.front_end.stream import FrontEnd
from receiver.reception import Reception
from receiver.sync.registry import synchroniser_for

_T = TypeVar("_T")


class _Branch(NamedTuple):
    """The path after the synchroniser, once for each estimator."""

    estimation: Estimation
    detector: Detector
    is_shadow: bool

    @property
    def waiting(self) -> list[Burst]:
        return [*self.detector.waiting, *self.estimation.waiting]

    def process(self, burst: Burst) -> list[Reception]:
        return [each for estimated in self.estimation.process(burst) for each in self.detector.process(estimated)]

    def restart(self, waveform: Waveform) -> list[Reception]:
        return self._finish(self.estimation.flush(waveform))

    def drain(self) -> list[Reception]:
        return self._finish(self.estimation.drain())

    def _finish(self, last: Iterable[EstimatedBurst]) -> list[Reception]:
        return [each for estimated in last for each in self.detector.process(estimated)] + self.detector.flush()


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
        self.front_end = FrontEnd(self.waveform, self.antennas)
        self.synchroniser = synchroniser_for(self.waveform, sync)(self.waveform, self.antennas)
        self._branches: list[_Branch] = []
        self._next_sample = 0
        self._is_running = False
        self.switch(estimator, shadows)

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
            self.front_end = FrontEnd(self.waveform, self.antennas)
            self.synchroniser.start_at(self._next_sample)
            self._is_running = True
        self._next_sample += block.shape[1]
        return receptions + self._receive(self.synchroniser.process(self.front_end.process(block)))

    def flush(self) -> list[Reception]:
        """End the stream, and return the bursts that were still held."""
        if not self._is_running:
            return []
        self._is_running = False
        receptions = self._receive(self.synchroniser.process(self.front_end.flush()))
        receptions += self._receive(self.synchroniser.flush())
        return receptions + self._restart_estimators()

    def _receive(self, bursts: Iterator[Burst]) -> list[Reception]:
        receptions = []
        for burst in bursts:
            if burst.starts_afresh:
                self.waveform = burst.format.waveform
                receptions += self._restart_estimators()
            for branch in self._branches:
                for reception in self._through(branch, partial(branch.process, burst)):
                    if not reception.burst.format.is_provisional or reception.locked:
                        receptions.append(reception)
                    if branch is self._branches[0]:
                        self.synchroniser.report_lock(reception.locked)
        return receptions

    def _restart_estimators(self) -> list[Reception]:
        restarted = [self._through(branch, partial(branch.restart, self.waveform)) for branch in self._branches]
        return [each for receptions in restarted for each in receptions]

    def _through(self, branch: _Branch, work: Callable[[], list[Reception]]) -> list[Reception]:
        receptions = self._run(branch.estimation.recipe, branch.is_shadow, work)
        if receptions is None:
            self._branches = [each for each in self._branches if each is not branch]
        return receptions or []

    def _run(self, recipe: Recipe, is_shadow: bool, work: Callable[[], _T]) -> _T | None:
        """All of an estimator's work comes through here. The live link returns None to drop a faulty shadow."""
        return work()

    def switch(self, estimator: Choice | None, shadows: Choice | Sequence[Choice] = ()) -> list[Reception]:
        """Change estimators, losing no burst. The new one is offered the present estimate; a shadow is not."""
        recipes = [resolve(choice, self.waveform) for choice in (estimator, *as_choices(shadows))]
        for recipe in recipes:
            recipe.require(self.waveform, self.antennas)
        return self._set_branches([(recipe, index > 0) for index, recipe in enumerate(recipes)])

    def _set_branches(self, roles: Sequence[tuple[Recipe, bool]]) -> list[Reception]:
        """Each role is a recipe, and whether it is a shadow."""
        old = {(branch.estimation.recipe, branch.is_shadow): branch for branch in self._branches}
        kept = [old.pop(role, None) for role in roles]
        receptions = []
        handed_on = []
        for branch in old.values():
            if not any(burst.format.run_on_bursts for burst in branch.waiting):
                receptions += self._through(branch, branch.drain)
            elif not branch.is_shadow:  # their words are not yet whole, so the new estimator takes them over
                handed_on = branch.waiting
        branches = [
            branch or self._run(*role, partial(self._new_branch, *role))
            for branch, role in zip(kept, roles, strict=True)
        ]
        self._branches = [branch for branch in branches if branch]
        for burst in handed_on:
            receptions += self._through(self._branches[0], partial(self._branches[0].process, burst))
        return receptions

    def _new_branch(self, recipe: Recipe, is_shadow: bool) -> _Branch:
        channel = self._branches[0].estimation.channel if self._branches and not is_shadow else None
        estimation = Estimation(recipe, self.waveform, self.antennas, channel)
        return _Branch(estimation, Detector(recipe.name, is_shadow), is_shadow)

    @property
    def recipes(self) -> list[Recipe]:
        """The estimator, then its shadows."""
        return [branch.estimation.recipe for branch in self._branches]

    @property
    def settled_sample(self) -> int:
        """No burst that starts before this sample is still to come."""
        waiting = (burst.first_sample for branch in self._branches for burst in branch.waiting[:1])
        return min([self.synchroniser.settled_sample, *waiting])
