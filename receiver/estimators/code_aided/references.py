"""What starts the tracker and holds it: anchors, training and pilots."""

import numpy as np

from ofdm_phy.arrays import Complex3, phasor
from ofdm_phy.codes.mixed_psk import MixedPskCode
from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform
from receiver.anchors.acquisition import acquire
from receiver.burst import Burst
from receiver.detection.code_fit import Decoded
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.estimators.code_aided.segments import Decoding, Segment
from receiver.estimators.needs import pilot_carriers_needed
from receiver.estimators.pilot_wiener import PilotWiener, PilotWienerParams, pilot_combs
from receiver.filters.denoiser import Denoiser, delay_fields
from receiver.filters.least_squares import correlate_blocks, least_squares, read_pilots
from receiver.filters.time_model import ModelFit, TimeModel
from receiver.filters.windows import per_symbol

_LEAST_PILOTS = 8  # on a carrier, to fit the Doppler spread; fewer give a guess


def pilot_params(params: CodeAidedParams) -> PilotWienerParams:
    return PilotWienerParams(**delay_fields(params), doppler_hz=params.doppler_hz)


def pilot_series(burst: Burst) -> tuple[np.ndarray, Complex3, float] | None:
    """Return the times, the least-squares channel and the power of the carriers that have the most pilots."""
    if not (combs := pilot_combs(burst.format.layout)):
        return None
    comb = combs[0]
    symbols = comb.symbols[(comb.symbols >= burst.lost_symbols) & (comb.symbols < len(burst.received))]
    if len(symbols) < _LEAST_PILOTS:
        return None
    return symbols, read_pilots(burst.received, burst.layout.gain, symbols, comb.columns), comb.power


def observe_training(segment: Segment, denoiser: Denoiser) -> Decoding:
    responses = least_squares(correlate_blocks(segment.received, segment.layout.gain, segment.edges))
    decoded = Decoded(np.empty(0, np.uint8), np.ones(segment.layout.gain.shape, np.complex64), 0.0)
    return Decoding(decoded, per_symbol(denoiser.project(responses), segment.edges), responses)


def turned_to_pilots(segment: Segment, channel: Complex3) -> Complex3 | None:
    """A few pilots cannot give the channel, but they do give the phase of one that has slipped."""
    match = np.vdot(channel * segment.layout.known_cells[:, None], segment.received)
    return channel * np.complex64(match / abs(match)) if abs(match.imag) > match.real else None


class References:
    def __init__(self, waveform: Waveform, antennas: int, params: CodeAidedParams) -> None:
        self._waveform = waveform
        self._doppler_hz = params.doppler_hz
        layout = burst_format(waveform).layout
        with_pilots = layout.is_known[layout.training_symbols :].any(axis=0).sum()
        own = pilot_params(params)
        are_enough = with_pilots >= pilot_carriers_needed(waveform, own) and not PilotWiener.unmet_need(waveform, own)
        self._interpolator = PilotWiener(waveform, antennas, own) if are_enough else None
        self._interpolated: Complex3 | None = None

    @property
    def are_everywhere(self) -> bool:
        """Whether the pilots alone give every symbol's channel."""
        return self._interpolator is not None

    def take(self, burst: Burst) -> None:
        self._burst = burst
        self._interpolated = None

    def model(self) -> TimeModel | None:
        """Return the model of a data cell, as the burst's pilots show it."""
        if (series := pilot_series(self._burst)) is None:
            return None
        times, values, power = series
        model = ModelFit(self._waveform, self._doppler_hz).update(times, values)
        return TimeModel(model.doppler_cycles, model.noise_ratio * power)

    def interpolated(self, segment: Segment) -> Complex3:
        return self._interpolate()[segment.symbols] * np.complex64(segment.turn)

    def unaliased_responses(self) -> Complex3 | None:
        """Wrong decisions confirm whatever ghosts the pilots left, and these responses have none."""
        if self._interpolator is None:
            return None
        self._interpolate()
        return self._interpolator.unaliased_responses()

    def _interpolate(self) -> Complex3:
        assert self._interpolator is not None
        if self._interpolated is None:
            self._interpolated = self._interpolator.estimate_alone(self._burst)
        return self._interpolated

    def acquire(self, anchor: Segment) -> Decoding:
        """Acquisition looks for paths where the usual window has them, so a shifted window's delay is taken out."""
        assert isinstance(anchor.code, MixedPskCode)
        cycles_per_carrier = self._burst.window_shift_samples / self._waveform.fft_size
        delay = phasor(-2 * np.pi * cycles_per_carrier * self._burst.format.modem.carriers)
        channel, decoded = acquire(anchor.code, anchor.received * delay.conj(), anchor.layout, self._waveform)
        return anchor.observed(decoded, channel * delay)
