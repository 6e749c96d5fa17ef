"""A model file's point, from its value to the instrument's bytes and back. Nothing is wrapped or clamped."""

import math
import re
import struct
from dataclasses import replace
from fractions import Fraction

from bridge.model import TYPE_LIMITS, Point
from bridge.model_file import DECIMALS, EXPONENTS, Form, Source
from bridge.protocols import bw
from bridge.protocols.base import BadReplyError
from bridge.words import Coding, DoesNotFitError, Order, Table, Type, Value

_SIGNED = (Type.INT16, Type.INT32, Type.INT64, Form.SIGNED_HEX, Form.SIGNED_BINARY)
_UNSIGNED = (Type.UINT16, Type.UINT32, Type.UINT64, Form.HEX, Form.BINARY)
_SHAPES = {
    Form.DECIMAL: re.compile(rb"[+-][0-9]+\.[0-9]*"),
    Form.UNSIGNED_DECIMAL: re.compile(rb"[0-9]+\.[0-9]*"),
    Form.DIGITS: re.compile(rb"[0-9]+"),
    Form.HEX: re.compile(rb"[0-9A-F]+"),
    Form.SIGNED_HEX: re.compile(rb"[0-9A-F]+"),
}


def is_whole(source: Source) -> bool:
    """Whether the instrument's number, before any scaling, is always a whole one."""
    return source.form not in (Form.FLOAT16, Type.FLOAT32, Type.FLOAT64, Type.STRING, *DECIMALS)


def width(source: Source) -> int:
    """The bits of a binary whole number, and 0 for any other form."""
    if source.form not in _SIGNED + _UNSIGNED:
        return 0
    return source.span.size * (4 if source.form in _SHAPES else 8 * source.span.unit)


def limits(source: Source) -> tuple[float, float]:
    """Of the instrument's number."""
    size = source.span.size
    if bits := len(source.bits or range(width(source))):
        low = -(1 << bits - 1) if source.form in _SIGNED and bits > 1 else 0
        return low, low + (1 << bits) - 1
    if isinstance(source.form, Type):
        return TYPE_LIMITS[source.form]
    if source.form is Form.DECIMAL:
        high = (10 ** (size - 2) - 1) / 10 ** (source.decimals or 0)
        return -high, high
    if source.form is Form.UNSIGNED_DECIMAL:
        return 0, (10 ** (size - 1) - 1) / 10 ** (source.decimals or 0)
    if source.form is Form.FLOAT16:
        return -65504, 65504
    nibbles = 2 * size * source.span.unit
    digits = {Form.DIGITS: size, Form.BCD: nibbles, Form.SIGNED_BCD: nibbles - 1}[source.form]
    return (1 - 10**digits if source.form is Form.SIGNED_BCD else 0), 10**digits - 1


def at_exponent(source: Source, exponent: Value | None) -> Source | None:
    """The source with the scale that it has while its `exponent` holds this, or None if that is no power."""
    if exponent is None or exponent not in EXPONENTS:
        return None
    power = Fraction(10) ** int(exponent)
    return replace(source, scale=source.scale / power, offset=source.offset / power)


def to_value(source: Source, number: float) -> Fraction:
    # By way of decimal text, so that 3 at a scale of 0.1 is 30 and not 30.000000000000004.
    return (Fraction(str(number)) - source.offset) / source.scale


def to_number(source: Source, value: float) -> float:
    """The nearest that the instrument can hold, were its range unlimited."""
    exact = Fraction(str(value)) * source.scale + source.offset
    if not is_whole(source) and source.decimals is None:
        return float(exact)
    steps: int = 10 ** (source.decimals or 0)
    count = math.floor(abs(exact) * steps + Fraction(1, 2)) * (-1 if exact < 0 else 1)
    return count if is_whole(source) else count / steps


def decode(source: Source, point: Point, data: bytes) -> Value | None:
    """None where the instrument has no good value. Raises BadReplyError for data that cannot be right."""
    if source.form is Type.STRING:
        return _text(source, data, point.length)
    if source.form in _SHAPES and not data.strip(b" "):  # a disabled channel
        return None
    number = _unpack(source, data)
    if source.bits:
        number = wrapped(int(number) >> source.bits.start, *limits(source))
    if number in source.no_value or not math.isfinite(number):
        return None
    value = number if source.scale == 1 and source.offset == 0 else to_value(source, number)
    low, high = TYPE_LIMITS[point.type]
    if not low <= value <= high:
        return None
    served = float(value) if point.type.is_float else int(value)
    # What a setting holds is shown as it is, or a client could not see that it needs putting right.
    return served if point.writable or point.limits[0] <= served <= point.limits[1] else None


