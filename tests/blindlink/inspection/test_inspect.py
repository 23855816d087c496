import itertools
import json
import shlex
from fractions import Fraction

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st

from blindlink import Waveform
from blindlink.inspection.findings import inspect
from ofdm_link.recordings import Recording
from ofdm_link.recordings.writing import write_recording
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.registry import presets
from tests.support.gnuradio import run_flowgraph, transport_stream
from tests.support.signals import link_samples, noise


def findings(samples, rate_hz=None):
    components = np.ascontiguousarray(samples, np.complex64).view(np.float32).reshape(-1, 1, 2)
    return inspect(Recording("r", lambda: iter([components]), sample_rate_hz=rate_hz)).as_json()


def signal(waveform, least_samples=100_000, **channel):
    form = burst_format(Waveform.parse(waveform))
    return link_samples(waveform, max(least_samples // (form.sample_count * form.bursts_per_frame), 3), **channel)[0]


def from_another_radio(samples, ratio, centre_cycles, snr_db):
    resampled = scipy.signal.resample_poly(samples, ratio.numerator, ratio.denominator)
    turned = resampled * np.exp(2j * np.pi * centre_cycles * np.arange(len(resampled)))
    return (turned + noise(len(turned), 0, 10 ** (-snr_db / 10))).astype(np.complex64)


@pytest.mark.parametrize("name", presets())
def test_each_preset_is_named_and_the_command_decodes_it(cli, tmp_path, name):
    waveform = Waveform.parse(name)
    signal(name, snr_db=28, doppler_hz=0, profile="none").tofile(tmp_path / "a b.cf32")
    found = json.loads(cli("inspect", tmp_path / "a b.cf32", "--json")[1])
    assert (found["fft_size"], found["guard_samples"]) == (waveform.fft_size, waveform.guard_samples)
    assert found["standard"] == (None if waveform.framing == "stream" else waveform.framing)
    assert found["bursts"] == (waveform.framing == "wifi")
    assert found["snr_db"] == pytest.approx(28, abs=3)
    assert cli(*shlex.split(found["command"])[1:])[0] == 0


@pytest.mark.parametrize(
    ("name", "ratio", "stated_hz", "options"),
    [
        ("wifi", Fraction(3, 2), None, "--waveform wifi --sample-rate 30000000"),
        ("wifi-p", Fraction(2), 20e6, "--waveform wifi-p"),
        ("dvbt", Fraction(35, 32), None, "--waveform dvbt --sample-rate 10000000"),
        ("dvbt", Fraction(5, 4), 10e6, "--waveform dvbt --set sample_rate_hz=8000000"),
        ("dab", Fraction(75, 64), None, "--waveform dab --sample-rate 2400000"),
    ],
)
def test_another_rate_an_offset_and_a_mirror_are_found(name, ratio, stated_hz, options):
    samples = from_another_radio(signal(name, profile="none", snr_db=None).conj(), ratio, 0.08, 15)
    found = findings(samples, stated_hz)
    assert found["command"].startswith(f"blindlink decode r {options} --shift-hz=")
    assert (found["mirrored"], found["decodes"]) == (True, True)
    assert found["centre_cycles_per_sample"] == pytest.approx(0.08, abs=2e-4)
    assert found["fft_size"] == pytest.approx(float(ratio * Waveform.parse(name).fft_size), abs=0.01)


@pytest.mark.parametrize(
    ("name", "profile"), [("wifi", "hiperlan2-a"), ("dvbt", "cost207-tu6"), ("dab", "cost207-tu6")]
)
def test_a_standard_is_named_at_three_decibels_in_fading(name, profile):
    waveform = {"name": name, **({"constellation": "16qam"} if name != "dab" else {})}
    found = findings(signal(waveform, 500_000, profile=profile, snr_db=3, doppler_hz=50, seed=4))
    assert (found["standard"], found["mirrored"]) == (name, False)
    assert found["snr_db"] == pytest.approx(3, abs=2.5)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    fft_size=st.integers(80, 3000),
    guard_share=st.floats(0.07, 0.3),
    band_share=st.floats(0.5, 0.85),
    place=st.floats(-1, 1),
    snr_db=st.sampled_from([3, 10, 30]),
    has_gaps=st.booleans(),
    has_pilots=st.booleans(),
)
def test_any_grid_is_measured(fft_size, guard_share, band_share, place, snr_db, has_gaps, has_pilots):
    guard = round(guard_share * fft_size)
    half = int(band_share * fft_size / 2)
    centre = place * (0.47 - band_share / 2)
    waveform = {"name": "any", "fft_size": fft_size, "guard_samples": guard, "carriers": f"{-half}:{half}"}
    waveform |= {
        "burst_symbols": 40,
        "gap_samples": 8 * fft_size * has_gaps,
        "pilots": [{"carriers": "::6"}] * has_pilots,
    }
    taps = [
        {"delay_samples": share * guard, "power_db": power_db} for share, power_db in ((0, 0), (0.1, -3), (0.3, -8))
    ]
    channel = {"taps": taps, "doppler_hz": 2e5 / fft_size, "carrier_offset_hz": centre * 20e6, "snr_db": snr_db}
    found = findings(signal(waveform, 600_000, **channel))
    assert (found["fft_size"], found["standard"]) == (fft_size, None)
    assert found["guard_samples"] == pytest.approx(guard, abs=0.004 * guard + 0.5)
    assert found["used_carriers"] == pytest.approx(2 * half + 1, abs=0.03 * half + 2)
    assert found["centre_cycles_per_sample"] == pytest.approx(centre, abs=0.015)


def test_ltes_grid_is_known_and_can_be_written(cli, tmp_path):
    """At 7.68 MS/s the first of seven prefixes has 40 samples, and the others 36."""
    cells = np.zeros((700, 512), np.complex64)
    cells[:, np.r_[1:151, -150:0]] = np.sign(noise((700, 300), 0).view(np.float32)).view(np.complex64)
    symbols = [np.r_[body[-36 - 4 * (n % 7 == 0) :], body] for n, body in enumerate(np.fft.ifft(cells))]
    samples = np.concatenate(symbols).astype(np.complex64)
    write_recording(tmp_path / "lte.sigmf", [(samples + noise(len(samples), 1, samples.var() / 4))[None]], 7.68e6)
    status, out, _ = cli(
        "inspect", tmp_path / "lte.sigmf", "--waveform-output", tmp_path / "w.toml", "--plot", tmp_path / "p.png"
    )
    assert (status, "That grid is LTE's" in out, "15000 Hz" in out) == (0, True, True)
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    (tmp_path / "in").write_bytes(b"hello")
    assert (
        cli("transmit", "--waveform", tmp_path / "w.toml", "--input", tmp_path / "in", "--output", tmp_path / "o.cf32")[
            0
        ]
        == 0
    )
    assert "fft_size = 512" in (tmp_path / "w.toml").read_text()
    assert "That grid is LTE's" in cli("decode", tmp_path / "lte.sigmf")[2]


def single_carrier(samples_per_symbol, echo_samples):
    pulses = scipy.signal.resample_poly(
        np.sign(noise(60_000, 0).view(np.float32)).view(np.complex64), samples_per_symbol, 1
    )
    return pulses + 0.6 * np.roll(pulses, echo_samples) + noise(len(pulses), 1, 0.01)


@pytest.mark.parametrize(
    "samples",
    [
        noise(300_000, 0),
        noise(700, 0),
        noise(10, 0),
        np.ones(5000),
        np.zeros(5000),
        np.exp(0.3j * np.arange(100_000)) + noise(100_000, 0, 0.01),
        np.exp(1j * np.cumsum(np.convolve(noise(200_000, 0).real, np.hanning(40) / 20))),
        single_carrier(2, 40),
        single_carrier(4, 137),
    ],
    ids=["noise", "short noise", "ten samples", "DC", "silence", "tone", "FM", "QPSK", "slower QPSK"],
)
def test_there_is_no_ofdm_where_there_is_none(cli, tmp_path, samples):
    found = findings(samples)
    assert [found[key] for key in ("is_ofdm", "fft_size", "guard_samples", "standard")] == [False, None, None, None]
    np.save(tmp_path / "r.npy", samples.astype(np.complex64))
    assert cli("inspect", tmp_path / "r.npy", "--plot", tmp_path / "p.png")[0] == 1


def test_dc_and_clipping_are_measured():
    samples = signal("hiperlan2", profile="none") + 0.1
    parts = samples.view(np.float32)
    found = findings(np.clip(parts, -1.5, 1.5).view(np.complex64))
    assert found["dc_db"] == pytest.approx(-20, abs=0.5)
    assert found["clipped_share"] == pytest.approx(np.mean(abs(parts) >= 1.5), abs=1e-6)


def test_only_a_bounded_part_is_read():
    block = signal("wifi").view(np.float32).reshape(-1, 1, 2)
    found = inspect(Recording("endless", lambda: itertools.repeat(block))).as_json()
    assert (found["samples_read"], found["standard"]) == (2**22, "wifi")


def test_the_real_captures(cli, captures):
    for path in sorted((captures / "wifi").glob("*.ci16")):
        found = json.loads(cli("inspect", path, "--json")[1])
        assert (found["standard"], found["fft_size"], found["decodes"]) == ("wifi", 64, True), path.name
    (beacon,) = (captures / "sigmf/nb-iot").glob("*.sigmf-meta")
    status, out, _ = cli("inspect", beacon)
    assert (status, "no OFDM" in out) == (1, True)


@pytest.mark.parametrize(("fft_size", "guard"), [(2048, 64), (8192, 1024)])
def test_gnu_radios_dvbt_goes_in_with_no_options(cli, tmp_path, fft_size, guard):
    (tmp_path / "in.ts").write_bytes(sent := transport_stream(600 * fft_size // 2048))
    chain = f"*modulator('16qam', '2/3', {guard}, {fft_size})"
    run_flowgraph(f"run(blocks.file_source(1, '{tmp_path}/in.ts'), {chain}, blocks.file_sink(8, '{tmp_path}/r.cf32'))")
    found = json.loads(cli("inspect", tmp_path / "r.cf32", "--json")[1])
    assert (found["standard"], found["fft_size"], found["guard_samples"]) == ("dvbt", fft_size, guard)
    status, _, err = cli("decode", tmp_path / "r.cf32", "--output", tmp_path / "out.ts")
    assert (status, "decoding with --waveform dvbt" in err) == (0, True)
    assert (received := (tmp_path / "out.ts").read_bytes()) in sent
    assert len(received) > len(sent) / 2


def test_a_capture_that_is_off_centre_is_explained(cli, tmp_path):
    from_another_radio(signal("wifi", profile="none"), Fraction(2), 0.125, 25).tofile(tmp_path / "r.cf32")
    status, _, err = cli("decode", tmp_path / "r.cf32", "--waveform", "wifi", "--sample-rate", 40e6)
    assert (status, "the signal is off centre; try --waveform wifi --sample-rate 40000000 --shift-hz=-" in err) == (
        1,
        True,
    )
