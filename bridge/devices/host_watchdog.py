"""The host watchdog that ICP DAS modules share: its points, how it is armed and fed, and its rules."""

import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence

from bridge.devices.driver import Driver, Sending, Setter, Values, Written
from bridge.devices.rules import Finding
from bridge.model import BadValueError, Kind, Point
from bridge.plant import Bus, Device
from bridge.protocols import dcon
from bridge.protocols.base import RefusedError, Request
from bridge.values import Diagnosis
from bridge.words import Type, Value

_POINTS = (
    Point(
        "watchdog_tripped",
        Kind.MEASURED,
        Type.BOOL,
        "The host watchdog timed out; relays are at their safe value",
    ),
    Point("watchdog_enabled", Kind.SETTING, Type.BOOL, "The host watchdog is armed"),
    Point("watchdog_timeout", Kind.SETTING, Type.FLOAT32, "Host watchdog timeout", "s", 0, 25.5, 0.1),
    Point("watchdog_reset", Kind.COMMAND, Type.BOOL, "Clear a trip and arm the watchdog again"),
)
WATCHDOG_POINTS = {point.name: point for point in _POINTS}
WATCHDOG = ("watchdog_enabled", "watchdog_timeout")
ALARMS = {
    "watchdog_tripped": Diagnosis(
        "has tripped its watchdog",
        "its host watchdog has tripped",
        "Its relays stay at their safe values until a client writes 1 to watchdog_reset",
    )
}
_UNFED = "nothing would feed that watchdog. Arm it with the device's `watchdog` key, which needs DCON"


class WatchedDriver(Driver):
    """What a module with a host watchdog may be asked to write, under any protocol."""

    guarded: Collection[str]  # The outputs that a trip puts in their safe state.

    def stands_alone(self, name: str) -> bool:
        return name == "watchdog_reset" or super().stands_alone(name)

    def clears_trip(self, values: Written, known: Mapping[str, Value | None]) -> bool:
        return bool(values.get("watchdog_reset"))

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        is_held = known.get("watchdog_tripped") and not self.clears_trip(values, known)
        if is_held and not values.keys().isdisjoint(self.guarded):
            raise RefusedError("its host watchdog has tripped; write 1 to watchdog_reset first")
        if not self.device.watchdog and (values if "watchdog_enabled" in values else known).get(
            "watchdog_enabled"
        ):
            asked = (values.keys() & WATCHDOG & known.keys()) - self.device.settings.keys()
            if any(not self.same(name, known[name], values[name]) for name in asked):
                raise BadValueError(_UNFED)
        if (
            values.get("watchdog_enabled")
            and values.get("watchdog_timeout", known.get("watchdog_timeout")) == 0
        ):
            raise BadValueError("the watchdog cannot be armed while watchdog_timeout is 0")
        return super().vet(values, known)

    def merged(self, values: Written, name: str, per_unit: int = 1) -> int:
        """For a command that sets several points at once: the new value, or else the present one."""
        value = values.get(name, self.known.get(name))
        if value is None:
            raise RefusedError(f"the module does not tell its {name}, which this write would overwrite")
        return round(float(value) * per_unit)


