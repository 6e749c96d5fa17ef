"""A list's addresses: how they are spelled, and whether they count from 0 or from 1."""

import re
from collections import Counter
from contextlib import suppress
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

from bridge.config.problems import NotationError
from bridge.config.validation.notation import parse_ref
from bridge.config.validation.places import ADDRESSES
from bridge.register_list.cells import Row, ascii_signs, is_blank, plain
from bridge.register_list.errors import ListError, RowError
from bridge.register_list.listing import Listing
from bridge.register_list.options import Numbering, Role
from bridge.register_list.sunspec import is_sunspec
from bridge.wording import listed, shown
from bridge.words import Table

_ONE = r"(?:0x|x|\$|16#|&h)?[0-9a-f]{1,6}h?"
_CELL = re.compile(
    rf"(?P<first>{_ONE})(?: ?(?:~|-|\.\.\.?|to|/|&|\+|, ) ?(?P<last>{_ONE}))?"
    r"(?:(?P<mark>[.:] ?b(?:it)? ?| bit ?|[.:])(?P<bit>[0-9]{1,2})|\.(?P<characters>[0-9]{1,3})h)?"
)
_WIRE_TITLE = r"\b(0|zero) ?based|\bbase ?0|\bpdu\b|\bwire\b"
_REF_TITLE = r"\b(1|one) ?based|\bbase ?1|modicon"


class Spelled(NamedTuple):
    """An address as the cell has it."""

    first: str
    last: str | None
    bit: int | None
    characters: int  # This is the 20 of Kepware's 400001.20H, or else 0.


class RowAddress(NamedTuple):
    wire: int
    size: int | None  # This is the number of registers, if the cell gives a range.
    bit: int | None
    table: Table | None  # A reference names it.
    is_hex: bool


@lru_cache(maxsize=1 << 17)
def parse_address(text: str) -> Spelled | None:
    text = ascii_signs(text).lower().lstrip("'")
    # A spreadsheet may have set the thousands apart.
    if re.fullmatch(r"[1-9][0-9]{0,2}[.,' \u2019][0-9]{3}", text):
        text = re.sub("[^0-9]", "", text)
    match = _CELL.fullmatch(re.sub(r"(?<=[0-9])(\.00+|,0+)$", "", text))
    if match is None or not re.search("[0-9]|^0x", match["first"]):
        return None
    bit = int(match["bit"]) if match["bit"] else None
    return Spelled(match["first"], match["last"], bit, int(match["characters"] or 0))


class _Column:
    """One column of addresses. Whether `0010` is ten or sixteen depends on its title and its other cells."""

    def __init__(self, listing: Listing, index: int) -> None:
        self.index, self.title = index, listing.titles[index]
        self.spelled = {row.number: each for row in listing.rows if (each := parse_address(row.at(index)))}
        bare = [each.first for each in self.spelled.values() if re.fullmatch("[0-9a-f]+", each.first)]
        lettered = sum(not first.isdigit() for first in bare)
        # One typing mistake must not make a whole column hexadecimal, and true hexadecimal has many letters.
        self._bare_is_hex = bool(re.search(r"\bhex|十六", plain(self.title))) or 10 * lettered > len(bare) > 0
        self._unsure = (
            bool(lettered) and not self._bare_is_hex and len(set(map(len, bare))) == 1 and bare[0][0] == "0"
        )

    @property
    def is_all_hex(self) -> bool:
        return all(self.is_hex(spelled.first) for spelled in self.spelled.values())

    def is_hex(self, token: str) -> bool:
        return self._bare_is_hex or not re.fullmatch("[0-9a-f]+", token)

    def number(self, token: str, *, is_hex: bool = False) -> int:
        if is_hex or self.is_hex(token):
            return int(re.sub(r"^(0x|x|\$|16#|&h)|h$", "", token), 16)
        if self._unsure or not token.isdigit():
            raise RowError(f"the address {token} may be hexadecimal. If they all are, put hex in the header")
        return int(token)

    def numbers(self) -> dict[int, int]:
        """The number in each row that has one."""
        found = {}
        for row, spelled in self.spelled.items():
            with suppress(RowError):
                found[row] = self.number(spelled.first)
        return found


