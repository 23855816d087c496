"""Totally blind estimation by iterative decoding (Necker and Stueber, 2004).

On carrier k of one symbol the cell b[k] is PSK, of unit size:

    z[k] = H[k] b[k] + noise                                                                       (6)

On a block of M adjacent carriers, H = A h for a few taps h. The likeliest cells and taps have the least
|z - diag(b) A h|^2 (12). At constant modulus h drops out, which leaves the cells that make z conj(b) look most like a
channel, with R = A A^H as its correlation across frequency:

    b = argmax  x^H R x,     x[k] = z[k] conj(b[k])                                                (14)
    H = z conj(b)                                                                                  (15)

The *block search* climbs to that maximum one cell at a time, from a first guess (section III). With one alphabet, any
rotation of it would do as well. So QPSK alternates with 3- or 5-PSK, which share no rotation, and no pilot is needed.
Rotating each of the two alphabets on its own gives blocks that look alike, so all those are tried too (section IV).

The cells are a convolutional code's, one step of the trellis to each. So a step has a soft value for each point s:

    L[k, s] = ln(P(b[k] = s | z) / P(b[k] != s | z)),  here -|z[k] - H[k] s|^2 up to a scale       (21)

An *iteration block* decodes with an estimate of H, takes z conj(b) with the decoded cells, and filters that. A buffer
holds those estimates for nine symbols. Each new symbol goes through these blocks (section V-C):

1. The predictive block: decode with the channel that a Wiener filter along time predicts from the buffer.
2. Iteration block 1: the block search, from those cells. Decode with its channel, add the soft outputs of the two
   decodings, and put the estimate from the likeliest cells in the buffer.
3. Blocks 2 to `iterations`, one as each later symbol arrives: decode with the buffer filtered along time.

Each channel passes a Wiener filter across frequency before it is decoded with. In the code z is `received`, b the
`points`, M `block_carriers`, and R the blocks' `correlation`. The buffer holds `coefficients` along the denoiser's
basis. `reference.py` has it all in plain numpy.

Assumes that H changes from carrier to carrier by less than half the distance between points, and a Doppler spread
within `doppler_hz`. So it fails where the delay spread is long, and with 5-PSK sooner than with 3-PSK.

Departures from the paper:
- Each symbol is a terminated code word, which costs 0.4% of the rate. The MAP decoder is max-log, on distances.
- R is that of a flat delay profile, centred on the measured mean delay. Centred on half the assumed span, 5-PSK does
  not lock on short channels.
- The search's estimate is filtered across frequency before it is decoded with.
- The filters follow the noise, which is measured as what the basis does not hold.
- A word that the predictive block decodes with hardly a correction stands, and no other block decodes it again.
"""

import functools
from collections import deque
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float1, Float2, energy
from ofdm_phy.codes.mixed_psk import MixedPskCode
from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.totally_blind.block_search import blocks_of
from receiver.estimators.totally_blind.iteration_blocks import (
    ALONE,
    MEMORY,
    FirstBlock,
    Tables,
    filtered,
    first_block,
    later_block,
)
from receiver.filters.denoiser import DelayParams, denoiser_for, unmet_denoiser_need
from receiver.filters.least_squares import divide_by_cells
from receiver.filters.time_model import TimeModel, quantised_ratio

BUFFER_SYMBOLS = 9  # the paper's; more average more noise, at more work
_NO_BITS = np.empty(0, np.uint8)
MIN_NOISE_RATIO = 1e-3  # room for wrong decisions, which the residual does not show, at some precision at high SNR


class TotallyBlindParams(DelayParams):
    iterations: int = Field(4, ge=1, le=BUFFER_SYMBOLS - 1)
    """Iteration blocks."""
    block_carriers: int = Field(10, ge=2, le=64)
    """Carriers in a block of the blind search, the paper's M."""
    doppler_hz: float = Field(200.0, ge=0, le=1e7)
    """The Doppler spread that the filters along time are designed for."""
    decoder: Literal["map", "viterbi"] = "map"
    """Add the max-log MAP outputs of the predictive block and the first one; or, faster, keep the likelier path."""
    smooth: bool = True
    """Filter along time before each later iteration."""


