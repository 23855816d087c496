"""Code-aided estimation: decoded words, encoded again, serve as pilots on every cell.

On carrier k of symbol i, y[i, k] = H[i, k] s[i, k] + noise, and the cells s are words of a convolutional code. A
*block* is a run of symbols short enough to share one channel. Given an estimate H, one round is:

    s    = encode(Viterbi(y, H))
    G[k] = mean_i H[i, k] + sum_i (y[i, k] - H[i, k] s[i, k]) conj(s[i, k]) / mean_k sum_i |s[i, k]|^2    for each block
    c    = B^H G                                        B is the basis of the span of delays that was measured
    H    = B sum_t w[t] c[t]                            w is a Wiener filter over the `order` nearest blocks t

At constant modulus G is least squares. With QAM it is a step towards that, which does not divide by weak cells. The
filter along time is fitted to the noise and the Doppler spread that the series c shows.

One `tracker` serves every coded waveform, and moves forward a few symbols at a time. Anchors, training and pilots only
start it and hold it (`references`). Where the Doppler spread makes it pay, the leakage between carriers is cancelled
too (`leakage`). Assumes that most words decode nearly right. Fails where the prediction is so far off that they do not,
since wrong words, encoded again, confirm the channel that gave them.

A differential signal's words are spread over many bursts, so there the pilots are soft decisions (`differential`).
"""

from ofdm_phy.arrays import Complex2
from ofdm_phy.codes.trellis_codes import TrellisCode
from ofdm_phy.formats import burst_format
from ofdm_phy.modulation.modem import Modem
from ofdm_phy.standards.differential import DifferentialFormat
from ofdm_phy.waveform import Waveform
from receiver.burst import Burst
from receiver.estimators.base import Estimate, Estimator
from receiver.estimators.code_aided.differential import DifferentialTracker
from receiver.estimators.code_aided.packets import estimate_packet
from receiver.estimators.code_aided.params import CodeAidedParams
from receiver.estimators.code_aided.references import pilot_params
from receiver.estimators.code_aided.tracker import Tracker
from receiver.estimators.pilot_wiener import PilotWiener
from receiver.filters.denoiser import Denoiser, band_count, denoiser_for, unmet_denoiser_need


class CodeAided(Estimator[CodeAidedParams]):
    name = "code-aided"
    summary = "Decoded words as pilots, with adaptive Wiener filters (ours)"
    home_waveform = "anchored-2k"
    params_model = CodeAidedParams
    _forgets_each_packet = True

    @classmethod
    def unmet_need(cls, waveform: Waveform, params: CodeAidedParams) -> str | None:
        if waveform.code == "none":
            return "a code"
        if isinstance(burst_format(waveform), DifferentialFormat):
            return unmet_denoiser_need(waveform, params)
        if not all(isinstance(word, TrellisCode) for word in burst_format(waveform).words):
            return "the convolutional code"
        if waveform.mixed_psk:
            return unmet_denoiser_need(waveform, params)
        if need := PilotWiener.unmet_need(waveform, pilot_params(params)):
            return f"anchors (mixed_psk), or {need}"
        return unmet_denoiser_need(waveform, params, band_count(waveform, params))

    def __init__(self, waveform: Waveform, antennas: int, params: CodeAidedParams) -> None:
        super().__init__(waveform, antennas, params)
        self._tracker: Tracker | DifferentialTracker | None = None
        self._denoised: tuple[Modem, Denoiser] | None = None
        if isinstance(burst_format(self.waveform), DifferentialFormat):
            self._tracker = DifferentialTracker(self.waveform, params)
        elif self.waveform.is_continuous:
            self._tracker = Tracker(self.waveform, antennas, params)

    def start_from(self, channel: Complex2) -> None:
        if isinstance(self._tracker, Tracker):
            self._tracker.start_from(channel)

    def process(self, burst: Burst) -> Estimate | None:
        if self._tracker:
            return self._tracker.process(burst)
        if self._denoised is None or self._denoised[0] is not burst.format.modem:  # a waveform is slow to hash
            self._denoised = burst.format.modem, denoiser_for(burst.format.waveform, self.params)
        return estimate_packet(burst, self.params, self._denoised[1])

    def flush(self) -> Estimate | None:
        return self._tracker.flush() if self._tracker else None
