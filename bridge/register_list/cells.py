"""The text of a cell, and the numbers and yes-or-no words in it."""

import re
import unicodedata
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from bridge.register_list.errors import RowError
from bridge.wording import shown

MAX_CELL = 300  # Longer text is cut off.
NUMBER = r"[+-]?(?:[0-9]{1,20}(?:[.,][0-9]{1,20})?|[.,][0-9]{1,20})(?:[eE][+-]?[0-9]{1,2})?"

_NOTHING = {"", "-", "--", "---", "\u2013", "\u2014", "/", "n/a", "na", "n.a.", "none", "null"}
_YES = {"yes", "y", "true", "1", "x", "+", "ja", "wahr", "oui", "vrai", "si", "sí", "✓", "✔", "√", "是", "да"}
_NO = {"no", "n", "false", "0", "nein", "falsch", "non", "faux", "否", "нет"}


class Row(NamedTuple):
    number: int  # It counts from 1, as an editor or a spreadsheet does.
    cells: list[str]

    def at(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def clean(text: str) -> str:
    """One line of printable text, so that no cell can break out of a comment or steer a terminal."""
    if not text.isprintable():
        visible = (c for c in text[: 10 * MAX_CELL] if unicodedata.category(c) != "Cf")
        text = "".join(c if c.isprintable() else " " for c in visible)
    return unicodedata.normalize("NFC", " ".join(text.split()))[:MAX_CELL]


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """The words of a cell in lower case: "Reg. DataType" gives "reg data type"."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", text))
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def is_blank(text: str) -> bool:
    return text.casefold() in _NOTHING and text != "nA"  # That is a unit.


def yes_or_no(text: str) -> bool | None:
    word = text.casefold()
    return True if word in _YES else False if word in _NO or is_blank(word) else None


def ascii_signs(text: str) -> str:
    """The text with the digits and signs of word processors and Asian keyboards replaced by plain ones."""
    return unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0x2013: "-", 0xD7: "x", 0xF7: "/"})


class Numbers:
    """Reads numbers by the decimal mark that the list's own cells show."""

    def __init__(self, samples: Iterable[str]) -> None:
        # Only a number such as 0,001 or 2.5 shows the mark. In 1,000 it may separate thousands.
        telling = r"(?<![0-9.,])(?:0([.,])[0-9]+|[0-9]+([.,])(?:[0-9]{1,2}|[0-9]{4,}))(?![0-9.,])"
        marks = {"".join(found) for sample in set(samples) for found in re.findall(telling, sample)}
        self._mark = marks.pop() if len(marks) == 1 else None

    def read(self, text: str) -> Fraction:
        """Raises RowError."""
        digits = re.sub(r"(?<=[0-9])[ '\u2019](?=[0-9]{3}\b)", "", ascii_signs(text))
        if re.fullmatch(r"0[xX][0-9a-fA-F]{1,16}", digits):
            return Fraction(int(digits, 16))
        if grouped := re.fullmatch(r"[+-]?[1-9][0-9]{0,2}([.,])[0-9]{3}((?:\1[0-9]{3}){0,5})", digits):
            if not grouped[2] and self._mark is None:
                raise RowError(f"the mark in {shown(text)} may stand before decimals or between thousands")
            if grouped[2] or grouped[1] != self._mark:
                digits = digits.replace(grouped[1], "")
        if not re.fullmatch(NUMBER, digits):
            raise RowError(f"{shown(text)} is not a number")
        return Fraction(digits.replace(",", "."))
