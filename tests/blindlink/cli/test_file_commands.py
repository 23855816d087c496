import json
import subprocess
import sys

import numpy as np
import pytest

import blindlink
from tests.support.signals import noise


@pytest.fixture
def message(tmp_path):
    path = tmp_path / "message.bin"
    path.write_bytes(np.random.default_rng(0).bytes(30_011))
    return path


@pytest.mark.parametrize(
    ("waveform", "channel", "extension"),
    [
        (["hiperlan2"], ["--profile", "three-path", "--snr-db", 40], "cf32"),
        (["hiperlan2"], ["--profile", "hiperlan2-a", "--snr-db", 30, "--antennas", 2], "sigmf-meta"),
        (["hiperlan2", "--set", "code=1/2", "--set", "constellation=16qam"], ["--profile", "hiperlan2-b"], "ci16"),
        (["precoded"], ["--profile", "two-path", "--snr-db", 40], "wav"),
        (["precoded", "--set", "code=1/2"], ["--profile", "lte-epa", "--doppler-hz", 50], "cu8"),
    ],
)
def test_a_file_comes_back_byte_for_byte(cli, tmp_path, message, waveform, channel, extension):
    sent = tmp_path / f"sent.{extension}"
    faded = tmp_path / f"faded.{extension}"
    back = tmp_path / "back.bin"
    assert cli("transmit", "--waveform", *waveform, "--input", message, "--output", sent)[0] == 0
    assert cli("channel", sent, faded, *channel, "--seed", 1)[0] == 0
    status, out, _ = cli("decode", faded, "--waveform", *waveform, "--output", back, "--json")
    assert status == 0
    assert back.read_bytes() == message.read_bytes()
    report = json.loads(out)
    assert sum(packet["length"] for packet in report["packets"]) == report["summary"]["payload_bytes"] == 30_011


@pytest.mark.parametrize("size", [0, 1, 5880])
def test_tiny_files_and_a_file_that_just_fills_a_burst(cli, tmp_path, message, size):
    message.write_bytes(bytes(size))
    cli("transmit", "--input", message, "--output", tmp_path / "sent.cf32")
    assert cli("decode", tmp_path / "sent.cf32", "--output", tmp_path / "back")[0] == 0
    assert (tmp_path / "back").read_bytes() == bytes(size)


def test_a_waveform_and_taps_of_ones_own(cli, tmp_path, message):
    waveform = tmp_path / "own.toml"
    taps = tmp_path / "taps.toml"
    recording = tmp_path / "r.sigmf"
    waveform.write_text('fft_size = 256\ncarriers = "-100:100"\ntraining_symbols = 1\nburst_symbols = 40\ncode = "2/3"')
    taps.write_text("snr_db = 30\ntaps = [{ rice_k = 9 }, { delay_ns = 333, power_db = -6 }]")
    cli("transmit", "--waveform", waveform, "--input", message, "--output", recording)
    assert cli("channel", recording, recording, "--profile", taps)[0] == 0
    cli(
        "decode",
        recording,
        "--waveform",
        waveform,
        "--estimator",
        "finite-alphabet:window=20",
        "--output",
        tmp_path / "b",
    )
    assert (tmp_path / "b").read_bytes() == message.read_bytes()


def test_the_snr_refers_to_the_recordings_own_power(cli, tmp_path):
    np.full(100_000, 300 + 400j, np.complex64).tofile(tmp_path / "in.cf32")
    cli("channel", tmp_path / "in.cf32", tmp_path / "out.cf32", "--profile", "none", "--snr-db", 20)
    assert np.fromfile(tmp_path / "out.cf32", np.complex64).var() == pytest.approx(500**2 / 100, rel=0.02)


def test_nothing_decoded_is_status_one_and_keeps_the_old_output(cli, tmp_path, message):
    noise(100_000, 0).tofile(tmp_path / "noise.cf32")
    before = message.read_bytes()
    status, out, err = cli("decode", tmp_path / "noise.cf32", "--output", message, "--json")
    assert (status, json.loads(out)["summary"]["packets_good"]) == (1, 0)
    assert "there is no OFDM here" in err
    assert message.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["decode", "missing.cf32"], "missing.cf32: No such file"),
        (["decode", "r.cf32", "--waveform", "wify"], "did you mean 'wifi'"),
        (["decode", "r.cf32", "--estimator", "precoding"], "it needs the precoder"),
        (["decode", "r.cf32", "--estimator", "training:window=3"], "Its parameters are: max_delay_samples"),
        (["decode", "r.cf32", "--sample-rate", "0"], "not possible"),
        (["decode", "r.cf32", "--output", "r.cf32"], "would replace the recording"),
        (["decode", "r.cf32", "--output", "no/folder"], "no/folder: No such file"),
        (["channel", "r.cf32", "out.cf32", "--antennas", "2"], "write SigMF"),
        (["channel", "r.cf32", "out.mp3"], "names no format"),
        (["transmit", "--input", "r.cf32", "--output", "x.cf32", "--set", "code"], "FIELD=VALUE"),
        (["transmit", "--input", "r.cf32"], "Missing option"),
    ],
)
def test_bad_input_is_status_two_with_the_cause(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    noise(1000, 0).tofile("r.cf32")
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert [path.name for path in tmp_path.iterdir()] == ["r.cf32"]


def test_help_imports_no_signal_processing():
    script = "import sys, blindlink.cli; print({'numpy', 'numba', 'fastapi', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_resolves():
    assert [getattr(blindlink, name).__name__ for name in blindlink.__all__] == blindlink.__all__
