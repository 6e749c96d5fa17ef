"""The `registers` section: each entry on its own."""

import math

from bridge.config.plant.devices import Draft
from bridge.config.plant.keys import EntryKeys
from bridge.config.problems import Report
from bridge.config.validation.places import ADDRESSES, advise_on_address, read_place
from bridge.config.yaml.tree import Node
from bridge.model import Kind, Point
from bridge.plant import Entry, Modbus
from bridge.wording import shown
from bridge.words import Coding, Order, Table, Type

_SCALING = ("scale", "offset", "from", "to")


def read_entries(
    node: Node | None, drafts: dict[str, Draft], modbus: Modbus, report: Report
) -> list[tuple[EntryKeys, Entry]]:
    """Reports the mistakes of every entry, and gives the entries whose address and size are known."""
    if node is None or not node.value:
        return []
    if not isinstance(node.value, list):
        report.error(node.line, "registers must be a list", "Start each entry with a dash: - {point: ...}")
        return []
    entries = []
    for item in node.value:
        keys = EntryKeys(item, report)
        if entry := _entry(keys, drafts, modbus, report):
            entries.append((keys, entry))
    return entries


def _entry(keys: EntryKeys, drafts: dict[str, Draft], modbus: Modbus, report: Report) -> Entry | None:
    table, address = read_place(keys, "the entry")
    scale, offset = _scaling(keys)
    found = _point(keys, drafts, report)
    if found is None or keys.rejected("table", "ref", "type", "length"):
        return None
    device, point = found
    type_ = keys.type or point.type
    table = table or _natural_table(point, type_)
    _check_type(keys, point, type_, table)
    if address is None or keys.rejected("type", "table", "ref"):
        return None
    coding = Coding(type_, keys.order or modbus.order, scale, offset, keys.length or point.length)
    if address + coding.count > ADDRESSES:
        cause = f"{coding.count} registers from address {address} run past {ADDRESSES - 1}"
        keys.error("ref" if keys.ref else "address", cause, "Move the entry down")
        return None
    _advise(keys, point, table)
    units = keys.units if keys.units is not None else "" if keys.to else point.units
    description = point.description if keys.description is None else keys.description
    return Entry(
        device, point.name, table, address, coding, units, keys.on_stale or modbus.on_stale, description
    )


def _point(keys: EntryKeys, drafts: dict[str, Draft], report: Report) -> tuple[str, Point] | None:
    if keys.point is None or not drafts:
        return None
    name, dot, point = keys.point.rpartition(".")
    if not dot or (name not in drafts and keys.point in drafts):
        keys.error("point", f"{shown(keys.point)} is not DEVICE.POINT", "Write one such as boom_tilt.angle")
    elif name not in drafts:
        keys.error("point", f"there is no device {shown(name)}", report.suggest(name, drafts))
    elif device := drafts[name].device:
        points = device.model.points
        if point in device.dialect.lacks:
            cause = f"{point} cannot be reached under protocol {device.protocol}, so it reads as the sentinel"
            keys.warn("point", cause, "Remove the entry")
        if point in points:
            return name, points[point]
        keys.error("point", f"{device.model.name} has no point {shown(point)}", report.suggest(point, points))
    return None


def _scaling(keys: EntryKeys) -> tuple[float, float]:
    if keys.rejected(*_SCALING):
        return 1, 0
    if keys.source is None and keys.to is None:
        if keys.scale == 0:
            keys.error("scale", "a scale of 0 would lose the value", "Use another, or remove it")
        return keys.scale or 1, keys.offset or 0
    if keys.scale is not None or keys.offset is not None:
        keys.error("from", "the entry has both scale or offset, and from or to", "Keep one of the two ways")
    elif keys.source is None or keys.to is None:
        name = "to" if keys.to else "from"
        keys.error(name, "from and to go together", "Write both, such as from: [4, 20], to: [0, 250]")
    else:
        (x0, x1), (y0, y1) = keys.source, keys.to
        scale = (y1 - y0) / (x1 - x0) if x1 != x0 else 0
        if scale and math.isfinite(offset := y0 - x0 * scale):
            return scale, offset
        keys.error(
            "to" if y0 == y1 else "from", "from and to give no usable scale", "Give each two different ends"
        )
    return 1, 0


def _natural_table(point: Point, type_: Type) -> Table:
    if type_ is Type.BOOL:
        return Table.COIL if point.writable else Table.DISCRETE
    return Table.HOLDING if point.writable else Table.INPUT


def _check_type(keys: EntryKeys, point: Point, type_: Type, table: Table) -> None:
    nature = {Type.STRING: "text", Type.BOOL: "a bit"}.get(point.type, "a number")
    fits = (type_ is Type.STRING) == (point.type is Type.STRING) and (
        type_ is not Type.BOOL or nature == "a bit"
    )
    if not fits:
        keys.error(
            "type", f"{point.name} is {nature}, which cannot be served as {type_}", f"Use {point.type}"
        )
    elif table.holds_bits and point.type is not Type.BOOL:
        cause = f"{point.name} is {nature}, and the {table} table holds only bits"
        keys.error("ref" if keys.ref else "table", cause, f"Use the {_natural_table(point, type_)} table")
    elif table.holds_bits and type_ is not Type.BOOL:
        keys.error("type", f"the {table} table holds only bits, not {type_}", "Remove type")
    scaling = [name for name in _SCALING if keys.wrote(name)]
    if scaling and nature != "a number" and not keys.rejected(*_SCALING):
        keys.error(scaling[0], f"{point.name} is {nature}, which cannot be scaled", "Remove the scaling")
    if keys.length and point.type is not Type.STRING:
        keys.error("length", f"{point.name} is {nature}, and only text has a length", "Remove it")


def _advise(keys: EntryKeys, point: Point, table: Table) -> None:
    advise_on_address(keys, table, bit=point.type is Type.BOOL)
    if point.kind is Kind.COMMAND and not table.writable:
        keys.warn("table", f"{point.name} is a command, and the {table} table cannot be written", "Move it")
    if point.type is Type.STRING and keys.order not in (None, Order.ABCD):
        keys.warn("order", "order does nothing to text", "Remove it")
    if keys.length and keys.length < point.length:
        cause = f"{point.name} can have {point.length} characters, and text that does not fit reads as empty"
        keys.warn("length", cause, "Make it longer, or remove it")
