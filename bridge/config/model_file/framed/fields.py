"""The `points` and `fields` of a text or binary model file: how each is spelled, and what it means."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from bridge.config.model_file.framed.keys import FieldKeys
from bridge.config.model_file.framed.notation import parse_bytes
from bridge.config.model_file.keys import ModelKeys
from bridge.config.model_file.points import Location, read_point
from bridge.config.problems import NotationError, Report
from bridge.config.validation.fields import NAME, many
from bridge.config.validation.notation import parse_whole
from bridge.config.validation.section import mapping
from bridge.model import Point, parse_number
from bridge.model_file import Form, Query, Source, Span
from bridge.protocols.framed.checksum import CRCS, SUMS, Checksum, plain_name
from bridge.protocols.framed.field import ADDRESS, Field
from bridge.protocols.framed.spelling import BINARY_SIZES, FRACTIONS, STRINGS, Shape, Spelling
from bridge.wording import listed, shown
from bridge.words import DoesNotFitError, Order, Type, Value

NOWHERE = Query(b"", b"", range(0))  # A Source must have a place, and here only a template tells that.
_POINT_ONLY = ("write", "frame", "stored", "changes_outputs", "when", "serve", "at", "min", "max")
_FIELD_ONLY = ("point", "counts", "checksum")
_CHECKSUM_ONLY = ("complement", "width", "skip_first", "skip_last")
_BY_SHAPE = {
    "decimals": (Shape.DECIMAL, Shape.SCIENTIFIC),
    "plus": (Shape.DECIMAL, Shape.SCIENTIFIC, Shape.INTEGER),
    "byte_order": (*BINARY_SIZES, Shape.BCD),
    "in_hex": (*BINARY_SIZES, Shape.BCD),
    "words": (Shape.WORD,),
    "separator": (Shape.LIST,),
    "max_length": STRINGS,
    "frame": (Shape.COUNTER,),
    "length": tuple({*Shape} - {*BINARY_SIZES, Shape.CHAR, Shape.COUNTER}),
}
_LONGEST_NUMBER = {Shape.HEX: 16, Shape.SIGNED_HEX: 16, Shape.DIGITS: 19, Shape.INTEGER: 19, Shape.BCD: 9}
_LONGEST_TEXT, _USUAL_TEXT = 246, 32  # Of a point.
_WHOLE_SIZES: dict[Type | Form, int] = {Type.UINT16: 2, Type.INT32: 4, Type.INT64: 8}
_UNPRINTABLE = re.compile(r"<[A-Z0-9]{2,3}>|\\[rntx]|[^ -~]")


class Described(NamedTuple):
    keys: FieldKeys
    field: Field
    source: Source  # It has the same range of numbers, from which the point's type and limits follow.


class Fields:
    """Those that have an error are left out of `items`."""

    def __init__(
        self, top: ModelKeys, points: Mapping[str, FieldKeys], others: Mapping[str, FieldKeys], report: Report
    ) -> None:
        self.items: dict[str, Described] = {}
        self._top, self._report, self._points = top, report, points
        self._all = {**others, **points}
        self._is_text = top.protocol == "text"
        # What lies within another field takes its type from that.
        for name, keys in sorted(self._all.items(), key=lambda item: item[1].wrote("field")):
            errors = report.error_count
            if not keys.rejected(*keys.known) and not is_plain_command(keys):
                described = self._read(name, keys)
                if described and report.error_count == errors:
                    self.items[name] = described
        for name, described in list(self.items.items()):
            self.items[name] = described._replace(field=self._linked(described))

    def point(self, name: str, is_readable: bool) -> Point | None:
        keys, field, source = self.items[name]
        spelling = field.spelling
        characters = (spelling.length or spelling.max_length) if source.form is Type.STRING else None
        source = replace(source, write=NOWHERE if keys.write else None)
        if source.form is Type.BOOL and not is_readable:
            # A command that is a bit ignores 0, so a word such as STOP would never be sent.
            source = replace(source, form=Type.UINT16)
        parsed = read_point(name, keys, Location(source, is_readable, characters, "write"), self._report)
        return parsed and parsed[0]

    def _read(self, name: str, keys: FieldKeys) -> Described | None:
        is_point = name in self._points
        for key in (*(_FIELD_ONLY if is_point else _POINT_ONLY), "value"):
            if keys.wrote(key):
                fix = (
                    f"Move it under {'fields' if is_point else 'points'}"
                    if key != "value"
                    else "Put the value into send"
                )
                keys.error(key, f"{key} does not apply to {'this point' if is_point else 'a field'}", fix)
        for key in keys.given(*_CHECKSUM_ONLY) if not keys.checksum else ():
            keys.error(key, f"only a checksum has {key}", "Remove it, or add checksum")
        outer = self._outer(keys)
        if (keys.field and not outer) or (spelling := self._spelling(name, keys, outer)) is None:
            return None
        source = _source(keys, spelling)
        # A point's kind is not known yet, and makes no difference to what its number means.
        characters = 1 if source.form is Type.STRING else None
        probing = replace(source, write=NOWHERE if keys.write else None)
        if (
            parsed := read_point(name, keys, Location(probing, True, characters, "write"), self._report)
        ) is None:
            return None
        before, marker, behind = (keys.item or "").partition("{}")
        field = Field(
            name,
            spelling,
            keys.point or name,
            keys.field,
            parsed[1].bits,
            (before, behind if marker else None) if keys.item else None,
            keys.separator or ",",
            parsed[1].scale,
            parsed[1].offset,
            parsed[1].no_value,
            keys.exponent or keys.decimals_from,
            -1 if keys.decimals_from else 1,
            keys.sign,
            checksum=self._checksum(keys, spelling),
            counts=keys.counts,
        )
        return Described(keys, field, source)

    def _outer(self, keys: FieldKeys) -> Field | None:
        if keys.field is None:
            for key in keys.given("item", "bit", "bits"):
                keys.error(
                    key,
                    f"{key} needs the field that it is a part of",
                    "Describe that under fields, and name it in field",
                )
            return None
        if (outer := self._other(keys, "field", keys.field)) is None:
            return None
        if outer.within or outer.is_framing:
            keys.error("field", f"{shown(outer.name)} has no parts", "Name a field that stands in a template")
        elif (outer.spelling.shape is Shape.LIST) != bool(keys.item):
            keys.error(
                "field",
                "item is for a field of the type list, and each part of a list needs it",
                "Correct one of the two",
            )
        return outer

    def _spelling(self, name: str, keys: FieldKeys, outer: Field | None) -> Spelling | None:
        blanks = _take_blanks(keys)
        _warn_of_what_never_comes(keys, blanks)
        if keys.item and "{}" not in keys.item:
            return Spelling(Shape.WORD, words=((b"0", 0), (b"1", 1)))
        if outer and not keys.item:
            for key in keys.given("type", *_BY_SHAPE):
                keys.error(key, f"a part of {shown(outer.name)} has no {key} of its own", "Remove it")
            return outer.spelling
        shape, length = keys.type, keys.length
        if shape is None and (keys.checksum or keys.counts or name == ADDRESS):
            shape, length = self._usual_type(name, keys)
        if shape is None:
            keys.error("type", f"{shown(name)} has no type", "Add it, such as type: decimal")
            return None
        for key in keys.given(*_BY_SHAPE):
            if shape not in _BY_SHAPE[key]:
                keys.error(key, f"{key} does not apply to the type {shape}", "Remove it")
        if shape in (Shape.BCD, Shape.SIGNED_HEX) and not length:
            keys.error("length", f"a {shape} needs its length", "Add it, such as length: 4")
        most = _LONGEST_NUMBER.get(shape, _LONGEST_TEXT if name in self._points else 1000)
        if max(length or 0, keys.max_length or 0) > most:
            keys.error(
                "length" if length else "max_length", f"this {shape} is too long", f"Use at most {most}"
            )
            return None
        if name in self._points and shape is Shape.BYTES:
            keys.error("type", "clients cannot read bytes", "Move it under fields, or use type: text")
        if shape in BINARY_SIZES and not keys.in_hex:
            # The characters 23.6 are four bytes too, and would be served as a number that means nothing.
            fix = "For a number in digits, use decimal or integer"
            if keys.item:
                keys.error("type", f"an item is text, and {shape} is raw bytes", fix)
            elif self._is_text and name in self._points and BINARY_SIZES[shape] > 1:
                keys.warn("type", f"{shape} is raw bytes, also in a text frame", fix)
        # Fletcher's two sums are no number, and u-blox sends them in this order among little-endian ones.
        usual_order = None if plain_name(keys.checksum or "") == "fletcher" else self._top.byte_order
        return Spelling(
            shape,
            length,
            keys.max_length or (_USUAL_TEXT if name in self._points else Spelling.max_length),
            keys.decimals,
            keys.decimals is not None and not (keys.write or keys.point),
            bool(keys.plus),
            keys.byte_order or usual_order or Order.ABCD,
            bool(keys.in_hex),
            self._words(keys) if shape is Shape.WORD else (),
            blanks,
            shape is Shape.TEXT and bool(keys.write or keys.point),
        )

    def _usual_type(self, name: str, keys: FieldKeys) -> tuple[Shape, int | None]:
        size = -(-(keys.width or _own_width(keys.checksum or "") or 8) // 8)
        if not self._is_text:
            return Shape(f"uint{8 * size}"), keys.length
        return (Shape.HEX, keys.length or 2 * size) if keys.checksum else (Shape.DIGITS, keys.length)

    def _words(self, keys: FieldKeys) -> tuple[tuple[bytes, int], ...]:
        key, words = "words" if keys.words else "choices", []
        items = mapping(keys.words or keys.choices, self._report, key, "Write words: {OFF: 0, ON: 1}")
        try:
            for text, node in (items or {}).items():
                word, number = (text, NAME.read(node)) if keys.words else (NAME.read(node), text)
                words.append((parse_bytes(word, self._is_text), parse_whole(number)))
        except NotationError as mistake:
            keys.error(key, f"{key}: {mistake.cause}", mistake.fix)
        if not all(word for word, _ in words):
            fix = "For a flag that may be missing, put a list in brackets, and make the point an item of it"
            keys.error(key, "a word cannot be empty", fix)
        elif items == {}:
            keys.error(
                "type", "a word needs the words that it can be", "Add them, such as words: {OFF: 0, ON: 1}"
            )
        return tuple(words)

    def _checksum(self, keys: FieldKeys, spelling: Spelling) -> Checksum | None:
        if keys.checksum is None:
            return None
        algorithm = plain_name(keys.checksum)
        if algorithm not in (*SUMS, *CRCS):
            fix = "Use sum, xor, fletcher, or a CRC's full name, such as crc16-modbus or crc8-maxim"
            keys.error("checksum", f"there is no checksum {shown(keys.checksum)}", fix)
            return None
        width = keys.width or _own_width(algorithm) or (spelling.width if spelling.size else 0) or 8
        skipped = keys.skip_first or 0, keys.skip_last or 0
        checksum = Checksum(algorithm, width, *skipped, keys.complement, int(keys.offset or 0))
        try:
            if spelling.is_signed or spelling.shape in (*FRACTIONS, *STRINGS):
                raise DoesNotFitError
            for number in (0, (1 << width) - 1):
                spelling.write(number + checksum.offset)
        except DoesNotFitError:
            keys.error(
                "type",
                f"a checksum of {width} bits does not fit this {spelling.shape}",
                "Change its type, length or width",
            )
        return checksum

    def _other(self, keys: FieldKeys, key: str, name: str) -> Field | None:
        if name not in self._all or is_plain_command(self._all[name]):
            keys.error(
                key, f"there is no point or field {shown(name)}", self._report.suggest(name, self._all)
            )
        elif name not in self.items and self._all[name].wrote("field") and key == "field":
            keys.error(key, f"{shown(name)} has no parts", "Name a field that stands in a template")
        return self.items[name].field if name in self.items else None

    def _linked(self, described: Described) -> Field:
        """Checks what it says of other fields, and adds its conditions."""
        keys, field, source = described
        conditions = mapping(keys.valid, self._report, "valid", "Write valid: {status: 0}") or {}
        named = [
            *keys.given("exponent", "decimals_from", "sign").items(),
            *(("valid", n) for n in conditions),
        ]
        if keys.exponent and keys.decimals_from:
            keys.error("exponent", "it cannot have both exponent and decimals_from", "Remove one of them")
        valid = []
        for key, name in named:
            if (other := self._other(keys, key, name)) is None:
                continue
            is_text = other.spelling.shape in STRINGS
            if self._all[name].given("exponent", "decimals_from", "sign", "valid") or other.is_framing:
                keys.error(key, f"{shown(name)} depends on other fields itself", "Name one that does not")
            elif key != "valid" and (is_text or source.form in (Type.STRING, Type.BOOL)):
                keys.error(key, f"{key} is for numbers", "Remove it, or change the type")
            elif key == "valid":
                try:
                    valid.append(
                        (
                            other.stands_for,
                            tuple(as_value(other, t) for t in many(NAME).read(conditions[name])),
                        )
                    )
                except NotationError as mistake:
                    keys.error(key, f"valid: {mistake.cause}", mistake.fix)
        if keys.point and keys.point not in self._points:
            keys.error(
                "point",
                f"there is no point {shown(keys.point)}",
                self._report.suggest(keys.point, self._points),
            )
        elif keys.point in self.items and (self.items[keys.point].source.form is Type.STRING) != (
            source.form is Type.STRING
        ):
            keys.error("point", "only one of the two is a text", "Give them types of the same kind")
        counted = self._other(keys, "counts", keys.counts) if keys.counts else None
        if counted and (counted.spelling.shape not in STRINGS or counted.spelling.size):
            keys.error(
                "counts", f"the size of {shown(counted.name)} does not vary", "Write the size as a plain byte"
            )
        return replace(field, valid=tuple(valid))


def is_plain_command(keys: FieldKeys) -> bool:
    return keys.wrote("write") and not (keys.wrote("type") or keys.wrote("field"))


def as_value(field: Field, text: str) -> Value:
    """What a person means by this text for the field: a text, one of its words, a character or a number."""
    spelling = field.spelling
    if spelling.shape in STRINGS:
        return text
    words = {word.decode("latin-1"): number for word, number in spelling.words}
    if text in words:
        return words[text]
    if spelling.shape is Shape.CHAR and len(text) == 1 and not field.within:
        return ord(text)
    if (number := parse_number(text)) is None:
        raise NotationError(
            f"{field.name} is never {shown(text)}", f"Use {listed(words, 'or') or 'a number'}"
        )
    return number


def _take_blanks(keys: FieldKeys) -> tuple[bytes, ...]:
    """Leaves only the numbers in `no_value`, as any other model file has it."""
    texts = keys.blanks or ()
    is_number = keys.type not in (*STRINGS, Shape.WORD, Shape.HEX, Shape.SIGNED_HEX)
    numbers = {t: n for t in texts if (is_number or t[:2] == "0x") and (n := parse_number(t)) is not None}
    keys.forget("no_value", instead=tuple(numbers.values()) or None)
    return tuple(text.strip().encode("latin-1", "replace") for text in texts if text not in numbers)


def _warn_of_what_never_comes(keys: FieldKeys, blanks: tuple[bytes, ...]) -> None:
    if blanks and (keys.type in (*BINARY_SIZES, Shape.BCD, Shape.CHAR) or (keys.field and not keys.item)):
        cause = f"no_value: {shown(blanks[0].decode('latin-1'))} is no number, so it has no effect here"
        keys.warn("no_value", cause, "Write the number, such as 0xFFFF")
    for key, text in keys.given("separator", "item").items():
        if _UNPRINTABLE.search(text):
            cause = f"a list holds only printable ASCII, so it never has the {key} {shown(text)}"
            keys.warn(key, cause, "Spell its items out in the template")


def _own_width(algorithm: str) -> int:
    algorithm = plain_name(algorithm)
    return int(CRCS[algorithm].width()) if algorithm in CRCS else 16 * (algorithm == "fletcher")


def _source(keys: FieldKeys, spelling: Spelling) -> Source:
    shape, size, numbers = spelling.shape, spelling.length, {number for _, number in spelling.words}
    form: Type | Form
    if shape in STRINGS:
        form = Type.STRING
    elif shape in FRACTIONS:
        form = Type.FLOAT64 if shape is Shape.FLOAT64 else Type.FLOAT32
    elif shape is Shape.WORD:
        is_bit = numbers <= {0, 1} and not keys.choices
        form = Type.BOOL if is_bit else Type.UINT16 if numbers <= {*range(0xFFFF)} else Type.INT32
    elif shape is Shape.INTEGER or keys.sign:
        form = Type.INT32 if (size or 0) <= 9 and spelling.width < 32 else Type.INT64
    elif shape in (Shape.DIGITS, Shape.HEX, Shape.SIGNED_HEX, Shape.BCD):
        form, size = Form(shape), size or (9 if shape is Shape.DIGITS else 8)
    else:
        form = Form.SIGNED_BINARY if spelling.is_signed else Form.BINARY
        size = BINARY_SIZES.get(shape, 2 if shape is Shape.COUNTER else 1)
    # The range of these follows from the span, which must then be their bytes and not the frame's characters.
    size = _WHOLE_SIZES.get(form, size)
    return Source(Span(NOWHERE, 0, size or 1), form, exponent=keys.exponent or keys.decimals_from)
