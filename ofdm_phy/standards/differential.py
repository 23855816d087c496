"""Formats whose bits lie in the turn from one symbol to the next, and whose code words run on into later bursts.

The layout's gains take out all that is known, so each cell's point is one of QPSK's, and each carrier starts from
(1 + j) / sqrt 2. The two bits of a turn are the signs of the parts of (1 + j) times it. Soft bits are therefore complex
here: the real part is the first bit's, and the imaginary part the second's. Positive stands for 0.
"""

from abc import ABC, abstractmethod

from ofdm_phy.arrays import Bits, Complex2
from ofdm_phy.standards.bursts import BurstFormat


class StreamDecoder(ABC):
    """The outer code of one stream, soft in and soft out. Bursts are numbered from 0.

    A burst's *head* holds words that lie wholly in its first `head_symbols`. Its other words end within the format's
    `run_on_bursts`. Arrays are [turn, carrier], from the turn into the second symbol on.
    """

    head_symbols: int

    @abstractmethod
    def put(self, burst: int, ratios: Complex2) -> None:
        """Take ln P(0)/P(1) for the first turns of a burst that is held, or of the next one."""

    @abstractmethod
    def priors(self, burst: int, turns: int) -> Complex2:
        """Return what the code has made of each bit from the others, as the mean of its sign."""

    @abstractmethod
    def decode_head(self, burst: int) -> bool:
        """Return whether its checks all pass."""

    @abstractmethod
    def decode(self, burst: int, is_last_round: bool) -> bool:
        """Decode the other words that start in the burst. Return whether more rounds would gain nothing."""

    @abstractmethod
    def take(self, burst: int) -> Bits:
        """Return the oldest burst's data, as far as its words were whole, and forget it."""


class DifferentialFormat(BurstFormat):
    @abstractmethod
    def new_decoder(self, held_bursts: int) -> StreamDecoder: ...
