"""The fader against theory. A constant input makes the output the fading process itself."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from blindlink import Channel, ChannelSettings, InputError
from channel_emulator.paths import draw_paths
from ofdm_phy.profiles import PROFILES
from tests.support.signals import noise

RATE_HZ = 1e5
DOPPLER_HZ = 200.0
SAMPLES_PER_CYCLE = 500
A_DAY = int(86400 * RATE_HZ)


def channel_of(rate_hz=RATE_HZ, **fields):
    return Channel(
        ChannelSettings.parse({"profile": "flat", "snr_db": None, "doppler_hz": DOPPLER_HZ, **fields}), rate_hz
    )


def fading(cycles, first_sample=0, **fields):
    return channel_of(**fields).process(np.ones(cycles * SAMPLES_PER_CYCLE), first_sample).samples


@pytest.fixture(scope="module", params=[0, A_DAY], ids=["at the start", "a day in"])
def rayleigh(request):
    return np.concatenate([fading(500, request.param, antennas=4, seed=seed)[:, ::10] for seed in range(4)])


def test_mean_power_is_one(rayleigh):
    assert np.mean(np.abs(rayleigh) ** 2) == pytest.approx(1, abs=0.02)


def test_envelope_is_rayleigh_and_phase_uniform(rayleigh):
    apart = rayleigh[:, ::97].ravel()
    assert stats.kstest(np.abs(apart), stats.rayleigh(scale=0.5**0.5).cdf).pvalue > 0.01
    assert stats.kstest(np.angle(apart), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.01
    assert np.mean(np.abs(rayleigh) ** 2 < 0.01) == pytest.approx(1 - np.exp(-0.01), rel=0.08)


def test_autocorrelation_is_j0_and_i_is_independent_of_q(rayleigh):
    for lag in range(0, 250, 5):
        early = rayleigh[:, : rayleigh.shape[1] - lag]
        late = rayleigh[:, lag:]
        half_j0 = special.j0(2 * np.pi * lag * 10 / SAMPLES_PER_CYCLE) / 2
        assert np.mean(early.real * late.real) == pytest.approx(half_j0, abs=0.02)
        assert np.mean(early.imag * late.imag) == pytest.approx(half_j0, abs=0.02)
        assert np.mean(early.real * late.imag) == pytest.approx(0, abs=0.02)


def test_antennas_are_uncorrelated(rayleigh):
    assert np.abs(np.corrcoef(rayleigh) - np.eye(len(rayleigh))).mean() < 0.06


def test_rice_envelope():
    k = 5.0
    envelope = np.abs(fading(400, profile="custom", taps=[{"rice_k": k}], antennas=8)[:, ::1009]).ravel()
    assert stats.kstest(envelope, stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1))).cdf).pvalue > 0.01


@pytest.mark.parametrize("first_sample", [0, A_DAY])
def test_power_profile_of_chens_three_paths(first_sample):
    impulses = np.tile(np.eye(1, 10)[0], 50_000)
    responses = channel_of(profile="three-path", antennas=8).process(impulses, first_sample).samples.reshape(-1, 10)
    expected = np.array([0.408, 0.816, 0.408, 0, 0, 0, 0, 0, 0, 0]) ** 2
    np.testing.assert_allclose(np.mean(np.abs(responses) ** 2, axis=0), expected, rtol=0.04)


@pytest.mark.parametrize(
    ("profile", "spread_ns"),
    [
        *zip((f"hiperlan2-{model}" for model in "abcde"), (50, 100, 150, 140, 250), strict=True),
        *[("lte-epa", 43), ("lte-eva", 357), ("lte-etu", 991), ("tdl-a", 100), ("tdl-c", 100), ("cost207-tu12", 1000)],
        *[("cost207-ra", 105), ("cost207-tu", 977), ("cost207-bu", 2527), ("cost207-ht", 6882)],
    ],
)
def test_rms_delay_spreads_are_the_published_ones(profile, spread_ns):
    draws = [
        draw_paths(ChannelSettings(profile=profile), 1e9, [seed])
        for seed in range(200 if PROFILES[profile].slopes else 1)
    ]
    delays = np.concatenate([paths.delays_samples for paths in draws])
    powers = np.concatenate([np.sum(np.abs(paths.amplitudes[0]) ** 2, axis=1) for paths in draws])
    assert powers.sum() == pytest.approx(len(draws))
    assert np.sqrt(np.cov(delays, aweights=powers, bias=True)) == pytest.approx(spread_ns, rel=0.04)


def test_rays_have_the_j0_autocorrelation():
    gains = np.concatenate([fading(20, profile="cost207-ra", antennas=8, seed=seed) for seed in range(12)])[:, 20:]
    for lag in (1, 100, 191, 300, 550):
        measured = np.mean(gains[:, lag:] * gains[:, :-lag].conj())
        assert measured == pytest.approx(special.j0(2 * np.pi * lag / SAMPLES_PER_CYCLE), abs=0.06)


@pytest.mark.parametrize("delay", [0.0, 0.1, 0.5, 3.0, 7.37, 200.9])
def test_a_delay_between_samples_has_the_analytic_response(delay):
    channel = channel_of(profile="custom", taps=[{"delay_samples": delay, "gains": [[1, 0]]}])
    response = channel.process(np.eye(1, 512, 50)[0], last=True).samples[0]
    frequencies = np.fft.fftfreq(512)
    error = np.fft.fft(response) - np.exp(-2j * np.pi * frequencies * (50 + delay))
    assert np.abs(error[np.abs(frequencies) < 0.42]).max() < 10 ** (-56 / 20)


def test_noise_is_white_independent_and_at_the_set_power():
    samples = channel_of(snr_db=7, antennas=2).process(np.zeros(200_000)).samples
    shifted = np.concatenate([samples[:, 1:], samples[:, :-1]])
    np.testing.assert_allclose(np.cov(shifted), 10**-0.7 * np.eye(4), atol=0.002)
    assert stats.normaltest(samples.real.ravel()).pvalue > 0.01


@settings(max_examples=25)
@given(st.lists(st.integers(0, 6000), max_size=8), st.sampled_from(["three-path", "hiperlan2-e", "cost207-tu"]))
def test_chunking_changes_nothing(cuts, profile):
    signal = noise(6000, seed=1)
    fields = {"profile": profile, "snr_db": 10, "antennas": 2, "doppler_hz": 900}
    whole = channel_of(20e6, **fields).process(signal, last=True).samples
    cut = channel_of(20e6, **fields)
    pieces = [cut.process(piece).samples for piece in np.split(signal, sorted(cuts))]
    np.testing.assert_allclose(np.concatenate([*pieces, cut.flush().samples], axis=1), whole, atol=1e-5)


def test_fading_is_continuous_across_changes_of_doppler_and_snr():
    channel = channel_of()
    pieces = []
    for doppler_hz, snr_db in [(200, None), (0, 200), (450, 150), (20, None), (300, 180)]:
        channel.configure(channel.settings.replace(doppler_hz=doppler_hz, snr_db=snr_db))
        pieces.append(channel.process(np.ones(7001)).samples[0])
    # The slope of a unit Jakes process is Gaussian with RMS sqrt(2) pi fd.
    assert np.abs(np.diff(np.concatenate(pieces))).max() < 4 * np.sqrt(2) * np.pi * 450 / RATE_HZ
    assert np.ptp(np.abs(pieces[1][100:])) < 1e-5 < np.ptp(np.abs(pieces[2]))


def test_the_seed_decides_everything():
    first, again, other = (fading(2, snr_db=10, seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other, atol=0.1)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"profile": "cost207"}, "valid choices: none"),
        ({"antennas": 9}, "8"),
        ({"doppler_hz": 501}, "limit of 500"),
        ({"profile": "custom"}, "go together"),
        ({"profile": "custom", "taps": [{"delay_ns": 1e9}]}, "limit of 4096"),
    ],
)
def test_refusals_name_the_cause(fields, message):
    with pytest.raises(InputError, match=message):
        channel_of(**fields)


@pytest.mark.parametrize("scale", [1, 2])
def test_a_vehicular_path_has_one_half_of_jakess_spectrum(scale):
    """The mean of a cosine over a quarter turn is 2 / pi."""
    settings = ChannelSettings(profile="v2v-highway-nlos", doppler_hz=886 * scale)
    paths = draw_paths(settings, 10e6, [0])
    shifts_hz = settings.doppler_hz * paths.shifts.reshape(4, -1)
    powers = np.abs(paths.amplitudes.reshape(4, -1)) ** 2
    means_hz = (shifts_hz * powers).sum(axis=1) / powers.sum(axis=1)
    assert means_hz == pytest.approx(2 / np.pi * scale * np.array([0, 689, -492, 886]), abs=15 * scale)
    assert shifts_hz[2].max() <= 0 <= shifts_hz[3].min()
