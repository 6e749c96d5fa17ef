"""What the bytes of a request ask for, by the Modbus specification and docs/scada.md."""

import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from bench.virtual.judge.address_map import BIT_TABLES, AddressMap, Place
from bench.virtual.judge.codec import Value
from bridge.model import Kind, Point

NOT_ALLOWED, BAD_ADDRESS, BAD_VALUE, DEVICE_FAILED, BUSY, NO_PATH, NO_ANSWER = 1, 2, 3, 4, 6, 0x0A, 0x0B
NOTHING_SENT = (NOT_ALLOWED, BAD_ADDRESS, BAD_VALUE, BUSY)
READS = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}
WRITES = (5, 6, 15, 16, 22, 23)
IDENTIFY = 43


class Masks(NamedTuple):
    """What function 22 writes to a whole register. That depends on what the instrument holds."""

    place: Place
    and_mask: int
    or_mask: int

    def __str__(self) -> str:
        return f"(AND {self.and_mask:04X}, OR {self.or_mask:04X})"

    def applied_to(self, held: Value) -> Value | None:
        codec = self.place.codec
        if not codec.fits(held):
            return None
        word = int.from_bytes(codec.encode(held)) & self.and_mask | self.or_mask & ~self.and_mask
        return codec.decode(word.to_bytes(2))


@dataclass
class Span:
    table: str
    address: int
    count: int
    places: list[Place]

    @property
    def reply_size(self) -> int:
        return (self.count + 7) // 8 if self.table in BIT_TABLES else 2 * self.count

    @cached_property
    def holes(self) -> int:
        """A 1 for each bit of the reply's data that belongs to no point or to a command, and so must be 0."""
        places = [place for place in self.places if place.point.kind is not Kind.COMMAND]
        if self.table in BIT_TABLES:
            return ~sum(1 << place.address - self.address for place in places)
        words = [0] * self.count
        for place in places:
            for at in range(place.address - self.address, place.address - self.address + place.size):
                if 0 <= at < self.count:
                    words[at] |= 0xFFFF if place.bit is None else 1 << place.bit
        return ~int.from_bytes(struct.pack(f">{self.count}H", *words))

    def cut(self, data: bytes) -> Iterator[tuple[Place, bytes]]:
        """The words of each point that the reply's data holds whole. A bit is given as a word."""
        bits = int.from_bytes(data, "little") if self.table in BIT_TABLES else None
        for place in self.places:
            at = place.address - self.address
            if bits is not None:
                yield place, (bits >> at & 1).to_bytes(2)
            elif place.bit is not None:
                yield place, (int.from_bytes(data[2 * at : 2 * at + 2]) >> place.bit & 1).to_bytes(2)
            elif 0 <= at <= self.count - place.codec.size:
                yield place, data[2 * at : 2 * (at + place.codec.size)]


@dataclass
class Meaning:
    refusals: set[int] = field(default_factory=set)  # If there are any, the request must get one of them.
    reads: Span | None = None
    writes: dict[str, dict[str, Value | Masks]] = field(default_factory=dict)  # By device and point.
    forwarded_to: str | None = None  # A pass-through device.
    needs_rights: bool = False

    @cached_property
    def devices_written(self) -> list[str]:
        return [self.forwarded_to] if self.forwarded_to and self.needs_rights else list(self.writes)

    @cached_property
    def devices(self) -> list[str]:
        """Those whose lines it may need."""
        return [self.forwarded_to] if self.forwarded_to else [*self.writes, *self.points_read]

    @cached_property
    def points_read(self) -> dict[str, frozenset[str]]:
        """Those that come from an instrument, by device."""
        places = [place for place in (self.reads.places if self.reads else ()) if place.is_on_the_wire]
        return {
            device: frozenset(place.point.name for place in places if place.device == device)
            for device in dict.fromkeys(place.device for place in places)
        }


class _RefusedError(Exception):
    def __init__(self, code: int) -> None:
        self.code = code


def interpret(addresses: AddressMap, unit_id: int, pdu: bytes) -> Meaning:
    function, meaning = pdu[0], Meaning(forwarded_to=addresses.forwarded.get(unit_id))
    meaning.needs_rights = function not in READS if meaning.forwarded_to else function in WRITES
    try:
        if meaning.forwarded_to:
            if function in READS:
                _read_range(pdu)
        elif (own_id := addresses.own_id(unit_id)) is None:
            raise _RefusedError(NO_PATH)
        elif function in READS:
            meaning.reads = _span(addresses, own_id, READS[function], *_read_range(pdu))
        elif function in WRITES:
            _interpret_write(addresses, own_id, pdu, meaning)
        elif function != IDENTIFY:
            raise _RefusedError(NOT_ALLOWED)
    except _RefusedError as refusal:
        meaning.refusals.add(refusal.code)
    return meaning