def encode(source: Source, value: Value, around: bytes | None = None) -> bytes:
    """`around` is what the instrument holds there, for a bit field's neighbours. Raises DoesNotFitError."""
    if isinstance(value, str):
        data = value.encode("ascii" if source.chars_per_register == 2 else "utf-16-be")
        room = source.span.size * source.span.unit
        return _swapped(source, data.ljust(room, source.padding) if source.padding else data)
    try:
        return pack(source, to_number(source, value), around)
    except OverflowError:
        raise DoesNotFitError(f"{value} does not fit {source.form}") from None


def pack(source: Source, number: float, around: bytes | None = None) -> bytes:
    """As `encode`, for the instrument's own number."""
    if source.swap_bytes:
        return pack(replace(source, swap_bytes=False), number, around and around[::-1])[::-1]
    low, high = limits(source)
    if not low <= number <= high:
        raise DoesNotFitError(f"{number} does not fit {source.form}")
    form, size, whole = source.form, source.span.size, int(number)
    if source.bits:
        mask = (1 << source.bits.stop) - (1 << source.bits.start)
        others = int(_unpack(source, around)) & ~mask if around else 0
        whole = others | whole << source.bits.start & mask
    if bits := width(source):
        whole %= 1 << bits
    match form:
        case Type():
            if bits and form in _SIGNED:
                whole = _signed(whole, bits)
            return Coding(form, source.order).fit(number if form.is_float else whole)
        case Form.DECIMAL:
            free = size - 2 - len(str(abs(whole)))
            return f"{number:+z#0{size}.{free if source.decimals is None else source.decimals}f}".encode()
        case Form.UNSIGNED_DECIMAL:
            return f"{number:z#0{size}.{source.decimals}f}".encode()
        case Form.FLOAT16:
            return struct.pack(">e", number)
        case Form.DIGITS:
            return b"%0*d" % (size, whole)
        case Form.HEX | Form.SIGNED_HEX:
            return b"%0*X" % (size, whole)
        case Form.BCD if isinstance(source.span.area, Table):
            return _bcd_registers(source).fit(int(str(whole), 16))
        case Form.BCD:
            return bw.to_bcd(whole, size)
        case Form.SIGNED_BCD:
            return bw.to_signed(whole, size)
        case Form.BINARY | Form.SIGNED_BINARY:
            return whole.to_bytes(size)


def rounded(source: Source, number: float) -> float:
    """What the instrument holds when it is given this number: a float16 makes -10000 of -9999."""
    return _unpack(source, pack(source, number))


def wrapped(bits: int, low: float, high: float) -> int:
    """What the lowest of these bits mean as a number with this range: 0x8000 as an int16 is -32768."""
    return (bits - int(low)) % int(high - low + 1) + int(low)


def _unpack(source: Source, data: bytes) -> float:
    form, data = source.form, data[::-1] if source.swap_bytes else data
    if isinstance(form, Type):
        number = Coding(form, source.order).decode(data)
        assert not isinstance(number, str)
        return number
    if form in _SHAPES and not _SHAPES[form].fullmatch(data):
        raise BadReplyError(f"{data.decode('latin-1')!r} is not of the type {form}")
    match form:
        case Form.FLOAT16:
            return float(struct.unpack(">e", data)[0])
        case Form.DECIMAL | Form.UNSIGNED_DECIMAL:
            moved = source.decimals not in (None, len(data.partition(b".")[2]))
            if moved and float(data) not in source.no_value:
                raise BadReplyError(
                    f"{data.decode()} does not have {source.decimals} decimals: is the range another?"
                )
            return float(data) + 0.0
        case Form.DIGITS:
            return int(data)
        case Form.HEX:
            return int(data, 16)
        case Form.SIGNED_HEX:
            return _signed(int(data, 16), width(source))
        case Form.BCD if isinstance(source.span.area, Table):
            # The reply has passed its CRC, so a bad digit spoils only this point and not its neighbours.
            digits = f"{_bcd_registers(source).decode(data):x}"
            return int(digits) if digits.isdigit() else math.nan
        case Form.BCD:
            return bw.from_bcd(data)
        case Form.SIGNED_BCD:
            return bw.from_signed(data)
        case Form.BINARY | Form.SIGNED_BINARY:
            return int.from_bytes(data, signed=form is Form.SIGNED_BINARY)


def _bcd_registers(source: Source) -> Coding:
    return Coding(Type.UINT16 if source.span.size == 1 else Type.UINT32, source.order)


def _text(source: Source, data: bytes, length: int) -> str | None:
    encoding = "latin-1" if source.chars_per_register == 2 else "utf-16-be"
    text = _swapped(source, data).decode(encoding, "replace")[:length].partition("\0")[0]
    text = text.rstrip(" \xff\uffff")  # Flash that was never written reads as all ones.
    return text if text.isascii() and text.isprintable() else None


def _signed(unsigned: int, bits: int) -> int:
    return unsigned - (unsigned >> bits - 1 << bits)


def _swapped(source: Source, text: bytes) -> bytes:
    """Some instruments put a register's first character in its low byte."""
    if source.order is Order.BADC:
        return b"".join(text[at : at + 2][::-1] for at in range(0, len(text), 2))
    return text
