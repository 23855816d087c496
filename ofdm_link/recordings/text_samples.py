"""Samples as text: I and Q in columns, interleaved, or as complex numbers such as 1+2j or 1+2i."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ofdm_link.recordings.recording import Recording
from ofdm_link.text import encoding_of, read_head
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError

TEXT_EXTENSIONS = (".txt", ".csv", ".tsv")
_PIECE_CHARACTERS = 2**16
_BLOCK_VALUES = 2**16
_MAX_TITLE_LINES = 100
_NOISE = str.maketrans(dict.fromkeys("\"'()[]\ufeff\x1a\u200b", "") | {"\u2212": "-", "\u00a0": " "})
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.])")
_NAMES = ({"i", "re", "real", "inphase", "in-phase"}, {"q", "im", "imag", "imaginary", "quadrature"})


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield numbered lines without comments. A very long line comes in pieces, cut between values."""
    with path.open(encoding=encoding_of(read_head(path, 4)), errors="replace") as file:
        number = 1
        rest = ""
        while piece := rest + file.readline(_PIECE_CHARACTERS):
            cut = len(piece) - 1
            if len(piece) - len(rest) == _PIECE_CHARACTERS and not piece.endswith("\n"):
                cut = piece.rfind(";") if ";" in piece else max(map(piece.rfind, ", \t"))
                if cut < 0:
                    raise InputError(f"{path}: line {number} is not text with numbers; for raw samples, give --format")
            line = piece[: cut + 1]
            rest = piece[cut + 1 :]
            yield number, re.split("[#%]", line, maxsplit=1)[0]
            number += line.endswith("\n")


def _fields(line: str) -> list[str]:
    """A comma is a decimal mark only where something else parts the values."""
    quoted = re.findall(r'"([^"]*)"', line)
    if quoted and not re.sub(r'"[^"]*"|[\s,;]', "", line):
        line = ";".join(quoted) + ";"
    line = _SPACED_SIGN.sub(r"\1", line.translate(_NOISE)).strip()
    if re.search(r"[;|]|[^,\s]\s+[^,\s]", line) and not re.search(r",\s|\s,", line):
        line = line.replace(",", ".")
    return re.sub("[,;|]", " ", line).split()


def _numbers(fields: list[str]) -> list[complex] | None:
    try:
        return [complex(field[:-1] + "j" if field[-1] == "i" else field) for field in fields]
    except ValueError:
        return None


def _rows(path: Path) -> Iterator[tuple[int, list[str]]]:
    return ((number, fields) for number, line in _lines(path) if (fields := _fields(line)))


def _named_columns(title: list[str], width: int) -> list[int] | None:
    """Find I and Q by their headings. Counting from the right allows for an index column that has none."""
    columns = [[width - len(title) + n for n, name in enumerate(title) if name.lower() in names] for names in _NAMES]
    return [found[0] for found in columns] if all(len(found) == 1 and found[0] >= 0 for found in columns) else None


def _values(path: Path) -> Iterator[float]:
    """Yield I, Q, I, Q and so on."""
    rows = _rows(path)
    title = list[str]()
    for first in itertools.islice(rows, _MAX_TITLE_LINES):
        if _numbers(first[1]) is not None and any(re.search(r"\d|(?i:nan)", field) for field in first[1]):
            break
        title = first[1]
    else:
        raise InputError(f"{path}: no row of numbers found; for raw samples, give --format")
    width = len(first[1])
    is_complex = any(field[-1] in "ij" for field in first[1])
    columns = _named_columns(title, width)
    if not (columns or is_complex) and width % 2 and 1 < width < 64:
        raise InputError(f"{path}: {width} columns; head two of them I and Q")
    for number, fields in itertools.chain([first], rows):
        values = _numbers(fields)
        if values is None:
            raise InputError(f"{path}: line {number} is not a row of numbers: {' '.join(fields)[:60]!r}")
        if (columns or width <= 2) and len(values) != width:
            raise InputError(f"{path}: line {number} has {len(values)} value(s), where the first row has {width}")
        for value in [values[column] for column in columns] if columns else values:
            if value.imag and not is_complex:
                raise InputError(f"{path}: line {number} has complex numbers, where the first row has real ones")
            yield from (value.real, value.imag) if is_complex else (value.real,)


def open_text(path: Path) -> Recording:
    def read_components() -> Iterator[Array]:
        values = _values(path)
        while (block := np.fromiter(itertools.islice(values, _BLOCK_VALUES), np.float64)).size:
            warning = f"{path}: the last sample has no Q, and was left out"
            if block.size % 2 and warning not in recording.warnings:
                recording.warnings.append(warning)
            if block.size > 1:
                yield block[: block.size // 2 * 2].reshape(-1, 1, 2)

    recording = Recording(path, read_components)
    return recording
