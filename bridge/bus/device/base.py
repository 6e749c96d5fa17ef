"""What every device on a running bus has, whether it is polled or passed through."""

import logging
from collections.abc import Callable, Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import NamedTuple

from bridge.bus.device.life import Event, Life, Memory, Phase
from bridge.bus.line.line import Line
from bridge.bus.planning.plan import Plan
from bridge.bus.state.log import StateLog
from bridge.bus.state.record import Record
from bridge.bus.tasks.request_queue import RequestQueue
from bridge.bus.tasks.scheduler import Scheduler
from bridge.decisions import Decisions
from bridge.devices.driver import Values
from bridge.errors import Code, ModbusError
from bridge.history import History
from bridge.plant import Bus, Controller, Device, Interest
from bridge.port_names import is_listening, is_raw_tcp
from bridge.protocols.base import ExchangeError, GarbledError, NoReplyError
from bridge.values import Change, Diagnosis, Quality, Snapshot, Ticket, Wanted
from bridge.words import Value

_ANY_LINE = "check its power, address and baud rate, and that the two data wires are not swapped"
_GATEWAY_MODE = "a device server in Modbus gateway mode needs modbus-tcp:// in place of socket://"
_FELL_SILENT = Diagnosis(
    "does not answer", "no reply", "It has answered before, so check its power and its cable"
)


class Reports(NamedTuple):
    """What a bus tells the rest of the bridge. Its own thread makes these calls."""

    # Who has written to which device, what became of each point, and why some are not confirmed.
    own_write: Callable[[str, str, Mapping[str, Change], str], None] = lambda *_: None
    latched: Callable[[], None] = lambda: None


@dataclass
class BusContext:
    """What the devices of one bus share."""

    line: Line
    scheduler: Scheduler
    queue: RequestQueue
    client_seen: Callable[[Controller], float]  # It gives the time of that client's latest request.
    history: History | None = None
    reports: Reports = field(default_factory=Reports)
    devices: dict[str, "BusDevice"] = field(default_factory=dict)
    needs_plan: bool = False  # Something has changed that the plans or the watchdogs' feed depend on.
    is_closing: bool = False  # The bridge is sending its clients away, so their silence means nothing.
    sample_now: Callable[[], None] = lambda: None  # Has the line's next synchronized sample taken at once.


