import hashlib
import json
import subprocess
import sys
import wave

import numpy as np
import pytest

from blindlink import Channel, ChannelSettings, Receiver, Waveform
from blindlink.simulation.trial import Trial, play
from ofdm_phy.standards.dab import eti, fic
from ofdm_phy.standards.dab.protection import UNEQUAL_PROFILES, Subchannel
from receiver.estimators.registry import resolve
from tests.support import dab
from tests.support.dab import FRAME_SAMPLES, as_cu8, eti_frames, lay_out, modulated, random_streams
from tests.support.processes import wait_for
from tests.support.signals import good_payloads, noise, receive_all

RATE_HZ = 2.048e6
SERVICES = lay_out([(128, 3, ""), (64, 3, "A"), (32, 2, "B"), (8, 2, "A")], ["Köln Ł", "Two"])
FRAMES = eti_frames(SERVICES, random_streams(SERVICES, 24), 24, first_count=240)
STICK = {"carrier_offset_hz": -22_300, "clock_offset_ppm": 100, "dc_db": -12}


@pytest.fixture(scope="module")
def clean():
    return modulated(FRAMES)


def through(samples, **fields):
    settings = ChannelSettings.parse(fields if "taps" in fields else {"profile": "none", **fields})
    return Channel(settings, RATE_HZ).process(samples, last=True).samples


def frames_from(receptions):
    return [packet.payload for reception in receptions for packet in reception.unchecked]


def received_frames(samples, estimator=None, cuts=()):
    return frames_from(receive_all(Receiver("dab", estimator, antennas=len(samples), sync="blind"), samples, cuts))


def blocks_of(frames):
    return fic.split_blocks(b"".join(eti.parse(frame)[0].fic for frame in frames))


def error_rates(frames, **channel):
    waveform = Waveform.parse("dab")
    recipes = tuple(resolve(name, waveform) for name in ("code-aided", "differential"))
    outcomes = play(Trial(waveform, recipes, ChannelSettings.parse(channel), frames, sync="blind"), 1)
    return {name: outcome.tally for name, outcome in outcomes.items()}


@pytest.mark.parametrize("estimator", ["code-aided", "differential", "training"])
def test_an_eti_stream_comes_back_byte_for_byte_however_the_samples_are_cut(clean, estimator):
    samples = through(clean, snr_db=12, delay_samples=3000, **STICK)
    assert received_frames(samples, estimator, [1, 70_001, 70_002, 900_000])[: len(FRAMES)] == FRAMES


@pytest.mark.parametrize(
    "air",
    [
        {"taps": np.r_[0.3, np.zeros(469), 1j]},
        {"taps": np.r_[1, np.zeros(479), -1]},
        {"tone_db": -10, "tone_hz": 234_567},
        {"impulse_db": 25, "impulse_samples": 8, "impulses_per_second": 500},
        {"phase_noise_hz": 5},
        {"iq_gain_db": 1, "iq_phase_deg": 6},
        {"gain_step_db": 6, "gain_steps_per_second": 10},
        {"profile": "cost207-tu6", "doppler_hz": 20, "antennas": 2, "snr_db": 6},
    ],
    ids=lambda air: next(iter(air)),
)
def test_what_the_air_does_is_survived(clean, air):
    assert received_frames(through(clean, **{"snr_db": 10, **STICK, **air}))[: len(FRAMES)] == FRAMES


@pytest.mark.parametrize("lead_samples", [2656, 2656 + 70_000, 0])
def test_two_whole_frames_give_all_their_blocks(cli, clean, tmp_path, lead_samples):
    samples = through(clean[: 4 * FRAME_SAMPLES], snr_db=8, **STICK)[0]
    (tmp_path / "r.cu8").write_bytes(as_cu8(samples[FRAME_SAMPLES + 20 - lead_samples : 3 * FRAME_SAMPLES - 2590]))
    result = json.loads(cli("decode", tmp_path / "r.cu8", "--waveform", "dab", "--json")[1])
    wanted = [hashlib.sha256(block).hexdigest() for block in blocks_of(FRAMES[4:12])]
    assert [(packet["sha256"], packet["crc_ok"]) for packet in result["packets"]] == [(each, True) for each in wanted]


