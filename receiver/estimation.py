"""One estimator at work on one stream: bursts wait here until it has answered for them."""

import dataclasses
from collections import deque
from collections.abc import Sequence

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.vectors import flat
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst, EstimatedBurst
from receiver.detection.turbo import most_held_bursts
from receiver.estimators.base import Estimate
from receiver.estimators.registry import Recipe

MAX_HELD_CELLS = 2**19  # more lets a slow estimator answer for its first bursts, and costs memory and delay
_MIN_HELD_BURSTS = 2


def _levelled(burst: Burst) -> Burst:
    """Every method assumes the same noise on each antenna, so it is given antennas that are scaled to that."""
    if burst.antenna_weights is None:
        return burst
    weights = burst.antenna_weights[:, None]
    return dataclasses.replace(
        burst, received=burst.received * weights, samples=burst.samples * weights, antenna_weights=None
    )


@kernel()
def _is_finite(channel: Complex3) -> bool:
    """Whether its energy is."""
    parts = flat(channel).view(np.float32)
    energy = np.float32(0)
    for n in range(len(parts)):
        energy += parts[n] * parts[n]
    return bool(energy < np.inf)


class Estimation:
    def __init__(self, recipe: Recipe, waveform: Waveform, antennas: int, channel: Complex2 | None = None) -> None:
        self.recipe = recipe
        self._waveform = waveform
        self._is_continuous = waveform.is_continuous
        self._antennas = antennas
        self._waiting: deque[Burst] = deque()
        self._set_shape()
        self._waiting_symbols = 0
        self._restart(channel)

    @property
    def waiting(self) -> Sequence[Burst]:
        return self._waiting

    def process(self, burst: Burst) -> list[EstimatedBurst]:
        self._waiting.append(burst)
        self._waiting_symbols += len(burst.received)
        if self._is_continuous or burst.received.shape[2] == self._row_shape[1] or self._follow(burst.format.waveform):
            self._take(self._estimator.process(_levelled(burst)))
        if not self._is_continuous:
            return self._release_packet() if self.recipe.kind._forgets_each_packet else self.flush()
        released = self._release()
        least_held = most_held_bursts(burst.format) if burst.format.run_on_bursts else _MIN_HELD_BURSTS
        while len(self._waiting) > least_held and self._waiting_symbols * self._row_shape[1] > MAX_HELD_CELLS:
            released += self._give_up_on_oldest()
        return released

    def _follow(self, waveform: Waveform) -> bool:
        """Packets of one stream may differ in their grid. Return whether the estimator can run on this one's."""
        if self.recipe.unmet_need(waveform, self._antennas):
            self._answers = np.zeros_like(self._waiting[0].received)
            return False
        self._waveform = waveform
        self._set_shape()
        self._restart(None)
        return True

    def drain(self) -> list[EstimatedBurst]:
        """Return every burst still waiting. This is then spent, but for its `channel`."""
        if self._waiting:
            self._take(self._estimator.flush())
        released = self._release()
        while self._waiting:
            released += self._give_up_on_oldest()
        return released

    def flush(self, waveform: Waveform | None = None) -> list[EstimatedBurst]:
        """Drain, and then start afresh: on `waveform`, where the signal has shown its own parameters."""
        released = self.drain()
        if waveform and waveform != self._waveform:
            self.recipe.require(waveform, self._antennas)
            self._waveform = waveform
            self._set_shape()
        self._restart(None)
        return released

    def _set_shape(self) -> None:
        self._row_shape = (self._antennas, len(self._waveform.active_carriers()))
        self._answers = self._no_answers = np.empty((0, *self._row_shape), np.complex64)

    def _restart(self, channel: Complex2 | None) -> None:
        self._estimator = self.recipe.build(self._waveform, self._antennas)
        self._is_first = True
        self._decisions: list[Bits] = []
        self.channel = channel if self._is_continuous else None
        """The latest estimate, as [antenna, carrier]."""
        if self.channel is not None:
            self._estimator.start_from(self.channel)

    def _release_packet(self) -> list[EstimatedBurst]:
        """As `flush`, for an estimator that answers at once and need not be made anew."""
        released = self._release()
        self._is_first = True
        self._decisions = []
        self.channel = None
        return released

    def _take(self, estimate: Estimate | None) -> None:
        if estimate is None:
            return
        rows = np.asarray(estimate.channel, np.complex64)
        if rows.shape[1:] != self._row_shape or not len(rows):
            raise InputError(
                f"{self.recipe.name} gave a channel of shape {rows.shape}, not (symbols, *{self._row_shape})"
            )
        if not _is_finite(rows):
            raise FloatingPointError(f"{self.recipe.name} gave a channel that is not finite")
        self.channel = rows[-1].copy()
        self._decisions += estimate.decisions
        self._answer(rows, self._waiting_symbols - estimate.delay_symbols)

    def _answer(self, rows: Complex3, through_symbol: int) -> None:
        """Extend the answers to `through_symbol`, ending with `rows`. Their first also serves the held symbols."""
        wanted = through_symbol - len(self._answers)
        if wanted <= 0:
            return
        if wanted > len(rows):
            rows = rows.repeat([wanted - len(rows) + 1] + [1] * (len(rows) - 1), axis=0)
        self._answers = np.concatenate([self._answers, rows[-wanted:]]) if len(self._answers) else rows[-wanted:]

    def _give_up_on_oldest(self) -> list[EstimatedBurst]:
        channel = np.zeros(self._row_shape, np.complex64) if self.channel is None else self.channel
        self._answer(channel[None], len(self._waiting[0].received))
        return self._release()

    def _release(self) -> list[EstimatedBurst]:
        released = []
        while self._waiting and len(self._answers) >= (count := len(self._waiting[0].received)):
            burst = self._waiting.popleft()
            channel = self._answers[:count]
            # An empty view would keep its whole array alive.
            self._answers = self._answers[count:] if count < len(self._answers) else self._no_answers
            self._waiting_symbols -= count
            if burst.antenna_weights is not None:
                channel = channel / burst.antenna_weights[:, None]
            words = len(burst.format.words)
            released.append(EstimatedBurst(burst, channel, self._decisions[:words], self._is_first))
            self._decisions = self._decisions[words:]
            self._is_first = False
        return released
