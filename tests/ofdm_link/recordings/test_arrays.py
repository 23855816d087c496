import h5py
import numpy as np
import pytest
import scipy.io

from blindlink import InputError
from ofdm_link.recordings import open_recording
from tests.support.signals import link_samples, noise

SAMPLES = noise(200, 0)


def save_v73(path, variables):
    """As MATLAB does: a 512-byte header, the axes reversed, and complex numbers as records."""

    def put(group, name, value):
        if isinstance(value, dict):
            struct = group.create_group(name)
            for field in value:
                put(struct, field, value[field])
            return
        value = np.atleast_2d(value).T
        is_complex = value.dtype.kind == "c"
        group[name] = np.rec.fromarrays([value.real, value.imag], names="real,imag") if is_complex else value

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


@pytest.fixture(params=["5", "7", "7.3"])
def saved(request, tmp_path):
    def save(**variables):
        if request.param == "7.3":
            save_v73(tmp_path / "r.mat", variables)
        else:
            scipy.io.savemat(tmp_path / "r.mat", variables, do_compression=request.param == "7")
        return tmp_path / "r.mat"

    return save


# Version 5 is 7 without compression, which only the reader sees, and each reading of either starts a process.
each_reader = pytest.mark.parametrize("saved", ["7", "7.3"], indirect=True)


def read(path, array=None):
    recording = open_recording(path, None, array)
    return np.concatenate(list(recording.blocks()), axis=1), recording


@each_reader
@pytest.mark.parametrize(
    ("variables", "rate_hz"),
    [
        ({"rx": SAMPLES, "Fs": 5e6}, 5e6),
        ({"rx": SAMPLES[:, None], "t": np.arange(200.0), "taps": SAMPLES[:4]}, None),
        ({"iq": np.stack([SAMPLES.real, SAMPLES.imag], 1), "sample_rate_MHz": 20}, 20e6),
        ({"I": SAMPLES.real, "Q": SAMPLES.imag, "XDelta": 1e-6}, 1e6),
        ({"capture": {"data": SAMPLES, "SampleRate": 2e6}, "fs": 48e3}, 2e6),
    ],
    ids=["row", "among others", "two columns", "two vectors", "struct"],
)
def test_the_one_signal_is_found_with_its_rate(saved, variables, rate_hz):
    samples, recording = read(saved(**variables))
    np.testing.assert_array_equal(samples, [SAMPLES])
    assert (recording.sample_rate_hz, recording.warnings) == (rate_hz, [])


def test_columns_are_antennas(saved):
    both = noise((2, 200), 1)
    np.testing.assert_array_equal(read(saved(rx=both.T))[0], both)


@each_reader
def test_several_arrays_are_listed_and_one_is_chosen(saved):
    path = saved(tx=2 * SAMPLES, rx=SAMPLES, x=SAMPLES.real, y=SAMPLES.imag)
    for choice in (None, "rz"):
        with pytest.raises(InputError, match=r"(?=.*'tx' \(.*200.* complex\))(?=.*'rx' )"):
            read(path, choice)
    for choice in ("rx", "x,y"):
        np.testing.assert_array_equal(read(path, choice)[0], [SAMPLES])


@each_reader
@pytest.mark.parametrize("rates", [{"fs": 1}, {"fs": 1e6, "samp_rate": 2e6}])
def test_an_unclear_rate_is_not_used(saved, rates):
    _, recording = read(saved(rx=SAMPLES, **rates))
    assert recording.sample_rate_hz is None
    assert "'fs' gives" in recording.warnings[0]


def test_a_cut_file_is_refused(saved):
    path = saved(rx=SAMPLES)
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match="not a whole MATLAB"):
        read(path)


def test_a_file_that_crashes_scipys_reader_is_refused(tmp_path):
    path = tmp_path / "r.mat"
    scipy.io.savemat(path, {"rx": SAMPLES})
    content = bytearray(path.read_bytes())
    content[176] = 11  # the type of the real part; the format reserves this number
    path.write_bytes(content)
    with pytest.raises(InputError, match="not a whole MATLAB"):
        read(path)


def test_cells_and_npz(tmp_path):
    scipy.io.savemat(tmp_path / "r.mat", {"c": np.array([2 * SAMPLES[:100], SAMPLES], object)})
    np.savez_compressed(tmp_path / "r.npz", rx=SAMPLES, fs=3e6, notes=np.array({}, object))
    np.testing.assert_array_equal(read(tmp_path / "r.mat", "c{2}")[0], [SAMPLES])
    samples, recording = read(tmp_path / "r.npz")
    np.testing.assert_array_equal(samples, [SAMPLES])
    assert recording.sample_rate_hz == 3e6


def test_decode_and_channel_take_the_choice(cli, tmp_path):
    path = tmp_path / "r.mat"
    scipy.io.savemat(path, {"noise": noise(9000, 0), "rx": link_samples("wifi", 1, profile="none")})
    status, _, err = cli("decode", path, "--waveform", "wifi")
    assert (status, "--array" in err) == (2, True)
    assert cli("decode", path, "--waveform", "wifi", "--array", "rx")[0] == 0
    assert cli("channel", path, tmp_path / "r.cf32", "--array", "rx")[0] == 0
    assert cli("decode", tmp_path / "r.cf32", "--waveform", "wifi")[0] == 0


@pytest.mark.parametrize(
    ("extension", "dtype"), [("complex16s", "i1"), ("complex16u", "u1"), ("complex32s", "<i2"), ("complex32u", "<u2")]
)
def test_universal_radio_hackers_names(tmp_path, extension, dtype):
    limits = np.iinfo(dtype)
    np.array([limits.min, limits.max], dtype).tofile(tmp_path / f"r.{extension}")
    np.testing.assert_allclose(read(tmp_path / f"r.{extension}")[0], [[-1 + 1j]], atol=0.01)


def test_a_column_of_time_is_warned_of(tmp_path):
    np.save(tmp_path / "r.npy", np.column_stack([np.arange(100) * 5e-8, np.cos(np.arange(100))]))
    recording = open_recording(tmp_path / "r.npy")
    list(recording.blocks())
    assert "counts like time" in recording.warnings[0]
