"""Makes up a plant file, and changes it as an engineer might."""

import copy
import random
from collections.abc import Collection

from bench.virtual.draw.entries import MOST_DEVICES, ORDERS, lay_out
from bench.virtual.draw.models import KINDS, STREAM, USES, Kind
from bench.virtual.judge.plant_file import RTU_MASTER, RTU_PORT, Document
from bench.virtual.rtu_master import PORT

PANEL, PLC, VIEWER = "127.0.0.1", "127.0.0.2", "127.0.0.9"  # At first, the last of them may not write.

# What a plant may or may not have, with the share of seeds that has it.
FEATURES = {
    "two buses": 0.4,
    "mixed protocols": 0.25,
    "entries": 0.8,
    "word orders": 0.5,
    "unit ids": 0.4,
    "twins": 0.25,
    "pinned settings": 0.6,
    "watchdogs": 0.8,
    "failsafes": 0.6,
    "latches": 0.3,
    "drives": 0.15,
    "device servers": 0.25,
    "modems": 0.12,
    "an rtu master": 0.15,
    "a stream": 0.2,
    "on demand": 0.35,
    "stale_after": 0.35,
    "poll_points": 0.3,
    "small flash budgets": 0.4,
    "synchronized sampling": 0.25,
    "short deadlines": 0.3,
    "own timing": 0.2,
    "disabled devices": 0.1,
}
_BAUDS = (1200, 2400, 4800, 9600, 9600, 9600, 9600, 9600, 19200, 19200, 115200)
_DRAWN_KEYS = (
    *("poll", "refresh", "stale_after", "settings", "watchdog"),
    *("poll_points", "cache", "failsafe", "disabled", "timeout", "gap"),
)


