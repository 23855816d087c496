"""Samples as text: I and Q in columns, interleaved, or as complex numbers such as 1+2j or 1+2i.

The first lines show the layout. Whatever could be read in two ways is refused with its line, or else warned of.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ofdm_link.recordings.arrays import I_NAMES, Q_NAMES, is_ramp
from ofdm_link.recordings.recording import Recording
from ofdm_link.text_tables import Dialect, Line, in_parentheses, may_be_grouped, parse_number, read_lines
from ofdm_phy.arrays import Array
from ofdm_phy.models import InputError

TEXT_EXTENSIONS = (".txt", ".csv", ".tsv")
_BLOCK_SAMPLES = 2**15
_HEAD_LINES = 600
_HEAD_CHARACTERS = 2**18
_MIN_ROWS_TO_JUDGE = 16
_MAX_COLUMNS = 63  # a wider row is a run of samples
_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]")
_NUMBER_LIKE = re.compile(r"""(?i)[-+(.'"\s]*\d[^\s]*|\S*\d[.,]\d\S*|#\S+|n/?a|null|none""")
_MANTISSA_AND_UNIT = re.compile(r"(?i)\d+\s*(?:[a-z\u00b5]{1,2}v|v|bits?)")
_COUNTERS = {"t", "time", "timestamp", "seconds", "n", "index", "idx"}
_POLAR = {"mag", "magnitude", "abs", "amplitude", "amp", "phase", "ph", "angle", "arg", "theta", "phi", "degrees"}
_SOURCES = {"channel", "chan", "ch", "antenna", "ant", "rx", "port"}
_SUMMARIES = {"total", "totals", "sum", "mean", "average"}


class _Row(NamedTuple):
    line: int
    cells: list[str]


def _words(heading: str) -> list[str]:
    plain = re.sub(r"(?i)in[-_ ]phase", "inphase", _UNIT.sub("", heading) or heading)
    return re.findall(r"[A-Z]?[a-z]+|[A-Z]+|\d+", plain)


def _i_and_q_columns(headings: Sequence[str]) -> list[int]:
    """Return the columns of I, Q, I, Q and so on, by antenna. Beside I, a column headed i is an index."""
    found: list[list[int]] = []
    for names in (I_NAMES, Q_NAMES):
        words = {n: _words(heading) for n, heading in enumerate(headings)}
        found.append([n for n in words if len(words[n]) <= 3 and any(word.lower() in names for word in words[n])])
    if len(found[0]) > len(found[1]):
        found[0] = [n for n in found[0] if headings[n] != "i"]
    pairs = list(zip(*found, strict=True)) if len(found[0]) == len(found[1]) else []
    return [] if any(i == q for i, q in pairs) else [column for pair in pairs for column in pair]


def _is_counter(values: Sequence[float | complex | None]) -> bool:
    return all(isinstance(value, float) for value in values) and is_ramp(np.array(values))


def _look_polar(first: Sequence[float | complex | None], second: Sequence[float | complex | None]) -> bool:
    """I and Q are negative alike: both at times, or else neither, where they have an offset."""
    signs = [{value < 0 for value in values if isinstance(value, float)} for values in (first, second)]
    return len(first) >= _MIN_ROWS_TO_JUDGE and signs == [{False}, {False, True}]


def _is_numeric(cells: Sequence[str]) -> bool:
    return any(cells) and all(parse_number(cell) is not None for cell in cells if cell)


class _Table:
    """Finds a file's layout, and then reads it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self.warnings: list[str] = []
        head = self._read_head()
        self._dialect = Dialect.of(head)
        self._headings: list[str] = []
        self._titles: list[list[str]] = []
        self._columns: list[int] = []
        self._source_column: int | None = None
        rows = self._skip_titles(head)
        self._first = rows[0]
        self._width = len(self._trimmed(self._first.cells))
        numbers = [[parse_number(cell) for cell in row.cells] for row in rows]
        self._is_complex = any(isinstance(value, complex) for values in numbers for value in values)
        is_wide = self._width > _MAX_COLUMNS or any(line.is_cut for line in head)
        if self._headings or not (is_wide or len(rows) == 1 < self._width - 1):
            self._choose_columns(rows, numbers)
        self._check_marks(rows)
        self.antennas = max(len(self._columns) // (1 if self._is_complex else 2), 1)

    @property
    def _is_interleaved(self) -> bool:
        return len(self._columns) == 1 and not self._is_complex

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._path}: line {line} {cause}")

    def _read_head(self) -> list[Line]:
        head = []
        characters = 0
        for line in itertools.islice(read_lines(self._path), _HEAD_LINES):
            head.append(line)
            if (characters := characters + len(line.text)) > _HEAD_CHARACTERS:
                break
        return head

    @staticmethod
    def _trimmed(cells: list[str]) -> list[str]:
        return cells[: max((n + 1 for n, cell in enumerate(cells) if cell), default=0)]

    def _heading_cells(self, text: str) -> list[str]:
        cells = self._trimmed(self._dialect.cells(text if self._dialect.delimiter else _UNIT.sub("", text)))
        return cells if len(cells) > 1 else re.split(r"\s*[,;\t]\s*|\s+", text.strip())

    def _skip_titles(self, head: list[Line]) -> list[_Row]:
        """Return the rows of data, having made sure that none of those before them is a damaged one."""
        rows = [_Row(line.number, cells) for line in head if any(cells := self._dialect.cells(line.text))]
        if not rows:
            raise InputError(f"{self._path}: no row of numbers found; for raw samples, give --format")
        usual = self._trimmed(rows[len(rows) * 3 // 4].cells)
        numeric = [n for n, cell in enumerate(usual) if parse_number(cell) is not None]

        def is_data(row: _Row) -> bool:
            cells = row.cells[-len(usual) :] if len(row.cells) < len(usual) else row.cells
            if cells == ["", *map(str, range(len(cells) - 1))]:  # pandas numbers columns that have no names
                return False
            is_like_the_rest = len(cells) >= len(usual) and _is_numeric([cells[n] for n in numeric])
            return is_like_the_rest or (_is_numeric(cells) and len(self._trimmed(cells)) > 1)

        first = next((n for n, row in enumerate(rows) if is_data(row)), None)
        if first is None:
            raise InputError(f"{self._path}: no row of numbers found; for raw samples, give --format")
        heading_line = 0
        for line in (line for line in head if line.number < rows[first].line):
            cells = self._heading_cells(line.text if line.text.strip() else line.comment)
            if len(cells) <= max(len(usual), len(rows[first].cells)) and _i_and_q_columns(cells):
                self._headings = cells
                heading_line = line.number
        self._titles = [self._trimmed(row.cells) for row in rows[:first]]
        for row in rows[:first]:
            if row.line > heading_line and self._is_damaged(row, rows[first:], bool(heading_line)):
                raise self._error(row.line, f"is neither a heading nor a whole row of numbers: {_shown(row.cells)}")
        return rows[first:]

    def _is_damaged(self, row: _Row, data: list[_Row], follows_headings: bool) -> bool:
        """A title may hold a number, as in `Rate,2e7`, but then one that is unlike the samples."""
        cells = [cell for cell in row.cells if cell and not _MANTISSA_AND_UNIT.fullmatch(cell)]
        if row.cells[:2] == ["", "0"] or not any(_NUMBER_LIKE.fullmatch(cell) for cell in cells):
            return False
        if follows_headings or all(_NUMBER_LIKE.fullmatch(cell) and ":" not in cell for cell in cells):
            return not re.fullmatch(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}", cells[0])
        if row.line + 1 != data[0].line or len(self._trimmed(row.cells)) != len(self._trimmed(data[0].cells)):
            return False
        peak = max(abs(parse_number(cell) or 0) for each in data for cell in each.cells)
        return any((value := parse_number(cell)) is not None and abs(value) <= 10 * peak for cell in cells)

    def _choose_columns(self, rows: list[_Row], numbers: list[list[float | complex | None]]) -> None:
        """Leave `_columns` empty where the values simply follow one another."""
        line = self._first.line
        widths = sorted(len(self._trimmed(row.cells)) for row in rows)
        width = max(self._width, widths[len(widths) // 2], len(self._headings))
        headings = self._headings or next((cells for cells in self._titles if len(cells) == width), [])
        headings = [""] * (width - len(headings)) + headings  # an index column may have none
        words = [{word.lower() for word in _words(heading)} for heading in headings]
        by_column = [[values[n] for values in numbers if n < len(values)] for n in range(width)]
        filled = [n for n in range(width) if any(value is not None for value in by_column[n])]
        counters = [n for n in filled if words[n] & _COUNTERS or _is_counter(by_column[n])]
        complex_ones = [n for n in filled if any(isinstance(value, complex) for value in by_column[n])]
        signals = [n for n in filled if n not in counters]
        if self._headings:
            self._columns = _i_and_q_columns(headings)
            self._is_complex = False
        elif any(each & _POLAR for each in words) and not complex_ones and len(filled) > 1:
            raise self._error(line, f"has columns headed {_shown(headings)}; convert magnitude and phase to I and Q")
        elif self._dialect.has_brackets and (width != 2 or complex_ones):
            return
        elif complex_ones:
            self._choose_complex(complex_ones, has_headings=any(headings), is_even=widths[0] == widths[-1])
        elif len(filled) == 2 and any(words[n] & _COUNTERS for n in filled):
            raise self._error(line, f"has columns headed {_shown(headings)}, so the signal is real; it needs I and Q")
        elif len(signals) == 2 or len(filled) == 2:
            self._columns = signals if len(signals) == 2 else filled
            if len(signals) == 1:
                self.warnings.append(f"from line {line} on, a column counts like time, and was read as I or Q")
            elif _look_polar(by_column[self._columns[0]], by_column[self._columns[1]]):
                self.warnings.append(f"from line {line} on, the columns look like magnitude and phase, not I and Q")
        elif len(filled) == 1 and (width > 1 or any(len(row.cells) > 1 for row in rows)):
            raise self._error(line, "has one value and an empty column, so I or Q is missing")
        elif len(filled) == 1 and any(len(cells) == 2 for cells in self._titles if _i_and_q_columns(cells)):
            raise self._error(line, "has one value under the headings I and Q, so one of them is missing")
        elif len(filled) == 1 and len(words[0]) == 1 and words[0] <= {*I_NAMES, *Q_NAMES}:
            raise self._error(line, f"has only a column headed {_shown(headings)}; it needs both I and Q")
        elif len(filled) == 1:
            self._columns = filled
        elif width % 2 or len(signals) < width:
            raise self._error(line, f"has {width} columns; head two of them I and Q")
        else:
            self.warnings.append(
                f"line {line} has {width} columns, read as I, Q, I, Q of one antenna; if not, head them I1, Q1, I2, Q2"
            )
        self._width = width
        unused = (n for n in range(width) if n not in self._columns)
        self._source_column = next((n for n in unused if words[n] & _SOURCES), None)

    def _choose_complex(self, columns: list[int], has_headings: bool, is_even: bool) -> None:
        if len(columns) == 1 or (has_headings and is_even):
            self._columns = columns
        else:
            self.warnings.append(
                f"line {self._first.line} has {len(columns)} complex values, read as successive samples; "
                "if they are antennas, give each column a heading"
            )

    def _check_marks(self, rows: list[_Row]) -> None:
        """Refuse commas and points that could as well mean something else."""
        cells = [
            (row.line, cell)
            for row in rows
            for n, cell in enumerate(row.cells)
            if cell and (n in self._columns or not self._columns)
        ]
        marked = [(line, cell) for line, cell in cells if "," in cell or "." in cell]
        has_plain = any(re.fullmatch(r"\(?-?\d{2,3}\)?", cell) for _, cell in cells)
        if marked and has_plain and all(may_be_grouped(cell) for _, cell in marked):
            line, cell = marked[0]
            if "," in cell or self._dialect.delimiter == ";":
                raise self._error(line, f"has {cell!r}, whose mark may part thousands or decimals; save it ungrouped")
        if self._dialect.delimiter == "," and not (marked or self._headings) and len(rows) >= _MIN_ROWS_TO_JUDGE:
            texts = [",".join(row.cells) for row in rows]
            if any(text.startswith("-") for text in texts) and not any(",-" in text for text in texts):
                raise self._error(
                    rows[0].line,
                    f"has {texts[0][:60]!r}, and no value after a comma is negative, so the commas may be decimal "
                    "marks; use points, or head the columns I and Q",
                )

    def _rows(self) -> Iterator[_Row]:
        """Yield the cells that hold samples. Headings may come again, where files were joined."""
        empty_line = 0
        gap_line = 0
        count = 0
        title_starts = {cells[0] for cells in self._titles}
        last_column = max(self._columns, default=0)
        source = self._first.cells[self._source_column :][:1]
        for line in read_lines(self._path):
            if line.number < self._first.line:
                continue
            cells = self._dialect.cells(line.text)
            if not any(cells):
                empty_line = empty_line or (line.number if len(cells) > 1 else 0)
                is_mid_sample = self._is_interleaved and count % 2 and not line.comment
                gap_line = gap_line or (line.number if is_mid_sample else 0)
                continue
            if gap_line > self._first.line + 1:  # from the first row on, it is a file with double spacing
                raise self._error(gap_line, "is empty between an I and its Q, so a value may be missing")
            if cells[0] in title_starts and self._trimmed(cells) in self._titles:
                continue
            if empty_line > 0:
                self.warnings.append(f"line {empty_line} has only empty cells; such rows were passed over")
                empty_line = -1
            if not self._columns:
                yield _Row(line.number, self._run_of_values(line.number, cells))
                continue
            if len(cells) <= last_column or any(cells[self._width :]):
                given = len(self._trimmed(cells))
                raise self._error(line.number, f"has {given} value(s), where the table has {self._width} column(s)")
            if cells[0].lower() in _SUMMARIES:
                raise self._error(line.number, f"is a summary and no sample: {_shown(cells)}; remove it")
            if self._source_column is not None and cells[self._source_column :][:1] != source:
                raise self._error(line.number, f"is of another channel than {_shown(source)}; give each its own file")
            count += 1
            yield _Row(line.number, [cells[n] for n in self._columns])

    def _run_of_values(self, line: int, cells: list[str]) -> list[str]:
        values = self._trimmed(cells)
        if "" in values:
            raise self._error(line, f"has an empty cell, at value {values.index('') + 1}")
        return values

    def _numbers(self, rows: Iterable[_Row]) -> Iterator[float]:
        """Parentheses mean a negative number only in a file that has no minus sign."""
        bracketed: _Row | None = None
        has_minus = False
        for row in rows:
            for cell in row.cells:
                value = parse_number(cell)
                if value is None:
                    cause = f"has {cell[:60]!r}, which is not a number" if cell else "has an empty I or Q"
                    raise self._error(row.line, cause)
                if isinstance(value, complex) and not self._is_complex:
                    raise self._error(row.line, "has complex numbers, where the first rows have real ones")
                has_minus = has_minus or cell[0] == "-"
                if cell[0] == "(" and in_parentheses(cell):
                    bracketed = bracketed or _Row(row.line, [cell])
                if bracketed and (has_minus or self._is_complex):
                    cause = "parentheses may mean a negative number, but other values have signs; remove them"
                    raise self._error(bracketed.line, f"has {_shown(bracketed.cells)}: {cause}")
                yield value.real
                if self._is_complex:
                    yield value.imag

    def _not_transposed(self, rows: Iterable[_Row]) -> Iterator[_Row]:
        counts: dict[int, int] = {}
        for row in rows:
            if len(counts) <= 2:
                counts[row.line] = counts.get(row.line, 0) + len(row.cells)
            yield row
        if len(counts) == 2 and min(counts.values()) == max(counts.values()) > _MAX_COLUMNS:
            cause = "and the one before are equally long, so may be I and Q or two antennas; save them as columns"
            raise self._error(max(counts), cause)

    def values(self) -> Iterator[float]:
        """Yield I, Q, I, Q and so on."""
        return self._numbers(self._rows() if self._columns else self._not_transposed(self._rows()))


def _shown(cells: Sequence[str]) -> str:
    return repr(", ".join(cells)[:60])


def open_text(path: Path) -> Recording:
    table = _Table(path)
    row_values = 2 * table.antennas

    def read_components() -> Iterator[Array]:
        values = table.values()
        while (block := np.fromiter(itertools.islice(values, _BLOCK_SAMPLES * row_values), np.float64)).size:
            if block.size % row_values:
                recording.warn("the last sample has no Q, and was left out")
            if block.size >= row_values:
                yield block[: block.size // row_values * row_values].reshape(-1, table.antennas, 2)
        for warning in table.warnings:
            recording.warn(warning)

    recording = Recording(path, read_components, table.antennas)
    return recording
