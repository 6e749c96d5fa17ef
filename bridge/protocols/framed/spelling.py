"""How a frame spells one number or text. This is read and written, and nothing is wrapped or clamped."""

import math
import re
import struct
from dataclasses import dataclass
from decimal import Decimal
from enum import StrEnum, auto
from fractions import Fraction
from functools import cached_property

from bridge.words import Coding, DoesNotFitError, Order, Type

Raw = int | float | str | None  # What a field holds, before any scale. None stands for an empty one.


class Shape(StrEnum):
    """A field's `type`."""

    DECIMAL = auto()
    SCIENTIFIC = auto()
    INTEGER = auto()
    DIGITS = auto()
    HEX = auto()
    SIGNED_HEX = auto()
    WORD = auto()
    CHAR = auto()
    TEXT = auto()
    LIST = auto()
    UINT8 = auto()
    INT8 = auto()
    UINT16 = auto()
    INT16 = auto()
    UINT24 = auto()
    INT24 = auto()
    UINT32 = auto()
    INT32 = auto()
    UINT64 = auto()
    INT64 = auto()
    FLOAT32 = auto()
    FLOAT64 = auto()
    BCD = auto()
    BYTES = auto()
    COUNTER = auto()  # It is in no frame. The bridge counts frames in it.


BINARY_SIZES = {
    shape: int(found[1]) // 8 for shape in Shape if (found := re.fullmatch(r"(?:u?int|float)(\d+)", shape))
}
FRACTIONS = (Shape.DECIMAL, Shape.SCIENTIFIC, Shape.FLOAT32, Shape.FLOAT64)
STRINGS = (Shape.TEXT, Shape.LIST, Shape.BYTES)
PADDING = 40  # So many spaces in a row may stand for one.

_SIGN = rb"(?:[+-] {0,%d}+)?" % PADDING  # Scales put the sign at the left edge, and the digits at the right.
_DECIMAL = rb"(?:[0-9]{1,24}(?:\.[0-9]{0,24})?|\.[0-9]{1,24})"
_NUMBERS = {
    Shape.DECIMAL: _SIGN + _DECIMAL,
    Shape.SCIENTIFIC: _SIGN + _DECIMAL + rb"(?:[Ee][+-]?[0-9]{1,3})?",
    Shape.INTEGER: _SIGN + rb"[0-9]{1,20}",
    Shape.DIGITS: rb"[0-9]{1,20}",
    Shape.HEX: rb"[0-9A-Fa-f]{1,16}",
    Shape.SIGNED_HEX: rb"[0-9A-Fa-f]{1,16}",
}
_WHOLE_NUMBERS = {shape: re.compile(pattern) for shape, pattern in _NUMBERS.items()}
_LONGEST_NUMBER = 60


