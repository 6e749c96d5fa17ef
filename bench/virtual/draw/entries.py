"""The `registers` of a made-up plant. Each device has places of its own, so a reload moves none of them."""

import random
from collections.abc import Collection, Iterator

from bench.virtual.draw.models import USES
from bench.virtual.judge.plant_file import Document

MOST_DEVICES = 12  # The health of so many fits one read.
HEALTH = 30_000  # Each device's status points lie from here on, behind the system values.
VALUES, SETPOINTS, OUTPUT_WORDS, STATUS_WORDS, COILS = 20_000, 21_000, 22_000, 22_100, 23_000
RESETS = 24_000
ORDERS = ("abcd", "cdab", "badc", "dcba")

_SYSTEM = ("heartbeat", "devices_online", "devices_offline", "all_online")
_STATUS = {"online": 0, "quality": 1, "age": 2, "polls": 4, "errors": 6, "disabled": 8, "failsafe_active": 9}
_WIDE = ("limit", "offset", "alarm_pos", "boost", "preset1", "ao0")  # The endings of float32 points.
_STYLES = (
    {},
    {"type": "float64"},
    {"type": "int16", "scale": 100},
    {"type": "uint16", "scale": 10, "offset": 1000},
    {"type": "int32", "scale": 1000},
    {"type": "int64", "scale": 10_000, "offset": -5},
    {"type": "float32", "from": [4, 20], "to": [0, 250]},
    {"type": "int32", "from": [-10, 10], "to": [20_000, 0]},
)
_WHEN_STALE = (
    {},
    {},
    {"substitute": 0},
    {"on_stale": "hold"},
    {"on_stale": "sentinel"},
    {"on_stale": "exception"},
)


def number_of(name: str) -> int:
    return int(name[1:])


def lay_out(document: Document, features: Collection[str]) -> Document:
    """The plant with entries for its present devices."""
    entries = [{"system": name, "table": "input", "address": HEALTH + at} for at, name in enumerate(_SYSTEM)]
    for name, device in document["devices"].items():
        start = HEALTH + 10 * number_of(name) - 6
        entries += [
            {"point": f"{name}.{p}", "table": "input", "address": start + at} for p, at in _STATUS.items()
        ]
        if device["model"] != "passthrough":
            entries.append({"point": f"{name}.failsafe_reset", "address": RESETS + number_of(name)})
        if "entries" in features or "base" not in device:
            entries += _entries(name, device, random.Random(f"{document['x-style']} {name}"), features)
    unit_ids = [1, *(device["unit_id"] for device in document["devices"].values() if "unit_id" in device)]
    rtu = {name: keys | {"unit_ids": unit_ids} for name, keys in document["modbus"].get("rtu", {}).items()}
    return document | {"registers": entries, "modbus": document["modbus"] | ({"rtu": rtu} if rtu else {})}


def _entries(
    name: str, device: Document, chance: random.Random, features: Collection[str]
) -> Iterator[Document]:
    uses, number = USES[device["model"]], number_of(name) - 1
    for at, point in enumerate(uses.measured):
        style = chance.choice(_STYLES) | chance.choice(_WHEN_STALE)
        if "word orders" in features:
            style |= {"order": chance.choice(ORDERS)}
        yield {"point": f"{name}.{point}", "address": VALUES + 8 * number + 4 * at, **style}
    address = SETPOINTS + 4 * number
    for point in uses.written:
        is_wide = point.endswith(_WIDE) and point != "limit"
        scaled = {"type": "int16", "scale": 100} if is_wide and number % 2 else {}
        yield {"point": f"{name}.{point}", "address": address, **scaled}
        address += 2 if is_wide and not scaled else 1
    word, first = divmod(4 * number, 16)
    for at, point in enumerate(uses.bits):
        yield {"point": f"{name}.{point}", "address": OUTPUT_WORDS + word, "bit": first + at}
        yield {"point": f"{name}.{point}", "address": COILS + 3 * number + at}
    for at, point in enumerate(("online", *uses.flags) if uses.flags else ()):
        keys = {
            "point": f"{name}.{point}",
            "table": "input",
            "address": STATUS_WORDS + word,
            "bit": first + at,
        }
        yield keys | (chance.choice(({}, {}, {"substitute": 1}, {"on_stale": "hold"})) if at else {})
        yield {"point": f"{name}.{point}", "table": "discrete", "address": COILS + 3 * number + at}
