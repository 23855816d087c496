"""Find the whole-carrier offset and the position in the burst, given symbols with the right timing.

The occupied band suggests offsets. Products of neighbouring cells cancel the channel, and their correlation with the
waveform's pilots, or with the third or fifth powers of its anchors, gives the position. A waveform with no pilots then
has to prove it, by decoding an anchor.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from ofdm_phy.arrays import Array, Complex3, energy, rotation, squared
from ofdm_phy.codes.mixed_psk import MixedPskCode
from ofdm_phy.modulation.constellations import ALPHABETS
from ofdm_phy.standards.bursts import BurstFormat
from receiver.anchors.acquisition import acquire
from receiver.detection.code_fit import BELIEVABLE
from receiver.filters.alphabet import strip_cells
from receiver.front_end.neighbours import max_offset_carriers

_OFFSETS_TRIED = 5  # more survive a fade at the band's edge, at a correlation each
_PILOT_SIGNIFICANCE = 4.0  # in deviations of noise; lower locks in more noise, and more often wrongly
_MAX_PROOFS = 24  # anchors decoded in one search; more find a weaker signal, and take longer
_RIVAL_SHARE = 0.7  # of the best score earns a proof; lower finds a weaker signal, and takes longer
_RIPPLE_LAGS = np.arange(2, 34, 2)  # in carriers; more fit a far echo's ripple closer, and a selective channel less
_AS_ALIKE = 1.3
_LAGS = [(symbols, 0) for symbols in (1, 2, 3, 4, 6, 8, 12, 16)] + [(0, carriers) for carriers in (1, 2, 3, 4, 6, 8)]


@dataclass(frozen=True)
class BurstStart:
    offset_carriers: int
    first_symbol: int
    """The first of the symbols given that opens a burst."""


@dataclass(frozen=True, eq=False)
class _Signature:
    order: int
    lag: tuple[int, int]
    columns: Array
    spectrum: Array
    """Along time, of the expected products on those columns."""
    weights: Array


def _products(cells: Array, lag: tuple[int, int]) -> Array:
    """Axes are [symbol, ..., carrier]."""
    symbols, carriers = lag
    return np.asarray(
        cells[symbols:, ..., carriers:] * cells[: len(cells) - symbols, ..., : cells.shape[-1] - carriers].conj()
    )


@functools.lru_cache(maxsize=32)
def _signature(form: BurstFormat, given_lag: tuple[int, int] | None = None) -> _Signature:
    layout = form.layout
    order = form.waveform.mixed_psk or 1
    expected = layout.known_cells if order == 1 else (layout.alphabet == ALPHABETS[f"{order}psk"]).astype(np.complex64)

    def around_the_burst(lag: tuple[int, int]) -> Array:
        return _products(expected.take(range(len(layout) + lag[0]), axis=0, mode="wrap"), lag)

    def strength(lag: tuple[int, int]) -> float:
        """Neighbours in time are more alike than neighbours in frequency."""
        if lag[0] >= len(layout) or lag[1] >= expected.shape[1]:
            return 0.0
        return energy(around_the_burst(lag)) / (1 + 0.05 * lag[0] + 0.5 * lag[1])

    lag = given_lag or max(_LAGS, key=strength)
    products = around_the_burst(lag)
    columns = np.flatnonzero(products.any(axis=0))
    return _Signature(
        order, lag, columns, scipy.fft.fft(products[:, columns], axis=0).conj(), squared(products[:, columns])
    )


def find_burst_start(spectra: Complex3, form: BurstFormat) -> BurstStart | None:
    """`spectra` is [symbol, antenna, FFT bin]."""
    signature = _signature(form)
    cells = {offset: retuned(spectra, form, offset) for offset in _likely_offsets(spectra, form)}
    if signature.order > 1 and signature.lag == (0, _RIPPLE_LAGS[0]):
        signature = _signature(form, (0, _ripple_period(next(iter(cells.values())))))
    scores = np.array([_position_scores(each, signature, len(form.layout)) for each in cells.values()])
    offsets = list(cells)
    ranked = np.argsort(-scores, axis=None, kind="stable")
    candidates = [
        BurstStart(offsets[index // scores.shape[1]], int(index % scores.shape[1])) for index in ranked[:_MAX_PROOFS]
    ]
    if signature.order == 1:
        return candidates[0] if scores.max() > _PILOT_SIGNIFICANCE else None
    rivals = int((scores > _RIVAL_SHARE * scores.max()).sum())
    return _prove(candidates[: max(rivals, 2)], cells, form)


def _ripple_period(cells: Complex3) -> int:
    """A far echo makes neighbouring carriers unlike. Return the least lag at which the channel is as alike as any."""
    powers = squared(cells).mean(axis=0)
    lags = _RIPPLE_LAGS[: max(powers.shape[1] // 16, 1)]
    changes = np.array([np.abs(powers[:, lag:] - powers[:, :-lag]).mean() for lag in lags])
    return int(lags[np.argmax(changes <= _AS_ALIKE * changes.min())])


def retuned(spectra: Complex3, form: BurstFormat, offset_carriers: int) -> Complex3:
    """An offset of whole carriers also turns each symbol, by what it gathers during the guard."""
    size = form.waveform.fft_size
    cells = spectra.take((form.modem.carriers + offset_carriers) % form.waveform.fft_size, axis=2)
    return cells * rotation(0.0, -offset_carriers * form.waveform.symbol_samples / size, len(cells))[:, None, None]


def _likely_offsets(spectra: Complex3, form: BurstFormat) -> list[int]:
    size = form.waveform.fft_size
    carriers = form.modem.carriers
    if form.layout.precoder and len(carriers) == size:
        return [0]  # its pilot is spread over every carrier, so nothing marks a place in the band
    powers = squared(spectra).mean(axis=(0, 1), dtype=np.float64)
    # The logarithm keeps a strong edge from outweighing a faded one.
    levels = np.log(powers + 1e-4 * powers.mean() + 1e-300)
    reach = max_offset_carriers(form.waveform)
    offsets = np.array(sorted(range(-reach, reach + 1), key=abs))
    fits = levels.take((offsets[:, None] + carriers) % size).sum(axis=1)
    tried = len(offsets) if len(carriers) == size else _OFFSETS_TRIED
    margin = 12 / math.sqrt(spectra.shape[0] * spectra.shape[1]) if len(carriers) < size else math.inf
    return [int(offsets[n]) for n in np.argsort(-fits, kind="stable")[:tried] if fits[n] >= fits.max() - margin]


def _position_scores(cells: Complex3, signature: _Signature, burst_symbols: int) -> Array:
    """Return, for each symbol at which a burst might open, the correlation in standard deviations of noise."""
    if len(cells) <= signature.lag[0]:
        return np.zeros(burst_symbols)
    cells = cells / np.float32(math.sqrt(energy(cells) / cells.size) + 1e-30)
    products = _products(strip_cells(cells, signature.order) if signature.order > 1 else cells, signature.lag)
    products = products[..., signature.columns].sum(axis=1)
    padded = np.pad(products, ((0, -len(products) % burst_symbols), (0, 0))).reshape(
        -1, burst_symbols, products.shape[1]
    )
    sums = scipy.fft.ifft((scipy.fft.fft(padded.sum(axis=0), axis=0) * signature.spectrum).sum(axis=1))
    spreads = scipy.fft.fft(squared(padded).sum(axis=0), axis=0) * scipy.fft.fft(signature.weights, axis=0).conj()
    variances = scipy.fft.ifft(spreads.sum(axis=1)).real
    return np.asarray(np.abs(sums) / np.sqrt(np.maximum(variances, 1e-3 * variances.max() + 1e-30)))


def _prove(candidates: list[BurstStart], cells: dict[int, Complex3], form: BurstFormat) -> BurstStart | None:
    """The best of the candidates is not enough: the true anchor may be out of view, as just after an outage."""
    anchors = [word for word in form.words if isinstance(word, MixedPskCode)]
    for candidate in candidates:
        own = cells[candidate.offset_carriers]
        period = len(form.layout)
        in_view = [
            (own[start : start + len(word.alphabet)], word)
            for word in anchors
            for start in range(
                (candidate.first_symbol + word.symbols.start) % period, len(own) - len(word.alphabet) + 1, period
            )
        ]
        if not in_view:
            continue
        received, word = max(in_view, key=lambda anchor: energy(anchor[0]))
        layout = form.layout[word.symbols]
        _, decoded = acquire(word, received, layout, form.waveform)
        if decoded.path_metric < BELIEVABLE:  # a clean symbol that is no anchor can come down to 0.5
            return candidate
    return None
