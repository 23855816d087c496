"""The estimator contract."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

import numpy as np

from ofdm_phy.arguments import number_array, whole_number
from ofdm_phy.arrays import Bits, Complex2, Complex3
from ofdm_phy.models import InputError, Settings
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst

MAX_RECEIVE_ANTENNAS = 1024

ParamsT = TypeVar("ParamsT", bound=Settings)


@dataclass(frozen=True, eq=False)
class Estimate:
    channel: Complex3
    """[symbol, antenna, carrier] for the latest symbols. The first row also serves earlier ones not yet answered."""
    delay_symbols: int = 0
    """How many of the symbols given so far come after the last row."""
    decisions: Sequence[Bits] = ()
    """Information bits of the next code words, from an estimator that decodes. It then gives every word, in order."""

    def __post_init__(self) -> None:
        if type(self.channel) is not np.ndarray or self.channel.dtype.kind != "c":
            number_array("an Estimate's channel", self.channel)
        if type(self.delay_symbols) is not int or self.delay_symbols < 0:
            object.__setattr__(self, "delay_symbols", whole_number("delay_symbols", self.delay_symbols, 0, 2**52))
        if not hasattr(self.decisions, "__iter__") or isinstance(self.decisions, str):
            raise InputError(f"decisions must be a list of arrays of bits, not {self.decisions!r:.80}")


class Estimator(ABC, Generic[ParamsT]):
    """Estimates one stream's channel from the received bursts alone. A new one is made after each gap."""

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    home_waveform: ClassVar[str] = "hiperlan2"
    """Where the link moves when this estimator cannot run on the present waveform."""
    min_antennas: ClassVar[int] = 1
    handles_precoder: ClassVar[bool] = False
    params_model: ClassVar[type[Settings]] = Settings
    _forgets_each_packet: ClassVar[bool] = False
    """It answers for a packet at once and keeps nothing, so it need not be made anew for the next."""

    def __init__(self, waveform: Waveform, antennas: int, params: ParamsT) -> None:
        self.waveform = waveform if isinstance(waveform, Waveform) else Waveform.parse(waveform)
        self.antennas = whole_number("antennas", antennas, 1, MAX_RECEIVE_ANTENNAS)
        self.params = params

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: ParamsT) -> str | None:
        """Name what `waveform` lacks, so as to complete "it needs ...", or return None."""
        return None

    def start_from(self, channel: Complex2) -> None:
        """Take the [antenna, carrier] estimate of the estimator that this one replaces."""
        return

    @abstractmethod
    def process(self, burst: Burst) -> Estimate | None:
        """Take the next burst. Symbols left unanswered are held, up to a bound."""

    def flush(self) -> Estimate | None:
        """Answer for the symbols still held: no more will come."""
        return None
