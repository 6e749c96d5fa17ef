"""Makes up a plant file from a seed, and changes it as an engineer might."""

import copy
import random
from typing import Any

from bench.virtual.plant import Document

HOSTS = {"127.0.0.1": True, "127.0.0.2": True, "127.0.0.9": False}  # And whether each may write at first.

_METER = {
    "protocol": "modbus",
    "save": "save",
    "points": {
        "volts": {"ref": 30001, "scale": 10, "units": "V"},
        "amps": {"ref": 30002, "type": "int16"},
        "energy": {"ref": 30101, "type": "uint32"},
        "hours": {"ref": 30201, "when": "refresh"},
        "ready": {"ref": 10001},
        "serial": {"ref": 30301, "type": "string", "length": 4, "when": "connect"},
        "run": {"ref": "00001", "access": "rw"},
        "speed": {"ref": 40001, "access": "rw", "max": 50},
        "ratio": {"ref": 40011, "access": "rw", "stored": True, "max": 50},
        "mode": {"ref": 40012, "bits": "0-1", "access": "rw", "stored": True},
        "reverse": {"ref": 40012, "bit": 7, "access": "rw", "stored": True},
        "pulse": {"ref": "00009", "access": "w"},
        "save": {"ref": 40100, "access": "w", "value": 1},
    },
}
_SLOW = {
    "protocol": "modbus",
    "points": {n: _METER["points"][n] for n in ("volts", "energy", "speed", "ratio")},
}
_DCON = {
    "protocol": "dcon",
    "requests": {
        "inputs": {"send": "#AA", "reply": ">"},
        "mask": {"send": "$AA6", "reply": "!AA"},
        "set_mask": {"send": "$AA5(data)", "reply": "!AA"},
    },
    "points": {
        "left": {"request": "inputs", "type": "decimal", "length": 7, "decimals": 3},
        "right": {"request": "inputs", "start": 7, "type": "decimal", "length": 7, "decimals": 3},
        "ratio": {
            "request": "mask",
            "write": "set_mask",
            "type": "hex",
            "length": 2,
            "stored": True,
            "max": 50,
        },
    },
}
_BW = {
    "protocol": "bw",
    "requests": {"angles": {"send": "04", "reply": "84"}},
    "points": {
        "pitch": {"request": "angles", "type": "signed_bcd", "length": 3, "scale": 100},
        "roll": {"request": "angles", "start": 3, "type": "signed_bcd", "length": 3, "scale": 100},
    },
}
MODEL_FILES: dict[str, Document] = {
    "meter.yaml": _METER,
    "slow.yaml": _SLOW,  # Its instrument is slower to show a write than the file says.
    "settling.yaml": _SLOW | {"settle": "500ms"},
    "dcon.yaml": _DCON,
    "bw.yaml": _BW,
}

