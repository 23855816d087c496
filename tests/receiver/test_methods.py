"""The parts of each paper's method that its reproduction does not reach."""

import dataclasses

import numpy as np
import pytest

from blindlink import InputError, Receiver, Waveform, cross_relation_bound
from ofdm_phy.formats import burst_format
from ofdm_phy.presets import DVBT_GRID
from receiver.estimators.cross_relation import CrossRelation, CrossRelationParams
from receiver.filters.denoiser import denoiser_for, steering
from receiver.filters.time_model import likeliest_model
from receiver.filters.windows import SlidingSum
from receiver.scoring.tally import decibels
from tests.support.signals import link_frames, link_samples, noise, receive_all, run_link, score_frames, tuned

SHORT = {"name": "short", "fft_size": 16, "guard_samples": 4, "burst_symbols": 200, "pilots": [{"carriers": 3}]}
STILL = {"doppler_hz": 0, "seed": 2}


def nmse_db(waveform, estimator, frames=1, **channel):
    tallies = run_link(waveform, [estimator], frames, **channel)
    return decibels(next(tally for name, tally in tallies.items() if name != "known-channel").nmse)


@pytest.mark.parametrize("start", ["md", "mmd", "rs", "le"])
def test_every_blind_start_is_exact_without_noise(start):
    waveform = {**SHORT, "constellation": "bpsk" if start == "md" else "qpsk"}
    estimator = tuned("finite-alphabet", start=start, taps=3, window=200, update_symbols=200)
    assert nmse_db(waveform, estimator, profile="three-path", snr_db=None, **STILL) < -90


@pytest.mark.parametrize(
    "fields",
    [
        {"guard": "zeros"},
        {
            "loading": [
                {"carriers": "1:", "constellation": "8psk", "power": 2},
                {"symbols": "::3", "constellation": "bpsk", "power": 0.5},
            ]
        },
    ],
    ids=["zero padding", "constellation and power by carrier and symbol"],
)
def test_finite_alphabet_is_exact_on_psk_however_it_is_sent(fields):
    estimator = tuned("finite-alphabet", taps=3, weigh_training=False)
    assert nmse_db({"name": "hiperlan2", **fields}, estimator, snr_db=None, **STILL) < -90


def test_finite_alphabet_on_mixed_qam():
    waveform = {
        "name": "hiperlan2",
        "constellation": "16qam",
        "loading": [{"carriers": "::2", "constellation": "64qam", "power": 3}],
    }
    assert nmse_db(waveform, tuned("finite-alphabet", window=500, decision_steps=0), 2, snr_db=30, **STILL) < -27


def test_a_growing_windows_error_falls_as_one_over_its_length():
    receiver = Receiver("hiperlan2", tuned("finite-alphabet", window=None), antennas=8)
    scores = score_frames(receiver, link_frames("hiperlan2", 10, profile="none", snr_db=20, antennas=8))
    own = [score for score in scores if score.estimator == "finite-alphabet"]
    early, late = (np.mean(np.abs(score.reception.channel[-1] - 1) ** 2) for score in (own[0], own[9]))
    # A tenth of the noise, down to the share of a flat channel that the basis leaves out.
    assert 6 < decibels(early / late) < 11


def test_sliding_sums_forget_a_huge_value_exactly():
    sliding = SlidingSum(20)
    edges = np.array([0, 10])
    sums = [sliding.push(np.array([[[value]]]), edges)[0, 0, 0] for value in (1e30, 1.0, 2.0, 3.0, 4.0)]
    assert sums[3:] == [5.0, 7.0]


def test_reference_selection_survives_a_null_on_the_precoders_carrier():
    null_at_dc = {"taps": [{"gains": [[1, 0]]}, {"delay_samples": 1, "gains": [[-1, 0]]}], "snr_db": 25}
    errors_db = [
        nmse_db("precoded", tuned("precoding", reference=reference, taps=2, decision_steps=0), 3, **null_at_dc)
        for reference in ("strongest", "source")
    ]
    assert errors_db[0] < -22
    assert errors_db[1] > errors_db[0] + 10


def test_a_null_on_the_precoders_carrier_costs_no_symbol():
    waveform = {"name": "precoded", "pilots": [{"carriers": 20}]}
    null_at_dc = [{"gains": [[1, 0]]}, {"delay_samples": 1, "gains": [[-1, 0]]}]
    assert run_link(waveform, ["precoding"], 2, taps=null_at_dc, snr_db=45)["precoding"].bit_errors == 0


@pytest.mark.parametrize("taps", [3, 16])
def test_iterative_ml_has_no_floor_with_qam(taps):
    channel = {"taps": [{"delay_samples": delay} for delay in range(taps - 2 * (taps > 3))], "snr_db": None, **STILL}
    assert (
        nmse_db({"name": "sparse-pilots", "constellation": "16qam"}, tuned("iterative-ml", taps=taps), **channel) < -90
    )


def test_iterative_ml_reaches_the_least_squares_error_and_obeys_its_stopping_rule():
    channel = {"profile": "none", "snr_db": 20}
    assert nmse_db("sparse-pilots", tuned("iterative-ml", taps=4), 3, **channel) == pytest.approx(
        decibels(0.01 * 4 / 64), abs=0.3
    )
    samples = link_samples("sparse-pilots", 1, snr_db=6)
    one, stopped, many = (
        receive_all(Receiver("sparse-pilots", tuned("iterative-ml", **params)), samples)[0].channel
        for params in ({"iterations": 1}, {"iterations": 9, "tolerance": 1}, {"iterations": 9})
    )
    np.testing.assert_array_equal(stopped, one)
    assert not np.array_equal(many, one)


