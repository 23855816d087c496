import contextlib
import gzip
import json
import shutil
import subprocess
import sys
import tarfile
import tracemalloc
import wave
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile
import scipy.signal
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from blindlink import InputError
from ofdm_link.recordings import open_recording, write_recording
from tests.support.signals import link_samples, noise

DATATYPES = [f"c{kind}_{order}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("le", "be")] + [
    "ci8",
    "cu8",
]


def pairs(samples):
    return np.stack([samples.real, samples.imag], axis=-1)


def encoded(samples, datatype):
    """`samples` lie within the unit square."""
    kind = datatype[1]
    bits = int(datatype[2:].split("_")[0])
    values = pairs(samples).astype(float)
    if kind != "f":
        values = np.round(values * (2 ** (bits - 1) - 1)) + (kind == "u") * 2 ** (bits - 1)
    return values.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def save_sigmf(folder, data, datatype="cf32_le", captures=None, **fields):
    about = {
        "core:datatype": datatype,
        "core:version": "1.0.0",
        **{f"core:{key}": value for key, value in fields.items()},
    }
    (folder / "r.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures or [], "annotations": []}))
    (folder / "r.sigmf-data").write_bytes(data)
    return folder / "r.sigmf-meta"


def save(form, samples, folder):
    """Return the arguments with which `decode` reads the samples, saved in this form."""
    kind, _, detail = form.partition(" ")
    path = folder / f"r.{kind}"
    plain = encoded(samples, "cf32_le")
    if kind == "sigmf":
        return [save_sigmf(folder, encoded(samples, detail), detail)]
    if kind == "named":
        return [save_sigmf(folder, plain).with_name(detail)]
    if kind == "archive":
        save_sigmf(folder, plain)
        with tarfile.open(folder / "r.sigmf", "w") as archive:
            for name in ("r.sigmf-meta", "r.sigmf-data"):
                archive.add(folder / name, f"r/{name}")
                (folder / name).unlink()
        (folder / "r.sigmf.gz").write_bytes(gzip.compress((folder / "r.sigmf").read_bytes()))
        return [folder / detail]
    if kind == "headers":
        captures = [{"core:sample_start": start, "core:header_bytes": 5} for start in (0, 1000)]
        return [
            save_sigmf(
                folder, b"head!" + plain[:8000] + b"head!" + plain[8000:] + b"end", captures=captures, trailing_bytes=3
            )
        ]
    if kind == "antennas":
        return [
            save_sigmf(
                folder, encoded(np.stack([samples, 0.5j * samples], axis=1), "ci16_le"), "ci16_le", num_channels=2
            )
        ]
    if kind == "rate":
        fast = scipy.signal.resample_poly(samples, int(detail), 20)
        return [save_sigmf(folder, encoded(fast, "cf32_le"), sample_rate=1e6 * int(detail))]
    if kind == "tuned":
        fast = scipy.signal.resample_poly(samples, 2, 1).conj()
        (folder / "r.bin").write_bytes(encoded(fast * np.exp(0.25j * np.pi * np.arange(len(fast))), "cf32_le"))
        return [folder / "r.bin", "--format", "cf32", "--sample-rate", 40e6, "--shift-hz", -5e6, "--mirror"]
    if kind == "level":
        return [save_sigmf(folder, encoded(samples.astype(complex) * float(detail), "cf64_le"), "cf64_le")]
    if kind == "wav" and detail == "24":
        with wave.open(str(path), "wb") as file:
            file.setparams((2, 3, 20_000_000, 0, "NONE", ""))
            file.writeframes(np.frombuffer(encoded(samples, "ci32_le"), np.uint8).reshape(-1, 4)[:, 1:].tobytes())
    elif kind == "wav":
        scipy.io.wavfile.write(
            path,
            20_000_000,
            np.frombuffer(encoded(samples, f"c{detail}"), f"{detail[0]}{int(detail[1:]) // 8}").reshape(-1, 2),
        )
    elif kind == "npy":
        np.save(path, {"flat": samples, "row": samples[None].astype(complex), "pairs": pairs(samples)}[detail])
    elif kind in ("txt", "csv"):
        line = {
            "columns": "{0:.5f} {1:.5f}\n",
            "interleaved": "{0:.5f}\n{1:.5f}\n",
            "one-line": "{0:.5f},{1:.5f},",
            "matlab": "{0:.5f}{1:+.5f}i\n",
        }
        text = "".join(line.get(detail, "7;{0:.5f};{1:.5f}\r\n").format(*pair) for pair in pairs(samples))
        path.write_bytes(
            text.encode() if detail in line else f"Capture\r\nn;I;Q\r\n{text.replace('.', ',')}".encode("utf-16")
        )
    else:
        path.write_bytes(encoded(samples, detail))
    return [path]


FORMS = [
    *(f"sigmf {datatype}" for datatype in DATATYPES),
    *("named r.sigmf-data", "named r", "archive r.sigmf", "archive r.sigmf.gz", "headers", "antennas"),
    *("cf32 cf32", "CFILE cf32", "fc32 cf32", "ci16 ci16", "cs16 ci16", "SC16 ci16", "ci8 ci8", "cs8 ci8", "cu8 cu8"),
    *("wav i16", "wav u8", "wav f32", "wav 24", "npy flat", "npy row", "npy pairs"),
    *("txt columns", "txt interleaved", "csv one-line", "txt matlab", "csv spreadsheet"),
    *("rate 25", "rate 40", "tuned", "level 1e-60", "level 1e60"),
]


@pytest.fixture(scope="module")
def capture(captures):
    samples = np.fromfile(captures / "wifi/cabled-24mbps.ci16", "<i2").astype(np.float32).view(np.complex64) / 32768
    packets = json.loads((captures / "wifi/expected.json").read_text())["cabled-24mbps.ci16"]["packets"]
    return samples, [packet["psdu_sha256"] for packet in packets]


@pytest.mark.parametrize("form", FORMS)
def test_one_capture_gives_the_same_packets_in_every_form(cli, capture, tmp_path, form):
    status, out, err = cli("decode", *save(form, capture[0], tmp_path), "--waveform", "wifi", "--json")
    assert (status, err) == (0, "")
    assert [packet["sha256"] for packet in json.loads(out)["packets"] if packet["crc_ok"]] == capture[1]


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_the_pcap(cli, captures, tmp_path):
    cli("decode", captures / "wifi/cabled-24mbps.ci16", "--waveform", "wifi", "--output", tmp_path / "p.pcap")
    fields = ["-o", "wlan.check_checksum:TRUE", "-T", "fields", "-e", "wlan.fcs.status", "-e", "radiotap.datarate"]
    lines = subprocess.run(
        ["tshark", "-r", tmp_path / "p.pcap", *fields], capture_output=True, text=True, check=True
    ).stdout
    assert lines.splitlines() == ["1\t24"] * 19


def read(path, raw_format=None):
    return np.concatenate(list(open_recording(path, raw_format).blocks()), axis=1)


def test_public_sigmf_files_are_read_or_refused_rightly(captures):
    (complex_one,) = captures.glob("sigmf/nb-iot/*.sigmf-meta")
    np.testing.assert_allclose(read(complex_one)[0], sigmf.fromfile(complex_one).read_samples(), atol=1e-7)
    for path in set(captures.glob("sigmf/*/*.sigmf-meta")) - {complex_one}:
        with pytest.raises(InputError, match=r"(samples are|signal is) real"):
            read(path)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("r.cf32", b"", "empty"),
        ("r.cf32", np.cos(np.arange(999)).astype(np.complex64).tobytes(), "signal is real"),
        ("r.cf32", encoded(noise(5000, 0, 0.01), "ci16"), "not cf32 samples"),
        ("r.cf32", encoded(noise(5000, 0, 0.01), "cu8"), "not cf32 samples"),
        ("r.ci8", encoded(noise(5000, 0, 0.01), "cu8"), "try --format cu8"),
        ("r.cu8", encoded(noise(5000, 0, 0.01), "ci8"), "try --format ci8"),
        ("r.ci16", noise(5000, 0).tobytes(), "try --format cf32"),
        ("r.cf32", b"0.1 0.2\n" * 99, "this is text"),
        ("r.dat", bytes(64), "give --format"),
        ("r.wav", bytes(64), "not a WAV"),
        ("r.txt", b"1 2\n3 4\n5\n", "line 3"),
        ("r.sigmf-data", bytes(64), "r.sigmf-meta is missing"),
        ("r.sigmf", b"junk" * 300, "not a whole SigMF archive"),
    ],
    ids=range(13),
)
def test_a_real_empty_or_mislabelled_file_is_refused(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / name)


