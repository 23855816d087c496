"""Code-aided estimation from training or pilots: decode a burst, encode it again, and estimate from every cell."""

import dataclasses
from collections import deque
from typing import Any

import numpy as np

from ofdm_phy.arrays import Array, Bits, Complex2, Complex3, phasor
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.detection.noise import equalise_weighted, noise_weights
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.code_aided.blocks import coherence_blocks, observe
from receiver.estimators.code_aided.leakage import without_leakage
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.estimators.finite_alphabet import FiniteAlphabet, FiniteAlphabetParams
from receiver.estimators.pilot_wiener import PilotWiener, PilotWienerParams
from receiver.estimators.training import equalise_by_training
from receiver.filters.delay_tracker import DelayTracker
from receiver.filters.denoiser import delay_fields, denoiser_for
from receiver.filters.time_filters import filter_along_time
from receiver.filters.time_model import ModelFit
from receiver.filters.windows import per_symbol

_ROUNDS = 4  # more save a few more packets, and spend longer on each that is lost
_PHASE_WINDOW = np.array([1, 2, 3, 2, 1])  # over symbols; wider averages more noise, and follows less phase noise
_MIN_BLOCKS_TO_FIT = 6  # a shorter packet is taken as steady: a fit to so few would add more noise than it removes
_SLOW_CYCLES = 0.1  # of Doppler in a burst; a slower channel earns a longer filter
_SLOW_ORDER = 48  # longer averages more noise, and takes longer to design


class Reencoding:
    def __init__(self, waveform: Waveform, antennas: int, params: CodeAidedParams) -> None:
        self._waveform = waveform
        self._antennas = antennas
        self._params = params
        self._waiting: deque[Burst] = deque()
        self._first: Estimator[Any] | None = None
        self._carrier_weights: Array | None = None

    def start_from(self, channel: Complex2) -> None:
        """Each burst brings its own references."""

    def process(self, burst: Burst) -> Estimate | None:
        if self._waveform.training_symbols and not self._waveform.is_continuous:
            # Most packets need no more than their training, and that is quick to try.
            rows, equalised, reliability = equalise_by_training(burst, denoiser_for(self._waveform, self._params))
            if burst.format.passes(words := burst.format.decode_words(equalised, reliability), len(rows)):
                return Estimate(rows, decisions=words)
        self._waiting.append(burst)
        return self._refine(self._first_estimator().process(burst))

    def flush(self) -> Estimate | None:
        return self._refine(self._first.flush()) if self._first else None

    def _first_estimator(self) -> Estimator[Any]:
        if self._first is None:
            given = delay_fields(self._params)
            if self._waveform.training_symbols:
                self._first = FiniteAlphabet(self._waveform, self._antennas, FiniteAlphabetParams(**given))
            else:
                self._first = PilotWiener(
                    self._waveform, self._antennas, PilotWienerParams(**given, doppler_hz=self._params.doppler_hz)
                )
            self._delays = DelayTracker(self._waveform, self._params, np.arange(len(self._waveform.active_carriers())))
            self._fit = ModelFit(self._waveform, self._params.doppler_hz)
        return self._first

    def _refine(self, first: Estimate | None) -> Estimate | None:
        """The first estimator answers for whole bursts, oldest first."""
        if first is None:
            return None
        burst = self._waiting.popleft()
        self._delays.follow_window(burst.window_shift_samples)
        received = burst.received
        channel = first.channel
        weights = self._carrier_weights
        words = self._decode(burst, channel, weights)
        for done in range(self._params.rounds or _ROUNDS):
            is_checked = done or not self._waveform.is_continuous
            if is_checked and burst.format.passes(words, len(burst.received)):
                break
            cells = burst.format.reencode(words)[: len(burst.received)]
            if is_checked and burst.symbol_gains is not None:
                cleaned = without_leakage(received, channel * cells[:, None])
                burst = dataclasses.replace(burst, received=cleaned)
            if is_checked or weights is not None:
                weights = noise_weights(burst.received, channel, cells)
            channel = self._estimate(burst, cells, channel, weights)
            words = self._decode(burst, channel, weights)
        # Interference on some carriers tends to stay, and that on some symbols does not.
        self._carrier_weights = None if weights is None else weights.max(axis=0)
        if self._carrier_weights is not None and self._carrier_weights.min() == 1:
            self._carrier_weights = None
        return Estimate(channel, first.delay_symbols, words)

    def _decode(self, burst: Burst, channel: Complex3, weights: Array | None) -> list[Bits]:
        return burst.format.decode_words(*equalise_weighted(burst.received, channel, burst.layout.grid, weights))

    def _estimate(self, burst: Burst, cells: Complex2, channel: Complex3, weights: Array | None) -> Complex3:
        """A noisy carrier corrects the channel by less. A noisy symbol does not: fading may have left it behind."""
        received = burst.received
        if weights is not None:
            expected = channel * cells[:, None]
            received = expected + (received - expected) * (weights / weights.max(axis=2, keepdims=True)) ** 2
        lost = burst.lost_symbols
        heard = self._filtered(received[lost:], cells[lost:], channel[lost:])
        return np.concatenate([channel[:lost], heard]) if lost else heard

    def _filtered(self, received: Complex3, cells: Complex2, channel: Complex3) -> Complex3:
        edges, middles = coherence_blocks(len(received), received.shape[2])
        rotations = None
        if not self._waveform.is_continuous:  # a radio's phase noise is faster than any fading
            channel = (
                np.broadcast_to(channel.mean(axis=0), channel.shape) if len(edges) <= _MIN_BLOCKS_TO_FIT else channel
            )
            matches = np.einsum("sak,sak->s", received, (channel * cells[:, None]).conj())
            rotations = phasor(np.angle(np.convolve(matches, _PHASE_WINDOW)[2:-2]))[:, None, None]
            received = received * rotations.conj()
        responses = observe(received, cells, channel, edges, np.ones(cells.shape[1], np.float32))
        times = np.array(middles)
        self._delays.observe(responses.mean(axis=0) if rotations is not None else responses[:: max(len(times) // 4, 1)])
        coefficients = self._delays.denoiser.analyse(responses)
        if len(times) >= _MIN_BLOCKS_TO_FIT or self._waveform.is_continuous:
            model = self._fit.update(times, coefficients)
            is_slow = model.doppler_cycles * len(received) < _SLOW_CYCLES
            order = max(self._params.order, min(len(times), _SLOW_ORDER) if is_slow else 0)
            coefficients = filter_along_time(times, coefficients, times, order, model)[0]
        else:
            coefficients = np.broadcast_to(coefficients.mean(axis=0), coefficients.shape)
        rows = per_symbol(self._delays.denoiser.synthesise(coefficients), edges)
        return rows if rotations is None else rows * rotations
