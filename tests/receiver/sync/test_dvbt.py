import io
import itertools
import json

import numpy as np
import pytest

from blindlink import Receiver, Transmitter, Waveform
from ofdm_phy.codes import reed_solomon
from ofdm_phy.formats import burst_format
from ofdm_phy.standards.dvbt.presets import MODE_NAMES, choices
from tests.support.gnuradio import flowgraph, received_by_gr_dtv, run_flowgraph, transport_stream
from tests.support.processes import free_port
from tests.support.signals import good_payloads, link_frames, receive_all, run_link

FIELDS = tuple(choices(2048))
FRAMES = 6


def modes_of(fft_size):
    """Every constellation with every code rate, and the guards in turn."""
    constellations, codes, guards, _ = choices(fft_size).values()
    pairs = itertools.product(constellations, codes)
    return [(*pair, guard, fft_size) for pair, guard in zip(pairs, itertools.cycle(guards))]


MODES = modes_of(2048) + [modes_of(8192)[n] for n in (0, 6, 7, 13, 14)]  # with every rate and guard


def waveform_of(mode):
    return Waveform.parse({"name": MODE_NAMES[mode[-1]], **dict(zip(FIELDS[:-1], mode, strict=False))})


def stream_for(mode):
    return transport_stream(int(FRAMES * burst_format(waveform_of(mode)).packets_per_burst))


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dvbt")
    script = ""
    for number, mode in enumerate(MODES):
        (folder / f"{number}.ts").write_bytes(stream_for(mode))
        base = folder / str(number)
        script += f"run(blocks.file_source(1, '{base}.ts'), *modulator{mode}, blocks.file_sink(8, '{base}.cf32'))\n"
    run_flowgraph(script)
    return {mode: folder / f"{number}.cf32" for number, mode in enumerate(MODES)}


def assert_one_exact_stretch(received, mode):
    """All but the frame that the start cuts, and what GNU Radio and the interleaver hold at the end."""
    sent = stream_for(mode)
    assert received in sent
    assert len(received) > len(sent) * (FRAMES - 1 - 4 / 68) / FRAMES - 45 * 188


@pytest.mark.xdist_group("dvbt")
@pytest.mark.parametrize("mode", MODES, ids=str)
def test_gnu_radios_stream_comes_back_exactly_from_any_start(cli, recordings, tmp_path, mode):
    number = MODES.index(mode)
    np.fromfile(recordings[mode], np.complex64)[9001 * number :].tofile(tmp_path / "cut.cf32")
    estimator = ("pilot-wiener", "code-aided")[number % 2]
    _, out, _ = cli(
        "decode",
        tmp_path / "cut.cf32",
        "--waveform",
        "dvbt",
        "--estimator",
        estimator,
        "--output",
        tmp_path / "ts",
        "--json",
    )
    summary = json.loads(out)["summary"]
    assert (*(summary[name] for name in FIELDS), summary["packets_bad"]) == (*mode, 0)
    assert_one_exact_stretch((tmp_path / "ts").read_bytes(), mode)


@pytest.mark.xdist_group("dvbt")
@pytest.mark.parametrize("mode", [("16qam", "1/2", 128, 2048), *MODES[15:]], ids=str)
def test_our_transmitter_gives_gnu_radios_samples(recordings, mode):
    theirs = np.fromfile(recordings[mode], np.complex64)
    ours = np.concatenate(
        [sent.samples[0] for sent in Transmitter(waveform_of(mode), io.BytesIO(stream_for(mode))).transmit_all()]
    )
    same = slice(
        20 * waveform_of(mode).symbol_samples, len(theirs)
    )  # the interleavers start out with different filling
    np.testing.assert_allclose(ours[same] / ours[same].std(), theirs[same] / theirs[same].std(), atol=1e-4)


