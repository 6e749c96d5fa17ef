"""What a model file's point means, whatever its protocol: its kind, scale, served type and range."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from bridge.config.model_file.keys import PointKeys
from bridge.config.problems import NotationError, Report
from bridge.config.validation.fields import NAME
from bridge.config.validation.notation import parse_whole
from bridge.config.validation.section import mapping
from bridge.devices.model_file import coding
from bridge.model import TYPE_LIMITS, Kind, Point
from bridge.model_file import EXPONENTS, Form, Source
from bridge.wording import shown
from bridge.words import DoesNotFitError, Type

_FOR_NUMBERS = (
    "bit",
    "bits",
    "scale",
    "multiplier",
    "exponent",
    "offset",
    "min",
    "max",
    "choices",
    "no_value",
    "serve",
)
_WHOLE_TYPES = (Type.UINT16, Type.INT16, Type.UINT32, Type.INT32, Type.UINT64, Type.INT64)


class Location(NamedTuple):
    """A point's place in the instrument, as the keys of its protocol give it."""

    source: Source
    readable: bool
    characters: int | None  # This is the length of a string, and None for any other type.
    to_write: str  # Messages advise adding this key to make the point writable.


class ParsedPoint(NamedTuple):
    keys: PointKeys
    point: Point
    source: Source

    def __str__(self) -> str:
        return f"{shown(self.point.name)} (line {self.keys.line()})"


def read_point(name: str, keys: PointKeys, location: Location, report: Report) -> tuple[Point, Source] | None:
    """The point and where the instrument keeps it, or None after an error that leaves its type unknown."""
    source, kind = location.source, _kind(keys, location)
    point = Point(
        name,
        kind,
        Type.BOOL,
        keys.description or "",
        keys.units or "",
        flash=kind is Kind.COMMAND and bool(keys.stored),
    )
    source = replace(source, seldom=keys.when == "refresh", changes_outputs=bool(keys.changes_outputs))
    if keys.changes_outputs and kind is not Kind.SETTING:
        cause = "changes_outputs applies only to a setting that can be read and written"
        keys.error("changes_outputs", cause, "Add stored: true, or remove it")
    if location.characters:
        _refuse(keys, "text", *_FOR_NUMBERS, "value")
        return replace(point, type=Type.STRING, length=location.characters), source
    if keys.value is not None and kind is Kind.COMMAND:
        _refuse(keys, "a command that always sends one value", *_FOR_NUMBERS)
        return point, replace(source, fixed=_fixed(keys, source, keys.value))
    if source.form is Type.BOOL:
        _refuse(keys, "a bit", *_FOR_NUMBERS)
        if kind is Kind.COMMAND and source.fixed is None:
            cause = f"{shown(name)} is a command, so a write of 0 to it will be ignored"
            keys.warn("access", cause, "If 0 must be sent too, use access: rw. Otherwise add value: 1")
        return point, source
    source = replace(source, bits=_bits(keys, location))
    if keys.bit is not None:
        _refuse(keys, "a bit", *_FOR_NUMBERS[1:])
        return point, source
    source = _scaled(keys, source)
    if keys.rejected("bit", "bits", "scale", "multiplier", "offset", "serve"):
        return None
    source = replace(source, no_value=_no_value(keys, source))
    point = replace(point, type=_served(keys, source))
    point = _limited(keys, point, source)
    return replace(point, choices=_choices(keys, point, report)), source


def _refuse(keys: PointKeys, nature: str, *names: str) -> None:
    for name in names:
        if keys.wrote(name) and not keys.rejected(name):
            keys.error(name, f"{name} does not apply to {nature}", "Remove it")


def _kind(keys: PointKeys, location: Location) -> Kind:
    if location.readable:
        _refuse(keys, "a point that can be read", "value")
    if location.source.write is None:
        if keys.stored:
            keys.error(
                "stored",
                "stored applies only to a writable point, and this point is read-only",
                f"Add {location.to_write}",
            )
        return Kind.IDENTITY if keys.when == "connect" else Kind.MEASURED
    _refuse(keys, "a point that can be written", "when")
    return Kind.COMMAND if not location.readable else Kind.SETTING if keys.stored else Kind.OUTPUT


def _fixed(keys: PointKeys, source: Source, number: float) -> bytes:
    try:
        if number != coding.to_number(source, number):
            raise DoesNotFitError
        return coding.pack(source, _as_number(source, number))
    except (DoesNotFitError, OverflowError):
        keys.error("value", f"value: {number} does not fit the type {source.form}", "Correct one of the two")
        return b""


def _as_number(source: Source, number: float) -> float:
    """Reads 0x8000 in a signed register as -32768, because manuals print such numbers in hexadecimal."""
    low, high = coding.limits(source)
    if coding.width(source) and isinstance(number, int) and high < number <= high - low:
        return coding.wrapped(number, low, high)
    return number


def _bits(keys: PointKeys, location: Location) -> range | None:
    key, bits = ("bits", keys.bits) if keys.bit is None else ("bit", range(keys.bit, keys.bit + 1))
    width = coding.width(location.source)
    if bits is None:
        return None
    if not width:
        keys.error(
            key,
            f"a {location.source.form} has no single bits that can be selected",
            "Use a binary whole-number type",
        )
    elif bits.stop > width:
        cause = f"there is no bit {bits[-1]} in this {location.source.form}"
        keys.error(key, cause, f"Use 0 to {width - 1}, or a wider type. Bit 0 is the lowest")
    elif not location.readable:
        fix = "Make the point readable, or send the whole number with value"
        keys.error(key, "a command cannot be a bit field, since the other bits cannot be read", fix)
    else:
        return bits
    return None