class Engineer:
    def __init__(self, features: Collection[str], chance: random.Random) -> None:
        self._features = features
        self._chance = chance

    def design(self) -> Document:
        chance = self._chance
        modbus = {"allow_write": [PANEL, PLC], "idle_timeout": 0, "order": self._order()}
        modbus["on_stale"] = chance.choice(("exception", "exception", "sentinel", "hold"))
        if self._has("an rtu master"):
            modbus["allow_write"].append(RTU_MASTER)
            rtu = {
                "port": f"listen://127.0.0.1:{PORT}",
                "write": True,
                "timeout": chance.choice(("300ms", "1s", "3s")),
            }
            modbus["rtu"] = {RTU_PORT: rtu | {"unit_ids": [1]}}
        # The keys that begin with x- are the simulation's own notes, which the bridge ignores.
        document = {"modbus": modbus, "buses": {}, "devices": {}, "x-devices": 0, "x-buses": 0, "x-style": 0}
        document["x-style"] = chance.randrange(1000)
        for _ in range(2 if "two buses" in self._features else 1):
            self._add_bus(document, chance.randint(1, 4))
        if self._has("a stream"):
            self._add_bus(document, 1, STREAM)
        return lay_out(document, self._features)

    def change(self, document: Document) -> Document:
        """The plant with one or two of its keys changed."""
        chance, document = self._chance, copy.deepcopy(document)
        for _ in range(chance.choice((1, 1, 2))):
            guarded = [each for each, keys in document["devices"].items() if "watchdog" in keys]
            name = chance.choice([*document["devices"], *guarded, *guarded])
            device = document["devices"][name]
            bus = device["bus"]
            members = [each for each in document["devices"].values() if each["bus"] == bus]
            match chance.randrange(20):
                case 0 | 1:
                    document["buses"][bus] |= self._bus_keys()
                case 2 if "baud" in document["buses"][bus]:
                    offered = set.intersection(*(set(kind_of(each).bauds) for each in members))
                    nearby = [
                        baud
                        for baud in sorted(offered)
                        if 1 / 2 <= baud / document["buses"][bus]["baud"] <= 2
                    ]
                    document["buses"][bus]["baud"] = chance.choice(nearby)
                case 3 | 4 if kind_of(device).wire != STREAM:
                    self._add_device(document, bus, kind_of(device).wire)
                case 5 if len(document["devices"]) > 1:
                    document = without(document, [name]) or document
                case 6:
                    hosts = (PANEL, PLC, VIEWER, RTU_MASTER)
                    document["modbus"]["allow_write"] = [h for h in hosts if chance.random() < 0.75]
                    for rtu in document["modbus"].get("rtu", {}).values():
                        rtu["write"] = chance.random() < 0.6
                case 7:
                    document["modbus"]["order"], document["x-style"] = self._order(), chance.randrange(1000)
                case 8:
                    self._add_bus(document, 1)
                case 9:
                    names = [each for each, keys in document["devices"].items() if keys["bus"] == bus]
                    document = without(document, names) or document
                case 10:
                    document["buses"][f"{bus}r"] = document["buses"].pop(bus)
                    for each in members:
                        each["bus"] = f"{bus}r"
                case 11 if (port := document["buses"][bus]["port"]).startswith("/"):
                    document["buses"][bus]["port"] = f"/by-id{port}"
                case 12 | 13 | 14 | 15 if "watchdog" in device:
                    del device["watchdog"]
                case _:
                    for key in _DRAWN_KEYS:
                        device.pop(key, None)
                    device |= self._device_keys(device, document["buses"][bus])
        return lay_out(document, self._features)

    def _has(self, feature: str, share: float = 1) -> bool:
        return self._chance.random() < share and feature in self._features

    def _order(self) -> str:
        return self._chance.choice(ORDERS) if self._has("word orders") else "abcd"

    def _kind(self, baud: int, wire: str | None) -> Kind:
        kinds = [
            kind
            for kind in KINDS
            if baud in kind.bauds and (kind.wire == wire if wire else kind.wire != STREAM)
        ]
        favoured = ("drive.yaml", "relays.yaml") if "drives" in self._features else ()
        favoured += ("meter.yaml",) * ("twins" in self._features)
        weights = [kind.weight * (10 if kind.keys["model"] in favoured else 1) for kind in kinds]
        return self._chance.choices(kinds, weights)[0]

    def _add_bus(self, document: Document, devices: int, wire: str | None = None) -> None:
        if document["x-devices"] >= MOST_DEVICES:
            return
        chance, name, baud = (
            self._chance,
            f"line{document['x-buses']}",
            self._chance.choice(_BAUDS[bool(wire) :]),
        )
        document["x-buses"] += 1
        keys = {"port": f"/virtual/{name}", "baud": baud, "parity": "none"}
        wire = wire or (None if self._has("mixed protocols") else self._kind(baud, None).wire)
        if wire == "modbus" and (mode := chance.choice(("rtu", "rtu", "rtu", "ascii", "tcp"))) == "tcp":
            keys = {"port": f"modbus-tcp://{name}.invalid:502"}
        elif wire == "modbus":
            keys["modbus_mode"] = mode
        if "baud" in keys and self._has("device servers", 0.7):
            keys["port"] = f"socket://{name}.invalid:4001"
        elif "baud" in keys and self._has("modems", 0.8):
            keys["port"] = f"listen://127.0.0.1:{7000 + document['x-buses']}"
        document["buses"][name] = keys | self._bus_keys()
        for _ in range(devices):
            self._add_device(document, name, wire)

    def _bus_keys(self) -> Document:
        chance = self._chance
        return {
            "timeout": chance.choice(("100ms", "100ms", "250ms")),
            "retries": chance.choice((0, 1, 1, 1, 2)),
            "gap": chance.choice((0, 0, 0, "5ms")),
            "sync_sampling": self._has("synchronized sampling"),
            "write_deadline": "500ms" if self._has("short deadlines", 0.7) else "2s",
        }

    def _add_device(self, document: Document, bus: str, wire: str | None) -> None:
        chance, bus_keys = self._chance, document["buses"][bus]
        kind = self._kind(bus_keys.get("baud", 9600), wire)
        if wire is None and kind.wire == "t7":  # The promises hold only in part on such a line.
            kind = self._kind(bus_keys["baud"], wire)
        adapters = document.setdefault("x-adapters", [])
        if kind.keys["model"] == "t7-can-adapter" and bus_keys["port"][-5:] in adapters:
            kind = KINDS[0]
        number = self._new_number(document)
        if number is None:
            return
        # A binary T7 would take some frames of the other protocols for its own if it had a low address.
        device = {**kind.keys, "bus": bus, "address": 100 - number if kind.wire == "t7" else number}
        if kind.wire == STREAM:
            device["address"] = 0
        if device["model"] == "t7-can-adapter":
            device["address"] = 0
            adapters.append(bus_keys["port"][-5:])
        if device["model"] == "passthrough" or self._has("unit ids", 0.5):
            device["unit_id"] = 10 + number
        if device["model"] != "passthrough" and chance.random() < 0.85:
            device["base"] = 250 * number
        if self._has("small flash budgets", 0.6) and device["model"] != "passthrough":
            device["flash_writes_per_hour"] = chance.choice((3, 5))
        document["devices"][f"d{number}"] = device | self._device_keys(device, bus_keys)
        has_twin = device["model"] in ("m7003", "meter.yaml") and kind.wire == "modbus" and self._has("twins")
        if has_twin and (twin := self._new_number(document)):
            keys = {"model": "passthrough", "bus": bus, "address": number, "unit_id": 10 + twin}
            document["devices"][f"d{twin}"] = keys | self._device_keys(keys, bus_keys)

    def _new_number(self, document: Document) -> int | None:
        """No name or address is ever used twice."""
        if document["x-devices"] >= MOST_DEVICES:
            return None
        document["x-devices"] += 1
        return document["x-devices"]

    def _device_keys(self, device: Document, bus: Document) -> Document:
        chance, uses, baud = self._chance, USES[device["model"]], bus.get("baud", 9600)
        keys: Document = {"disabled": True} if self._has("disabled devices", 0.2) else {}
        if device["model"] == "passthrough":
            return keys | ({"cache": "300ms"} if chance.random() < 0.5 else {})
        if kind_of(device).wire == STREAM:
            return keys | ({"stale_after": "4s"} if self._has("stale_after", 0.5) else {})
        is_favoured = device["model"] == "drive.yaml" and "drives" in self._features
        if uses.failsafes and (self._has("failsafes", 0.6) or is_favoured):
            client = chance.choice(({}, *[{"client": PLC}] * 5, {"client": "127.0.0.8/29"}))
            client = {"client": RTU_PORT} if self._has("an rtu master", 0.5) else client
            after = chance.choice(("500ms", "2s", "2s", "5s"))
            keys["failsafe"] = {"after": after, "set": chance.choice(uses.failsafes), **client}
            if self._has("latches", 0.7):
                keys["failsafe"]["latch"] = True
        polls = (0, "100ms", "400ms", "400ms", "1s", "1s", "1s", "2s", "5s", "5s")
        keys["poll"] = "on_demand" if self._has("on demand", 0.4) else chance.choice(polls[baud > 19200 :])
        if self._has("stale_after", 0.5):
            seconds = {"5s": 12, "2s": 6, "1s": 4}.get(keys["poll"], 2) * max(1, 9600 // baud)
            keys["stale_after"] = f"{seconds}s"
        if self._has("own timing", 0.5):
            keys |= chance.choice(({"timeout": "200ms"}, {"gap": "20ms"}))
        if chance.random() < 0.25:
            keys["refresh"] = chance.choice(("5s", "5s", "20s"))
        is_pinned = self._has("pinned settings", 0.7) or (is_favoured and chance.random() < 0.5)
        if uses.pins and is_pinned and "flash_writes_per_hour" not in device:
            keys["settings"] = chance.choice(uses.pins)
        if uses.own_periods and self._has("poll_points", 0.6):
            keys["poll_points"] = {chance.choice(uses.own_periods): chance.choice(("300ms", "4s"))}
        is_watched = kind_of(device).wire == "dcon" and "watchdog_reset" in uses.bits
        can_guard = is_watched and "flash_writes_per_hour" not in device
        if can_guard and self._has("watchdogs", 0.8):
            # All the watchdogs of a line must have the same feed.
            feed = (
                {"feed": "client", "client": PLC}
                if random.Random(bus["port"][-1] + str(sorted(self._features))).random() < 0.5
                else {}
            )
            timeouts = ("500ms", "1s", "2s", "2s", "5s")[0 if baud >= 9600 else 2 if baud >= 2400 else 4 :]
            keys["watchdog"] = {"timeout": chance.choice(timeouts), **feed}
        return keys


def kind_of(device: Document) -> Kind:
    return next(
        kind for kind in KINDS if all(device.get(k) == kind.keys.get(k) for k in ("model", "protocol"))
    )


def without(document: Document, names: Collection[str]) -> Document | None:
    """The plant without these devices, their twins and the buses that they leave empty. All entries stay."""
    places = [
        (keys["bus"], keys["address"])
        for name, keys in document["devices"].items()
        if name in names and keys["model"] != "passthrough"
    ]
    devices = {
        n: keys
        for n, keys in document["devices"].items()
        if n not in names and (keys["bus"], keys["address"]) not in places
    }
    buses = {
        name: keys
        for name, keys in document["buses"].items()
        if any(d["bus"] == name for d in devices.values())
    }
    return document | {"buses": buses, "devices": devices} if devices else None
