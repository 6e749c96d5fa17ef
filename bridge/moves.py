"""A reload must not put another point at an address to which a client is writing."""

from collections.abc import Iterator, Mapping

from bridge.model_file import FileModel
from bridge.plant import Plant
from bridge.registers.layout import Placement
from bridge.registers.map import Layout
from bridge.registers.reading import AddressRange
from bridge.server.activity import Client

_WAY_OUT = (
    "Give the new point a free address, or the old one its place with `at` in the model file. "
    "If the move is meant, disconnect that client for 10 s before the reload, or restart the bridge"
)


def moved_in_use(
    in_use: list[tuple[Client, int, AddressRange]],
    old: Layout,
    new: Layout,
    old_names: Mapping[str, str],
) -> Iterator[str]:
    """Each problem in words. `old_names` are those that the new file's instruments had before."""
    was_through, is_through = _passed_through(old.plant), _passed_through(new.plant)
    for client, unit_id, span in in_use:
        if (name := is_through.get(unit_id)) and old_names.get(name, name) != was_through.get(unit_id):
            yield f"unit {unit_id} would pass through to {name}, and {client} writes there. {_WAY_OUT}"
        elif not name and unit_id in was_through and unit_id in _unit_ids(new.plant):
            yield f"unit {unit_id} would no longer pass through, and {client} writes there. {_WAY_OUT}"
        before, after = old.writable_at(unit_id, span), new.writable_at(unit_id, span)
        for was, now in ((before[place], after[place]) for place in before if place in after):
            if old_names.get(now.device) != was.device or not _is_same(was, old.plant, now, new.plant):
                where = f"{AddressRange(span.table, now.address, 1)} of unit {unit_id}"
                yield f"{where} would go from {was.name} to {now.name}, and {client} writes there. {_WAY_OUT}"


def _passed_through(plant: Plant) -> dict[int | None, str]:
    return {each.unit_id: name for name, each in plant.devices.items() if each.dialect.passes_through}


def _unit_ids(plant: Plant) -> set[int | None]:
    return {plant.modbus.unit_id, *(each.unit_id for each in plant.devices.values())}


def _is_same(was: Placement, old: Plant, now: Placement, new: Plant) -> bool:
    """A model file may give a point another name."""
    before, after = old.devices[was.device].model, new.devices[now.device].model
    if was.point.name == now.point.name:
        return True
    if not (isinstance(before, FileModel) and isinstance(after, FileModel)):
        return False
    one, other = before.sources.get(was.point.name), after.sources.get(now.point.name)
    return bool(one and other and (one.span, one.bits, one.write) == (other.span, other.bits, other.write))
