"""A line for one job at a time, without a thread. With direct.py, it is how commands use bus/."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Self

from bridge.bus.device.base import silence as silence
from bridge.bus.line.line import Line
from bridge.bus.line.retry import ask, run_alone
from bridge.bus.line.stream import Stream
from bridge.bus.line.traffic import Exchange as Exchange
from bridge.bus.line.traffic import Traffic
from bridge.bus.port import Port, open_port
from bridge.bus.port.local import LocalPort
from bridge.bus.port.present import present_ports as present_ports
from bridge.bus.reading.reader import Reader
from bridge.bus.reading.verify import ChangedError
from bridge.bus.state.log import StateLog
from bridge.bus.state.record import Record
from bridge.bus.tasks.scheduler import Scheduler
from bridge.bus.writing.sender import Progress
from bridge.bus.writing.vetting import validate
from bridge.bus.writing.writer import Writer
from bridge.devices.catalog import driver_for
from bridge.devices.driver import Driver, Read, Values
from bridge.errors import CommissioningError, ModbusError
from bridge.model import Kind, LineSettings
from bridge.plant import Bus, Device, Rs485
from bridge.port_names import is_modbus_tcp, is_raw_tcp
from bridge.protocols.base import BadReplyError, NoReplyError, RefusedError, Request
from bridge.protocols.framed.description import framed_model
from bridge.values import Ticket
from bridge.words import Value

Listener = Callable[[Exchange], None] | None

_LOOKUP_TIME = 30.0  # A command has only one attempt, so it waits this many seconds for a slow name server.


class Session:
    """The Master that instruments are lent. Every method may raise PortDownError."""

    def __init__(self, bus: Bus, listener: Listener = None) -> None:
        self.line = Line(bus, Traffic(listener), opener=partial(open_port, lookup_time=_LOOKUP_TIME))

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
        return self.line.link.port

    @property
    def tunable(self) -> bool:
        return not (is_raw_tcp(self.bus.port) or is_modbus_tcp(self.bus.port))

    @property
    def last_reply(self) -> bytes:
        return self.line.traffic.recent[-1].reply

    def drain(self) -> None:
        """Drops whatever has arrived."""
        self.line.drain()

    def tune(self, settings: LineSettings, wire: str) -> None:
        """Change over, and let this protocol's receivers drop what they made of the traffic so far."""
        self.line.change_over(settings, wire)

    def ask(self, request: Request, tries: int | None = None) -> bytes:
        tries = tries or max(2, 1 + self.bus.retries)
        return run_alone(self.line, ask(self.line, "device", [request], bytes, tries=tries))

    def read_once(self, device: Device, read: Read, patience: float) -> Values:
        """One try, which waits `patience` seconds in place of the timeout."""
        self.line.own_timing = {device.name: self.bus.for_device(device)}
        job = ask(
            self.line, device.name, (*read.first, read.request), read.decode, tries=1, patience=patience
        )
        return run_alone(self.line, job)

    def listen(self, device: Device, over: Callable[[], bool]) -> Iterator[Exchange]:
        """What a device sends without being asked, frame by frame."""
        stream, traffic = Stream(self.line, framed_model(device.model)), self.line.traffic
        while not over():
            before = traffic.total
            stream.listen(device.name)
            yield from [exchange for exchange in traffic.recent if exchange.number > before]

    def wait(self, seconds: float) -> bool:
        """Leave the line alone. True if anything arrives meanwhile, which is then dropped."""
        line, before = self.line, self.line.traffic.stray_bytes
        line.clock.sleep_until(line.clock.now() + seconds)
        line.drain()
        return line.traffic.stray_bytes > before

    def keep_off_the_line(self) -> None:
        """Under any other mode, RTS has been set to receive already, which may well be the raised state."""
        if isinstance(self.port, LocalPort) and self.bus.rs485 is Rs485.AUTO:
            self.port.lower_rts()

    def maybe(self, request: Request) -> bytes | None:
        try:
            return self.ask(request)
        except (NoReplyError, BadReplyError, RefusedError):
            return None


class DeviceSession:
    """The Connection that a calibration is lent."""

    def __init__(self, session: Session, device: Device) -> None:
        self.master = session
        line, driver = session.line, driver_for(unpinned(device))
        leave_alone(driver)
        self._record = Record(line.clock, driver.known)
        self._reader = Reader(
            driver, self._record, line, StateLog(device.name, line.clock.now), lambda *_: None
        )
        self._reader.verifier.expect(set(driver.decode_settings))
        self._writer = Writer(self._reader, Scheduler(line.clock.now), lambda _: None)
        session.ask(driver.probe.request)
        self.read(*driver.decode_settings)

    def read(self, *points: str) -> None:
        line = self.master.line
        run_alone(line, self._reader.refresh(points, line.clock.now()))
        for point in points:
            if point not in self._record.known:
                raise CommissioningError(f"its {point} cannot be read")

    def value(self, point: str) -> Value | None:
        return self._record.known.get(point)

    def write(self, point: str, value: Value) -> None:
        progress = Progress(Ticket(self.master.line.clock.now()))
        run_alone(self.master.line, self._writer.write({point: value}, progress, dry_run=False))


@contextmanager
def connect(bus: Bus, device: Device, listener: Listener) -> Iterator[DeviceSession]:
    """Whatever goes wrong with the device meanwhile becomes a CommissioningError that names it."""
    with Session(bus.for_device(device), listener) as session:
        try:
            yield DeviceSession(session, device)
        except NoReplyError:
            raise CommissioningError(f"{device.name}: {silence(device, bus.port)}") from None
        except (BadReplyError, RefusedError, ChangedError, ModbusError, CommissioningError) as error:
            raise CommissioningError(f"{device.name}: {error}") from None


def check_write(device: Device, point: str, value: Value) -> None:
    """Raises what a running bridge would, as far as that can be told without asking the device."""
    if device.model.points[point].kind is not Kind.STATUS:  # These are the bridge's own, and no driver's.
        validate(driver_for(device), {point: value}, {})


def unpinned(device: Device) -> Device:
    """The device without what a running bridge would impose on it."""
    return replace(device, settings={}, watchdog=None, poll_points={}, failsafe=None, disabled=False)


def leave_alone(driver: Driver) -> None:
    """A command that only looks must neither clear the restart flag by reading it, nor feed a watchdog."""
    driver.restart_flag = driver.feed = None
