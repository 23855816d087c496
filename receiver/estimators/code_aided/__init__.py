"""Code-aided estimation: decoded words, encoded again, serve as pilots on every cell.

On a waveform with anchors it needs no pilot at all (`anchor_tracker`). On any other it starts from the training or the
pilots (`reencoding`). Either way it fits its own filters to the noise, the Doppler spread and the span of delays.
"""

from typing import Any

from pydantic import Field

from ofdm_phy.arrays import Complex2
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.code_aided.anchor_tracker import AnchorTracker
from receiver.estimators.code_aided.reencoding import Reencoding
from receiver.estimators.pilot_wiener import PilotWiener, PilotWienerParams
from receiver.filters.denoiser import DelayParams, unmet_denoiser_need


class CodeAidedParams(DelayParams):
    rounds: int | None = Field(None, ge=1, le=16)
    """Rounds of re-encoding. By default one on anchors; elsewhere up to four, until the CRCs pass."""
    order: int = Field(9, ge=2, le=64)
    """Observations that the filters along time take."""
    doppler_hz: float | None = Field(None, ge=0, le=1e7)
    """The Doppler spread to design for. By default it is estimated."""


class CodeAided(Estimator[CodeAidedParams]):
    name = "code-aided"
    summary = "Decoded words as pilots, with adaptive Wiener filters (ours)"
    home_waveform = "anchored-2k"
    params_model = CodeAidedParams

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: CodeAidedParams) -> str | None:
        if waveform.code == "none":
            return "a code"
        if not waveform.mixed_psk and (need := PilotWiener.unmet_need(waveform, PilotWienerParams(**_delays(params)))):
            return f"anchors (mixed_psk), or {need}"
        return unmet_denoiser_need(waveform, params)

    def __init__(self, waveform: Waveform, antennas: int, params: CodeAidedParams) -> None:
        super().__init__(waveform, antennas, params)
        method = AnchorTracker if waveform.mixed_psk else Reencoding
        self._method = method(waveform, antennas, params, params.rounds, params.order, params.doppler_hz)

    def start_from(self, channel: Complex2) -> None:
        self._method.start_from(channel)

    def process(self, burst: Burst) -> Estimate | None:
        return self._method.process(burst)

    def flush(self) -> Estimate | None:
        return self._method.flush()


def _delays(params: DelayParams) -> dict[str, Any]:
    return {name: getattr(params, name) for name in DelayParams.model_fields}