@pytest.mark.parametrize("seed", range(3))
def test_it_locks_at_minus_two_decibels_with_carriers_in_the_null(clean, seed):
    samples = clean[: 4 * FRAME_SAMPLES].reshape(4, -1).copy()
    identification = np.zeros(2048, complex)
    identification[np.add.outer(np.arange(-768, 768, 96) + 9, [0, 1])] = 3 * 2048 / 1536**0.5
    samples[:, -2656:] = np.resize(np.fft.ifft(identification), 2656)
    faded = through(samples.ravel()[50_000 * seed + 9000 :], snr_db=-2, seed=seed, **STICK)
    receptions = receive_all(Receiver("dab", sync="blind"), faded)
    assert len(receptions) == 3
    assert receptions[-1].burst.carrier_offset_hz == pytest.approx(STICK["carrier_offset_hz"], abs=10)
    assert receptions[-1].burst.clock_offset_ppm == pytest.approx(100, abs=5)
    assert len(good_payloads(receptions)) > 12


def test_noise_and_silence_give_no_frame():
    samples = np.r_[noise(3 * FRAME_SAMPLES, 0), np.zeros(2 * FRAME_SAMPLES, np.complex64)]
    assert receive_all(Receiver("dab", sync="blind"), samples) == []


@pytest.mark.parametrize("dropped", [300, 65_536])
def test_after_a_drop_the_blocks_go_on(clean, dropped):
    samples = through(np.delete(clean, np.s_[300_000 : 300_000 + dropped]), snr_db=12)
    receptions = receive_all(Receiver("dab", sync="blind"), samples)
    assert b"".join(blocks_of(FRAMES)) in b"".join(good_payloads(receptions))
    assert [each.burst.repairs.follows_a_drop for each in receptions].count(True) == 1


def test_a_switch_of_estimator_loses_no_frame(clean):
    receiver = Receiver("dab", "differential", shadows=["code-aided"], sync="blind")
    receptions = receiver.process(clean[: 6 * FRAME_SAMPLES]) + receiver.switch("code-aided", ["differential"])
    receptions += receiver.process(clean[6 * FRAME_SAMPLES :]) + receiver.flush()
    assert frames_from(each for each in receptions if not each.is_shadow)[: len(FRAMES)] == FRAMES


@pytest.mark.parametrize(
    "channel",
    [{"profile": "none", "snr_db": 3.5}, {"profile": "cost207-tu6", "doppler_hz": 20, "snr_db": 7.5}],
    ids=str,
)
def test_coherent_detection_is_clean_where_differential_detection_fails(channel):
    tallies = error_rates(4, **channel)
    assert tallies["code-aided"].ber < 1e-4 < 1e-3 < tallies["differential"].ber
    assert tallies["code-aided"].nmse < 0.03


def test_the_implied_channel_of_differential_detection_has_the_noise_of_one_cell():
    tallies = error_rates(1, profile="none", snr_db=20)
    assert tallies["differential"].nmse == pytest.approx(0.01 * 1536 / 2048, rel=0.1)
    assert tallies["differential"].ber == tallies["known-channel"].ber == 0


