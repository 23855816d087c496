"""What several estimators ask of a waveform. An `unmet_...` function answers as `Estimator.unmet_need` does."""

from ofdm_phy.formats import burst_format
from ofdm_phy.waveform import Waveform
from receiver.filters.denoiser import DelayParams, delay_span, unmet_denoiser_need


def unmet_training_need(waveform: Waveform, params: DelayParams) -> str | None:
    return unmet_denoiser_need(waveform, params) if waveform.training_symbols else "training symbols"


def unmet_pilot_need(waveform: Waveform, first_symbol: int) -> str | None:
    """Known cells before `first_symbol` do not count: a blind method leaves the training alone."""
    return None if burst_format(waveform).layout.is_known[first_symbol:].any() else "a pilot, to resolve the scalar"


def pilot_carriers_needed(waveform: Waveform, params: DelayParams) -> int:
    """One for each tap, or else for each delay that the active band can resolve within the span."""
    carriers = len(waveform.active_carriers())
    return params.taps or max(1, min(int(delay_span(waveform, params)[1] * carriers / waveform.fft_size), carriers))


def bursts_vary(waveform: Waveform) -> bool:
    """Whether each burst has a format of its own, so that no layout is known ahead."""
    return burst_format(waveform, 1).data_bytes != burst_format(waveform).data_bytes
