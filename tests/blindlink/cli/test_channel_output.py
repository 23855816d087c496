import json

import numpy as np
import pytest

from blindlink import Receiver, Transmitter, Waveform
from tests.support.signals import link_frames, link_samples, noise, score_frames, totals


def export(cli, tmp_path, samples, *options):
    np.save(tmp_path / "r.npy", samples)
    status, out, _ = cli("decode", tmp_path / "r.npy", *options, "--channel-output", tmp_path / "h.npz", "--json")
    assert status == 0
    return np.load(tmp_path / "h.npz"), json.loads(out)


@pytest.mark.parametrize(
    ("name", "estimator"), [("hiperlan2", "training"), ("anchored-2k", "code-aided"), ("wifi", "code-aided")]
)
def test_the_export_has_the_nmse_that_the_scorer_reports(cli, tmp_path, name, estimator):
    frames = list(link_frames(name, 3, snr_db=22, doppler_hz=40, antennas=2))
    scores = [
        each for each in score_frames(Receiver(name, estimator, antennas=2), frames) if each.estimator == estimator
    ]
    samples = np.concatenate([each[0] for each in frames], axis=1)
    saved, _ = export(cli, tmp_path, samples, "--waveform", name, "--estimator", estimator, "--sync", "frames")
    truth = np.concatenate([score.true_channel for score in scores])
    nmse = np.sum(abs(saved["channel"] - truth) ** 2) / np.sum(abs(truth) ** 2)
    assert nmse == pytest.approx(totals(scores)[estimator].nmse, rel=1e-3)
    assert (saved["version"], saved["waveform"], saved["estimator"]) == (1, name, estimator)


def test_times_frequencies_and_turns_give_back_the_channel_of_the_air(cli, tmp_path):
    offset_hz = 31e3
    clean = link_samples("hiperlan2", 2, profile="none", snr_db=None)[0]
    echoed = clean + 0.5j * np.roll(clean, 3)
    samples = echoed * np.exp(2j * np.pi * offset_hz / 20e6 * np.arange(len(clean))) + noise(len(clean), 0, 1e-3)
    saved, listed = export(cli, tmp_path, samples, "--waveform", "hiperlan2")
    frequencies_hz, times_s = saved["frequency_hz"], saved["time_s"][:, None]
    turns = np.exp(2j * np.pi * (saved["turn_cycles"][:, None] + saved["turn_cycles_per_hz"][:, None] * frequencies_hz))
    lateness_s = times_s - (80 * np.arange(len(times_s))[:, None] + 16 + 31.5 - 2) / 20e6
    expected = (1 + 0.5j * np.exp(-2j * np.pi * frequencies_hz * 3 / 20e6)) * np.exp(2j * np.pi * offset_hz * times_s)
    expected *= np.exp(2j * np.pi * frequencies_hz * lateness_s)
    assert np.mean(abs(saved["channel"][:, 0] / turns / saved["gain"][:, None] - expected) ** 2) < 3e-3
    assert list(frequencies_hz[[0, -1]]) == [-26 * 312_500, 26 * 312_500]
    assert listed["packets"][-1]["carrier_offset_hz"] == pytest.approx(offset_hz, abs=50)
    assert listed["packets"][-1]["snr_db"] == pytest.approx(10 * np.log10(1.25e3), abs=1)


def test_legacy_packets_leave_the_outer_carriers_of_802_11n_empty(cli, tmp_path):
    packets = [Transmitter(name).transmit(1).samples[0] for name in ("wifi", "wifi-n", "wifi")]
    saved, _ = export(cli, tmp_path, np.concatenate(packets), "--waveform", "wifi", "--plot", tmp_path / "p.png")
    assert saved["channel"].shape[2] == 56
    assert list(np.isnan(saved["channel"]).sum(axis=(1, 2))) == [4 * (burst != 1) for burst in saved["burst"]]
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


def test_another_carrier_spacing_gets_arrays_of_its_own(cli, tmp_path):
    modes = (Waveform.parse("dvbt"), Waveform.parse({"name": "dvbt-8k", "guard_samples": 256}))
    samples = np.concatenate(
        [Transmitter(mode).transmit(count).samples[0] for mode, count in zip(modes, (3, 7), strict=True)]
    )
    saved, _ = export(cli, tmp_path, samples, "--waveform", "dvbt", "--estimator", "pilot-wiener")
    assert (saved["channel"].shape[2], saved["channel_2"].shape[2]) == (1705, 6817)
    assert saved["time_s"][-1] < saved["time_s_2"][0]


@pytest.mark.parametrize("option", ["--channel-output", "--plot"])
def test_an_output_never_replaces_the_recording(cli, tmp_path, option):
    noise(1000, 0).tofile(tmp_path / "r.png")
    status, _, err = cli("decode", tmp_path / "r.png", "--format", "cf32", option, tmp_path / "r.png")
    assert (status, "would replace the recording" in err) == (2, True)
