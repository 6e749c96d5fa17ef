"""The map as a table for people and for tag import, and what a change of plant file does to it."""

import csv
import io
import json
import re
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

from bridge.plant import Plant
from bridge.registers.layout import Placement, placements
from bridge.words import Type

COLUMNS = (
    *("name", "unit_id", "table", "address", "ref", "count", "type"),
    *("order", "scale", "offset", "units", "access", "description", "tag", "bit"),
)
Cell = str | float | None
Row = dict[str, Cell]


def row(placement: Placement) -> Row:
    """`ref` is text here, to keep a coil's leading zeros."""
    coding = placement.client_coding
    cells: tuple[Cell, ...] = (
        placement.name,
        placement.unit_id,
        placement.table.value,
        placement.address,
        placement.ref,
        placement.size,
        coding.type.value,
        coding.order.value,
        _tidy(coding.scale),
        _tidy(coding.offset),
        placement.units,
        placement.access,
        placement.description,
        placement.tag,
        placement.bit,
    )
    return dict(zip(COLUMNS, cells, strict=True))


def to_json(placed: Iterable[Placement]) -> str:
    return json.dumps([row(placement) | {"ref": int(placement.ref)} for placement in placed], indent=2) + "\n"


def to_csv(placed: Iterable[Placement]) -> str:
    return sheet(COLUMNS, (row(placement).values() for placement in placed))


def sheet(columns: Iterable[str], rows: Iterable[Iterable[Cell]]) -> str:
    """CSV in which no text is a formula. It is to be written as UTF-8 with no translation of line ends."""
    out = io.StringIO()
    writer = csv.writer(out)
    writer.writerow(columns)
    writer.writerows(map(_no_formula, cells) for cells in rows)
    text = out.getvalue()
    # Excel needs the mark to read UTF-8, and some tag importers trip over it.
    return text if text.isascii() else "\ufeff" + text


def to_markdown(placed: Iterable[Placement]) -> str:
    lines: list[Iterable[str]] = [COLUMNS, ["---"] * len(COLUMNS)]
    lines += (map(_no_markup, row(placement).values()) for placement in placed)
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _tidy(number: float) -> float:
    return int(number) if number == int(number) and abs(number) < 1e15 else number


def _no_formula(cell: Cell) -> Cell:
    # Where the decimal mark is a comma, Excel starts a new cell at each semicolon.
    return re.sub(r"^(?=[\t\r])|(^|;)(?=\s*[-=+@])", r"\g<0>'", cell) if isinstance(cell, str) else cell


def _no_markup(cell: Cell) -> str:
    # An underscore inside a word is no emphasis, so point names stay as they are.
    return re.sub(r"[\\|*`<\[\]&~]|\b_|_\b", r"\\\g<0>", " ".join(str("" if cell is None else cell).split()))


class Difference(NamedTuple):
    """Something that a client of the old map must be told."""

    kind: Literal["moved", "removed", "changed"]
    name: str
    where: str  # in the old map
    detail: str

    def __str__(self) -> str:
        return f"{self.kind}: {self.name} at {self.where}" + (f": {self.detail}" if self.detail else "")


def diff(old: Plant, new: Plant) -> list[Difference]:
    """Addresses that move, go or change their meaning. New addresses break no client and are not listed."""
    before = {_where(placement): placement for placement in placements(old)}
    after = {_where(placement): placement for placement in placements(new)}
    arrivals: dict[tuple[str, bool], list[Placement]] = {}
    for where, placement in after.items():
        if where not in before or before[where].name != placement.name:
            arrivals.setdefault((placement.name, placement.table.holds_bits), []).append(placement)
    found = []
    for where, was in before.items():
        heir = after.get(where)
        if heir and heir.name == was.name:
            if changes := _changes(was, heir):
                found.append(Difference("changed", was.name, where, "; ".join(changes)))
            continue
        notes = [f"this address now holds {heir.name}"] if heir else []
        if places := arrivals.get((was.name, was.table.holds_bits)):
            moved = places.pop(0)
            notes = [f"now at {_where(moved)}", *_changes(was, moved), *notes]
            found.append(Difference("moved", was.name, where, "; ".join(notes)))
        else:
            found.append(Difference("removed", was.name, where, "; ".join(notes)))
    return found + list(_lost_units(old, new))


def _where(placement: Placement) -> str:
    bit = "" if placement.bit is None else f" bit {placement.bit}"
    return f"unit {placement.unit_id} {placement.table} {placement.address}{bit} (ref {placement.ref})"


def _changes(old: Placement, new: Placement) -> list[str]:
    def meaning(placement: Placement) -> Row:
        # A row hides the scaling that `from` and `to` give, but a change to it changes every value.
        scaling = {"scale": _tidy(placement.coding.scale), "offset": _tidy(placement.coding.offset)}
        return row(placement) | scaling | {"substitute": placement.coding.substitute}

    was, now = meaning(old), meaning(new)
    keys = ["type", "count", "scale", "offset", "units", "access", "substitute"]
    if old.size > 1 and old.coding.type is not Type.STRING:
        keys.append("order")
    return [f"{key} was {was[key]!r}, is {now[key]!r}" for key in keys if was[key] != now[key]]


def _lost_units(old: Plant, new: Plant) -> Iterator[Difference]:
    """A pass-through unit has no placements, yet its clients depend on its id."""
    after = _forwarded_units(new)
    for name, unit_id in _forwarded_units(old).items():
        if name not in after:
            yield Difference("removed", name, f"unit {unit_id}", "")
        elif after[name] != unit_id:
            yield Difference("moved", name, f"unit {unit_id}", f"now at unit {after[name]}")


def _forwarded_units(plant: Plant) -> dict[str, int]:
    return {
        d.name: d.unit_id
        for d in plant.devices.values()
        if d.dialect.passes_through and d.unit_id is not None
    }