def test_a_cut_sample_and_a_run_of_nan_give_warnings(cli, tmp_path):
    samples = link_samples("wifi", 1, profile="none")[0]
    samples[5000:5050] = np.nan
    (tmp_path / "r.cf32").write_bytes(samples.tobytes()[:-3])
    status, _, err = cli("decode", tmp_path / "r.cf32", "--waveform", "wifi")
    assert (status, "50 samples are NaN" in err, "last sample is cut off" in err) == (0, True, True)


@pytest.mark.parametrize(
    ("change", "waveform", "advice"),
    [
        (lambda x: x.conj().tobytes(), "wifi", "try --waveform wifi --mirror"),
        (
            lambda x: scipy.signal.resample_poly(x, 5, 4).astype(np.complex64).tobytes(),
            "wifi",
            "--sample-rate 25000000",
        ),
        (lambda x: encoded(x / 8, "ci16"), "wifi", "--format ci16"),
        (lambda x: x.tobytes(), "hiperlan2", "--waveform wifi"),
        (lambda x: (0 * x).tobytes(), "wifi", "silent"),
    ],
    ids=["mirror", "rate", "format", "waveform", "silence"],
)
def test_power_without_lock_names_the_likely_cause(cli, tmp_path, change, waveform, advice):
    path = tmp_path / ("r.ci8" if "format" in advice else "r.cf32")
    path.write_bytes(change(link_samples("wifi", 1, profile="none")[0]))
    status, _, err = cli("decode", path, "--waveform", waveform)
    assert (status, advice in err) == (1, True), err


