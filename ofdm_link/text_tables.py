"""Cut a text file into cells, and read numbers in them as spreadsheets, MATLAB and Python write them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from ofdm_link.text import encoding_of, read_head
from ofdm_phy.models import InputError

_PIECE_CHARACTERS = 2**16
_INVISIBLE = str.maketrans(
    dict.fromkeys("\ufeff\x1a\u200b\u200e\u200f\u2060", "")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u00a0\u202f\u2009\u3000", " ")
    | dict.fromkeys("\u201c\u201d", '"')
)
# #N/A, #VALUE! and ### are a spreadsheet's errors, and no comments.
_COMMENT = re.compile(r"(?:#(?!N/A|[A-Z/0]+[!?]|#{3,}[,;\t])|(?<!\d)%|//).*")
_SPACED_SIGN = re.compile(r"(?<=[\d.]) +([+-]) +(?=[\d.])")
_BRACKETS = re.compile(r"[\[\]{}]|\([^()]*(?:\.[^()]*,|,[^()]*[-. ])[^()]*(?<![ij])\)|^(?:\([-\d]+,[-\d]+\)[\s,]*)+$")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:([,.' \u2019])\d{3})(?:\1\d{3})*(?:(?!\1)([.,])\d*)?")
_NUMERIC_LINE = re.compile(r"""(?i)(?:[-+\d.,;|\s"'()\[\]{}eij]|nan|inf)*""")


class Line(NamedTuple):
    number: int
    text: str
    comment: str
    is_cut: bool
    """A very long line comes in pieces, cut between values."""


def read_lines(path: Path) -> Iterator[Line]:
    with path.open(encoding=encoding_of(read_head(path, 4)), errors="replace") as file:
        number = 1
        rest = ""
        while piece := rest + file.readline(_PIECE_CHARACTERS):
            cut = len(piece) - 1
            is_cut = len(piece) - len(rest) == _PIECE_CHARACTERS and not piece.endswith("\n")
            if is_cut:
                cut = next((found for marks in (";", "\t", "|") if (found := piece.rfind(marks)) >= 0), -1)
                cut = cut if cut >= 0 else max(piece.rfind(" "), piece.rfind(",") if " " not in piece else -1)
                if cut < 0:
                    raise InputError(f"{path}: line {number} is not text with numbers; for raw samples, give --format")
            text = piece[: cut + 1].rstrip("\n").rstrip("\x1a")
            rest = piece[cut + 1 :]
            text = text if text.isascii() else text.translate(_INVISIBLE)
            if ("#" in text or "%" in text or "/" in text) and (comment := _COMMENT.search(text)):
                yield Line(number, text[: comment.start()], comment[0].lstrip("#%/ "), is_cut)
            else:
                yield Line(number, text, "", is_cut)
            number += not is_cut


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    """None for any run of spaces."""
    has_brackets: bool
    """Values stand in lists or pairs, as a program prints them."""

    @classmethod
    def of(cls, lines: Sequence[Line]) -> Self:
        """Judge by the last rows that hold digits, which no title is among."""
        texts = [line.text[:4096] for line in lines if re.search(r"\d", line.text)]
        texts = [text for text in texts if _NUMERIC_LINE.fullmatch(text)] or texts
        texts = texts[len(texts) // 2 :]
        bare = [_QUOTED.sub("0", text).strip(" ") for text in texts]
        has_brackets = 2 * sum(bool(_BRACKETS.search(text)) for text in bare) > len(bare) or any("[" in t for t in bare)
        for delimiter in ";|\t":
            if 2 * sum(delimiter in (text.strip() if " " in text else text) for text in bare) > len(bare):
                return cls(delimiter, has_brackets)
        with_commas = [_SPACED_SIGN.sub(r"\1", text) for text in bare if "," in text]
        are_decimal = not has_brackets and all(
            re.search(r"\d\s+[-+(]?\d", text) and not re.search(r"[.:]|,\s|\s,|,[-+]", text) for text in with_commas
        )
        return cls(None if are_decimal or not with_commas else ",", has_brackets)

    def cells(self, text: str) -> list[str]:
        """An empty cell stays, as an empty string."""
        if " + " in text or " - " in text:
            text = _SPACED_SIGN.sub(r"\1", text)
        if self.has_brackets:
            return re.findall(r"""[^\s,;|"'()\[\]{}]+""", text)
        if '"' not in text:
            return [cell.strip() for cell in text.split(self.delimiter)]
        delimiter = self.delimiter or " "
        hidden = _QUOTED.sub(lambda match: match[1].replace(delimiter, "\0"), text)
        return [cell.replace("\0", delimiter).strip() for cell in hidden.split(self.delimiter)]


def in_parentheses(cell: str) -> bool:
    """Whether it is a real number as accountants write a negative one. Python puts them round a complex one."""
    return cell.startswith("(") and cell.endswith(")") and not cell.endswith(("i)", "j)"))


def parse_number(cell: str) -> float | complex | None:
    """A lone comma is the decimal mark."""
    try:  # the usual forms, quickly
        if cell[-2:-1].isdigit() and cell[-1] in "ij":
            return complex(cell[:-1].replace(",", ".") + "j")
        return float(cell.replace(",", "."))
    except ValueError:
        pass
    text = cell.strip("'=")
    sign = -1 if in_parentheses(text) else 1
    text = text.strip("() ")
    if (grouped := _GROUPED.fullmatch(text)) and (grouped[2] or grouped[1] not in ",." or text.count(grouped[1]) > 1):
        text = text.replace(grouped[1], "")
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.replace(",", ".")).replace("+-", "-")
    try:
        if re.search(r"[\d.nNfF] ?\*?(?:[ijIJ]|im)$", text):
            return complex(re.sub(r" ?\*?(?:[ijIJ]|im)$", "j", text))
        return sign * float(text)
    except ValueError:
        return None


def may_be_grouped(cell: str) -> bool:
    """Whether its one mark could part thousands as well as decimals, as in 1,234."""
    return re.fullmatch(r"\(?[-+]?[1-9]\d{0,2}[,.]\d{3}\)?", cell) is not None