@dataclass(eq=False, slots=True)
class _Symbol:
    received: Complex3
    """[1, antenna, carrier], like every array of one symbol here."""
    gain: Complex2
    tables: Tables | None
    """Absent for training."""
    coefficients: Complex3 = field(init=False)
    """Least squares along the denoiser's basis."""
    bits: Bits = field(init=False)
    rounds: int = 0
    stands: bool = True
    """No further block would change its cells."""
    channel: Complex3 = field(init=False)
    """What the last round decoded with."""


@functools.lru_cache(maxsize=256)
def _time_weights(doppler_cycles: float, noise_ratio: float, count: int) -> Float2:
    """Return [wanted, observed] for a buffer of `count` symbols. The last row predicts the next symbol."""
    return TimeModel(doppler_cycles, noise_ratio, "jakes").weights(np.arange(count) - np.arange(count + 1)[:, None])[0]


class TotallyBlind(Estimator[TotallyBlindParams]):
    name = "totally-blind"
    summary = "Block search and iterative decoding on two PSK alphabets (Necker and Stueber)"
    home_waveform = "mixed-psk"
    params_model = TotallyBlindParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: TotallyBlindParams) -> str | None:
        words = burst_format(waveform).words
        if not all(isinstance(word, MixedPskCode) for word in words):
            return "QPSK mixed with 3- or 5-PSK in every symbol (mixed_psk)"
        if any(len(word.alphabet) > 1 for word in words):
            return "a code word to each symbol (word_symbols = 1)"
        return unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: TotallyBlindParams) -> None:
        super().__init__(waveform, antennas, params)
        self._denoiser = denoiser_for(waveform, params)
        blocks = blocks_of(waveform, params.block_carriers, self._denoiser.span[1] - self._denoiser.span[0])
        self._first_block = FirstBlock(blocks, params.decoder == "map", wants_bits=params.iterations == 1)
        self._phase_slope = np.zeros(1, np.complex128)
        form = burst_format(waveform)
        self._tables = {
            word.symbols.start: Tables(
                self._denoiser.strengths, self._denoiser.basis, form.layout[word.symbols].grid, word.tables
            )
            for word in form.words
            if isinstance(word, MixedPskCode)
        }
        self._doppler_cycles = params.doppler_hz * waveform.symbol_samples / waveform.sample_rate_hz
        self._buffer: deque[_Symbol] = deque(maxlen=BUFFER_SYMBOLS)
        self._noise_energy = 0.0
        self._received_energy = 0.0
        self._noise_ratio = 1.0
        self._ratio_along_time = 1.0
        self._offered = np.zeros((1, antennas, self._denoiser.rank), np.complex64)

    def start_from(self, channel: Complex2) -> None:
        self._offered = self._denoiser.analyse(channel[np.newaxis])

    def process(self, burst: Burst) -> Estimate | None:
        gain = burst.layout.gain
        symbols = [_Symbol(burst.received[n : n + 1], gain[n : n + 1], self._tables.get(n)) for n in range(len(gain))]
        if self.waveform.is_continuous:
            finished = [each for symbol in symbols for each in self._advance(symbol)]
            return self._estimate(finished, len(self._unfinished()))
        self._run_to_the_end(symbols)
        # The first symbols of a burst come before the lock, so go back over them from its end (section V-I).
        settled = symbols[-(BUFFER_SYMBOLS - 1) :] if len(symbols) > 12 else symbols[-max(len(symbols) // 3, 1) :]
        self._buffer = deque(reversed(settled), BUFFER_SYMBOLS)
        self._run_to_the_end(symbols[: -len(settled)][::-1])
        return self._estimate(symbols, 0)

    def flush(self) -> Estimate | None:
        waiting = self._unfinished()
        self._run_to_the_end([])
        return self._estimate(waiting, 0)

    def _estimate(self, symbols: list[_Symbol], delay_symbols: int) -> Estimate | None:
        rows = [symbol.channel for symbol in symbols]
        decisions = [symbol.bits for symbol in symbols if symbol.tables]
        return Estimate(np.concatenate(rows), delay_symbols, decisions) if rows else None

    def _unfinished(self) -> list[_Symbol]:
        return [symbol for symbol in self._buffer if symbol.rounds < self.params.iterations]

    def _run_to_the_end(self, symbols: list[_Symbol]) -> None:
        for symbol in symbols:
            self._advance(symbol)
        while waiting := self._unfinished():
            self._iterate(waiting, self._series())

    def _advance(self, symbol: _Symbol) -> list[_Symbol]:
        """Take one symbol, and return the one that has now had all its rounds."""
        waiting = self._unfinished()
        series = self._series(self._offered)  # the new symbol will take that last row
        self._start(symbol, series, self._weights()[-1] if self._buffer else ALONE)
        self._buffer.append(symbol)
        series[-1] = symbol.coefficients
        self._iterate(waiting, series[-BUFFER_SYMBOLS:])
        return [each for each in (*waiting, symbol) if each.rounds == self.params.iterations]

    def _start(self, symbol: _Symbol, series: Complex3, weights: Float1) -> None:
        symbol.rounds = 1
        if symbol.tables:
            symbol.coefficients, symbol.bits, total, held, symbol.stands = first_block(
                symbol.received, series, weights, symbol.tables, self._first_block, self._noise_ratio, self._phase_slope
            )
        else:
            cells = divide_by_cells(symbol.received, symbol.gain)
            symbol.coefficients = self._denoiser.analyse(cells)
            symbol.bits = _NO_BITS
            total = energy(cells)
            held = energy(symbol.coefficients)
        self._follow_noise(total, held)
        if self.params.iterations == 1:
            symbol.channel = self._filtered(symbol.coefficients, ALONE)

    def _iterate(self, symbols: list[_Symbol], buffer: Complex3) -> None:
        """Iteration blocks 2 and on, side by side."""
        weights = self._weights()
        for symbol in symbols:
            symbol.rounds += 1
            if symbol.stands and symbol.rounds < self.params.iterations:
                continue
            series = buffer if self.params.smooth else symbol.coefficients
            own = weights[self._buffer.index(symbol)] if self.params.smooth else ALONE
            if symbol.tables and not symbol.stands:
                symbol.channel, symbol.bits = later_block(
                    symbol.received, symbol.bits, series, own, symbol.tables, self._noise_ratio, symbol.coefficients[0]
                )
            else:
                symbol.channel = self._filtered(series, own)

    def _filtered(self, series: Complex3, weights: Float1) -> Complex3:
        return filtered(series, weights, self._denoiser.strengths, self._denoiser.basis, self._noise_ratio)

    def _series(self, *more: Complex3) -> Complex3:
        return np.concatenate([*[symbol.coefficients for symbol in self._buffer], *more])

    def _weights(self) -> Float2:
        return _time_weights(self._doppler_cycles, self._ratio_along_time, len(self._buffer))

    def _follow_noise(self, total_energy: float, held_energy: float) -> None:
        """What the basis does not hold of the least-squares estimate is noise."""
        share = self._denoiser.noise_share
        self._noise_energy = MEMORY * self._noise_energy + max(total_energy - held_energy, 0) / max(1 - share, 0.05)
        self._received_energy = MEMORY * self._received_energy + total_energy
        signal = max(self._received_energy - self._noise_energy, 0.1 * self._received_energy, 1e-300)
        self._noise_ratio = max(self._noise_energy / signal, 1e-6)
        self._ratio_along_time = quantised_ratio(max(self._noise_ratio * share, MIN_NOISE_RATIO))
