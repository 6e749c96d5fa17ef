"""What a plant file says, by the keys and defaults of docs/plant-file.md.

Of the bridge's own reading of the file it takes only each device's model: its points and their places.
"""

import re
from collections.abc import Mapping
from ipaddress import ip_address, ip_network
from typing import Any, NamedTuple

from bench.virtual.judge.codec import Value
from bridge.model import Model, Point

Document = dict[str, Any]
Controller = tuple[str, ...] | None  # Its networks. None stands for any client that may write.

RTU_PORT, RTU_MASTER = "dcs", "127.0.0.77"  # This host uses that rtu port, and no other host does.

_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600}


class Watchdog(NamedTuple):
    timeout: float
    fed_by_client: bool
    client: Controller


class Failsafe(NamedTuple):
    after: float
    outputs: dict[str, Value]
    client: Controller
    latch: bool


class Device:
    """One device's keys, with those that it gets from its bus."""

    def __init__(self, name: str, keys: Document, bus: Document, model: Model) -> None:
        self.name, self.model, self.points = name, model, model.points
        self.dialect = model.protocols[keys.get("protocol") or next(iter(model.protocols))]
        self.passes_through = keys["model"] == "passthrough"
        self.base: int | None = keys.get("base")
        self.unit_id: int | None = keys.get("unit_id")
        self.poll = None if keys.get("poll") == "on_demand" else seconds(keys.get("poll", "1s"))
        if self.dialect.streams:  # It is as if it were polled at the pace that its model file promises.
            self.poll = max(frame.every or 0 for frame in model.stream.values())
        self.poll_points = {point: seconds(period) for point, period in keys.get("poll_points", {}).items()}
        self.refresh = seconds(keys["refresh"]) if keys.get("refresh") else None
        self.stale_after = seconds(keys["stale_after"]) if keys.get("stale_after") else None
        self.cache = seconds(keys.get("cache", 0))
        self.flash_budget: int = keys.get("flash_writes_per_hour", 30)
        self.disabled: bool = keys.get("disabled", False)
        self.port: str = bus["port"]
        self.line_keys = [bus.get(key) for key in ("port", "baud", "parity", "modbus_mode")]
        usual = "500ms" if self.port.startswith("modbus-tcp:") else "250ms" if "://" in self.port else "100ms"
        usual = "1s" if self.port.startswith("listen:") else usual
        self.timeout = seconds(keys.get("timeout", bus.get("timeout", usual)))
        self.gap = seconds(keys.get("gap", bus.get("gap", 0)))
        self.retries: int = bus.get("retries", 1)
        self.write_deadline = seconds(bus.get("write_deadline", "2s"))
        self.synchronized = bool(bus.get("sync_sampling")) and self.dialect.name == "m7003-dcon"
        self.settings = self._values(keys.get("settings", {}))
        self.pins = dict(self.settings)  # These include what the key `watchdog` implies.
        self.watchdog = self.failsafe = None
        if guard := keys.get("watchdog"):
            timeout = seconds(guard["timeout"])
            self.watchdog = Watchdog(timeout, guard.get("feed") == "client", _controller(guard))
            self.pins |= {"watchdog_enabled": 1, "watchdog_timeout": timeout}
            if "safe_relays" in guard:
                self.pins["safe_relays"] = guard["safe_relays"]
        if guard := keys.get("failsafe"):
            self.failsafe = Failsafe(
                seconds(guard["after"]),
                single_outputs(self._values(guard["set"])),
                _controller(guard),
                guard.get("latch", False),
            )

    def _values(self, written: Mapping[str, Any]) -> dict[str, Value]:
        return {name: _chosen(self.points[name], value) for name, value in written.items()}


class PlantFile:
    def __init__(self, document: Document, models: Mapping[str, Model]) -> None:
        modbus = document.get("modbus", {})
        self.unit_id: int = modbus.get("unit_id", 1)
        self.order: str = modbus.get("order", "abcd")
        self.on_stale: str = modbus.get("on_stale", "exception")
        self.entries: list[Document] = document.get("registers", [])
        self.devices = {
            name: Device(name, keys, document["buses"][keys["bus"]], models[name])
            for name, keys in document["devices"].items()
        }
        self._writers = tuple(modbus.get("allow_write", ["127.0.0.0/8"]))
        self._may_write: dict[str, bool] = {}
        rtu = modbus.get("rtu", {}).get(RTU_PORT, {})
        self.rtu_timeout = seconds(rtu.get("timeout", "1s"))
        if not rtu.get("write"):
            self._may_write[RTU_MASTER] = False

    def may_write(self, host: str) -> bool:
        if host not in self._may_write:
            self._may_write[host] = is_among(host, self._writers)
        return self._may_write[host]


def single_outputs(values: Mapping[str, Any]) -> dict[str, Any]:
    """An M-7003's `relays` stands for its four relays."""
    mask = values.get("relays")
    singles = {f"relay{n}": round(mask) >> n & 1 if isinstance(mask, int | float) else mask for n in range(4)}
    return ({} if mask is None else singles) | {n: v for n, v in values.items() if n != "relays"}


def seconds(duration: str | float) -> float:
    if duration == 0:
        return 0.0
    number, unit = re.fullmatch(r"([\d.]+) ?(\w+)", duration).groups()
    return float(number) * _SECONDS[unit]


def is_among(host: str, networks: tuple[str, ...]) -> bool:
    return any(ip_address(host) in ip_network(network) for network in networks)


def _controller(keys: Document) -> Controller:
    client = keys.get("client")
    client = RTU_MASTER if client == RTU_PORT else client
    return None if client is None else (client,) if isinstance(client, str) else tuple(client)


def _chosen(point: Point, value: Any) -> Value:
    """A choice may be written by its name."""
    codes = {name: code for code, name in point.choices.items()}
    return codes.get(value, int(value) if isinstance(value, bool) else value)