_ANY = (1200, 2400, 4800, 9600, 19200, 115200)
_T7, _TILT = (9600, 19200, 115200), (2400, 4800, 9600, 19200, 115200)
# Each kind of device: its keys, its protocol on the wire, and its baud rates.
_KINDS: list[tuple[dict[str, Any], str, tuple[int, ...]]] = [
    ({"model": "t7"}, "t7", _T7),
    ({"model": "t7-3"}, "t7", _T7),
    ({"model": "t7-can-adapter"}, "t7", _T7),
    ({"model": "t7", "protocol": "modbus"}, "modbus", _T7),
    *[({"model": "m7003", "checksum": True}, "dcon", _ANY)] * 4,
    ({"model": "m7003"}, "dcon", _ANY),
    *[({"model": "m7003", "protocol": "modbus"}, "modbus", _ANY)] * 3,
    ({"model": "bw-tilt"}, "bw", _TILT),
    ({"model": "meter.yaml"}, "modbus", _ANY),
    ({"model": "slow.yaml"}, "modbus", _ANY),
    ({"model": "settling.yaml"}, "modbus", _ANY),
    ({"model": "dcon.yaml", "checksum": True}, "dcon", _ANY),
    ({"model": "bw.yaml"}, "bw", _ANY),
    ({"model": "passthrough"}, "modbus", _ANY),
]
_PINS: dict[str, list[dict[str, Any]]] = {
    "t7": [{"damping": 50}, {"direction": 1, "offset": 2.5}, {"output_range": 1}],
    "t7-3": [{"damping": 70}, {"offset1": 4}],
    "m7003": [
        {"ai0_type": 10},
        {"ai1_type": 7, "ai2_type": 9},
        {"relay_polarity": 1},
        {"relay_polarity": 1, "ai0_type": 9},
        {"alarm_mode": 2, "ai0_type": 9, "ai0_high_limit": 4.9},
        {"alarm_mode": 2, "ai0_type": 8, "ai0_high_limit": 9.9},
        {"reset_time": 5},
        {"data_format": 2, "channel_mask": 0x7F},
    ],
    "bw-tilt": [{"alarm_pos": 12.5}, {"zero_mode": 1}, {"on_delay_neg": 2, "alarm_neg": 3}],
    "meter.yaml": [{"ratio": 7}, {"mode": 2, "reverse": 1}],
    "settling.yaml": [{"ratio": 7}],
    "dcon.yaml": [{"ratio": 15}],
}
_OWN_PERIODS = {
    "m7003": ("relay0", "ai0_max", "ai3_type"),
    "t7": ("temperature", "damping"),
    "meter.yaml": ("energy",),
}
# What a PLC writes in one request, across devices. Each has an entry in `registers`.
_PACKED = {
    "m7003": ("relays", "ai0_type", "ai0_high_limit"),
    "t7": ("offset",),
    "meter.yaml": ("speed",),
    "slow.yaml": ("ratio",),
    "bw-tilt": ("alarm_pos",),
}
_FAILSAFES = {
    "m7003": [{"relay0": 0}, {"relays": 6}],
    "meter.yaml": [{"run": 0, "speed": 5}],
    "slow.yaml": [{"speed": 0}],
}
_DRAWN_KEYS = (
    *("poll", "refresh", "stale_after", "settings", "watchdog"),
    *("poll_points", "cache", "failsafe", "disabled", "timeout", "gap"),
)
_PACKED_FROM = 20_000


def draw_plant(chance: random.Random) -> Document:
    document: Document = {
        "modbus": {"allow_write": [host for host in HOSTS if HOSTS[host]]},
        "buses": {},
        "devices": {},
    }
    document["modbus"]["on_stale"] = chance.choice(("exception", "exception", "sentinel", "hold"))
    for number in range(chance.choice((1, 1, 1, 2))):
        name, baud = f"line{number}", chance.choice((1200, 2400, 4800, 9600, 9600, 9600, 19200, 115200))
        keys = {"port": f"/virtual/{name}", "baud": baud, "parity": "none"}
        wire = (
            None if chance.random() < 0.3 else chance.choice([w for _, w, bauds in _KINDS if baud in bauds])
        )
        if wire == "modbus" and (mode := chance.choice(("rtu", "rtu", "ascii", "tcp"))) == "tcp":
            keys = {"port": f"modbus-tcp://{name}.invalid:502"}
        elif wire == "modbus":
            keys["modbus_mode"] = mode
        document["buses"][name] = keys | _bus_keys(chance)
        for _ in range(chance.randint(1, 5)):
            _add_device(document, name, chance, wire)
    _pack(document, chance)
    return document


def changed(document: Document, chance: random.Random) -> Document:
    """The plant with one or two of its keys changed."""
    document = copy.deepcopy(document)
    for _ in range(chance.choice((1, 1, 2))):
        bus = chance.choice(list(document["buses"]))
        names = [name for name, device in document["devices"].items() if device["bus"] == bus]
        device = document["devices"][name := chance.choice(names)]
        match chance.randrange(12):
            case 0:
                document["buses"][bus] |= _bus_keys(chance)
            case 1 if "baud" in document["buses"][bus]:
                offered = [
                    {b for keys, _, bauds in _KINDS if _is(document["devices"][n], keys) for b in bauds}
                    for n in names
                ]
                document["buses"][bus]["baud"] = chance.choice(sorted(set.intersection(*offered)))
            case 2:
                _add_device(document, bus, chance, _wire_of(device))
            case 3 if len(names) > 1:
                del document["devices"][name]
            case 4:
                hosts = [host for host in HOSTS if chance.random() < 0.6]
                document["modbus"] |= {"allow_write": hosts, "order": chance.choice(("abcd", "abcd", "cdab"))}
            case 5:
                pass  # Only the registers change.
            case _:
                for key in _DRAWN_KEYS:
                    device.pop(key, None)
                device |= _device_keys(device, chance)
    _pack(document, chance)
    return document


