"""Pass soft bits to and fro between a differential signal's demapper and its outer code.

A burst's words are spread over the bursts after it, so the rounds form a pipeline. With each new burst, every other one
that is held is decoded, from the newest whole one back, and the cells in between are demapped with what that taught.
A burst leaves as soon as its words are sure, so a clean signal takes one round, and has the least delay.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from ofdm_phy.arrays import Bits, Complex2, Complex3
from ofdm_phy.standards.bursts import BurstFormat
from ofdm_phy.standards.differential import DifferentialFormat

_ROUNDS = 6  # more gain about 0.05 dB each, and add to the delay near the threshold
_MAX_ROUNDS = 16
_STRIDE_BURSTS = 2  # between rounds; more gain a little with each, for as much more delay
_HEAD_ROUNDS = 8


class Demapper(ABC):
    """Gives one burst's soft bits, as [turn, carrier]."""

    channel: Complex3

    @abstractmethod
    def demap(self, priors: Complex2 | None) -> Complex2:
        """Return ln P(0)/P(1), apart from each bit's own prior, for as many turns as there are `priors`; or for all."""

    def last_channel(self, priors: Callable[[], Complex2]) -> Complex3:
        """Return the channel, now that every word in the burst is decided."""
        return self.channel

    def fallback(self, turns: int) -> Complex2 | None:
        """Return the first turns' ratios by another method, which fails in other ways."""
        return None


class Decided(NamedTuple):
    channel: Complex3
    bits: Bits


def most_held_bursts(form: BurstFormat, rounds: int = _MAX_ROUNDS) -> int:
    return form.run_on_bursts + _STRIDE_BURSTS * (rounds - 1) + 1


class Turbo:
    def __init__(self, form: BurstFormat, rounds: int | None = None) -> None:
        assert isinstance(form, DifferentialFormat)
        self._rounds = rounds or _ROUNDS
        self._run_on = form.run_on_bursts
        self._decoder = form.new_decoder(most_held_bursts(form, self._rounds))
        self._held: dict[int, Demapper] = {}
        self._unsure: set[int] = set()
        """Bursts that have had a round, and want more."""
        self._done: set[int] = set()
        self._good_heads: set[int] = set()
        self._newest = -1

    @property
    def held_symbols(self) -> int:
        return sum(len(each.channel) for each in self._held.values())

    def push(self, demapper: Demapper) -> list[Decided]:
        self._newest += 1
        self._held[self._newest] = demapper
        self._decode_head(self._newest, demapper.demap(None))
        return self._step()

    def flush(self) -> list[Decided]:
        decided = []
        while self._held:
            self._newest += 1
            decided += self._step()
        return decided

    def _decode_head(self, burst: int, ratios: Complex2) -> None:
        decoder = self._decoder
        demapper = self._held[burst]
        turns = min(decoder.head_symbols - 1, len(ratios))
        decoder.put(burst, ratios)
        if burst in self._good_heads:
            return
        is_good = decoder.decode_head(burst)
        for _ in range(0 if is_good or self._rounds == 1 else _HEAD_ROUNDS):
            decoder.put(burst, demapper.demap(decoder.priors(burst, turns)))
            if is_good := decoder.decode_head(burst):
                break
        if not is_good and burst == self._newest and (other := demapper.fallback(turns)) is not None:
            decoder.put(burst, other)
            is_good = decoder.decode_head(burst)
        if is_good:
            self._good_heads.add(burst)

    def _step(self) -> list[Decided]:
        for number in range(self._rounds):
            burst = self._newest - self._run_on - _STRIDE_BURSTS * number
            is_last = number == self._rounds - 1
            if burst in self._held and burst not in self._done:
                is_done = self._decoder.decode(burst, is_last) or is_last
                self._unsure.discard(burst)
                (self._done if is_done else self._unsure).add(burst)
            if not is_last:
                self._demap_again(burst + _STRIDE_BURSTS)
        decided = []
        while (oldest := next(iter(self._held), -1)) in self._done:
            demapper = self._held.pop(oldest)
            channel = demapper.last_channel(functools.partial(self._decoder.priors, oldest, len(demapper.channel) - 1))
            decided.append(Decided(channel, self._decoder.take(oldest)))
            self._done.remove(oldest)
            self._good_heads.discard(oldest)
        return decided

    def _demap_again(self, burst: int) -> None:
        if burst in self._held and any(0 <= burst - each <= self._run_on for each in self._unsure):
            demapper = self._held[burst]
            self._decode_head(burst, demapper.demap(self._decoder.priors(burst, len(demapper.channel) - 1)))
