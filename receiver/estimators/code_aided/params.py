"""The parameters of `code-aided`, which both of its forms read."""

from pydantic import Field

from receiver.filters.denoiser import DelayParams


class CodeAidedParams(DelayParams):
    rounds: int | None = Field(None, ge=1, le=16)
    """Rounds of re-encoding. By default one on anchors; elsewhere up to four, until the CRCs pass."""
    order: int = Field(9, ge=2, le=64)
    """Observations that the filters along time take."""
    doppler_hz: float | None = Field(None, ge=0, le=1e7)
    """The Doppler spread to design for. By default it is estimated."""
