"""A field of a frame: how it is spelled, and what its number means."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction

from bridge.model_file import EXPONENTS
from bridge.protocols.framed.checksum import Checksum
from bridge.protocols.framed.spelling import Raw, Spelling
from bridge.words import DoesNotFitError, Value

ADDRESS = "address"
SKIPPED = "any"

Held = Mapping[str, Value | None]  # By `Field.stands_for`.


@dataclass(frozen=True)
class Field:
    """value = (number * 10 ** exponent - offset) / scale, as for any point of a model file."""

    name: str
    spelling: Spelling
    stands_for: str  # Its own name, or that of the point of which it is another spelling.
    within: str | None = None  # It is in no template, but is some bits or an item of that field.
    bits: range | None = None
    item: tuple[str, str | None] | None = None  # What lies before and behind its value. A flag has no value.
    separator: str = ","  # Between the items of a list.
    scale: Fraction = Fraction(1)
    offset: Fraction = Fraction(0)
    no_value: tuple[float, ...] = ()
    exponent: str | None = None
    exponent_sign: int = 1  # It is -1 where that field counts decimals.
    sign: str | None = None
    valid: tuple[tuple[str, tuple[Value, ...]], ...] = ()  # Other fields, and what each may hold.
    checksum: Checksum | None = None
    counts: str | None = None  # It gives the size of that field.

    @property
    def depends_on(self) -> list[str]:
        return [name for name in (self.exponent, self.sign, *dict(self.valid)) if name]

    @property
    def is_framing(self) -> bool:
        """Whether the template fills it in by itself."""
        return bool(self.checksum or self.counts) or self.name in (ADDRESS, SKIPPED)

    def overlaps(self, other: "Field") -> bool:
        """Whether the two are different names for some of the same bits."""
        if self is other or (self.within or self.name) != (other.within or other.name):
            return False
        if self.bits and other.bits:
            return not set(self.bits).isdisjoint(other.bits)
        return not (self.item and other.item)

    def taken_from(self, whole: Raw, outer: "Field") -> Raw:
        """Its own part of the field that it lies within."""
        if self.item is None:
            if not isinstance(whole, int) or self.bits is None:
                return whole
            number, count = whole >> self.bits.start & (1 << len(self.bits)) - 1, len(self.bits)
            return (
                number - (number >> count - 1 << count) if self.spelling.is_signed and count > 1 else number
            )
        items, (before, behind) = (
            [each.strip() for each in str(whole or "").split(outer.separator)],
            self.item,
        )
        if behind is None:
            return int(before in items)
        for each in items:
            if each.startswith(before) and each[len(before) :].endswith(behind):
                try:
                    return self.spelling.read(each[len(before) : len(each) - len(behind)].encode())
                except ValueError:
                    return None
        return None

    def put_into(self, whole: Raw, outer: "Field", raw: Raw) -> Raw:
        """The field that it lies within, with its own part replaced."""
        if self.item is None:
            if self.bits is None or not isinstance(raw, int):
                return raw if self.bits is None else whole
            mask, width = (1 << self.bits.stop) - (1 << self.bits.start), outer.spelling.width
            number = (int(whole or 0) & ~mask | raw << self.bits.start & mask) % (1 << width)
            return number - (number >> width - 1 << width) if outer.spelling.is_signed else number
        before, behind = self.item
        items = [
            each for each in str(whole or "").split(outer.separator) if each and not each.startswith(before)
        ]
        if behind is None and raw:
            items.append(before)
        elif behind is not None and raw is not None:
            items.append(before + self.spelling.write(raw).decode() + behind)
        return outer.separator.join(items)

    def unmet(self, held: Held) -> str | None:
        """The first field that does not hold what `valid` asks of it."""
        return next((name for name, allowed in self.valid if held.get(name) not in allowed), None)

    def value(self, raw: Raw, held: Held) -> Value | None:
        """`held` has the values of the fields on which it depends."""
        if raw is None or (self.valid and self.unmet(held)):
            return None
        if isinstance(raw, str):
            return raw
        if raw in self.no_value or not math.isfinite(raw) or (factor := self._factor(held)) is None:
            return None
        if self.sign:
            if held.get(self.sign) is None:
                return None
            factor = -factor if held[self.sign] else factor
        if factor == 1 and self.scale == 1 and not self.offset:
            return raw
        # By way of decimal text, so that 3 at a scale of 0.1 is 30 and not 30.000000000000004.
        exact = (Fraction(str(raw)) * factor - self.offset) / self.scale
        return int(exact) if exact.denominator == 1 else float(exact) if abs(exact) < 1e300 else None

    def raw(self, value: Value | None, held: Held) -> Raw:
        """The nearest that it can spell. With `sign`, that is a magnitude. Raises DoesNotFitError."""
        if value is None or isinstance(value, str):
            return value
        if (factor := self._factor(held)) is None:
            raise DoesNotFitError(f"{self.exponent} gives no power of ten")
        number = self.number(value) / factor
        return self.spelling.rounded(abs(number) if self.sign else number)

    def number(self, value: float) -> Fraction:
        return Fraction(str(value)) * self.scale + self.offset

    def _factor(self, held: Held) -> Fraction | int | None:
        if self.exponent is None:
            return 1
        power = held.get(self.exponent)
        return (
            Fraction(10) ** (int(power) * self.exponent_sign)
            if power in EXPONENTS and power is not None
            else None
        )


def values_of(
    fields: Iterable[Field], by_name: Mapping[str, Field], raws: Mapping[str, Raw], before: Held
) -> dict[str, Value | None]:
    """What these fields mean in a frame. Those on which others depend come first, or are in `before`."""
    held = dict(before)
    for field in fields:
        if field.within:
            raw = field.taken_from(raws.get(field.within), by_name[field.within])
            held[field.stands_for] = field.value(raw, held)
        elif field.name in raws:
            held[field.stands_for] = field.value(raws[field.name], held)
        else:  # This form of the frame lacks it, or spells it by another field.
            held.setdefault(field.stands_for, None)
    return held


def raws_of(slots: Iterable[Field], fields: Mapping[str, Field], values: Held) -> dict[str, Raw]:
    """What these fields of a template must hold to say these values. Raises DoesNotFitError."""
    slots, held = [field for field in slots if not field.is_framing], dict(values)
    for field in slots:
        if field.sign and isinstance(value := held.get(field.stands_for), int | float):
            held[field.sign] = int(field.number(value) < 0)
    raws = {field.name: field.raw(held.get(field.stands_for), held) for field in slots}
    for inner in fields.values():
        if inner.within and inner.within in raws and inner.stands_for in held:
            part = inner.raw(held[inner.stands_for], held)
            raws[inner.within] = inner.put_into(raws[inner.within], fields[inner.within], part)
    return raws
