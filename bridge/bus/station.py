"""What every device on a running bus has, whether it is polled or passed through."""

import logging
from collections.abc import Collection, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from time import monotonic

from bridge.bus.board import Board
from bridge.bus.desk import Desk
from bridge.bus.journal import Journal
from bridge.bus.line import Line
from bridge.bus.load import Load
from bridge.bus.scheduler import Task
from bridge.errors import Code, ModbusError
from bridge.plant import Device
from bridge.protocols.base import ExchangeError, NoReplyError
from bridge.values import Change, Quality, Snapshot, Wanted

_ANY_LINE = "check its power, address and baud rate, and that the two data wires are not swapped"


@dataclass
class Site:
    """What the stations of one bus share."""

    line: Line
    desk: Desk = field(default_factory=Desk)
    stations: dict[str, "Station"] = field(default_factory=dict)


class Station:
    """Any thread may use it as a LiveDevice. Everything else belongs to the bus thread."""

    def __init__(self, device: Device, site: Site) -> None:
        self.device = device
        self.site = site
        self.board = Board(device)
        self.journal = Journal(device.name)
        self.tasks: list[Task] = []
        self.connected = False
        self.tried = False  # it has answered or failed at least once

    @property
    def snapshot(self) -> Snapshot:
        return self.board.snapshot

    def vet(self, values: Mapping[str, Wanted]) -> object:
        raise ModbusError(Code.ILLEGAL_DATA_ADDRESS, f"{self.device.name} has no point that can be written")

    def write(self, values: Mapping[str, Wanted], received: float) -> Future[list[Change]]:
        raise ModbusError(Code.ILLEGAL_DATA_ADDRESS, f"{self.device.name} has no point that can be written")

    def demand(self, points: Collection[str]) -> Future[None]:
        raise ModbusError(Code.ILLEGAL_DATA_ADDRESS, f"{self.device.name} has no point that can be read")

    def forward(self, pdu: bytes, received: float) -> Future[bytes]:
        raise ModbusError(Code.ILLEGAL_FUNCTION, f"{self.device.name} is not passed through")

    def retarget(self, device: Device, mapped: Collection[str]) -> None:
        """The same instrument, as a plant file describes it now."""
        self.device = self.board.device = device
        self.journal.subject = device.name

    def pace(self, load: Load) -> None:
        self.board.expected_period = load.periods.get(self.device.name)

    def port_up(self) -> None:
        self.board.fail(Quality.NOT_READ_YET, "", at_once=True)

    def port_down(self, problem: str) -> None:
        self.connected, self.tried = False, True
        self.board.fail(Quality.PORT_DOWN, problem, at_once=True)

    def report_online(self) -> None:
        self.connected = self.tried = True
        self.journal.state(logging.INFO, "online")

    def report_failure(self, error: Exception) -> str:
        """Show and log that the device has failed. Gives the problem in words."""
        self.connected, self.tried = False, True
        silent = isinstance(error, NoReplyError)
        if silent:
            problem = silence(self.device)
        else:
            problem = (
                str(error) if isinstance(error, ExchangeError | ModbusError) else self.journal.bug(error)
            )
        fault = Quality.NO_REPLY if silent else Quality.BAD_REPLY
        self.board.fail(fault, problem, at_once=not isinstance(error, ExchangeError))
        if self.snapshot.quality(monotonic()) is not Quality.GOOD:
            self.journal.state(logging.WARNING, "offline", problem)
        return problem


def silence(device: Device) -> str:
    return "no reply. Likely causes: " + "; ".join((*device.dialect.hints, _ANY_LINE))


def too_late(site: Site) -> ModbusError:
    return ModbusError(
        Code.SERVER_DEVICE_BUSY, f"not sent: the line was busy for {site.line.bus.write_deadline:g} s"
    )
