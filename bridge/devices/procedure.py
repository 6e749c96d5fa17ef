"""The base of each manual's way to change a device's address, line settings and protocol."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar

from bridge.devices.commissioning import Master
from bridge.devices.link import LineChanges, Link
from bridge.errors import CommissioningError
from bridge.plant import Device
from bridge.protocols.base import BadReplyError, NoReplyError, Request

SWITCH_TIME = 0.05  # A device may take up a new setting some 10 ms after its reply, so this waits longer.


class Procedure(ABC):
    """Methods raise NoReplyError, BadReplyError and RefusedError as they come."""

    # This ends the sentence that refuses a change of protocol. It is None where the procedure can make one.
    why_protocol_stays: ClassVar[str | None] = "cannot be changed by the bridge"
    # This is said when the device has stored the settings that were asked for, but still runs on others.
    restart_advice: ClassVar[str] = "That needs a power cycle."
    # This is True where the other devices of the bus need no change of their own to follow a new baud rate.
    carries_neighbours: ClassVar[bool] = False
    # This is True where a change of address names a serial number, and so moves only one of several devices.
    picks_by_serial_number: ClassVar[bool] = False

    def __init__(self, master: Master, device: Device, link: Link, serial_number: int | None = None) -> None:
        self.master = master
        self.device = device
        self.link = link  # The device was last heard here.
        self.serial_number = serial_number  # It is given if other devices may share the address.
        self.notes: list[str] = []  # These are told to the engineer after the change.
        self.out_of_reach = False  # The device has left `link` for settings that this port cannot take up.

    @abstractmethod
    def probe(self, link: Link) -> Request:
        """A harmless request that the device answers if it is there."""

    @classmethod
    def vet_neighbours(cls, device: Device, neighbours: Sequence[Device], old: Link, new: Link) -> None:
        """Refuse, before the port is opened, what the other devices of the bus rule out."""
        return

    def look_elsewhere(self, silence: str) -> tuple["Procedure", Link]:
        """For a device that is not where the plant file says: the procedure that reaches it, and what it has
        stored. Raises CommissioningError, by default with `silence`, which gives the likely causes."""
        raise CommissioningError(silence)

    def advice(self, new: Link) -> Sequence[str]:
        """What must change in the plant file besides the line settings themselves."""
        return ()

    def stored(self) -> Link:
        """How the device would be reached after a restart."""
        self.ask(self.probe(self.link))
        return self.link

    def vet(self, changes: LineChanges, old: Link, new: Link) -> None:
        """Refuse, before anything is changed, what could be done only in part."""
        return

    @abstractmethod
    def change(self, old: Link, new: Link) -> None:
        """Afterwards `link` is `new`, or `notes` says what remains to be done."""

    def ask(self, request: Request) -> bytes:
        self.master.tune(self.link.line, request.wire)
        return self.master.ask(request)

    def answers_at(self, link: Link) -> bool:
        probe = self.probe(link)
        self.master.tune(link.line, probe.wire)
        if heard := self.master.maybe(probe) is not None:
            self.link = link
        return heard

    def send_move(self, request: Request) -> bytes:
        """Sends a request that moves the device, and gives b"" if the reply is lost.

        That is no failure, since a device that has obeyed no longer hears a retry. The caller looks for it.
        """
        reply = b""
        with suppress(NoReplyError, BadReplyError):
            reply = self.ask(request)
        time.sleep(SWITCH_TIME)
        return reply

    def follow(self, link: Link) -> None:
        """Proves that the device answers at this link, or raises CommissioningError."""
        if not self.answers_at(link):
            still = "and still does" if self.answers_at(self.link) else "but no longer does"
            raise CommissioningError(f"it does not answer at {link}. It did at {self.link}, {still}")
