import numpy as np

from blindlink import Waveform
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.dvbt.presets import DVBT_GRID
from receiver.estimators.decision_directed import DecisionSteps
from receiver.filters import reference
from receiver.filters.denoiser import denoiser_for
from receiver.filters.reference import decide, denoise
from tests.support.estimates import assert_close, layout_of, nmse_db
from tests.support.signals import noise

HIPERLAN2 = Waveform.parse("hiperlan2")


def test_a_decision_step_is_least_squares_on_the_sliced_cells():
    layout = layout_of(130)
    denoiser = denoiser_for(HIPERLAN2)
    received = noise((130, 2, 52), 0)
    estimates = noise((2, 2, 52), 1)
    refined = DecisionSteps(denoiser, 1).refine(received, layout, estimates, np.array([0, 101, 130]), 1)
    for block, rows in enumerate((slice(101), slice(101, 130))):
        cells = decide(received[rows], estimates[block], layout[rows])
        assert_close(refined[block], denoise(reference.least_squares(received[rows], cells), denoiser.columns))


def test_pilot_wiener_on_dvbts_grid_finds_its_own_filters():
    waveform = {"name": "grid", **DVBT_GRID, "code": "1/2"}
    layout = burst_format(Waveform.parse(waveform)).layout
    assert set((~layout.is_known).sum(axis=1)) == {1512}
    # Far below the -12 dB of a single pilot, which only narrow filters give.
    assert nmse_db(waveform, "pilot-wiener", 6, profile="cost207-tu", doppler_hz=193, snr_db=10) < -19