@pytest.mark.parametrize("code", ["1/2", "2/3", "3/4"])
def test_other_bytes_come_back(cli, tmp_path, code):
    (tmp_path / "in").write_bytes(payload := np.random.default_rng(0).bytes(20_000))
    cli(
        "transmit",
        "--waveform",
        "dab",
        "--set",
        f"code={code}",
        "--input",
        tmp_path / "in",
        "--output",
        tmp_path / "r.cf32",
    )
    _, out, _ = cli("decode", tmp_path / "r.cf32", "--waveform", "dab", "--output", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == payload
    assert "blindlink data" in out


@pytest.mark.parametrize("name", ["two", "0xC202"])
def test_one_service_is_chosen_by_its_label_or_its_identifier(cli, clean, tmp_path, name):
    clean.tofile(tmp_path / "r.cf32")
    _, out, _ = cli(
        "decode", tmp_path / "r.cf32", "--waveform=dab", "--service", name, "--output", tmp_path / "o", "--json"
    )
    wanted = list(SERVICES)[1]
    narrowed = [eti.parse(frame)[0] for frame in FRAMES]
    narrowed = [
        eti.build(each._replace(streams={wanted: each.streams[wanted]}), 240 + n) for n, each in enumerate(narrowed)
    ]
    assert (tmp_path / "o").read_bytes().startswith(b"".join(narrowed))
    services = json.loads(out)["summary"]["services"]
    assert [each["label"] for each in services] == ["Köln Ł", "Two", "Station3", "Station4"]
    assert services[0]["subchannels"] == [
        {"number": 1, "start_unit": 0, "units": 96, "bitrate_kbps": 128, "protection": "UEP 3"}
    ]


def test_a_service_that_is_not_there_is_named_and_nothing_is_written(cli, clean, tmp_path):
    clean.tofile(tmp_path / "r.cf32")
    status, _, err = cli("decode", tmp_path / "r.cf32", "--waveform=dab", "--service=Three", "--output", tmp_path / "o")
    assert (status, (tmp_path / "o").exists()) == (1, False)
    assert "no service 'Three'; it has 'Köln Ł', 'Two'" in err


def ensembles_of(protections):
    ensembles = [[]]
    for each in protections:
        if sum(Subchannel(0, 0, *other).end_unit for other in [*ensembles[-1], each]) > 864:
            ensembles.append([])
        ensembles[-1].append(each)
    return ensembles


EQUAL = [(32, level, option) for level in (1, 2, 3, 4) for option in "AB"]


@pytest.mark.system
def test_welle_io_lists_our_services_and_dumps_their_bytes():
    services = lay_out([(128, 3, ""), (192, 3, ""), (48, 5, ""), (80, 2, ""), *EQUAL])
    streams = random_streams(services, 160)
    with dab.welle(modulated(eti_frames(services, streams, 160))) as folder:

        def holds(subchannel):
            dump = folder / f"{services[subchannel].label}.msc"
            data = dump.read_bytes() if dump.exists() else b""
            size = subchannel.frame_bytes
            return any(data[at : at + 8 * size] in streams[subchannel] for at in range(0, len(data) - 8 * size, size))

        wait_for(lambda: all(map(holds, services)), 60, "welle.io's dumps")
        assert "Test Ensemble" in (folder / "log").read_text(errors="replace")


@pytest.mark.parametrize("protections", ensembles_of([(*each, "") for each in UNEQUAL_PROFILES] + EQUAL)[::3], ids=len)
def test_every_kind_of_protection_is_undone(protections):
    services = lay_out(protections)
    frames = eti_frames(services, random_streams(services, 16), 16)
    assert received_frames(modulated(frames)[None], "differential")[:16] == frames


@pytest.mark.system
def test_a_tone_comes_through_fading_and_out_of_dablin(tmp_path):
    dab.need("twolame")
    dab.need("dablin")
    with wave.open(str(tmp_path / "tone.wav"), "wb") as file:
        file.setparams((2, 2, 48_000, 0, "NONE", ""))
        file.writeframes(np.int16(10_000 * np.sin(2 * np.pi * 880 / 48_000 * np.arange(144_000))).repeat(2).tobytes())
    subprocess.run(["twolame", "--quiet", "-p", "-b", "128", tmp_path / "tone.wav", tmp_path / "tone.mp2"], check=True)
    streams = random_streams(SERVICES, 120) | {next(iter(SERVICES)): (tmp_path / "tone.mp2").read_bytes()}
    faded = through(
        modulated(eti_frames(SERVICES, streams, 120)), profile="cost207-tu6", doppler_hz=20, snr_db=10, **STICK
    )
    (tmp_path / "r.cu8").write_bytes(as_cu8(faded))
    pipeline = (
        f"{sys.executable} -m blindlink decode - --format cu8 --waveform dab --output - <r.cu8 | dablin -p -s 0xC201"
    )
    played = subprocess.run(pipeline, shell=True, cwd=tmp_path, capture_output=True, timeout=200)
    left = np.frombuffer(played.stdout, np.float32)[::2][10_000:106_000]
    powers = np.abs(np.fft.rfft(left)) ** 2
    assert len(left) == 96_000, played.stderr.decode(errors="replace")
    assert powers[2 * 880] > 0.999 * powers.sum()
