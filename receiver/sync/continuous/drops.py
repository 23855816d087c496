"""Notice where samples went missing within a burst, from pilots that no longer agree with the ones before them."""

import functools
from typing import NamedTuple

import numpy as np

from ofdm_phy.arrays import Byte1, Complex2, Complex3, Float1, Index1, Index2, table
from ofdm_phy.jit.kernels import kernel
from ofdm_phy.jit.scalars import power_of
from ofdm_phy.standards.bursts import BurstFormat

_LAGS = (1, 2, 3, 4, 6, 8)
_PAIRS = (8, 64)  # in a symbol: fewer agree by chance, and more only cost work
_LEAST_FALL = 0.4  # of the agreement; less notices more drops, and searches after more fades
_DEVIATIONS = 6.0


class _Pairs(NamedTuple):
    """Pilots that have another `lag` symbols before them, in this burst or the last."""

    lag: int
    symbols: Index1
    columns: Index2
    signs: Complex2


@functools.lru_cache(maxsize=16)
def _pairs(form: BurstFormat) -> _Pairs | None:
    """The rest of a burst is no use without its training or its anchor, so such bursts are not watched."""
    layout = form.layout
    if layout.training_symbols or form.waveform.mixed_psk or len(layout) < 4 * max(_LAGS):
        return None
    known = np.where(layout.is_known, layout.known_cells, 0)
    lag = max(_LAGS, key=lambda each: np.count_nonzero(known * np.roll(known, each, axis=0)) / (1 + 0.05 * each))
    products = known.conj() * np.roll(known, lag, axis=0)
    counts = np.count_nonzero(products, axis=1)
    symbols = np.flatnonzero(counts >= _PAIRS[0])
    if not len(symbols):
        return None
    count = min(counts[symbols].min(), _PAIRS[1])
    columns = np.array([np.flatnonzero(products[each])[np.arange(count) * counts[each] // count] for each in symbols])
    signs = np.exp(1j * np.angle(products[symbols[:, None], columns]))
    return _Pairs(lag, table(symbols, np.int64), table(columns, np.int64), table(signs, np.complex64))


class DropWatch:
    def __init__(self, form: BurstFormat) -> None:
        self._pairs = _pairs(form)
        self._before: Complex3 | None = None
        self._latest: Float1 = np.zeros(2, np.float32)

    def first_broken_symbol(self, received: Complex3) -> int | None:
        """Take each burst in turn. An impulse or a fade may look the same, so a search has to confirm the drop."""
        if self._pairs is None or len(received) < self._pairs.lag:
            return None
        before = np.zeros_like(received[: self._pairs.lag]) if self._before is None else self._before
        self._before = received[-self._pairs.lag :]
        agreements = _agreements(received, before, self._pairs)
        falls, is_steep, has_fallen = _falls(agreements, self._latest)
        if not has_fallen:
            return None
        is_broken = (is_steep > 0) & (falls > _DEVIATIONS * np.median(abs(falls)) / 0.674)
        symbols = self._pairs.symbols[: len(agreements)]
        return int(symbols[is_broken][0]) if is_broken.any() else None


@kernel(writes=("latest",))
def _falls(agreements: Float1, latest: Float1) -> tuple[Float1, Byte1, bool]:
    """A drop spoils only part of its first symbol, so each is set against the last but one. Fading is gradual."""
    falls = np.zeros(len(agreements), np.float32)
    is_steep = np.zeros(len(agreements), np.uint8)
    has_fallen = False
    for row in range(len(agreements)):
        falls[row] = latest[0] - agreements[row] if agreements[row] > 0 else 0
        is_steep[row] = falls[row] > _LEAST_FALL * latest[0]
        has_fallen |= is_steep[row] > 0
        latest[0] = latest[1]
        latest[1] = agreements[row]
    return falls, is_steep, has_fallen


@kernel()
def _agreements(received: Complex3, before: Complex3, pairs: _Pairs) -> Float1:
    """Return the correlation coefficient of each symbol's pilots with their partners, or zero in silence."""
    agreements = np.empty(len(pairs.symbols), np.float32)
    rows = 0
    while rows < len(agreements) and pairs.symbols[rows] < len(received):
        symbol = pairs.symbols[rows]
        is_within = symbol >= pairs.lag
        total = np.complex64(0)
        power = earlier_power = np.float32(0)
        for antenna in range(received.shape[1]):
            for n in range(pairs.columns.shape[1]):
                column = np.uint64(pairs.columns[rows, n])
                cell = received[symbol, antenna, column]
                earlier = (
                    received[symbol - pairs.lag, antenna, column] if is_within else before[symbol, antenna, column]
                )
                total += cell * earlier.conjugate() * pairs.signs[rows, n]
                power += power_of(cell)
                earlier_power += power_of(earlier)
        agreements[rows] = np.sqrt(power_of(np.complex128(total)) / (np.float64(power) * earlier_power + 1e-300))
        rows += 1
    return agreements[:rows]
