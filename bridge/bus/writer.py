"""A write from start to end: vet, read, send what differs, read back."""

import math
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial
from time import monotonic

from bridge.bus.reader import Reader
from bridge.bus.scheduler import Steps
from bridge.devices.driver import Driver, Setter, Values, Written
from bridge.errors import Code, ModbusError
from bridge.model import BadValueError, Kind
from bridge.protocols.base import (
    BadReplyError,
    ExchangeError,
    NoReplyError,
    RefusedError,
    Request,
    TooLateError,
)
from bridge.values import Change, Wanted
from bridge.words import Type, Value

_HOUR = 3600.0


class FlashBudget:
    def __init__(self) -> None:
        self._writes: defaultdict[str, deque[float]] = defaultdict(deque)

    def check(self, driver: Driver, name: str) -> None:
        allowed, writes = driver.device.flash_writes_per_hour, self._writes.get(name, ())
        if (
            driver.points[name].wears_flash
            and len(writes) >= allowed
            and monotonic() - writes[-allowed] < _HOUR
        ):
            raise ModbusError(
                Code.SERVER_DEVICE_BUSY,
                f"{name} has been stored {allowed} times within an hour (flash_writes_per_hour)",
            )

    def spend(self, driver: Driver, name: str) -> None:
        if driver.points[name].wears_flash:
            writes = self._writes[name]
            writes.append(monotonic())
            while len(writes) > driver.device.flash_writes_per_hour:
                writes.popleft()


def vet(
    driver: Driver, budget: FlashBudget, wanted: Mapping[str, Wanted], known: Mapping[str, Value | None]
) -> Written:
    """What has to be sent, as the instrument would hold it. Raises ModbusError, or RefusedError."""
    try:
        values = {}
        for name, value in wanted.items():
            point = driver.points[name]
            if not point.writable or name in driver.device.dialect.lacks:
                raise ModbusError(
                    Code.ILLEGAL_DATA_ADDRESS,
                    f"{name} cannot be written under protocol {driver.device.protocol}",
                )
            if callable(value):
                if (old := known.get(name)) is None:
                    raise RefusedError(f"it does not tell its {name}, so part of that cannot be changed")
                value = value(old)
            value = point.vet(value)
            if value or point.kind is not Kind.COMMAND or point.type is not Type.BOOL:  # `zero` ignores a 0
                values[name] = value
        # With the file's settings, so that no write makes one of those impossible.
        together = driver.vet({**driver.device.settings, **values}, known)
    except BadValueError as error:
        raise ModbusError(Code.ILLEGAL_DATA_VALUE, str(error)) from None
    pins = driver.pins()
    for name in values:
        if name in pins and not driver.same(name, together[name], pins[name]):
            raise ModbusError(Code.ILLEGAL_DATA_VALUE, f"the plant file pins {name} at {pins[name]!r}")
    to_send = {
        name: together[name]
        for name in values
        if driver.points[name].kind is not Kind.SETTING
        or not driver.same(name, known.get(name), together[name])
    }
    for name in to_send:
        budget.check(driver, name)
    return to_send


class Write:
    """It holds the line from `prepare` to the end of `send`, so that nothing comes between read and write."""

    def __init__(
        self, reader: Reader, budget: FlashBudget, wanted: Mapping[str, Wanted], deadline: float
    ) -> None:
        self._reader = reader
        self._driver = driver = reader.driver
        self._budget = budget
        self._wanted = dict(wanted)
        self._deadline = deadline
        self._setters = [
            setter for setter in driver.setters if not self._wanted.keys().isdisjoint(setter.points)
        ]
        self._before: Values = {}
        self._to_send: Written = {}
        self._guarded = False  # something was read back that the guard must clear

    def prepare(self) -> None:
        """Sends only reads."""
        driver = self._driver
        if any(driver.points[name].kind is not Kind.OUTPUT for name in self._wanted):
            _run(self._reader.assure())
        for read in driver.cover(
            name for setter in self._setters for name in (*setter.points, *setter.needs)
        ):
            if monotonic() > self._deadline:
                raise TooLateError
            _run(self._reader.take([read], lenient=False))
        self._before = dict(driver.known)
        self._to_send = vet(driver, self._budget, self._wanted, self._before)
        self._wanted.update(self._to_send)

    def send(self) -> list[Change]:
        try:
            for setter in self._setters:
                self._set(setter)
        except (RefusedError, TooLateError, ModbusError):
            with suppress(ExchangeError):
                self._finish()  # for the points before the one that failed
            raise
        self._finish()
        return [
            Change(name, self._before.get(name), self._before[name] or 0 if callable(new) else new)
            for name, new in self._wanted.items()
        ]

    def ask(self, *requests: Request, owed: bool = False, once: bool = False) -> bytes:
        line, name = self._reader.line, self._driver.device.name
        failed: ExchangeError | None = None
        for _ in range(1 if once else 1 + line.bus.retries):
            try:
                by = math.inf if owed else self._deadline
                data = line.exchange(requests[0], name, bytes, by=by)
                for request in requests[1:]:
                    data = line.exchange(request, name, bytes, follows_on=True)
                return data
            except TooLateError:
                if failed is None:
                    raise
                break
            except (NoReplyError, BadReplyError) as error:
                self._reader.board.count_error()
                line.traffic.retries[name] += failed is not None
                failed = error
        assert failed is not None
        raise failed

    def _set(self, setter: Setter) -> None:
        driver, reader = self._driver, self._reader
        # An earlier setter may have moved a point that was right before, as a new range moves its limits.
        values = {
            name: value
            for name in setter.points
            if (value := self._wanted.get(name)) is not None
            and not callable(value)
            and (name in self._to_send or self._moved(name))
        }
        if not values:
            return
        before, touched = dict(driver.known), (*setter.points, *setter.affects)
        refusal: RefusedError | TooLateError | None = None
        try:
            try:
                setter.send(partial(self.ask, once=setter.once), values)
            except (RefusedError, TooLateError) as error:
                refusal = error  # of a later step, perhaps, so the device is read all the same
            finally:
                for name in values if not isinstance(refusal, TooLateError) else ():
                    self._budget.spend(driver, name)
            read_back = self._read_back(touched)
        except Exception:
            reader.lapse(name for name in touched if driver.points[name].kind is not Kind.COMMAND)
            raise
        if refusal:
            raise refusal
        stored = {
            name: value for name, value in values.items() if driver.points[name].kind is not Kind.COMMAND
        }
        # Where the protocol cannot read a setting, the device's acknowledgement is all there is.
        reader.learn({name: value for name, value in stored.items() if name not in read_back}, written=True)
        if setter.confirm and not setter.confirm(values, before):
            raise RefusedError(f"it acknowledged {', '.join(values)}, but did not carry that out")
        for name, value in stored.items():
            if not driver.same(name, driver.known.get(name), value):
                raise RefusedError(
                    f"it acknowledged {name} = {value!r}, but holds {driver.known.get(name)!r}"
                )

    def _moved(self, name: str) -> bool:
        return self._driver.points[name].kind is Kind.SETTING and (
            self._driver.known.get(name) != self._before.get(name)
        )

    def _read_back(self, points: Iterable[str]) -> set[str]:
        reads = self._driver.cover(points)
        _run(self._reader.take(reads, lenient=False, written=True))
        self._guarded = self._guarded or any(read.guarded for read in reads)
        return {name for read in reads for name in read.points}

    def _finish(self) -> None:
        if self._guarded:
            _run(self._reader.guard())
        self._driver.finish(self.ask)


def _run(steps: Steps) -> None:
    for _ in steps:  # the line itself waits for what each step asks
        pass