def _is(device: Document, keys: Document) -> bool:
    return all(device.get(key) == keys.get(key) for key in ("model", "protocol"))


def _wire_of(device: Document) -> str:
    return next(wire for keys, wire, _ in _KINDS if _is(device, keys))


def _bus_keys(chance: random.Random) -> Document:
    return {
        "timeout": chance.choice(("100ms", "100ms", "250ms")),
        "retries": chance.choice((0, 1, 1, 1, 2)),
        "gap": chance.choice((0, 0, 0, "5ms")),
        "sync_sampling": chance.random() < 0.25,
        "write_deadline": chance.choice(("2s", "2s", "2s", "500ms")),
    }


def _add_device(document: Document, bus: str, chance: random.Random, wire: str | None) -> None:
    baud, number = document["buses"][bus].get("baud", 115200), document.get("x-devices", 0) + 1
    keys, wire, _ = chance.choice([kind for kind in _KINDS if baud in kind[2] and wire in (None, kind[1])])
    document["x-devices"] = number  # So that no name or address is ever used twice.
    # A binary T7 would take some frames of the other protocols for its own if it had a low address.
    device = {**keys, "bus": bus, "address": 100 - number % 10 if wire == "t7" else number}
    if keys["model"] == "t7-can-adapter":
        device["address"] = 0
    if [bus, wire, device["address"]] in (taken := document.setdefault("x-addresses", [])):
        return
    taken.append([bus, wire, device["address"]])
    if keys["model"] == "passthrough":
        device["unit_id"] = 10 + number
    elif keys["model"] not in _PACKED or chance.random() < 0.85:
        device["base"] = 250 * number
    document["devices"][f"d{number}"] = device | _device_keys(device, chance)


def _device_keys(device: Document, chance: random.Random) -> Document:
    model, keys = device["model"], {"disabled": True} if chance.random() < 0.04 else {}
    if model == "passthrough":
        return keys | ({"cache": "300ms"} if chance.random() < 0.5 else {})
    if model in _FAILSAFES and chance.random() < 0.3:
        client = chance.choice(({}, {"client": "127.0.0.2"}, {"client": "127.0.0.9"}))
        keys["failsafe"] = {
            "after": chance.choice(("500ms", "2s", "5s")),
            "set": chance.choice(_FAILSAFES[model]),
            **client,
        }
    keys["poll"] = chance.choice((0, 0, "100ms", "400ms", "1s", "1s", "2s", "10s", "on_demand"))
    if chance.random() < 0.2:
        keys["stale_after"] = (
            "30s" if keys["poll"] == "10s" else "5s" if keys["poll"] in ("1s", "2s") else "1s"
        )
    if chance.random() < 0.1:
        keys |= chance.choice(({"timeout": "200ms"}, {"gap": "20ms"}))
    if chance.random() < 0.2:
        keys["refresh"] = chance.choice(("5s", "20s"))
    if model in _PINS and chance.random() < 0.5:
        keys["settings"] = chance.choice(_PINS[model])
    if model in _OWN_PERIODS and chance.random() < 0.2:
        keys["poll_points"] = {chance.choice(_OWN_PERIODS[model]): chance.choice(("300ms", "4s"))}
    if model == "m7003" and "protocol" not in device and chance.random() < 0.4:
        # All the watchdogs of a line must have the same feed.
        feed = "client" if device["bus"] == "line1" else "bridge"
        keys["watchdog"] = {"timeout": chance.choice(("500ms", "1s", "1s", "2s", "5s")), "feed": feed}
    return keys


def _pack(document: Document, chance: random.Random) -> None:
    """Some devices get entries. An entry's place depends only on which points come before it."""
    points = [
        f"{name}.{point}"
        for name, device in document["devices"].items()
        for point in _PACKED.get(device["model"], ())
    ]
    entries, address = [], _PACKED_FROM
    for point in points:
        entries.append({"point": point, "address": address})
        address += 2 if point.endswith(("limit", "offset", "alarm_pos")) else 1
    for number, (name, device) in enumerate(document["devices"].items()):
        main = {"m7003": "ai0", "t7": "angle", "bw-tilt": "angle", "meter.yaml": "volts"}.get(device["model"])
        if main and chance.random() < 0.5:
            entries.append({"point": f"{name}.{main}", "address": 21_000 + 2 * number})
    document["registers"] = entries