class BusDevice:
    """Any thread may use it as a LiveDevice. Everything else belongs to the bus thread."""

    def __init__(self, device: Device, context: BusContext, known: Values, decisions: Decisions) -> None:
        self.device = device
        self.decisions = decisions
        self.context = context
        self.now = context.line.clock.now
        self.record = Record(context.line.clock, known)
        self.log = StateLog(device.name, self.now, context.history)
        self.life = Life()

    @property
    def snapshot(self) -> Snapshot:
        return self.record.snapshot

    @property
    def online(self) -> bool:
        return self.snapshot.quality(self.now()) is Quality.GOOD

    @property
    def serving(self) -> bool:
        return self.life.phase is Phase.SERVING

    @property
    def disabled(self) -> bool:
        return self.life.phase is Phase.DISABLED

    @property
    def tried(self) -> bool:
        """It has answered or failed at least once."""
        return self.life.memory is not Memory.UNTRIED

    def note_read(self, points: frozenset[str]) -> None:
        """Only a polled device has a use for this."""

    def fetch(self, points: Collection[str]) -> Future[None]:
        raise ModbusError(Code.ILLEGAL_DATA_ADDRESS, f"{self.device.name} has no point that can be read")

    def validate(self, values: Mapping[str, Wanted]) -> None:
        raise self._unwritable()

    def single_outputs(self, name: str, value: Value) -> Mapping[str, Value]:
        return {name: value}

    def dry_run(self, values: Mapping[str, Wanted], ticket: Ticket) -> Future[None]:
        raise self._unwritable()

    def write(self, values: Mapping[str, Wanted], ticket: Ticket) -> Future[None]:
        raise self._unwritable()

    def forward(self, pdu: bytes, ticket: Ticket) -> Future[bytes]:
        raise ModbusError(Code.ILLEGAL_FUNCTION, f"{self.device.name} is not passed through")

    def set_disabled(self, disabled: bool) -> Future[bool]:
        return self.context.queue.call(lambda: self.take_out_of_service(disabled))

    def reset_failsafe(self) -> Future[bool]:
        return self.context.queue.call(lambda: False)

    def reconfigure(self, device: Device, interest: Interest) -> None:
        """The same instrument, as a reloaded plant file describes it."""
        self.device, self.log.subject = device, device.name

    def adopt(self, decisions: Decisions) -> None:
        """Follow what has been decided about the instrument, which a reload may have changed."""
        self.decisions = decisions
        self.take_out_of_service(decisions.disabled)

    def plan_for(self, full: bool) -> Plan:
        """The reads that it wants on a line that is full, or has room."""
        return Plan()

    def enter(self, event: Event) -> None:
        """Every change to `life` goes through here, and each kind of device adds what follows from it."""
        self.life = self.life.after(event)

    def port_up(self) -> None:
        if not self.disabled:
            self._connect()

    def port_down(self, cause: str) -> None:
        if not self.disabled:
            self._disconnect(cause)

    def take_out_of_service(self, disabled: bool) -> bool:
        """False puts it back into service. Gives whether it was disabled before."""
        before, self.decisions.disabled = self.disabled, disabled
        if disabled == before:
            return before
        self.context.needs_plan = True
        if disabled:
            self.record.fail(Quality.DISABLED, None, at_once=True)
            self.enter(Event.DISABLE)
            self.log.state(logging.WARNING, "disabled", self._effect_of_neglect())
        elif self.context.line.link.is_open:
            self._connect()
        else:
            self._disconnect(self.context.queue.closed or "its port is not open yet")
        return before

    def check_in_service(self) -> None:
        if self.decisions.disabled:
            raise ModbusError(Code.GATEWAY_TARGET_FAILED, f"not sent: {self.device.name} is disabled")

    def _connect(self) -> None:
        self.record.fail(Quality.NOT_READ_YET, None, at_once=True)
        self.enter(Event.PORT_UP)

    def _disconnect(self, cause: str) -> None:
        self.record.fail(Quality.PORT_DOWN, Diagnosis("has no port", cause), at_once=True)
        self.enter(Event.PORT_DOWN)

    def _effect_of_neglect(self) -> str:
        """What the instrument will do by itself once the bridge no longer speaks to it."""
        return ""

    def polled(self, taken: float) -> None:
        """Show and log that a poll which began at this time has succeeded."""
        self.record.health.poll_succeeded(taken)
        self.record.publish()
        self.report_online()

    def log_write(self, who: str, changes: Mapping[str, Change], failure: str) -> None:
        if changes:
            self.context.reports.own_write(who, self.device.name, dict(changes), failure)

    def report_online(self) -> None:
        self.log.state(logging.INFO, "online")

    def report_failure(self, error: Exception) -> Diagnosis:
        """Show and log that the device has failed."""
        if isinstance(error, NoReplyError):
            # Advice about factory settings does not explain a device that has worked.
            never = silence(self.device, self.context.line.bus.port)
            fault, problem = Quality.NO_REPLY, _FELL_SILENT if self.snapshot.polls else never
        else:
            cause = str(error) if isinstance(error, ExchangeError | ModbusError) else self.log.bug(error)
            problem = Diagnosis("answers wrongly", cause, garbled=isinstance(error, GarbledError))
            fault = Quality.BAD_REPLY
        self.record.fail(fault, problem, at_once=not isinstance(error, ExchangeError))
        if self.snapshot.quality(self.now()) is not Quality.GOOD:
            self.log.state(logging.WARNING, "offline", str(problem))
        return problem

    def _unwritable(self) -> ModbusError:
        return ModbusError(Code.ILLEGAL_DATA_ADDRESS, f"{self.device.name} has no point that can be written")


def silence(device: Device, port: str = "") -> Diagnosis:
    causes = [*device.dialect.hints, _ANY_LINE]
    if is_raw_tcp(port) and not is_listening(port):
        causes.append(_GATEWAY_MODE)
    return Diagnosis("does not answer", "no reply", f"Likely causes: {'; '.join(causes)}")


def too_late(bus: Bus) -> ModbusError:
    return ModbusError(Code.SERVER_DEVICE_BUSY, f"not sent: the line was busy for {bus.write_deadline:g} s")
