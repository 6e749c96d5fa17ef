"""Joins two rows that are the high and the low word of one 32-bit value."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from bridge.register_list.cells import Row, is_blank, plain
from bridge.register_list.datatypes import DataType
from bridge.register_list.listing import Listing
from bridge.register_list.options import SCALE_ROLES, Halves, Role
from bridge.register_list.row_types import RowTypes
from bridge.register_list.shapes import LOW_BYTE_FIRST, Placed
from bridge.register_list.tables import Tables
from bridge.wording import listed
from bridge.words import Order

_MARK = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
    r"(?i:(?:(?P<high>high(?:er)?|hi|h|upper|ms[wb])|low(?:er)?|lo|l|ls[wb])"
    r"(?:[ _-]?(?:word|reg(?:ister)?|half|part|16[ -]?bits?))?)(?![A-Za-z0-9])"
    r"|(?:(?P<chinese_high>高)|低)(?:16位|位|字(?!节))"
)
_SURE = re.compile("(?i)word|sw|half|16|字")
# A high and a low row with one of these words are more likely two values.
_TWO_VALUES = re.compile(
    r"limit|alarm|warn|thresh|\bset|trip|range|level|cut|protect|fault|temp|humid|cell|byte|tariff|grenz"
    r"|\bswitch\b|\b8 ?bit"
)
_LABELS = (Role.NAME, Role.DESCRIPTION)


class _Mark(NamedTuple):
    text: str
    is_high: bool
    rest: str  # This is the label without the mark.


class Pairs:
    def __init__(self, listing: Listing, types: RowTypes, tables: Tables) -> None:
        self._listing, self._types, self._tables = listing, types, tables
        self.left_out: dict[int, str] = {}

    def joined(self, placed: Sequence[Placed]) -> list[Placed]:
        """The rows, with one for each pair. It has the number of the row with the lower address."""
        rows = {each.row.number: each for each in placed}
        words = {(each.table, each.address.wire): each for each in placed if self._may_be_half(each)}
        joined: list[str] = []
        unsure: list[str] = []
        for (table, wire), first in sorted(words.items()):
            second = words.get((table, wire + 1))
            if not second or first.row.number not in rows or not (marks := self._marks(first, second)):
                continue
            if (_is_wide(second) and not _is_wide(first)) or self._differ_in_access(first, second):
                continue
            pair, agree = f"{first.row.number}+{second.row.number}", self._agree(first, second)
            if not self._is_sure(first, marks):
                answer = self._listing.options.halves
                is_one = answer is Halves.JOINED if answer else agree and self._is_likely(first, marks)
                unsure += [f"{pair} {Halves.JOINED if is_one else Halves.APART}"] * (answer is None)
                if not is_one:
                    continue
            del rows[second.row.number]
            if agree:
                rows[first.row.number] = self._join(first, second, marks)
                joined.append(pair)
            else:
                del rows[first.row.number]
                reason = "it is half of a value, and the other half has another scale"
                self.left_out |= {first.row.number: reason, second.row.number: reason}
        if joined:
            self._listing.assumptions["halves"] = f"Two rows make one 32-bit value: {listed(joined)}."
        if unsure:
            text = "Are a high and a low row the halves of one value, or two values?"
            self._listing.guess("halves", text, list(Halves), f"The rows are read as {listed(unsure)}.")
        return list(rows.values())

    def _may_be_half(self, placed: Placed) -> bool:
        is_part = placed.address.bit is not None or self._listing.cell(placed.row, Role.BIT)
        kind = placed.type
        fits = not kind or kind.bits == 32 or (kind.family in ("int", "uint") and kind.bits in (16, None))
        if kind and not _is_wide(placed) and kind.order in LOW_BYTE_FIRST:
            return False
        # A Kepware tag is always a whole value.
        return fits and not (is_part or placed.table.holds_bits or self._listing.is_kepware)

    def _marks(self, first: Placed, second: Placed) -> dict[Role, _Mark]:
        """The first row's mark in each label that differs from the second row's only by high and low."""
        return {
            role: one
            for role in _LABELS
            for one in _marks_in(self._listing.cell(first.row, role))
            for other in _marks_in(self._listing.cell(second.row, role))
            # Some lists name the value only in the first of its rows.
            if one.is_high != other.is_high and plain(other.rest) in (plain(one.rest), "")
        }

    def _differ_in_access(self, first: Placed, second: Placed) -> bool:
        """A write of the whole value would reach a register that the list calls read-only."""
        stated = (each.row for each in (first, second) if self._listing.cell(each.row, Role.ACCESS))
        return len(set(map(self._tables.access, stated))) > 1

    def _agree(self, first: Placed, second: Placed) -> bool:
        return all(
            len({self._listing.cell(each.row, role) for each in (first, second)} - {""}) < 2
            for role in SCALE_ROLES
        )

    def _is_sure(self, first: Placed, marks: dict[Role, _Mark]) -> bool:
        says_so = any(_SURE.search(mark.text) for mark in marks.values())
        return says_so or (_is_wide(first) and self._is_likely(first, marks))

    def _is_likely(self, first: Placed, marks: dict[Role, _Mark]) -> bool:
        labels = " ".join(self._listing.cell(first.row, role) for role in _LABELS)
        is_spelled_out = all(len(mark.text) > 3 or mark.text.lower() == "low" for mark in marks.values())
        is_setting = is_spelled_out and self._tables.access(first.row) != "r"
        return not is_setting and not _TWO_VALUES.search(plain(labels))

    def _join(self, first: Placed, second: Placed, marks: dict[Role, _Mark]) -> Placed:
        columns, high_first = self._listing.columns, next(iter(marks.values())).is_high
        cells = [
            second.row.at(column) if is_blank(first.row.at(column)) else first.row.at(column)
            for column in range(len(self._listing.titles))
        ]
        # The limits and the length of one half are not those of the whole value.
        own = dict.fromkeys((Role.MIN, Role.MAX, Role.NO_VALUE, Role.LENGTH, Role.WORD_ORDER), "")
        high, low = (first, second) if high_first else (second, first)
        own[Role.SIGNED] = self._listing.cell(high.row, Role.SIGNED)
        kind = high.type or low.type or self._types.assumed(Row(first.row.number, list(cells)), 32)
        for role, text in (own | {role: mark.rest for role, mark in marks.items()}).items():
            for column in columns.get(role, ()):
                cells[column] = text
        whole = DataType(kind.family, 32, Order.ABCD if high_first else Order.CDAB)
        return first._replace(row=Row(first.row.number, cells), type=whole, is_joined=True)


def _is_wide(placed: Placed) -> bool:
    return placed.type is not None and placed.type.bits == 32


def _marks_in(label: str) -> list[_Mark]:
    marks = []
    for match in _MARK.finditer(label):
        rest = re.sub(r"\( *\)|\[ *\]", "", label[: match.start()] + label[match.end() :])
        is_high = bool(match["high"] or match["chinese_high"])
        marks.append(_Mark(match[0], is_high, " ".join(rest.split()).strip(" _-,:")))
    return marks