@dataclass(frozen=True)
class Spelling:
    shape: Shape
    length: int | None = None  # Its fixed size on the wire, where the shape has none of its own.
    max_length: int = 200  # Of a text whose size is not fixed.
    decimals: int | None = None
    has_exact_decimals: bool = False  # A number with another count of them is a bad one.
    plus: bool = False  # A positive number is written with its sign.
    order: Order = Order.ABCD
    in_hex: bool = False  # Each byte of a binary number is two hex digits.
    words: tuple[tuple[bytes, int], ...] = ()
    blanks: tuple[bytes, ...] = ()  # These stand in the place of a number that the instrument does not have.
    keeps_empty: bool = False  # An empty text is a value, as it must be where a client can write one.

    @cached_property
    def size(self) -> int | None:
        """None if it varies."""
        if self.shape is Shape.CHAR:
            return 1
        size = BINARY_SIZES.get(self.shape, self.length)
        return size and size * (1 + self.in_hex)

    @property
    def longest(self) -> int:
        if self.size is not None:
            return self.size
        words = [len(word) for word in (*dict(self.words), *self.blanks)]
        return self.max_length if self.shape in STRINGS else max([_LONGEST_NUMBER, *words]) + 2 * PADDING

    @cached_property
    def is_raw(self) -> bool:
        """Whether it can hold any byte, and so look like the start or the end of a frame."""
        return not self.in_hex and (self.shape in BINARY_SIZES or self.shape in (Shape.BCD, Shape.BYTES))

    @cached_property
    def width(self) -> int:
        """The bits of a binary whole number, and 0 for any other."""
        if self.shape in (Shape.HEX, Shape.SIGNED_HEX):
            return 4 * (self.length or 8)
        if self.shape is Shape.CHAR:
            return 7
        return 0 if self.shape in FRACTIONS else 8 * BINARY_SIZES.get(self.shape, 0)

    @cached_property
    def is_signed(self) -> bool:
        return self.shape is Shape.SIGNED_HEX or (self.shape in BINARY_SIZES and self.shape.startswith("int"))

    def pattern(self, stop: bytes, may_be_empty: bool) -> bytes:
        """What it can span. `stop` is the byte that follows it, if that is known. `read` judges the rest."""
        if self.size is not None:
            return b".{%d}" % self.size
        if self.shape in STRINGS:
            high = b"" if self.shape is Shape.BYTES else rb"\x7f-\xff"
            return rb"[^\x00-\x1f%s%s]{0,%d}" % (high, re.escape(stop), self.max_length)
        words = sorted((*dict(self.words), *self.blanks), key=len, reverse=True)
        forms = b"|".join([*map(re.escape, words), *filter(None, [_NUMBERS.get(self.shape)])])
        if self.shape is Shape.WORD:
            return b"(?:%s)" % forms
        spaces = b" {0,%d}+" % PADDING
        behind = b"" if stop in (b" ", b"") else spaces
        return b"(?:%s(?:%s)%s%s)" % (spaces, forms, behind, b"|" + behind if may_be_empty else b"")

    def read(self, data: bytes) -> Raw:
        """Raises ValueError for bytes that it cannot be."""
        shape = self.shape
        if shape in BINARY_SIZES or shape is Shape.BCD:
            return self._read_binary(data)
        if shape is Shape.BYTES:
            return data.decode("latin-1")
        text = data.rstrip(b"\0") if shape is Shape.TEXT else data
        if not (text.isascii() and text.decode().isprintable()) and shape is not Shape.WORD:
            raise ValueError
        if shape is Shape.CHAR:
            return data[0]
        if shape is Shape.WORD and data in self._numbers:
            return self._numbers[data]
        text = text.strip(b" ")
        if text in self.blanks or not (text or self.keeps_empty or shape in (Shape.WORD, Shape.LIST)):
            return None
        if shape is Shape.WORD and text in self._numbers:
            return self._numbers[text]
        return text.decode() if shape in STRINGS else self._read_number(text)

    def write(self, raw: Raw | Fraction) -> bytes:
        """A number must have been `rounded`. Raises DoesNotFitError."""
        try:
            data = self._write(raw)
        except (ValueError, OverflowError, StopIteration, struct.error):
            data = None
        if data is None or len(data) > self.longest or self.size not in (None, len(data)):
            raise DoesNotFitError(f"{raw} does not fit {self.shape}")
        return data

    def rounded(self, number: Fraction) -> int | float:
        """The nearest that it can spell, were its range unlimited. Halves go away from zero."""
        if self.shape is Shape.SCIENTIFIC:
            return float(self._scientific(float(number)))
        if self.shape in FRACTIONS and self.decimals is None:
            return float(number)
        steps: int = 10 ** (self.decimals or 0)
        count = math.floor(abs(number) * steps + Fraction(1, 2)) * (-1 if number < 0 else 1)
        return count / steps if self.shape in FRACTIONS else count

    @cached_property
    def _numbers(self) -> dict[bytes, int]:
        return dict(self.words)

    def _read_number(self, text: bytes) -> int | float:
        if self.shape is Shape.WORD or not _WHOLE_NUMBERS[self.shape].fullmatch(text):
            raise ValueError
        text = text.replace(b" ", b"")
        if self.shape in (Shape.HEX, Shape.SIGNED_HEX):
            number = int(text, 16)
            if number >> self.width:
                raise ValueError
            return number - (number >> self.width - 1 << self.width) if self.is_signed else number
        if self.shape not in FRACTIONS:
            return int(text)
        if self.has_exact_decimals and len(text.upper().split(b"E")[0].partition(b".")[2]) != self.decimals:
            raise ValueError
        return float(text) + 0.0

    def _read_binary(self, data: bytes) -> int | float:
        if self.in_hex and not data.isalnum():
            raise ValueError
        data = self._in_order(bytes.fromhex(data.decode()) if self.in_hex else data)
        if self.shape is Shape.BCD:
            if not data.hex().isdigit():
                raise ValueError
            return int(data.hex())
        if self.shape in FRACTIONS:
            return float(Coding(Type(self.shape)).decode(data))
        return int.from_bytes(data, signed=self.is_signed)

    def _write(self, raw: Raw | Fraction) -> bytes:
        shape, size = self.shape, self.size or 0
        if raw is None:
            return (self.blanks[0] if self.blanks else b"").rjust(size)
        if isinstance(raw, str):
            return raw.encode("latin-1").ljust(size, b"\0" if shape is Shape.BYTES else b" ")
        if shape is Shape.WORD:
            return next(word for word, number in self.words if number == raw).ljust(size)
        if shape is Shape.CHAR:
            return bytes([int(raw)])
        if shape in BINARY_SIZES or shape is Shape.BCD:
            data = self._in_order(self._write_binary(raw, size // (1 + self.in_hex)))
            return data.hex().upper().encode() if self.in_hex else data
        if shape in (Shape.HEX, Shape.SIGNED_HEX):
            low = -(1 << self.width - 1) if self.is_signed else 0
            if not low <= raw < low + (1 << self.width):
                raise ValueError
            return b"%0*X" % (size, int(raw) % (1 << self.width))
        if raw < 0 and shape is Shape.DIGITS:
            raise ValueError
        sign = "-" if raw < 0 else "+" if self.plus else ""
        return (
            sign + self._digits(raw if raw > 0 else 0 - raw, size - len(sign)).rjust(size - len(sign), "0")
        ).encode()

    def _digits(self, number: float | Fraction, room: int) -> str:
        if self.shape is Shape.SCIENTIFIC:
            return self._scientific(float(number))
        if self.shape is not Shape.DECIMAL:
            return str(int(number))
        if self.decimals is not None:
            return f"{float(number):.{self.decimals}f}"
        digits = f"{Decimal(f'{float(number):.7g}'):f}"
        return digits[:room] if 0 < digits.find(".") < room else digits

    def _scientific(self, number: float) -> str:
        return f"{number:.{6 if self.decimals is None else self.decimals}E}"

    def _write_binary(self, number: float | Fraction, size: int) -> bytes:
        if self.shape in FRACTIONS:
            return Coding(Type(self.shape)).fit(float(number))
        if self.shape is Shape.BCD:
            return bytes.fromhex(f"{int(number):0{2 * size}}")
        return int(number).to_bytes(size, signed=self.is_signed)

    def _in_order(self, data: bytes) -> bytes:
        """Each order is its own inverse, so this serves both directions."""
        if self.order in (Order.DCBA, Order.CDAB):
            data = data[::-1]
        if self.order in (Order.BADC, Order.CDAB):
            data = b"".join(data[at : at + 2][::-1] for at in range(0, len(data), 2))
        return data
