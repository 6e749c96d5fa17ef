"""A DCON model file with the host watchdog, whose replies differ a little from module to module."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

from bridge.devices.driver import Read, Sending, Setter, Values, Written
from bridge.devices.host_watchdog import (
    WATCHDOG,
    WATCHDOG_POINTS,
    FedDriver,
    settings_agree_with_watchdog,
)
from bridge.devices.model_file.dcon import DconFileDriver
from bridge.devices.rules import Finding
from bridge.model import Kind
from bridge.plant import Bus, Device
from bridge.protocols.base import Request

_ARMED, _TRIPPED = 0x80, 0x04  # The bits of the reply to `~AA0`. Older modules never set the first.


class WatchedFileDriver(FedDriver, DconFileDriver):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.guarded = self.of_kind(Kind.OUTPUT)
        # For a module whose `~AA0` does not tell: what `~AA2` has told, or else what it has acknowledged.
        self._armed: int | None = None
        state = ["watchdog_tripped", "watchdog_enabled"]
        self.reads += [  # The second needs what the first tells.
            Read(self.own_request("~2", "[01]?hh", 3), ["watchdog_timeout"], self._timeout),
            Read(self.own_request("~0", "hh", 2), state, self._status),
        ]
        # The watchdog is armed before anything that could fail, and a reset goes before the outputs.
        self.setters = [self.watchdog_setter(), self.reset_setter(), *map(self._guard, self.setters)]

    def watchdog_request(self, text: str) -> Request:
        return self.own_request(text, "", 0, writes=True)

    def reconnected(self) -> None:
        self._armed = None

    def pins_need(self) -> Collection[str]:
        return (*FedDriver.pins_need(self), *DconFileDriver.pins_need(self))

    def wanted(self) -> Written:
        return FedDriver.pins(self)

    def pins(self) -> Written:
        return DconFileDriver.pins(self)

    def needs(self, setter: Setter) -> Collection[str]:
        if setter.points is WATCHDOG:
            return WATCHDOG
        if "watchdog_reset" in setter.points or self.known.get("watchdog_tripped"):
            return setter.needs
        # A module that has tripped refuses a write by itself, so no output waits for this read.
        return [name for name in setter.needs if name != "watchdog_tripped"]

    def needs_finishing(self, values: Written) -> bool:
        return super().needs_finishing({n: v for n, v in values.items() if n not in WATCHDOG_POINTS})

    def send_watchdog(self, values: Written) -> Sending:
        enabled, self._armed = self.merged(values, "watchdog_enabled"), None
        yield from super().send_watchdog(values)
        self._armed = enabled

    def _guard(self, setter: Setter) -> Setter:
        is_output = any(name in self.guarded for name in setter.points)
        return replace(setter, needs=[*setter.needs, "watchdog_tripped"]) if is_output else setter

    def _timeout(self, data: bytes) -> Values:
        values: Values = {"watchdog_timeout": int(data[-2:], 16) / 10}
        if enabled := data[:-2]:
            self._armed = int(enabled)
            if self.known.get("watchdog_enabled", 0) is None:  # `~AA0` came first, and could not tell.
                values["watchdog_enabled"] = self._armed
        return values

    def _status(self, data: bytes) -> Values:
        status = int(data, 16)
        if status & (_ARMED | _TRIPPED):  # A trip disarms it. A module that shows the bit needs no memory.
            self._armed = 0
        return {
            "watchdog_tripped": int(bool(status & _TRIPPED)),
            "watchdog_enabled": 1 if status & _ARMED else self._armed,
        }


def dcon_driver(device: Device) -> DconFileDriver:
    return WatchedFileDriver(device) if "watchdog" in device.dialect.options else DconFileDriver(device)


def watchdog_rule(device: Device, bus: Bus, neighbours: Sequence[Device]) -> Iterable[Finding]:
    """A file that describes the watchdog's points by itself may do with them as it likes."""
    return (
        settings_agree_with_watchdog(device, bus, neighbours) if "watchdog" in device.dialect.options else ()
    )
