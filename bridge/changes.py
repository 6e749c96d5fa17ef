"""What a reload has changed, in lines for the log."""

from collections.abc import Iterator, Mapping
from dataclasses import fields
from typing import Any

from bridge.plant import Entry, Plant, point_name
from bridge.registers.export import diff
from bridge.wording import listed

_MOST_LINES = 30


def describe(old: Plant, new: Plant) -> list[str]:
    """The addresses that have moved or gone come first, since they can break a client."""
    found = [str(difference) for difference in diff(old, new)]
    found += _compare("bus", old.buses, new.buses)
    found += _compare("device", old.devices, new.devices)
    if keys := _differing(old.modbus, new.modbus):
        found.append(f"modbus has a change in {keys}")
    before, after = ({_place(entry): entry for entry in plant.registers} for plant in (old, new))
    if added := [point_name(entry.device, entry.point) for at, entry in after.items() if at not in before]:
        found.append(f"registers has a new place for {listed(added, most=8)}")
    relabelled = (
        entry for at, entry in after.items() if at in before and _labels(entry) != _labels(before[at])
    )
    if names := [point_name(entry.device, entry.point) for entry in relabelled]:
        found.append(f"registers has a new name, description or on_stale for {listed(names, most=8)}")
    more = [f"and {len(found) - _MOST_LINES} more changes"] if found[_MOST_LINES:] else []
    return found[:_MOST_LINES] + more


def _compare(noun: str, old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    yield from (f"{noun} {name} is removed" for name in old if name not in new)
    for name, part in new.items():
        if name not in old:
            yield f"{noun} {name} is added"
        elif keys := _differing(old[name], part):
            yield f"{noun} {name} has a change in {keys}"


def _differing(old: Any, new: Any) -> str:
    names = [field.name for field in fields(old) if getattr(old, field.name) != getattr(new, field.name)]
    return listed(names) if names else ""


def _place(entry: Entry) -> tuple[object, ...]:
    return entry.device, entry.point, entry.table, entry.address, entry.bit


def _labels(entry: Entry) -> tuple[object, ...]:
    return entry.tag, entry.description, entry.on_stale
