"""A line for one job at a time, without a thread. Only this file and direct.py reach into bus/."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

from bridge.bus import writer
from bridge.bus.board import Board
from bridge.bus.line import Line
from bridge.bus.port import Port
from bridge.bus.reader import Changed, Reader
from bridge.bus.station import silence as silence
from bridge.bus.traffic import Exchange, Traffic
from bridge.devices.catalog import driver_for
from bridge.errors import CommissioningError, ModbusError
from bridge.model import LineSettings
from bridge.plant import Bus, Device
from bridge.port_names import is_raw_tcp
from bridge.protocols import PROTOCOLS
from bridge.protocols.base import BadReplyError, NoReplyError, RefusedError, Request
from bridge.words import Value

Listener = Callable[[Exchange], None] | None

_ECHO_TIME = 0.03  # One byte takes this many seconds to come back through a USB adapter at 1200 baud.


class Session:
    """The Master that instruments are lent. Every method may raise PortDownError."""

    def __init__(self, bus: Bus, listener: Listener = None) -> None:
        self.line = Line(bus, Traffic(listener))
        self._wire = ""

    def __enter__(self) -> Self:
        self.line.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.line.close()

    @property
    def bus(self) -> Bus:
        return self.line.bus

    @property
    def port(self) -> Port:
        assert self.line.port is not None
        return self.line.port

    @property
    def tunable(self) -> bool:
        return not is_raw_tcp(self.bus.port)

    @property
    def last_reply(self) -> bytes:
        return self.line.traffic.recent[-1].reply

    def drain(self) -> None:
        """Drops whatever has arrived."""
        self.line.drain()

    def tune(self, settings: LineSettings, wire: str) -> None:
        """Change over, and let this protocol's receivers drop what they made of the traffic so far."""
        if (settings, wire) == (self.bus.line, self._wire):
            return
        self.port.change(settings)
        self.line.bus, timing = replace(self.bus, line=settings), PROTOCOLS[wire].timing
        if self._wire:
            time.sleep(1.05 * timing.holds_fragments)
        if timing.opening:
            self.port.write(timing.opening)
            time.sleep(_ECHO_TIME)
        self.line.drain()
        self._wire = wire

    def ask(self, request: Request, tries: int | None = None) -> bytes:
        for _ in range((tries or max(2, 1 + self.bus.retries)) - 1):
            try:
                return self.line.exchange(request, "device", bytes)
            except (NoReplyError, BadReplyError):
                pass
        return self.line.exchange(request, "device", bytes)

    def maybe(self, request: Request) -> bytes | None:
        try:
            return self.ask(request)
        except (NoReplyError, BadReplyError, RefusedError):
            return None


class DeviceSession:
    """The Connection that a calibration is lent."""

    def __init__(self, session: Session, device: Device) -> None:
        self.master = session
        self._driver = driver_for(unpinned(device))
        self._driver.guard = None  # Reading the reset flag would clear it, and it is the bridge's to read.
        self._reader = Reader(self._driver, session.line, Board(device))
        session.ask(self._driver.probe.request)
        self.read(*self._driver.basis)

    def read(self, *points: str) -> None:
        for _ in self._reader.take(self._driver.cover(points), lenient=False):
            pass

    def value(self, point: str) -> Value | None:
        return self._driver.known.get(point)

    def write(self, point: str, value: Value) -> None:
        write = writer.Write(self._reader, writer.FlashBudget(), {point: value}, math.inf)
        write.prepare()
        write.send()


@contextmanager
def connect(bus: Bus, device: Device, listener: Listener) -> Iterator[DeviceSession]:
    """Whatever goes wrong with the device meanwhile becomes a CommissioningError that names it."""
    with Session(bus, listener) as session:
        try:
            yield DeviceSession(session, device)
        except NoReplyError:
            raise CommissioningError(f"{device.name}: {silence(device)}") from None
        except (BadReplyError, RefusedError, Changed, ModbusError, CommissioningError) as error:
            raise CommissioningError(f"{device.name}: {error}") from None


def check_write(device: Device, point: str, value: Value) -> None:
    """Raises what a running bridge would, as far as that can be told without asking the device."""
    writer.vet(driver_for(device), writer.FlashBudget(), {point: value}, {})


def unpinned(device: Device) -> Device:
    """The device without what a running bridge would impose on it."""
    return replace(device, settings={}, watchdog=None)