@pytest.mark.system
@pytest.mark.parametrize("mode", modes_of(8192), ids=str)
def test_gnu_radio_receives_our_8k_signal(mode):
    sent = Transmitter(waveform_of(mode), io.BytesIO(stream := stream_for(mode)))
    samples = np.concatenate([each.samples[0] for each in sent.transmit_all()])
    received = b"".join(received_by_gr_dtv(samples, waveform_of(mode)))
    assert received[: len(stream) // 8 // 188 * 188] in stream
    assert len(received) > len(stream) // 8


@pytest.mark.system
@pytest.mark.parametrize("mode", MODES[::4], ids=str)
def test_live_over_zeromq_joined_late(cli, tmp_path, mode):
    (tmp_path / "in.ts").write_bytes(stream_for(mode))
    address = f"tcp://127.0.0.1:{free_port()}"
    sink = f"sink = zeromq.push_sink(8, 1, '{address}', 100, True)\n"
    chain = f"run(blocks.file_source(1, '{tmp_path}/in.ts'), *modulator{mode}, blocks.skiphead(8, 54321), sink)"
    with flowgraph(f"{sink}{chain}; import signal; signal.pause()"):
        source = f"gnuradio:connect:{address}?tags=true&idle_s=1.5"
        assert cli("decode", source, "--waveform", "dvbt", "--output", tmp_path / "ts")[0] == 0
    assert_one_exact_stretch((tmp_path / "ts").read_bytes(), mode)


def test_a_transport_stream_comes_back_whole_through_fading_and_offsets(cli, tmp_path):
    (tmp_path / "in.ts").write_bytes(transport_stream(300))
    cli(
        "transmit",
        "--waveform",
        "dvbt",
        "--set",
        "guard_samples=128",
        "--input",
        tmp_path / "in.ts",
        "--output",
        tmp_path / "r",
    )
    offsets = ["--channel=carrier_offset_hz=-41e3", "--channel=clock_offset_ppm=40", "--channel=dc_db=-15"]
    cli(
        "channel",
        tmp_path / "r",
        tmp_path / "r",
        "--profile",
        "cost207-tu6",
        "--doppler-hz",
        193,
        "--snr-db",
        18,
        *offsets,
    )
    cli("decode", tmp_path / "r", "--waveform", "dvbt", "--output", tmp_path / "out.ts")
    assert (tmp_path / "out.ts").read_bytes() == transport_stream(300)


def test_other_bytes_travel_in_valid_transport_packets():
    payload = np.random.default_rng(0).bytes(184 * 3 + 50)
    samples = np.concatenate([sent.samples for sent in Transmitter("dvbt", io.BytesIO(payload)).transmit_all()], axis=1)
    packets = [each for each in good_payloads(receive_all(Receiver("dvbt"), samples)) if each]
    assert b"".join(each[4 + (each[4] + 1) * (each[3] >> 5 & 1) :] for each in packets) == payload


@pytest.mark.parametrize("second", [("64qam", "2/3", 128, 2048), ("16qam", "2/3", 256, 8192)], ids=str)
def test_a_change_of_mode_is_followed(second):
    modes = [("qpsk", "1/2", 512, 2048), second]
    samples = [
        frame[0]
        for mode, count in zip(modes, (3, 9), strict=True)
        for frame in link_frames(waveform_of(mode), count, profile="none")
    ]
    receiver = Receiver("dvbt", "pilot-wiener", sync="blind")
    last = receive_all(receiver, np.concatenate(samples, axis=1))[-1]
    assert receiver.waveform == waveform_of(modes[1])
    assert all(packet.crc_ok for packet in last.packets)


def test_both_estimators_lose_under_one_packet_in_a_hundred_at_speed():
    tally = run_link("dvbt", ["pilot-wiener", "code-aided"], 8, profile="cost207-tu6", doppler_hz=193, snr_db=16)
    for name in ("pilot-wiener", "code-aided"):
        assert tally[name].packets_good > 0.99 * (8 * 63 - 11)


@pytest.mark.parametrize("errors", range(11))
def test_reed_solomon_corrects_eight_bytes_and_notices_more(errors):
    generator = np.random.default_rng(errors)
    data = generator.integers(0, 256, (200, 188), np.uint8)
    words = np.hstack([data, reed_solomon.parity(data)])
    for word in words:
        word[generator.choice(204, errors, replace=False)] ^= generator.integers(1, 256, errors, np.uint8)
    decoded, is_right = reed_solomon.decode(words)
    assert is_right.tolist() == [errors <= 8] * 200
    np.testing.assert_array_equal(decoded, data if errors <= 8 else words[:, :188])
