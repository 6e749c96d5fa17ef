"""How a row's value lies in its registers: its type, size, bits and byte order."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from bridge.config.model_file.notation import parse_bits
from bridge.config.problems import NotationError
from bridge.register_list.addresses import RowAddress, parse_address
from bridge.register_list.cells import Row, plain, yes_or_no
from bridge.register_list.datatypes import DataType, parse_order
from bridge.register_list.errors import RowError
from bridge.register_list.listing import Listing, without
from bridge.register_list.options import Role
from bridge.register_list.row_types import COMMON_TYPES, RowTypes
from bridge.wording import shown
from bridge.words import Order, Table

LOW_BYTE_FIRST = (Order.BADC, Order.DCBA)

_BYTES, _REGISTERS = 1, 2  # These are the units of a length, in bytes.
_LENGTH = re.compile(r"([0-9]{1,4})(?:[.,]0+)? ?(\D*)")
_HIGH_BYTE = re.compile(r"\b(hi|high|upper) ?(byte|8 ?bit)|\bmsb\b|高(字节|8位)")
_UNIT_WORDS = {_BYTES: "byte|char|字节", _REGISTERS: "word|reg"}


class Placed(NamedTuple):
    """A row whose place is known."""

    row: Row
    table: Table
    address: RowAddress
    type: DataType | None  # It is None if the list gives none.
    is_joined: bool = False  # It was made of a high and a low row.


class Shape(NamedTuple):
    type: str
    bits: range | None = None
    length: int | None = None
    order: Order | None = None
    limits: tuple[int, int] | None = None  # A byte that is written as a whole register keeps its own.

    @property
    def is_number(self) -> bool:
        return self.type not in ("bool", "string") and (self.bits is None or len(self.bits) > 1)


class Shapes:
    """Where a row leaves its size open, the distance to the next row, or other rows like it, may show it."""

    def __init__(self, listing: Listing, types: RowTypes, placed: Sequence[Placed]) -> None:
        self._listing, self._types = listing, types
        self._starts = {
            table: sorted({p.address.wire for p in placed if p.table is table}) for table in Table
        }
        self._sharing = Counter(
            (p.table, p.address.wire)
            for p in placed
            if p.address.bit is None and not listing.cell(p.row, Role.BIT)
        )
        self._rows_at = Counter((p.table, p.address.wire) for p in placed)
        numbers = {p.row.number for p in placed}
        self._unplaced = {self._spelled(row) for row in listing.rows if row.number not in numbers}
        self._length_unit = self._unit_of_lengths(placed)
        self._string_unit = self._unit_of_strings(placed)
        self._narrow = {p.type for p in placed if self._room(p) == 1}  # These fit one register somewhere.
        self._wide = {(p.table, p.address.wire) for p in placed if p.type and (p.type.bits or 0) > 16}
        registers = [p for p in placed if not p.table.holds_bits]
        has_sizes = any(p.type or p.address.size or self._length(p)[0] for p in registers)
        if not has_sizes and not self._narrow and sum(bool(self._room(p)) for p in registers) > 1:
            text = "The list gives no types, and its addresses leave room for 32 bits. What is the type?"
            listing.ask("type", text, COMMON_TYPES)

    def read(self, placed: Placed, *, is_written: bool) -> Shape:
        """Raises RowError."""
        if placed.table.holds_bits:
            if (placed.address.size or 1) > 1 or (placed.type and (placed.type.bits or 0) > 16):
                raise RowError(f"it has several bits of the {placed.table} table. Give each bit a row")
            return Shape("bool")
        kind = placed.type or self._assumed_type(placed)
        if kind.family == "unknown":
            reason = f"the list does not say whether its {kind.bits} bits are a whole number or a float"
            raise self._types.refusal(placed.row, reason)
        if kind.family == "string":
            if kind.order not in (None, Order.ABCD):
                raise RowError("the order of its characters is not clear")
            return Shape("string", length=self._characters(placed, kind))
        bits, field = self._bits(placed, kind), self._field(placed, kind)
        self._check_size(placed, bits)
        family = "uint" if kind.family == "bool" else self._signed(placed.row, kind)
        if kind.family == "bool" and field is None:
            return Shape("bool")
        order = self._order(placed.row, kind, bits)
        if placed.is_joined:  # Its two addresses show which word is first, whatever a column says.
            order = list(Order)[(kind.order is Order.CDAB) + 2 * (order in LOW_BYTE_FIRST)]
        if is_written and bits == 8 and self._is_alone(placed):
            # As a bit field, 3 written over -4 would keep the old sign in the high byte, and send 0xFF03.
            self._listing.assumptions["byte"] = "A writable byte that has a register to itself fills it."
            return Shape(f"{family}16", limits=(-128, 127) if family == "int" else (0, 255))
        return Shape(f"{family}{max(bits, 16)}", field, order=order)

    def _is_alone(self, placed: Placed) -> bool:
        is_part = placed.address.bit is not None or self._listing.cell(placed.row, Role.BIT)
        is_shared = self._rows_at[placed.table, placed.address.wire] > 1
        return not (is_part or is_shared or self._spelled(placed.row) in self._unplaced)

    def _spelled(self, row: Row) -> str | None:
        spelled = parse_address(self._listing.cell(row, Role.ADDRESS))
        return spelled.first if spelled else None

    def _assumed_type(self, placed: Placed) -> DataType:
        if (self._registers(placed) or 1) > 1:
            raise self._types.refusal(placed.row, "it takes several registers and has no type")
        if placed.address.bit is not None:
            return DataType("bool", 1)
        if (length := self._listing.cell(placed.row, Role.LENGTH)) and not _LENGTH.fullmatch(length):
            raise self._types.refusal(
                placed.row, f"it has no type, and its length {shown(length)} is unclear"
            )
        return self._types.assumed(placed.row, 16)

    def _signed(self, row: Row, kind: DataType) -> str:
        text = self._listing.cell(row, Role.SIGNED)
        if not text or kind.family not in ("int", "uint"):
            return kind.family
        signed = {"s": True, "signed": True, "u": False, "unsigned": False}.get(plain(text), yes_or_no(text))
        if signed is None:
            raise RowError(f"{shown(text)} does not say whether it is signed. {without(Role.SIGNED)}")
        return "int" if signed else "uint"

    def _bits(self, placed: Placed, kind: DataType) -> int:
        if kind.bits:
            return kind.bits
        registers = self._registers(placed) or (1 if kind in self._narrow else None)
        if registers not in (1, 2, 4):
            raise self._types.refusal(placed.row, "its type does not say how many registers it takes")
        return 16 * registers

    def _check_size(self, placed: Placed, bits: int) -> None:
        """A length that is too long is harmless only if the next row shows that it covers several rows."""
        size, said = max(bits // 16, 1), self._registers(placed)
        if said and said > size and self._room(placed) != size:
            raise RowError(f"it takes {said} registers, and its type takes {size}. {without(Role.LENGTH)}")
        beside = {(placed.table, placed.address.wire + step) for step in (-1, 1)}
        if size > 1 and not self._wide.isdisjoint(beside):
            raise RowError(f"it takes {size} registers, and shares one of them with another such row")

    def _field(self, placed: Placed, kind: DataType) -> range | None:
        width, first = kind.bits or 16, placed.address.bit
        if text := self._listing.cell(placed.row, Role.BIT):
            try:
                field = parse_bits(re.sub(r"(?i)b(it)?s? ?", "", text).replace("~", "-"))
            except NotationError as mistake:
                raise RowError(mistake.cause) from None
            if len(field) > 1 or not 1 < width < 16:
                return field
            first = field.start
        if first is not None:
            return range(first, first + (width if width < 16 else 1))
        if width >= 16:
            return None
        # A spreadsheet makes 40001 of 40001.00, and as a whole register that bit would cover the others.
        rows = self._rows_at if kind.family == "bool" else self._sharing
        is_high = width == 8 and _HIGH_BYTE.search(plain(self._listing.cell(placed.row, Role.NAME)))
        if kind.order or is_high or rows[placed.table, placed.address.wire] > 1:
            raise RowError(
                "the list does not say which part of the register it is. "
                "Add its first bit to the address, as in 10.b8, or try --column bit=HEADER"
            )
        return None if kind.family == "bool" else range(width)

    def _characters(self, placed: Placed, kind: DataType) -> int:
        if (registers := self._registers(placed)) and 2 * registers >= (kind.length or 0):
            room = self._room(placed)
            # Lists that count registers for their numbers often count characters for their strings.
            return registers if room and registers == 2 * room else 2 * registers
        if kind.length and self._string_unit:
            return kind.length * self._string_unit
        raise RowError("the list does not say how many registers its text takes. Try --column length=HEADER")

    def _order(self, row: Row, kind: DataType, bits: int) -> Order | None:
        listing = self._listing
        words, bytes_ = listing.cell(row, Role.WORD_ORDER), listing.cell(row, Role.BYTE_ORDER)
        if Role.WORD_ORDER in listing.columns:
            low_word = self._low_first(Role.WORD_ORDER, words) if bits > 16 else False
            low_byte = self._low_first(Role.BYTE_ORDER, bytes_)
            order = list(Order)[low_word + 2 * low_byte] if words or low_byte else kind.order
            order = parse_order(words) if plain(words) in list(Order) else order
        else:
            order = parse_order(bytes_) or kind.order
            # A bare "little endian" is cdab in one manual and dcba in the next.
            is_unclear = not order and yes_or_no(bytes_) is not False
            if is_unclear and bits > 16 and not listing.options.order:
                raise RowError(f"its order {shown(bytes_)} may be cdab or dcba. Give it with --order")
        if bits > 16:
            return order
        if order in LOW_BYTE_FIRST:
            raise RowError("its low byte seems to come first. If so, add it by hand with swap_bytes: true")
        return None

    def _low_first(self, role: Role, text: str) -> bool:
        if not text or parse_order(text) is Order.ABCD:
            return False
        if parse_order(text) or re.match(r"little|lo|ls[bw]|swap", plain(text)):
            return True
        if (
            re.search("swap|mixed", plain(self._listing.title(role)))
            and (said := yes_or_no(text)) is not None
        ):
            return said
        raise RowError(f"{shown(text)} is not a known order. {without(role)}")

    def _room(self, placed: Placed) -> int | None:
        """The registers from the row's address up to the next row's."""
        starts, wire = self._starts[placed.table], placed.address.wire
        after = bisect(starts, wire)
        return starts[after] - wire if after < len(starts) and not placed.table.holds_bits else None

    def _length(self, placed: Placed) -> tuple[int, int | None]:
        """The number in the row's length or 0, and its unit if the cell or the title names one."""
        text = self._listing.cell(placed.row, Role.LENGTH)
        if (match := _LENGTH.fullmatch(text)) is None:
            return 0, None
        words = plain(match[2] or self._listing.title(Role.LENGTH))
        if re.search(r"\bbits?\b", words):
            return int(match[1]) // 8, _BYTES
        named = (unit for unit, pattern in _UNIT_WORDS.items() if re.search(pattern, words))
        return int(match[1]), next(named, None)

    def _registers(self, placed: Placed) -> int | None:
        """How many registers the row says that it takes."""
        length, unit = self._length(placed)
        unit = unit or self._length_unit or (_REGISTERS if length == 1 else None)
        if length and not unit and not placed.type:
            raise self._types.refusal(
                placed.row, f"it has no type, and its length of {length} may count bytes or registers"
            )
        return placed.address.size or (-(-length * unit // 2) if unit else None) or None

    def _unit_of_lengths(self, placed: Sequence[Placed]) -> int | None:
        votes: Counter[int] = Counter()
        for each in placed:
            bits = each.type.bits if each.type else None
            size = bits // 8 if bits and bits >= 16 else 2 * (self._room(each) or 0)
            votes.update(unit for unit in (_BYTES, _REGISTERS) if size == unit * self._length(each)[0] > 0)
        return max(votes, key=votes.__getitem__, default=None)

    def _unit_of_strings(self, placed: Sequence[Placed]) -> int | None:
        """Whether the 6 of `string[6]` counts registers or characters. The next row may show it."""
        lengths = [
            (p.type.length, room) for p in placed if p.type and p.type.length and (room := self._room(p))
        ]
        if any(length > room for length, room in lengths):
            return _BYTES
        return _REGISTERS if any(length == room for length, room in lengths) else None
