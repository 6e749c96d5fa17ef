"""A project for FUXA 1.3, as JSON, with a Modbus TCP device for each unit id."""

import json
from collections.abc import Iterator, Sequence

from bridge.registers.layout import Placement
from bridge.registers.scada.tags import Importer, Tag, has_order, scaling
from bridge.words import REF_DIGIT, Order, Type

_TYPES = {
    Type.BOOL: "UInt16",
    Type.INT16: "Int16",
    Type.UINT16: "UInt16",
    Type.INT32: "Int32",
    Type.UINT32: "UInt32",
    Type.INT64: "Int64",
    Type.FLOAT32: "Float32",
    Type.FLOAT64: "Float64",
}
_ORDERS = {Order.ABCD: "", Order.CDAB: "MLE", Order.DCBA: "LE"}
_POLLING = 1000  # ms


class Fuxa(Importer):
    title = "FUXA"

    def objection(self, place: Placement) -> str:
        coding = place.coding
        if place.bit is not None:
            return "it has no tag for one bit of a register; use a coil or a discrete input"
        if coding.type not in _TYPES:
            return f"it has no type {coding.type}"
        # Its Float64MLE swaps the two halves, where cdab reverses all four words.
        if has_order(place) and (coding.order is Order.BADC or (coding.order, place.size) == (Order.CDAB, 4)):
            return f"it has no word order {coding.order} for a {coding.type}; use abcd"
        return ""

    def text(self, tags: Sequence[Tag]) -> str:
        units: dict[int, dict[str, object]] = {}
        for tag in tags:
            units.setdefault(tag.place.unit_id, {})[tag.path] = _tag(tag)
        devices = [self._device(unit_id, inside) for unit_id, inside in units.items()]
        project = {
            "version": "1.00",
            "server": {"id": "0", "name": "FUXA Server", "type": "FuxaServer", "property": {}},
            "devices": {device["id"]: device for device in devices},
            "hmi": {"views": []},
        }
        return json.dumps(project, indent=2) + "\n"

    def settings(self, tags: Sequence[Tag]) -> Iterator[str]:
        yield "Plugins: modbus-serial must be installed"
        yield "Open the file as a project. It replaces the project that FUXA has"
        yield f"The devices connect to {self.server}"
        yield "A tag keeps its last value after an exception, so use on_stale: sentinel, and show online"

    def _device(self, unit_id: int, tags: dict[str, object]) -> dict[str, object]:
        return {
            "id": f"bridge_unit_{unit_id}",
            "name": f"Bridge unit {unit_id}",
            "type": "ModbusTCP",
            "enabled": True,
            "polling": _POLLING,
            "property": {"address": str(self.server), "slaveid": str(unit_id)},
            "tags": tags,
        }


def _tag(tag: Tag) -> dict[str, object]:
    place, coding = tag.place, tag.place.client_coding
    order = _ORDERS[coding.order] if has_order(place) else ""
    fields: dict[str, object] = {
        "id": tag.path,
        "name": tag.path,
        "type": "Bool" if place.table.holds_bits else _TYPES[coding.type] + order,
        "memaddress": f"{REF_DIGIT[place.table]}00000",
        "address": str(place.address + 1),
        "divisor": 1 if coding.offset else coding.scale,
        "description": place.description,
    }
    if coding.offset and (line := scaling(place)):
        limits = zip(("rawLow", "rawHigh", "scaledLow", "scaledHigh"), line, strict=True)
        fields["scale"] = {"mode": "linear", **dict(limits)}
    return fields