class Addresses:
    def __init__(self, listing: Listing) -> None:
        self._listing = listing
        self._column, proven = _choose_column(listing)
        numbers = self._column.numbers()
        self._start = listing.options.start or 0
        self._has_references = any(
            _reference(str(self._start + n)) in (Table.INPUT, Table.HOLDING) for n in numbers.values()
        )
        bits = {spelled.bit for spelled in self._column.spelled.values()}
        # Some programs write every whole number as 40001.0, which then is not bit 0.
        self._may_be_floats = bits <= {0, None}
        # Likewise 40001.00 is bit 0, unless every address ends in that way.
        self._has_two_digit_bits = listing.is_kepware or not all(
            text.endswith(".00") for text in listing.cells(Role.ADDRESS)
        )
        self._cells = Counter(listing.cells(Role.ADDRESS))
        self._pads_bits = any(re.search(r"\.0[1-9]$", text) for text in self._cells)
        self._bits_from_one = 16 in bits and 0 not in bits
        self.numbering = proven or listing.options.addresses or self._evident_numbering(set(numbers.values()))
        if self.numbering:
            wire = self.numbering is Numbering.WIRE
            listing.remarks[Role.ADDRESS] = "from 0 as on the wire" if wire else "from 1 as a reference"
            listing.remarks[Role.ADDRESS] += f", once {self._start} is added" * bool(self._start)
        if listing.options.start is not None:
            if self._has_references and self._start and not listing.options.addresses:
                text = f"Is {self._start} an address on the wire, or a reference as 40001 is?"
                listing.guess(
                    "addresses", text, list(Numbering), f"{self._start} is taken as {self.numbering}."
                )
        elif not proven and not self._has_references:
            self._ask_start()
        if numbers and not self.numbering:
            self._ask(next(filter(None, numbers.values()), 0))

    @property
    def may_name_tables(self) -> bool:
        """Whether an answer to the open question about the addresses could give the tables too."""
        return self.numbering is None and self._has_references

    def read(self, row: Row, *, is_bit: bool | None, role: Role = Role.ADDRESS) -> RowAddress:
        """`is_bit` is None for a row that may be a bit or a number. Raises RowError."""
        column, text = self._column, self._listing.cell(row, role)
        if (spelled := parse_address(text)) is None:
            raise RowError("it has no address" if is_blank(text) else f"{shown(text)} is not an address")
        is_hex, number = column.is_hex(spelled.first), column.number(spelled.first)
        count = column.number(spelled.last, is_hex=is_hex) - number + 1 if spelled.last else None
        if count is not None and count < 1:
            raise RowError(f"{shown(text)} is not a range of addresses")
        if spelled.bit is not None and self._bits_from_one:
            raise RowError("the list has a bit 16 and no bit 0, so its bits may count from 1")
        if text.endswith(".1") and self._may_be_bit_ten(text):
            raise RowError(f"a spreadsheet may have made {text} of {text}0. Write {text[:-1]}b1 or .b10")
        table, number = None, self._start + number
        if self.numbering is Numbering.REF:
            digits = str(number) if is_hex or self._start else spelled.first
            table, number = self._from_reference(digits, is_bit is not False)
        if not 0 <= number < ADDRESSES:
            kind = "reference" if self.numbering is Numbering.REF else "address"
            added = f" from --start {self._start}" if self._start else ""
            raise RowError(f"there is no {kind} {text}{added}. Check --addresses")
        is_float = self._may_be_floats and text.endswith(".0") and not is_bit
        bit = None if is_float else spelled.bit
        if is_bit and text.endswith(".00") and self._has_two_digit_bits:
            bit = 0
        return RowAddress(number, -(-spelled.characters // 2) or count, bit, table, is_hex)

    def _may_be_bit_ten(self, text: str) -> bool:
        """The list spells bit 1 as .01, or it has this bit more often than the next."""
        return self._pads_bits or self._cells[text] > max(1, self._cells[f"{text[:-1]}2"])

    def _from_reference(self, digits: str, may_be_bit: bool) -> tuple[Table | None, int]:
        """A number without a table's digit in front, such as 13001 for a register, only counts from 1."""
        if may_be_bit and self._has_references:
            digits = digits.zfill(5)  # A spreadsheet drops the zeros in front of a coil.
        table = _reference(digits)
        if table and (may_be_bit or not table.holds_bits):
            return parse_ref(digits)
        if self._has_references:
            raise RowError(
                f"{digits} is not a reference to a register, as the others are. Try --addresses wire"
            )
        return None, int(digits) - 1

    def _evident_numbering(self, numbers: set[int]) -> Numbering | None:
        column, title = self._column, plain(self._column.title)
        if re.search(_WIRE_TITLE, title):
            return Numbering.WIRE
        if re.search(_REF_TITLE, title) or (self._has_references and re.search(r"\bref(erence)?\b", title)):
            return Numbering.REF
        if self._listing.is_kepware or (numbers and self._start + min(numbers) >= ADDRESSES):
            return Numbering.REF
        if self._listing.options.start is not None:
            return Numbering.WIRE
        return Numbering.WIRE if column.is_all_hex or (0 in numbers and not self._has_references) else None

    def _ask_start(self) -> None:
        listing, title = self._listing, plain(self._column.title)
        if not re.search(r"offset|\brel(ativ\w*)?\b|偏移", title) or re.search(_WIRE_TITLE, title):
            return
        text = f"To which address are the offsets in {shown(self._column.title)} added? It may be 0."
        # Many lists call a plain address an offset, which --addresses then confirms. SunSpec never does.
        if listing.options.addresses and not is_sunspec(listing):
            listing.guess("start", text, [], "The offsets are taken as addresses.")
        else:
            listing.ask("start", text, [])

    def _ask(self, example: int) -> None:
        text = (
            f"Is {example} in {shown(self._column.title)} the address on the wire, which counts from 0, "
            "or a reference, which counts from 1 as 40001 does?"
        )
        if (
            self._has_references
            and Role.TABLE not in self._listing.columns
            and not self._listing.options.table
        ):
            text += " Wire addresses need --table too."
        self._listing.ask("addresses", text, list(Numbering))


def _reference(digits: str) -> Table | None:
    try:
        return parse_ref(digits)[0]
    except NotationError:
        return None


def _choose_column(listing: Listing) -> tuple[_Column, Numbering | None]:
    """The column to use. Two columns that are always one apart show which of them counts from 1."""
    columns = [_Column(listing, index) for index in listing.columns[Role.ADDRESS][:4]]
    offsets = [_Column(listing, index) for index in listing.columns.get(Role.OFFSET, [])[:1]]
    numbers = {column: column.numbers() for column in (*columns, *offsets)}
    for one, other in permutations(numbers, 2):
        pairs = [(n, numbers[other][row]) for row, n in numbers[one].items() if row in numbers[other]]
        agree = sum(wire + 1 in (n, int(str(n)[1:]) if _reference(str(n)) else n) for n, wire in pairs)
        if one in columns and agree > 0.9 * len(pairs) and (agree > 1 or other in columns):
            listing.columns[Role.ADDRESS] = [one.index]
            if other in offsets:
                del listing.columns[Role.OFFSET]
            return one, Numbering.REF
    if any(numbers[column] != numbers[columns[0]] for column in columns):
        titles = listed([shown(column.title) for column in columns], "or")
        raise ListError(f"the addresses may be in {titles}. Say which with --column address=HEADER")
    # Hexadecimal that only repeats a decimal column does not show where the two count from.
    chosen = min(columns, key=lambda column: column.is_all_hex)
    listing.columns[Role.ADDRESS] = [chosen.index]
    return chosen, None