@pytest.mark.parametrize("name", ["r.sigmf-meta", "r.sigmf"])
@pytest.mark.parametrize("raw_format", ["cf32", "ci16", "cu8"])
def test_what_is_written_validates_and_does_not_clip(tmp_path, name, raw_format):
    samples = noise((2, 3000), 0, 1e6)
    write_recording(tmp_path / name, np.split(samples, 3, axis=1), 2e6, antennas=2, raw_format=raw_format)
    subprocess.run([Path(sys.executable).with_name("sigmf_validate"), tmp_path / name], check=True, capture_output=True)
    back = read(tmp_path / name)
    assert np.abs(back / back.std() - samples / samples.std()).max() < (0.03 if raw_format == "cu8" else 1e-3)


@pytest.mark.parametrize("name", ["r.cf32", "r.ci16", "r.wav", "r.sigmf-meta", "r.sigmf"])
def test_a_failed_write_leaves_the_old_recording(tmp_path, name):
    def failing():
        yield noise((1, 99), 1)
        raise KeyboardInterrupt

    write_recording(tmp_path / name, [noise((1, 50), 0)], 1e6)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(KeyboardInterrupt):
        write_recording(tmp_path / name, failing(), 2e6)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_ten_times_the_length_takes_the_same_memory(cli, tmp_path):
    def peak_bytes(repeats):
        np.tile(link_samples("hiperlan2", 7)[0], repeats).tofile(tmp_path / "r.cf32")
        tracemalloc.start()
        outputs = "--output", tmp_path / "out", "--channel-output", tmp_path / "h.npz"
        cli("decode", tmp_path / "r.cf32", "--waveform", "hiperlan2", *outputs)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    peak_bytes(1)  # the first run also pays for imports and caches
    assert peak_bytes(20) < 1.2 * peak_bytes(2)


@pytest.mark.parametrize("name", ["r.wav", "r.sigmf-meta", "r.sigmf", "r.npy", "r.txt"])
@given(edits=st.lists(st.tuples(st.integers(0, 700), st.binary(max_size=4)), max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, name, edits):
    path = tmp_path_factory.mktemp("damaged") / name
    if name[2:] in ("npy", "txt"):
        (np.save if name == "r.npy" else np.savetxt)(path, pairs(noise(20, 0)))
    else:
        write_recording(path, [noise((1, 20), 0)], 1e6)
    content = bytearray(path.read_bytes())
    for place, replacement in edits:
        content[place % len(content) : place % len(content) + 2] = replacement
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        assert np.isfinite(read(path)).all()
