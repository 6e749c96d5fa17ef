"""Whether a write may be sent at all: ranges, the plant file's pins, and the wear on the flash."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping

from bridge.devices.driver import Driver, Written
from bridge.errors import Code, ModbusError
from bridge.model import BadValueError, Kind, Point
from bridge.protocols.base import RefusedError
from bridge.values import Wanted
from bridge.words import Type, Value

_HOUR = 3600.0


class FlashBudget:
    """How often each setting has been stored within the last hour."""

    def __init__(self, driver: Driver, now: Callable[[], float]) -> None:
        self._driver = driver
        self._now = now
        self._writes: defaultdict[str, deque[float]] = defaultdict(deque)

    def spent(self, name: str) -> bool:
        allowed, writes = self._driver.device.flash_writes_per_hour, self._writes.get(name, ())
        return len(writes) >= allowed and self._now() - writes[-allowed] < _HOUR

    def check(self, name: str) -> None:
        if self.spent(name):
            allowed = self._driver.device.flash_writes_per_hour
            reason = f"{name} has been stored {allowed} times within an hour (flash_writes_per_hour)"
            raise ModbusError(Code.SERVER_DEVICE_BUSY, reason)

    def spend(self, name: str) -> None:
        writes = self._writes[name]
        writes.append(self._now())
        while len(writes) > self._driver.device.flash_writes_per_hour:
            writes.popleft()

    def give_back(self, name: str) -> None:
        if writes := self._writes.get(name):
            writes.pop()

    def reconfigure(self, settings: Written) -> None:
        """A reload brings these settings. What clients have spent must not hold up a newly pinned one."""
        for name, _ in settings.items() - self._driver.device.settings.items():
            self._writes.pop(name, None)


def is_ignored(point: Point, value: Value) -> bool:
    """A command that is a bit acts on 1 and ignores 0, so that a PLC may write it in every scan."""
    return point.kind is Kind.COMMAND and point.type is Type.BOOL and not value


def validate(
    driver: Driver, wanted: Mapping[str, Wanted], known: Mapping[str, Value | None], pinning: bool = False
) -> Written:
    """The values as the instrument would hold them, without those that are ignored.

    Raises ModbusError for a bad value, or RefusedError for a state in which the device takes no such write.
    """
    try:
        values = {}
        for name, value in wanted.items():
            point = driver.points[name]
            if not point.writable or name in driver.device.dialect.lacks:
                reason = f"{name} cannot be written under protocol {driver.device.protocol}"
                raise ModbusError(Code.ILLEGAL_DATA_ADDRESS, reason)
            if callable(value):
                if (old := known.get(name)) is None:
                    raise RefusedError(f"it does not tell its {name}, so part of that cannot be changed")
                value = value(old)
            if not is_ignored(point, value := point.vet(value)):
                values[name] = value
        # They are judged together with the file's settings, so that no write makes one of those impossible.
        settings = {} if pinning or driver.all_stand_alone(values) else driver.device.settings
        together = driver.vet({**settings, **values}, known)
    except BadValueError as error:
        raise ModbusError(Code.ILLEGAL_DATA_VALUE, str(error)) from None
    pins = driver.pins()
    for name in values:
        if name in pins and not driver.same(name, together[name], pins[name]):
            pinned = dict[Value, str](driver.points[name].choices.items()).get(pins[name], repr(pins[name]))
            raise ModbusError(Code.ILLEGAL_DATA_VALUE, f"the plant file pins {name} at {pinned}")
    return {name: together[name] for name in values}
