"""One estimator at work on one stream: bursts wait here until it has answered for them."""

import math
from collections import deque

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3, energy
from ofdm_phy.bursts import Unpacker
from ofdm_phy.models import InputError
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate
from receiver.estimators.registry import Recipe
from receiver.reception import Reception, receive_burst

MAX_HELD_CELLS = 2**19
_MIN_HELD_BURSTS = 2


class Lane:
    def __init__(
        self, recipe: Recipe, waveform: Waveform, antennas: int, is_shadow: bool, channel: Complex2 | None = None
    ) -> None:
        self.recipe = recipe
        self._waveform = waveform
        self._antennas = antennas
        self._is_shadow = is_shadow
        self._waiting: deque[Burst] = deque()
        self._row_shape = (antennas, len(waveform.active_carriers()))
        self._answers = self._no_answers = np.empty((0, *self._row_shape), np.complex64)
        self._waiting_symbols = 0
        self._restart(channel)

    @property
    def first_waiting_sample(self) -> int | None:
        return self._waiting[0].first_sample if self._waiting else None

    def process(self, burst: Burst) -> list[Reception]:
        self._waiting.append(burst)
        self._waiting_symbols += len(burst.received)
        self._take(self._estimator.process(burst))
        if not self._waveform.is_continuous:
            return self.flush()
        receptions = self._release()
        while len(self._waiting) > _MIN_HELD_BURSTS and self._waiting_symbols * self._row_shape[1] > MAX_HELD_CELLS:
            receptions += self._give_up_on_oldest()
        return receptions

    def drain(self) -> list[Reception]:
        """Return every burst still waiting. The lane is then spent, but for its `channel`."""
        if self._waiting:
            self._take(self._estimator.flush())
        receptions = self._release()
        while self._waiting:
            receptions += self._give_up_on_oldest()
        return receptions

    def flush(self, waveform: Waveform | None = None) -> list[Reception]:
        """Drain, and then start afresh: on `waveform`, where the signal has shown its own parameters."""
        receptions = self.drain()
        self._waveform = waveform or self._waveform
        self._restart(None)
        return receptions

    def _restart(self, channel: Complex2 | None) -> None:
        self._estimator = self.recipe.build(self._waveform, self._antennas)
        self._unpack: Unpacker | None = None
        self._decisions: list[Bits] = []
        self.channel = channel if self._waveform.is_continuous else None
        """The latest estimate, as [antenna, carrier]."""
        if self.channel is not None:
            self._estimator.start_from(self.channel)

    def _take(self, estimate: Estimate | None) -> None:
        if estimate is None:
            return
        rows = np.asarray(estimate.channel, np.complex64)
        if rows.shape[1:] != self._row_shape or not len(rows):
            raise InputError(
                f"{self.recipe.name} gave a channel of shape {rows.shape}, not (symbols, *{self._row_shape})"
            )
        if not math.isfinite(energy(rows)):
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

    def _give_up_on_oldest(self) -> list[Reception]:
        channel = np.zeros(self._row_shape, np.complex64) if self.channel is None else self.channel
        self._answer(channel[None], len(self._waiting[0].received))
        return self._release()

    def _release(self) -> list[Reception]:
        receptions = []
        while self._waiting and len(self._answers) >= (count := len(self._waiting[0].received)):
            burst = self._waiting.popleft()
            channel = self._answers[:count]
            # An empty view would keep its whole array alive.
            self._answers = self._answers[count:] if count < len(self._answers) else self._no_answers
            self._waiting_symbols -= count
            self._unpack = self._unpack or burst.format.new_unpacker()
            words = len(burst.format.words)
            decided = self._decisions[:words]
            self._decisions = self._decisions[words:]
            receptions.append(receive_burst(burst, channel, self.recipe.name, self._is_shadow, self._unpack, decided))
        return receptions
