import pytest

from blindlink import InputError, Receiver
from tests.support.estimates import SHORT
from tests.support.signals import tuned


@pytest.mark.parametrize(
    ("waveform", "estimator", "antennas", "condition"),
    [
        (SHORT, tuned("finite-alphabet", start="mmd", taps=5), 1, "J L \\+ 1 = 17 data carriers"),
        (SHORT, tuned("finite-alphabet", start="md", taps=2), 1, "limit of 2\\^20"),
        ("hiperlan2", tuned("finite-alphabet", start="rs", taps=12), 1, "limit of 2\\^20"),
        ("hiperlan2", tuned("finite-alphabet", start="le"), 1, "the parameter taps"),
        ({**SHORT, "pilots": []}, tuned("finite-alphabet", start="le", taps=2), 1, "with a pilot"),
        ({"name": "precoded", "pilots": []}, "precoding", 1, "a pilot"),
        ({"name": "sparse-pilots", "pilots": [{"carriers": "::16"}]}, "iterative-ml", 1, "16 pilots .* is 4"),
        ("hiperlan2", "cross-relation", 1, "2 or more antennas"),
        (SHORT, tuned("cross-relation", taps=9), 2, "2 L \\+ 1 = 17 active carriers"),
        ("hiperlan2", tuned("subspace", window=100), 1, "104 pairs"),
        ({"name": "hiperlan2", "guard": "zeros"}, "subspace", 1, "cyclic prefix"),
        ("wifi", "subspace", 1, "same length before every symbol"),
        ("dvbt", "subspace", 1, "FFT size of at most 128"),
        ("wifi", tuned("finite-alphabet", start="le", taps=2), 1, "bursts of one format"),
        (SHORT, "pilot-wiener", 1, "on 4 carriers, and they are on 1"),
        ("hiperlan2", "totally-blind", 1, "3- or 5-PSK"),
    ],
)
def test_an_unidentifiable_set_up_is_refused_with_its_condition(waveform, estimator, antennas, condition):
    with pytest.raises(InputError, match=condition):
        Receiver(waveform, estimator, antennas=antennas)