@pytest.mark.parametrize("profile", ["hiperlan2-a", "hiperlan2-b"])
def test_cross_relation_from_ten_symbols_between_samples(profile):
    waveform = {"name": "hiperlan2", "constellation": "16qam", "burst_symbols": 12, "gap_samples": 40_000}
    errors_db = [nmse_db(waveform, "cross-relation", profile=profile, antennas=2, seed=seed) for seed in range(15)]
    assert np.median(errors_db) < -15


def first_burst(waveform, **channel):
    return receive_all(
        Receiver(waveform, "training", antennas=channel["antennas"]), link_samples(waveform, 1, **channel)
    )[0].burst


@pytest.mark.parametrize("taps", [1, 3, 6])
@pytest.mark.parametrize("antennas", [2, 4])
def test_cross_relation_chooses_the_order_and_ignores_the_training(taps, antennas):
    waveform = Waveform.parse({"name": "hiperlan2", "burst_symbols": 22})
    burst = first_burst(
        waveform, taps=[{"delay_samples": n} for n in range(taps)], antennas=antennas, snr_db=30, **STILL
    )
    spoiled = dataclasses.replace(burst, received=np.concatenate([noise((2, antennas, 52), 0), burst.received[2:]]))
    first, second = (CrossRelation(waveform, antennas, CrossRelationParams()) for _ in range(2))
    np.testing.assert_array_equal(first.process(burst).channel, second.process(spoiled).channel)
    assert first.taps == taps


def test_the_bound_equals_the_inverse_of_wangs_information_matrix():
    taps = noise((2, 3), 1).astype(complex)
    cells = noise(13, 2)
    paths = steering(np.arange(13), 16, np.arange(3))
    q = cells[:, None] * paths
    h1, h2 = (np.diag(row) for row in taps @ paths.T)
    zero = np.zeros((13, 3))
    jacobian = np.block([[q, zero, h1], [zero, q, h2]])
    expected = 0.1 * np.linalg.inv((jacobian.conj().T @ jacobian)[1:, 1:]).diagonal().real[:5]
    np.testing.assert_allclose(cross_relation_bound(taps, paths, cells[None], 0.1).ravel()[1:], expected, rtol=1e-5)


@pytest.mark.parametrize("order", [3, 5])
@pytest.mark.parametrize("decoder", ["map", "viterbi"])
def test_totally_blind_decodes_a_burst_from_its_first_symbol(order, decoder):
    waveform = {"name": "mixed-psk", "mixed_psk": order, "burst_symbols": 14, "gap_samples": 5000}
    tally = run_link(
        waveform, [tuned("totally-blind", decoder=decoder)], 3, profile="cost207-bu", doppler_hz=193, snr_db=13
    )
    assert tally["totally-blind"].packets_bad == 0
    assert decibels(tally["totally-blind"].nmse) < -20


def test_pilot_wiener_on_dvbts_grid_finds_its_own_filters():
    waveform = {"name": "grid", **DVBT_GRID, "code": "1/2"}
    layout = burst_format(Waveform.parse(waveform)).layout
    assert set((~layout.is_known).sum(axis=1)) == {1512}
    # Far below the -12 dB of a single pilot, which only narrow filters give.
    assert nmse_db(waveform, "pilot-wiener", 6, profile="cost207-tu", doppler_hz=193, snr_db=10) < -19


@pytest.mark.parametrize(("doppler_cycles", "noise_ratio"), [(0.05, 0.01), (0.002, 0.1)])
def test_the_time_model_is_recovered_from_its_own_covariance(doppler_cycles, noise_ratio):
    times = (0, 1, 2, 3, 5, 8, 16, 32, 64, 128)
    covariance = np.sinc(2 * doppler_cycles * np.subtract.outer(times, times)) + noise_ratio * np.eye(10)
    model = likeliest_model(times, 7 * covariance)
    assert (model.doppler_cycles, model.noise_ratio) == pytest.approx((doppler_cycles, noise_ratio), rel=0.3)


@pytest.mark.parametrize("name", ["hiperlan2", "precoded", "mixed-psk"])
def test_the_denoiser_keeps_any_path_within_its_span(name):
    waveform = Waveform.parse(name)
    denoiser = denoiser_for(waveform)
    values = noise((3, 2, len(waveform.active_carriers())), 0)
    paths = steering(denoiser.carriers, waveform.fft_size, np.linspace(0, waveform.delay_span_samples - 1, 40)).T
    assert decibels(np.mean(np.abs(denoiser.project(paths[:, None])[:, 0] - paths) ** 2, axis=1).max()) < -35
    np.testing.assert_allclose(
        denoiser.project(values), values @ denoiser.columns.conj() @ denoiser.columns.T, atol=2e-3
    )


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
        (SHORT, "pilot-wiener", 1, "on 4 carriers, and they are on 1"),
        ("hiperlan2", "totally-blind", 1, "3- or 5-PSK"),
    ],
)
def test_an_unidentifiable_set_up_is_refused_with_its_condition(waveform, estimator, antennas, condition):
    with pytest.raises(InputError, match=condition):
        Receiver(waveform, estimator, antennas=antennas)