def is_valid(point: Point, value: Value) -> bool:
    """Whether the point can take this value, whatever state its instrument is in."""
    if isinstance(value, str):
        return len(value) <= point.length and value.isascii() and value.isprintable()
    low, high = point.limits
    if not math.isfinite(value) or not low - 1e-6 <= value <= high + 1e-6:
        return False
    whole = abs(value - round(value)) < 1e-6
    return point.type.startswith("float") or (whole and (not point.choices or round(value) in point.choices))


def is_ignored(point: Point, value: object) -> bool:
    """A bit command acts only on 1."""
    return point.kind is Kind.COMMAND and point.type == "bool" and value == 0


def _fields(layout: str, data: bytes) -> tuple[int, ...]:
    _require(len(data) == struct.calcsize(layout), BAD_VALUE)
    return struct.unpack(layout, data)


def _require(condition: object, code: int) -> None:
    if not condition:
        raise _RefusedError(code)


def _read_range(pdu: bytes) -> tuple[int, int]:
    address, count = _fields(">HH", pdu[1:])
    _require(1 <= count <= (2000 if pdu[0] <= 2 else 125), BAD_VALUE)
    return address, count


def _span(addresses: AddressMap, unit_id: int, table: str, address: int, count: int) -> Span:
    places = addresses.within(unit_id, table, address, count)
    _require(places is not None, BAD_ADDRESS)
    return Span(table, address, count, places)


def _counted(data: bytes, size: int) -> bytes:
    _require(size and len(data) == size + 1 and data[0] == size, BAD_VALUE)
    return data[1:]


def _written_words(pdu: bytes) -> tuple[str, int, list[int]]:
    """The table, the first address, and a word for each address."""
    if pdu[0] in (5, 6, 22):
        address, word, *_ = _fields(">HHH" if pdu[0] == 22 else ">HH", pdu[1:])
        _require(pdu[0] != 5 or word in (0, 0xFF00), BAD_VALUE)
        return ("coil", address, [int(bool(word))]) if pdu[0] == 5 else ("holding", address, [word])
    rest = pdu[5:] if pdu[0] == 23 else pdu[1:]
    address, count = _fields(">HH", rest[:4])
    if pdu[0] == 15:
        data = _counted(rest[4:], (count + 7) // 8)
        return "coil", address, [data[n // 8] >> n % 8 & 1 for n in range(count)]
    return "holding", address, list(struct.unpack(f">{count}H", _counted(rest[4:], 2 * count)))


def _interpret_write(addresses: AddressMap, unit_id: int, pdu: bytes, meaning: Meaning) -> None:
    table, address, words = _written_words(pdu)
    if pdu[0] == 23:
        meaning.reads = _span(addresses, unit_id, table, *_read_range(b"\3" + pdu[1:5]))
    span = _span(addresses, unit_id, table, address, len(words))
    _require(span.places, BAD_ADDRESS)
    for place in span.places:
        whole = address <= place.address <= address + span.count - place.size
        _require(place.writable and whole, BAD_ADDRESS)
    values = _masked(span, *struct.unpack(">HH", pdu[3:])) if pdu[0] == 22 else _decoded(span, words)
    for place, value in values:
        device, point = addresses.file.devices[place.device], place.point
        wanted = meaning.writes.setdefault(place.device, {})
        if point.name in device.dialect.lacks:
            meaning.refusals.add(BAD_ADDRESS)
        if point.name in wanted or not (isinstance(value, Masks) or is_valid(point, value)):
            meaning.refusals.add(BAD_VALUE)
        wanted[point.name] = value


def _decoded(span: Span, words: list[int]) -> list[tuple[Place, Value]]:
    holes, values = list(words), []
    for place in span.places:
        at = place.address - span.address
        if place.bit is None:
            values.append(
                (place, place.codec.decode(struct.pack(f">{place.size}H", *words[at:][: place.size])))
            )
            holes[at : at + place.size] = [0] * place.size
        else:
            values.append((place, words[at] >> place.bit & 1))
            holes[at] &= ~(1 << place.bit)
    _require(not any(holes), BAD_ADDRESS)
    if sum({place.address: place.size for place in span.places}.values()) < span.count:
        commands = [(place.point, value) for place, value in values if place.point.kind is Kind.COMMAND]
        _require(all(is_ignored(*each) for each in commands), BAD_ADDRESS)
    return values


def _masked(span: Span, and_mask: int, or_mask: int) -> list[tuple[Place, Value | Masks]]:
    first = span.places[0]
    if first.bit is None:
        masks = Masks(first, and_mask, or_mask)
        return [(first, masks.applied_to(0) if first.point.kind is Kind.COMMAND else masks)]
    _require(not or_mask & ~and_mask & ~sum(1 << place.bit for place in span.places), BAD_ADDRESS)
    return [(place, or_mask >> place.bit & 1) for place in span.places if not and_mask >> place.bit & 1]
