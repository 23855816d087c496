"""Code-aided estimation from training or pilots: decode a burst, encode it again, and estimate from every cell."""

from collections import deque
from typing import Any

import numpy as np

from ofdm_phy.arrays import Bits, Complex2, Complex3, phasor
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.detection.equaliser import equalise
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.code_aided.slots import observe, slots_of
from receiver.estimators.finite_alphabet import FiniteAlphabet, FiniteAlphabetParams
from receiver.estimators.pilot_wiener import PilotWiener, PilotWienerParams
from receiver.estimators.training import equalise_by_training
from receiver.filters.delay_tracker import DelayTracker
from receiver.filters.denoiser import DelayParams, denoiser_for
from receiver.filters.time_filters import filter_along_time
from receiver.filters.time_model import ModelFit
from receiver.filters.windows import per_symbol

_ROUNDS = 4
_PHASE_WINDOW = np.array([1, 2, 3, 2, 1])
_MIN_SLOTS_TO_FIT = 6


class Reencoding:
    def __init__(
        self,
        waveform: Waveform,
        antennas: int,
        delays: DelayParams,
        rounds: int | None,
        order: int,
        doppler_hz: float | None,
    ) -> None:
        self._waveform = waveform
        self._antennas = antennas
        self._params = delays
        self._rounds = rounds or _ROUNDS
        self._order = order
        self._doppler_hz = doppler_hz
        self._waiting: deque[Burst] = deque()
        self._first: Estimator[Any] | None = None

    def start_from(self, channel: Complex2) -> None:
        """Each burst brings its own references."""

    def process(self, burst: Burst) -> Estimate | None:
        if not self._waveform.is_continuous and self._waveform.training_symbols:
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
            given = {name: getattr(self._params, name) for name in DelayParams.model_fields}
            if self._waveform.training_symbols:
                self._first = FiniteAlphabet(self._waveform, self._antennas, FiniteAlphabetParams(**given))
            else:
                self._first = PilotWiener(
                    self._waveform, self._antennas, PilotWienerParams(**given, doppler_hz=self._doppler_hz)
                )
            self._delays = DelayTracker(self._waveform, self._params, np.arange(len(self._waveform.active_carriers())))
            self._fit = ModelFit(self._waveform, self._doppler_hz)
        return self._first

    def _refine(self, first: Estimate | None) -> Estimate | None:
        """The first estimator answers for whole bursts, oldest first."""
        if first is None:
            return None
        burst = self._waiting.popleft()
        channel = first.channel
        words = self._decode(burst, channel)
        for done in range(self._rounds):
            if (done or not self._waveform.is_continuous) and burst.format.passes(words, len(burst.received)):
                break
            channel = self._estimate(burst, words, channel)
            words = self._decode(burst, channel)
        return Estimate(channel, first.delay_symbols, words)

    def _decode(self, burst: Burst, channel: Complex3) -> list[Bits]:
        return burst.format.decode_words(*equalise(burst.received, channel, burst.layout.grid))

    def _estimate(self, burst: Burst, words: list[Bits], channel: Complex3) -> Complex3:
        received = burst.received
        cells = burst.format.reencode(words)[: len(burst.received)]
        edges, middles = slots_of(len(received), received.shape[2])
        turns = None
        if not self._waveform.is_continuous:  # a radio's phase noise is faster than any fading
            channel = (
                np.broadcast_to(channel.mean(axis=0), channel.shape) if len(edges) <= _MIN_SLOTS_TO_FIT else channel
            )
            matches = np.einsum("sak,sak->s", received, (channel * cells[:, None]).conj())
            turns = phasor(np.angle(np.convolve(matches, _PHASE_WINDOW)[2:-2]))[:, None, None]
            received = received * turns.conj()
        responses = observe(received, cells, channel, edges)
        times = np.array(middles)
        self._delays.observe(responses.mean(axis=0) if turns is not None else responses[:: max(len(times) // 4, 1)])
        coefficients = self._delays.denoiser.analyse(responses)
        if len(times) >= _MIN_SLOTS_TO_FIT or self._waveform.is_continuous:
            model = self._fit.update(times, coefficients)
            order = max(self._order, min(len(times), 48) if model.doppler_cycles * len(received) < 0.1 else 0)
            coefficients = filter_along_time(times, coefficients, times, order, model)[0]
        else:
            coefficients = np.broadcast_to(coefficients.mean(axis=0), coefficients.shape)
        rows = per_symbol(self._delays.denoiser.synthesise(coefficients), edges)
        return rows if turns is None else rows * turns
