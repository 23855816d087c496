"""The parameters of `code-aided`."""

from pydantic import Field

from receiver.filters.denoiser import DelayParams


class CodeAidedParams(DelayParams):
    rounds: int | None = Field(None, ge=1, le=16)
    """Rounds of smoothing and decoding again, until the CRCs pass. By default up to five; on `dab`, six."""
    order: int = Field(9, ge=2, le=64)
    """Observations that the filters along time take. A slow channel, or short blocks, earn more."""
    doppler_hz: float | None = Field(None, ge=0, le=1e7)
    """The Doppler spread to design for. By default it is estimated."""
