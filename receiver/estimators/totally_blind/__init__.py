"""Totally blind estimation by iterative decoding (Necker and Stueber, 2004, Figs. 6 and 7).

Each new symbol is decoded twice: with the channel predicted from a buffer of nine symbols, and with the one that the
block search finds. The two alphabets leave no phase ambiguity. Each decoding ends in least squares on the re-encoded
cells and a Wiener filter across frequency. The next three symbols' arrivals each bring it another round, after a
Wiener filter along time. Fails where the delay spread turns adjacent carriers too far apart.
"""

import functools
from collections import deque
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from pydantic import Field

from ofdm_phy.arrays import Bits, Complex2, Complex3, Float1, Float2, WideFloat1, energy
from ofdm_phy.codes.mixed_words import MixedWord
from ofdm_phy.codes.word_code import WordCode
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.layout import Grid
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.totally_blind.block_search import blocks_of
from receiver.estimators.totally_blind.iteration_blocks import ALONE, MEMORY, divided, first_block, later_block, wiener
from receiver.filters.denoiser import DelayParams, denoiser_for, unmet_denoiser_need
from receiver.filters.projection import Basis
from receiver.filters.time_model import TimeModel, quantised_ratio

_BUFFER_SYMBOLS = 9
_NO_BITS = np.empty(0, np.uint8)
_MIN_NOISE_RATIO = 1e-3  # leaves the filters room for wrong decisions, which the residual does not show


class TotallyBlindParams(DelayParams):
    iterations: int = Field(4, ge=1, le=_BUFFER_SYMBOLS - 1)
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
    grid: Grid
    code: WordCode | None
    """Absent for training."""
    coefficients: Complex3 = field(init=False)
    """Least squares along the denoiser's basis."""
    bits: Bits = field(init=False)
    rounds: int = 0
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
        if not all(isinstance(word, MixedWord) for word in words):
            return "QPSK mixed with 3- or 5-PSK in every symbol (mixed_psk)"
        if any(len(word.alphabet) > 1 for word in words):
            return "a code word to each symbol (word_symbols = 1)"
        return unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: TotallyBlindParams) -> None:
        super().__init__(waveform, antennas, params)
        self._denoiser = denoiser_for(waveform, params)
        self._filter: tuple[WideFloat1, Basis] = self._denoiser.strengths, self._denoiser.basis
        self._blocks = blocks_of(waveform, params.block_carriers, self._denoiser.span[1] - self._denoiser.span[0])
        self._eightfold_turn = np.zeros(1, np.complex128)
        form = burst_format(waveform)
        codes = {word.symbols.start: word.code for word in form.words if isinstance(word, MixedWord)}
        self._rows = [(form.layout[n : n + 1].grid, codes.get(n)) for n in range(len(form.layout))]
        self._doppler_cycles = params.doppler_hz * waveform.symbol_samples / waveform.sample_rate_hz
        self._buffer: deque[_Symbol] = deque(maxlen=_BUFFER_SYMBOLS)
        self._noise_energy = self._received_energy = 0.0
        self._noise_ratio = self._ratio_along_time = 1.0
        self._offered = np.zeros((1, antennas, self._denoiser.rank), np.complex64)

    def start_from(self, channel: Complex2) -> None:
        self._offered = self._denoiser.analyse(channel[np.newaxis])

    def process(self, burst: Burst) -> Estimate | None:
        symbols = [_Symbol(burst.received[n : n + 1], *self._rows[n]) for n in range(len(burst.received))]
        if self.waveform.is_continuous:
            finished = [each for symbol in symbols for each in self._advance(symbol)]
            return self._estimate(finished, len(self._unfinished()))
        self._run_to_the_end(symbols)
        # The first symbols of a burst come before the lock, so go back over them from its end (section V-I).
        settled = symbols[-(_BUFFER_SYMBOLS - 1) :] if len(symbols) > 12 else symbols[-max(len(symbols) // 3, 1) :]
        self._buffer = deque(reversed(settled), _BUFFER_SYMBOLS)
        self._run_to_the_end(symbols[: -len(settled)][::-1])
        return self._estimate(symbols, 0)

    def flush(self) -> Estimate | None:
        waiting = self._unfinished()
        self._run_to_the_end([])
        return self._estimate(waiting, 0)

    def _estimate(self, symbols: list[_Symbol], delay_symbols: int) -> Estimate | None:
        rows = [symbol.channel for symbol in symbols]
        decisions = [symbol.bits for symbol in symbols if symbol.code]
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
        waiting, series = self._unfinished(), self._series(self._offered)  # that row is a place for the new symbol
        self._start(symbol, series, self._weights()[-1] if self._buffer else ALONE)
        self._buffer.append(symbol)
        series[-1] = symbol.coefficients
        self._iterate(waiting, series[-_BUFFER_SYMBOLS:])
        return [each for each in (*waiting, symbol) if each.rounds == self.params.iterations]

    def _start(self, symbol: _Symbol, series: Complex3, weights: Float1) -> None:
        is_last = self.params.iterations == 1
        symbol.rounds = 1
        if symbol.code:
            symbol.coefficients, symbol.bits, total, held = first_block(
                symbol.received,
                series,
                weights,
                *self._filter,
                symbol.grid,
                symbol.code,
                self._blocks,
                self._noise_ratio,
                self.params.decoder == "map",
                is_last,
                self._eightfold_turn,
            )
        else:
            cells = divided(symbol.received, symbol.grid.gain)
            symbol.coefficients = self._denoiser.analyse(cells)
            symbol.bits = _NO_BITS
            total = energy(cells)
            held = energy(symbol.coefficients)
        self._follow_noise(total, held)
        if is_last:
            symbol.channel = wiener(symbol.coefficients, ALONE, *self._filter, self._noise_ratio)

    def _iterate(self, symbols: list[_Symbol], buffer: Complex3) -> None:
        """Iteration blocks 2 and on, side by side."""
        weights = self._weights()
        for symbol in symbols:
            series, own = (
                (buffer, weights[self._buffer.index(symbol)]) if self.params.smooth else (symbol.coefficients, ALONE)
            )
            symbol.rounds += 1
            if symbol.code:
                tables = *self._filter, symbol.grid, symbol.code
                symbol.channel, symbol.bits = later_block(
                    symbol.received, symbol.bits, series, own, *tables, self._noise_ratio, symbol.coefficients[0]
                )
            else:
                symbol.channel = wiener(series, own, *self._filter, self._noise_ratio)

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
        self._ratio_along_time = quantised_ratio(max(self._noise_ratio * share, _MIN_NOISE_RATIO))
