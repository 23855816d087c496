"""The usual receiver of a differential signal: each cell times the conjugate of the one before, and one Viterbi pass.

It needs no estimate, and pays for that with twice the noise. The channel that it reports is the one that it implies:
the cell before, over what that was decoded to be.
"""

from collections.abc import Callable

import numpy as np

from ofdm_phy.arrays import Complex2, Complex3
from ofdm_phy.formats import burst_format
from ofdm_phy.models import Settings
from ofdm_phy.standards.differential import DifferentialFormat
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.detection.differential import FIRST_POINT, plain_ratios, without_gains
from receiver.detection.turbo import Decided, Demapper, Turbo
from receiver.estimators.base import Estimate, Estimator

_BACK_BY_QUARTERS = FIRST_POINT.conjugate() * np.array([1, -1j, -1, 1j], np.complex64)


def as_estimate(decided: list[Decided], turbo: Turbo) -> Estimate | None:
    if not decided:
        return None
    channel = decided[0].channel if len(decided) == 1 else np.concatenate([each.channel for each in decided])
    return Estimate(channel, turbo.held_symbols, [each.bits for each in decided])


class _Products(Demapper):
    def __init__(self, burst: Burst) -> None:
        self.channel = self._points = without_gains(burst)
        self._ratios = plain_ratios(self._points)

    def last_channel(self, priors: Callable[[], Complex2]) -> Complex3:
        decided = priors()
        signs = np.where(decided != 0, decided, self._ratios)
        first, second = (signs.real < 0).view(np.uint8), (signs.imag < 0).view(np.uint8)
        quarters = np.pad((2 * second + (first ^ second))[:-1], ((2, 0), (0, 0))).cumsum(axis=0, dtype=np.uint8)
        before = np.concatenate([self._points[:1], self._points[:-1]])[: len(quarters)]
        return np.asarray(before * _BACK_BY_QUARTERS.take(quarters & 3)[:, None])

    def demap(self, priors: Complex2 | None) -> Complex2:
        return self._ratios


class Differential(Estimator[Settings]):
    name = "differential"
    summary = "Each cell against the one before, as the usual DAB receiver does"
    home_waveform = "dab"

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: Settings) -> str | None:
        return None if isinstance(burst_format(waveform), DifferentialFormat) else "differential modulation"

    def __init__(self, waveform: Waveform, antennas: int, params: Settings) -> None:
        super().__init__(waveform, antennas, params)
        self._turbo = Turbo(burst_format(self.waveform), rounds=1)

    def process(self, burst: Burst) -> Estimate | None:
        return as_estimate(self._turbo.push(_Products(burst)), self._turbo)

    def flush(self) -> Estimate | None:
        return as_estimate(self._turbo.flush(), self._turbo)
