"""Values to 16-bit Modbus words and back: types, byte orders, scaling and sentinels."""

import math
import struct
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction

from bridge.errors import BridgeError

Value = int | float | str  # a bit is the int 0 or 1
MOST_REGISTERS, MOST_BITS = 125, 2000  # in one Modbus read
_RELATIVE_ERROR = 1e-12  # This is more than scaling in binary loses, and less than any instrument resolves.
_LARGEST_ERROR = 1e-4  # A huge number must not round up from just any fraction.


class Table(StrEnum):
    INPUT = "input"
    HOLDING = "holding"
    COIL = "coil"
    DISCRETE = "discrete"

    @property
    def holds_bits(self) -> bool:
        return self in (Table.COIL, Table.DISCRETE)

    @property
    def writable(self) -> bool:
        return self in (Table.COIL, Table.HOLDING)


MOST_WRITTEN = {Table.COIL: 1968, Table.HOLDING: 123}  # By one Modbus request.
# The first digit of a 1-based reference such as 30001.
REF_DIGIT = {Table.COIL: 0, Table.DISCRETE: 1, Table.INPUT: 3, Table.HOLDING: 4}


class Type(StrEnum):
    BOOL = "bool"
    INT16 = "int16"
    UINT16 = "uint16"
    INT32 = "int32"
    UINT32 = "uint32"
    FLOAT32 = "float32"
    INT64 = "int64"
    UINT64 = "uint64"
    FLOAT64 = "float64"
    STRING = "string"

    @property
    def is_float(self) -> bool:
        return self in (Type.FLOAT32, Type.FLOAT64)


class Order(StrEnum):
    """Where a value's bytes go, `a` being the most significant. One-word values ignore it."""

    ABCD = "abcd"
    CDAB = "cdab"
    BADC = "badc"
    DCBA = "dcba"


# Each numeric type's packing, and the sentinel that stands for "no value".
_NUMBERS = {
    Type.BOOL: (struct.Struct(">H"), bytes.fromhex("FFFF")),
    Type.INT16: (struct.Struct(">h"), bytes.fromhex("8000")),
    Type.UINT16: (struct.Struct(">H"), bytes.fromhex("FFFF")),
    Type.INT32: (struct.Struct(">i"), bytes.fromhex("80000000")),
    Type.UINT32: (struct.Struct(">I"), bytes.fromhex("FFFFFFFF")),
    Type.FLOAT32: (struct.Struct(">f"), bytes.fromhex("7FC00000")),
    Type.INT64: (struct.Struct(">q"), bytes.fromhex("8000000000000000")),
    Type.UINT64: (struct.Struct(">Q"), bytes.fromhex("FFFFFFFFFFFFFFFF")),
    Type.FLOAT64: (struct.Struct(">d"), bytes.fromhex("7FF8000000000000")),
}


class DoesNotFitError(BridgeError, ValueError):
    """The value has no representation in the type."""


@dataclass(frozen=True, slots=True)
class Coding:
    """How one value lies in registers: register = value * scale + offset."""

    type: Type
    order: Order = Order.ABCD
    scale: float = 1
    offset: float = 0
    length: int = 0  # of a string, in characters: two to a register
    substitute: Value | None = None  # The register's own value, unscaled, in place of the type's sentinel.

    @property
    def count(self) -> int:
        """Registers taken."""
        if self.type is Type.STRING:
            return (self.length + 1) // 2
        return _NUMBERS[self.type][0].size // 2

    @property
    def plain(self) -> "Coding":
        """The same registers read as the number that they hold, with no scaling."""
        return Coding(Type.UINT16 if self.type is Type.BOOL else self.type, self.order, length=self.length)

    @property
    def sentinel(self) -> bytes:
        if self.substitute is not None:
            return self.plain.fit(self.substitute)
        if self.type is Type.STRING:
            return bytes(2 * self.count)
        return self._reorder(_NUMBERS[self.type][1])

    def encode(self, value: Value | None) -> bytes:
        """The value's words, or the sentinel if there is no value or it does not fit."""
        if value is None:
            return self.sentinel
        try:
            return self.fit(value)
        except DoesNotFitError:
            return self.sentinel

    def fit(self, value: Value) -> bytes:
        """The value's words. Nothing is wrapped, clamped or cut short."""
        if isinstance(value, str) != (self.type is Type.STRING):
            raise DoesNotFitError(f"{value!r} is not a {self.type}")
        if isinstance(value, str):
            text = value.encode("ascii", "replace")
            if len(text) > 2 * self.count:
                raise DoesNotFitError(f"{value!r} is longer than {2 * self.count} characters")
            return text.ljust(2 * self.count, b"\0")
        try:
            number = value * self.scale + self.offset if self._scaled else value
            if not self.type.is_float:
                number = nearest(number, abs(self.offset))
            if math.isfinite(number) and (self.type is not Type.BOOL or number in (0, 1)):
                return self._reorder(_NUMBERS[self.type][0].pack(number))
        except (struct.error, OverflowError, ValueError):
            pass
        raise DoesNotFitError(f"{value} does not fit {self.type}")

    def decode(self, words: bytes) -> Value:
        if self.type is Type.STRING:
            return words.rstrip(b"\0").decode("latin-1")
        number: float = _NUMBERS[self.type][0].unpack(self._reorder(words))[0]
        if self.type is Type.FLOAT32:
            number = _shortest_float32(number)
        if not self._scaled:
            return number
        try:  # In decimal, so that 3 at a scale of 0.1 is 30 and not 29.999999999999996.
            return float((Fraction(str(number)) - Fraction(str(self.offset))) / Fraction(str(self.scale)))
        except (ValueError, OverflowError):  # It is not a number, or not a finite one.
            return (number - self.offset) / self.scale

    @property
    def _scaled(self) -> bool:
        return self.scale != 1 or self.offset != 0

    def _reorder(self, data: bytes) -> bytes:
        """Each order is its own inverse, so this serves both directions."""
        if self.order is Order.ABCD or len(data) == 2:
            return data
        if self.order is Order.DCBA:
            return data[::-1]
        words = [data[i : i + 2] for i in range(0, len(data), 2)]
        return b"".join(reversed(words) if self.order is Order.CDAB else (word[::-1] for word in words))


def nearest(number: float, made_from: float = 0) -> int:
    """Round with halves away from zero, as PLCs and people do.

    In binary, 1.005 * 100 is 100.49999999999999, so what misses a half by so little counts as one. If the
    number is the difference of larger ones, it has their error, and `made_from` gives their size.
    """
    if isinstance(number, int):
        return number
    fraction, whole = math.modf(abs(number))
    error = min(_RELATIVE_ERROR * (abs(number) + made_from), _LARGEST_ERROR)
    rounded = int(whole) + (fraction >= 0.5 - error)
    return -rounded if number < 0 else rounded


def _shortest_float32(number: float) -> float:
    """The decimal that the sender meant: 99.99 rather than 99.98999786376953."""
    if math.isfinite(number) and abs(number) < 1e38:
        exact = struct.pack(">f", number)
        for digits in (6, 7, 8):
            short = float(f"{number:.{digits}g}")
            if struct.pack(">f", short) == exact:
                return short
    return number