def _scaled(keys: PointKeys, source: Source) -> Source:
    key, factor = ("scale", keys.scale) if keys.multiplier is None else ("multiplier", keys.multiplier)
    if keys.scale is not None and keys.multiplier is not None:
        keys.error(
            key,
            "a point cannot have both scale and multiplier",
            "Remove one of them. For example, scale: 10 means the same as multiplier: 0.1",
        )
    elif factor == 0:
        keys.error(key, f"a {key} of 0 would lose the value", "Use another number, or remove the key")
    elif factor and not 1e-15 <= abs(factor) <= 1e15:
        keys.error(key, f"{key}: {factor:g} is out of range", "Use 1e-15 to 1e15, of either sign")
    elif abs(keys.offset or 0) > 1e20:
        keys.error("offset", f"offset: {keys.offset:g} is out of range", "Use -1e20 to 1e20")
    else:
        exact = Fraction(str(factor or 1))
        scale = exact if key == "scale" else 1 / exact
        return replace(source, scale=scale, offset=Fraction(str(keys.offset or 0)))
    return source


def _no_value(keys: PointKeys, source: Source) -> tuple[float, ...]:
    if keys.no_value is None:
        return source.no_value
    numbers = tuple(_as_number(source, number) for number in keys.no_value)
    low, high = coding.limits(replace(source, decimals=None))
    for number in numbers:
        if not low <= number <= high or (coding.is_whole(source) and number % 1):
            fix = "Write the instrument's own number, before any scale"
            keys.error("no_value", f"no_value: a {source.form} of this size is never {number}", fix)
            return numbers
    is_float = source.form in (Form.FLOAT16, Type.FLOAT32)
    return tuple(coding.rounded(source, number) for number in numbers) if is_float else numbers


def is_always_whole(source: Source) -> bool:
    """Whether the point's value, with its scale applied, can have no decimals."""
    has_fraction = source.exponent or 1 / source.scale % 1 or source.offset / source.scale % 1
    return coding.is_whole(source) and not has_fraction


def _served(keys: PointKeys, source: Source) -> Type:
    low, high = coding.limits(source)
    if keys.serve:
        if keys.serve.is_float or is_always_whole(source):
            return keys.serve
        cause = f"the value can have decimals, which {keys.serve} would lose"
        keys.error("serve", cause, "Use float64, or scale it to a whole number in the plant's registers")
    if source.form is Type.FLOAT64:
        return Type.FLOAT64
    if source.scale != 1 or source.offset or source.exponent or not coding.is_whole(source):
        return Type.FLOAT32
    return next(t for t in _WHOLE_TYPES if TYPE_LIMITS[t][0] <= low and high <= TYPE_LIMITS[t][1])


def _limited(keys: PointKeys, point: Point, source: Source) -> Point:
    """Applies min and max. A writable point is also limited to what both its own and its served type hold."""
    widest = coding.at_exponent(source, EXPONENTS[-1] if source.exponent else 0) or source
    ends = sorted(coding.to_value(widest, number) for number in coding.limits(source))
    floor, ceiling = TYPE_LIMITS[point.type]
    if ends[0] > ceiling or ends[1] < floor:
        keys.error("serve", f"none of the point's values fits {point.type}", "Check scale, offset and serve")
        return point
    convert = float if point.type.is_float else math.floor
    low, high = (convert(min(max(end, Fraction(floor)), Fraction(ceiling))) for end in ends)
    if keys.min is not None and keys.max is not None and keys.min > keys.max:
        keys.error("min", f"min ({keys.min}) is above max ({keys.max})", "Swap them")
        return point
    for key, limit in (("min", keys.min), ("max", keys.max)):
        if limit is not None and not low <= limit <= high:
            cause = f"{key}: {limit} is outside what the point can hold, {low:.12g} to {high:.12g}"
            # A limit that is too wide has no effect on a read-only point, so it gets only a warning.
            harmless = not point.writable and (limit < low if key == "min" else limit > high)
            (keys.warn if harmless else keys.error)(
                key, cause, "Give it in the point's units, or check the type"
            )
    if not point.writable:
        return replace(point, min=keys.min, max=keys.max)
    return replace(
        point, min=low if keys.min is None else keys.min, max=high if keys.max is None else keys.max
    )


def _choices(keys: PointKeys, point: Point, report: Report) -> dict[int, str]:
    items = mapping(keys.choices, report, "choices", "Write choices: {0: slow, 1: fast}") or {}
    if items and point.type.is_float:
        keys.error("choices", "choices are names for whole numbers", "Remove them, or the scale")
        return {}
    choices: dict[int, str] = {}
    names = set()
    for text, node in items.items():
        try:
            code, name = parse_whole(text), NAME.read(node)
            if not point.limits[0] <= code <= point.limits[1]:
                raise NotationError(f"{code} is out of the point's range", f"Use {point.accepts}")
            if code in choices or name.casefold() in names:
                raise NotationError(
                    f"{code}: {shown(name)} repeats a number or a name",
                    "Give each choice its own number and its own name",
                )
        except NotationError as mistake:
            report.error(node.line, f"choices: {mistake.cause}", mistake.fix)
        else:
            choices[code] = name
            names.add(name.casefold())
    return choices
