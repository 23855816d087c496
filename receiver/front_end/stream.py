"""The part of the front end that needs no timing, and so serves the synchroniser too."""

from ofdm_phy.arrays import Complex2
from ofdm_phy.waveform import Waveform
from receiver.front_end.neighbours import NeighbourFilter
from receiver.front_end.tones import Tone, ToneCanceller


class FrontEnd:
    """Samples with no interference pass through untouched."""

    def __init__(self, waveform: Waveform, antennas: int) -> None:
        self._neighbours = NeighbourFilter(waveform, antennas)
        self._tones = ToneCanceller(waveform, antennas)

    @property
    def tones(self) -> tuple[Tone, ...]:
        return self._tones.tones

    @property
    def has_neighbour(self) -> bool:
        return self._neighbours.is_filtering

    def process(self, samples: Complex2) -> Complex2:
        return self._tones.process(self._neighbours.process(samples))

    def flush(self) -> Complex2:
        return self._tones.process(self._neighbours.flush())
