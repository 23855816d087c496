import numpy as np
import pytest

from blindlink import InputError
from ofdm_link.recordings import open_recording
from tests.support.signals import noise

SAMPLES = np.round(noise(40, 0).astype(complex), 3)
PAIRS = [(float(sample.real), float(sample.imag)) for sample in SAMPLES]


def rows(pattern, pairs=PAIRS):
    return "".join(pattern.format(i=i, q=q, n=n, t=n * 5e-8, z=complex(i, q)) for n, (i, q) in enumerate(pairs))


def read(tmp_path, text):
    (tmp_path / "r.csv").write_text(text, encoding="utf-8")
    recording = open_recording(tmp_path / "r.csv")
    return np.concatenate(list(recording.blocks()), axis=1), recording.warnings


PLAIN = rows("{i},{q}\n")
LAYOUTS = {
    "units": "I,Q\nV,V\n" + PLAIN,
    "units in brackets": "Time,I,Q\n(s),[mV],[mV]\n" + rows("{t},{i},{q}\n"),
    "units in headings": "Time (s) I (V) Q (V)\n" + rows("{t} {i} {q}\n"),
    "labels": "channel,I,Q,note\n" + rows('rx 1,{i},{q},"a, b"\n'),
    "labels without headings": rows("rx1,{i},{q}\n"),
    "time stamps": "when;re;im\n" + rows("2024-01-02 10:00:{n:02};{i};{q}\n").replace(".", ","),
    "time without headings": rows("{t},{i},{q}\n"),
    "Q first": "Q_data,I_data\n" + rows("{q},{i}\n"),
    "index i": "i,I,Q\n" + rows("{n},{i},{q}\n"),
    "headings in a comment": "# imag real\n" + rows("{q} {i}\n"),
    "pandas": ",I,Q\n" + rows("{n},{i},{q}\n"),
    "pandas without names": ",0,1\n" + rows("{n},{i},{q}\n"),
    "pandas complex": ",rx\n" + rows("{n},{z}\n"),
    "R": '"I" "Q"\n' + rows('"{n}" {i} {q}\n'),
    "settings above": "Capture 7\nSample rate,20000000\n" + PLAIN,
    "joined": "I,Q\n" + rows("{i},{q}\n", PAIRS[:9]) + "I,Q\n" + rows("{i},{q}\n", PAIRS[9:]),
    "spare columns": "I,Q,,\n" + rows("{i},{q},,\n") + ",,,\n",
    "closing commas": rows("{i}, {q},\n"),
    "decimal commas": rows("{i} {q}\n").replace(".", ","),
    "quoted decimal commas": rows('"{i}","{q}"\n').replace(".", ","),
    "accounting": "".join(",".join(f"({-x})" if x < 0 else str(x) for x in pair) + "\n" for pair in PAIRS),
    "C++": rows("({i},{q})\n"),
    "C++ in one line": rows("({i},{q}) "),
    "numpy": rows(" ({i:.18e}{q:+.18e}j)\n"),
    "Python list": str([complex(*pair) for pair in PAIRS]),
    "JSON": str([list(pair) for pair in PAIRS]),
    "printed array": str(np.array(PAIRS)),
    "MATLAB": rows("{i} {q:+}i\n").replace(" +", " + ").replace(" -", " - "),
    "MATLAB in one line": rows("{i}{q:+}i,"),
    "Fortran": rows("{i:.4E} {q:.4E}\n").replace("E", "D"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_gives_the_samples(tmp_path, layout):
    samples, warnings = read(tmp_path, LAYOUTS[layout])
    np.testing.assert_allclose(samples, [SAMPLES], atol=1e-6)
    assert not warnings


@pytest.mark.parametrize("text", ["I1,Q1,I2,Q2\n" + rows("{i},{q},{q},{i}\n"), "a,b\n" + rows("{z},{q}{i:+}j\n")])
def test_headed_columns_are_antennas(tmp_path, text):
    np.testing.assert_allclose(read(tmp_path, text)[0], [SAMPLES, 1j * SAMPLES.conj()], atol=1e-6)


def test_thousands_are_read_where_the_decimal_mark_shows_them(tmp_path):
    text = '"1,234.5";1.234,5\n1 234,5;-1\'234.5\n'
    assert read(tmp_path, text)[0].tolist() == [[1234.5 + 1234.5j, 1234.5 - 1234.5j]]


AMBIGUOUS = {
    "parentheses": (PLAIN + "(0.132),0.5\n", r"line 41 .*0\.132.*negative"),
    "damaged first row": ("0.1,0.2x\n" + PLAIN, "line 1 is neither"),
    "damaged first value": ("O.1,0.2\n" + PLAIN, "line 1 is neither"),
    "word as first value": ("oops,0.2\n" + PLAIN, "line 1 is neither"),
    "damaged after headings": ("I,Q\n0.1,oops\n" + PLAIN, "line 2 is neither"),
    "cut first row": ("0.2\n" + PLAIN, "line 1 "),
    "spreadsheet error": (PLAIN + "#VALUE!,0.2\n" + PLAIN, "line 41 has '#VALUE!'"),
    "empty Q": (rows("{i},\n"), "line 1 .*empty column"),
    "empty I": (rows(",{q}\n"), "line 1 .*empty column"),
    "empty Q under headings": ("I,Q\n" + rows("{i},\n"), "line 2 has an empty I or Q"),
    "empty Q after tabs": ("I\tQ\n" + rows("{i}\t\n"), "line 2 has an empty I or Q"),
    "no Q under headings": ("I Q\n" + rows("{i}\n"), "line 2 has one value"),
    "only I": ("I\n" + rows("{i}\n"), "line 2 has only a column headed"),
    "one empty cell": (PLAIN + ",0.2\n", "line 41 has an empty I or Q"),
    "one column of decimal commas": (rows("{i}\n").replace(".", ","), "line 1 .*decimal"),
    "thousands or decimals": ("999;1,234\n-2,345;12\n", "line 1 has '1,234'"),
    "polar": ("mag,phase\n" + PLAIN, "magnitude and phase"),
    "time and a real signal": ("time,volts\n" + rows("{t},{i}\n"), "signal is real"),
    "two channels in rows": ("channel,I,Q\n" + rows("a,{i},{q}\nb,{q},{i}\n"), "line 3 is of another channel"),
    "totals": ("name,I,Q\n" + rows("a,{i},{q}\n") + "Total,1,2\n", "line 42 is a summary"),
    "transposed": (rows("{i},{i},") + "\n" + rows("{q},{q},"), "line 2 .*columns"),
}


@pytest.mark.parametrize("case", AMBIGUOUS)
def test_an_ambiguous_file_is_refused_with_its_line_and_cause(tmp_path, case):
    text, message = AMBIGUOUS[case]
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (rows("{i},{q},{q},{i}\n"), "line 1 has 4 columns"),
        (rows("{t},{i}\n"), "counts like time"),
        (PLAIN + ",\n" + PLAIN, "line 41 has only empty cells"),
    ],
    ids=["four columns", "ramp", "empty row"],
)
def test_a_guess_is_warned_of(tmp_path, text, warning):
    assert [warning in each for each in read(tmp_path, text)[1]] == [True]


@pytest.mark.parametrize("headings", ["amplitude,degrees", "amp,ph", "r,theta"])
def test_polar_headings_are_refused(tmp_path, headings):
    with pytest.raises(InputError, match="convert magnitude and phase"):
        read(tmp_path, f"{headings}\n{PLAIN}")


def test_polar_values_are_warned_of_whatever_their_headings(tmp_path):
    polar = rows("{i},{q}\n", [(float(abs(sample)), float(np.angle(sample))) for sample in SAMPLES])
    assert "look like magnitude and phase" in read(tmp_path, f"u,v\n{polar}")[1][0]


def test_an_empty_cell_in_an_interleaved_column_is_named(tmp_path):
    lines = rows("{i}\n{q}\n").splitlines()
    np.testing.assert_allclose(read(tmp_path, "\n\n".join(lines))[0][0], SAMPLES, atol=1e-6)
    lines[21] = ""
    with pytest.raises(InputError, match="line 22 is empty between an I and its Q"):
        read(tmp_path, "\n".join(lines))