class FedDriver(WatchedDriver, ABC):
    """Arms and feeds the watchdog under DCON. A subclass reads its points, and lists the two setters."""

    first_pins = (*WATCHDOG, "safe_relays", "relay_polarity")

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.feed = dcon.broadcast("~", device.checksum)
        self._feed_within = math.inf

    @abstractmethod
    def watchdog_request(self, text: str) -> Request:
        """`~1` or `~3EVV`, for this module."""

    def follow(self, device: Device) -> None:
        if device.watchdog:
            self.pending_settings.pop("watchdog_enabled", None)
        elif self.device.watchdog:  # Left armed, it would drop the relays once the bridge is stopped.
            self.pending_settings["watchdog_enabled"] = 0
        super().follow(device)

    def always(self) -> Collection[str]:
        return (*WATCHDOG, *(["watchdog_tripped"] if self.device.watchdog else []))

    def feed_within(self) -> float:
        """A watchdog that is found armed is fed, whoever armed it."""
        wanted = self.device.watchdog.timeout if self.device.watchdog else math.inf
        enabled, timeout = (self.known.get(name) for name in WATCHDOG)
        if enabled is not None and timeout is not None:
            self._feed_within = max(0.1, float(timeout)) if enabled else math.inf
        self._feed_within = min(self._feed_within, wanted)
        return self._feed_within

    def pins_need(self) -> Collection[str]:
        guarding = (*WATCHDOG, "watchdog_tripped", "safe_relays") if self.device.watchdog else ()
        return (*self.device.settings, *(name for name in guarding if name in self.points))

    def pins(self) -> Written:
        pins, watchdog = dict(self.device.settings), self.device.watchdog
        if watchdog:
            pins["watchdog_timeout"] = watchdog.timeout
            if watchdog.safe_relays is not None:
                pins["safe_relays"] = watchdog.safe_relays
            if not self.known.get("watchdog_tripped"):  # a trip disarms it, and only a client may undo that
                pins["watchdog_enabled"] = 1
        return pins

    def watchdog_setter(self) -> Setter:
        return Setter(WATCHDOG, self.send_watchdog)

    def reset_setter(self) -> Setter:
        state = ("watchdog_tripped", *WATCHDOG)
        return Setter(["watchdog_reset"], self._send_reset, state, (*state, *self.guarded), self._was_reset)

    def send_watchdog(self, values: Written) -> Sending:
        enabled, tenths = self.merged(values, "watchdog_enabled"), self.merged(values, "watchdog_timeout", 10)
        yield self.watchdog_request(f"~3{enabled}{tenths:02X}")

    def _send_reset(self, values: Written) -> Sending:
        watchdog, disarmed = self.device.watchdog, not self.known.get("watchdog_enabled")
        if self.known.get("watchdog_tripped") != 0:
            yield self.watchdog_request("~1")
        if watchdog and disarmed:
            yield from self.send_watchdog({"watchdog_enabled": 1, "watchdog_timeout": watchdog.timeout})

    def _was_reset(self, values: Written, before: Values) -> bool:
        armed = self.known.get("watchdog_enabled") != 0 or not self.device.watchdog
        return armed and not self.known.get("watchdog_tripped")


def settings_agree_with_watchdog(device: Device, bus: Bus, neighbours: Sequence[Device]) -> Iterator[Finding]:
    """The `watchdog` key and `settings` can name the same stored values, and would then fight over them."""
    watchdog = device.watchdog
    wanted: dict[str, float | None] = {}
    if watchdog:
        wanted = {
            "watchdog_enabled": 1,
            "watchdog_timeout": watchdog.timeout,
            "safe_relays": watchdog.safe_relays,
        }
    if (safe := wanted.get("safe_relays")) is not None:
        point = device.model.points.get("safe_relays")
        if point is None or point.kind is not Kind.SETTING:
            fix = "Remove it. The safe value of an analog output can be pinned under settings"
            yield Finding("watchdog.safe_relays", f"{device.model.name} has no setting safe_relays", fix)
        elif safe > point.limits[1]:
            cause = f"safe_relays: {safe} is out of range"
            yield Finding("watchdog.safe_relays", cause, f"Use 0 to {point.limits[1]:g}")
    for name, value in device.settings.items():
        if name == "watchdog_enabled" and value:
            what = "the watchdog again after a trip" if watchdog else "a watchdog that nothing feeds"
            fix = "Remove it: the device's own key, such as watchdog: {timeout: 2s}, arms and feeds it"
            yield Finding(f"settings.{name}", f"watchdog_enabled would arm {what}", fix)
        elif (other := wanted.get(name)) is not None and not math.isclose(float(value), other):
            cause = f"{name}: {value} contradicts this device's watchdog"
            yield Finding(f"settings.{name}", cause, "Remove it from settings")
