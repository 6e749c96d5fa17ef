"""How a T7's address, parity and baud rate are changed."""

import struct
from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from bridge.devices.link import LineChanges, Link
from bridge.devices.procedure import Procedure
from bridge.devices.t7.identify import roll_call
from bridge.devices.t7.modbus import information, vendor_set
from bridge.devices.t7.model import CAN_ADAPTER, FRAMINGS
from bridge.errors import CommissioningError, UsageError
from bridge.model import LineSettings
from bridge.plant import Device
from bridge.protocols import t7
from bridge.protocols.base import BadReplyError, RefusedError, Request
from bridge.wording import listed


class _T7Procedure(Procedure):
    why_protocol_stays = "is fixed at the factory, by its part number"
    picks_by_serial_number = True
    _units: Sequence[t7.Member] = ()  # These have answered a roll call at the address.

    @abstractmethod
    def set_request(self, code: int, *values: int) -> Request:
        """One of the manual's Set commands, in this protocol's frame."""

    def stored(self) -> Link:
        try:
            return super().stored()
        except BadReplyError as error:
            if self.serial_number is None:
                raise BadReplyError(f"{error}. If several T7s share the address, give --serial") from None
            return self.link  # On RS-485 the replies of T7s that share an address collide.

    def answers_at(self, link: Link) -> bool:
        if self.serial_number is None:
            return super().answers_at(link)
        probe = self.probe(link)
        self.master.tune(link.line, probe.wire)
        if heard := (self.master.maybe(probe) or b"")[:4] == self.serial_number.to_bytes(4):
            self.link = link
        return heard

    def vet(self, changes: LineChanges, old: Link, new: Link) -> None:
        if not self.master.tunable and new.line not in (old.line, *_single_steps(old.line, new.line)):
            raise UsageError(
                "through socket://, change baud rate and parity one at a time, the server's in between"
            )

    def change(self, old: Link, new: Link) -> None:
        if new.address != old.address:
            self._move(old._replace(address=new.address))
        if (framed := replace(new.line, baud=old.line.baud)) != old.line:
            self._set(new._replace(line=framed), 0x93, FRAMINGS.index((framed.parity, framed.stop_bits)))
        if new.line.baud != old.line.baud:
            self._set(new, 0x8F, t7.BAUDS.index(new.line.baud))

    def _move(self, link: Link) -> None:
        told = {unit.serial_number: unit.device_type for unit in self._units}
        in_file = next(code for code, name in t7.DEVICE_TYPES.items() if name == self.device.model.name)
        if self.serial_number is None:
            (serial_number,) = struct.unpack_from(">I", self.ask(self.probe(self.link)))
            self._set(link, 0x91, in_file, serial_number, link.address)
            return
        if self.serial_number not in told and (reply := self.master.maybe(self.probe(self.link))):
            (answering,) = struct.unpack_from(">I", reply)
            if answering != self.serial_number:
                raise CommissioningError(
                    f"the T7 that answers has serial number {answering}. Nothing was changed"
                )
        device_type = told.get(self.serial_number, in_file)
        # The other T7s at the address may refuse it, so the reply proves nothing.
        with suppress(RefusedError):
            self.send_move(self.set_request(0x91, device_type, self.serial_number, link.address))
        if not self.answers_at(link):
            raise CommissioningError(
                f"no T7 with serial number {self.serial_number} has moved to address {link.address}. "
                f"Check the number on its label, and that its model is {t7.DEVICE_TYPES.get(device_type)}"
            )

    def _set(self, link: Link, code: int, *values: int) -> None:
        request = self.set_request(code, *values)
        can_follow = self.master.tunable or link.line == self.link.line
        status = self.send_move(request) if can_follow else self.ask(request)
        if status and (error := t7.status_error(status[0])):
            raise error
        if can_follow:
            self.follow(link)
        else:
            self.out_of_reach = True
            self.notes.append(f"It has acknowledged the change. Now set the device server to {link.line}.")


class NativeProcedure(_T7Procedure):
    def probe(self, link: Link) -> Request:
        return t7.request(link.address, 0x8E)

    def set_request(self, code: int, *values: int) -> Request:
        return t7.request(self.link.address, code, *values)

    def vet(self, changes: LineChanges, old: Link, new: Link) -> None:
        super().vet(changes, old, new)
        if new.address == old.address:
            return
        self._units = roll_call(self.master, old.address)
        numbers = [unit.serial_number for unit in self._units]
        if len(numbers) > 1 and self.serial_number not in numbers:
            raise UsageError(
                f"several T7s share address {old.address}. Give --serial {listed(numbers, 'or')}"
            )

    @classmethod
    def vet_neighbours(cls, device: Device, neighbours: Sequence[Device], old: Link, new: Link) -> None:
        if new.line != old.line and any(other.model is CAN_ADAPTER for other in neighbours):
            raise UsageError(f"{device.name} is behind a CAN adapter. Change the adapter's baud rate instead")


class CanAdapterProcedure(NativeProcedure):
    carries_neighbours = True  # The units behind it are on the CAN bus, whose rate does not change.
    picks_by_serial_number = False


class RtuProcedure(_T7Procedure):
    def probe(self, link: Link) -> Request:
        return information(link.address)

    def set_request(self, code: int, *values: int) -> Request:
        data = struct.pack(">BIB", *values) if code == 0x91 else bytes(values)
        return vendor_set(self.link.address, code, data)


def _single_steps(old: LineSettings, new: LineSettings) -> tuple[LineSettings, ...]:
    return replace(old, baud=new.baud), replace(new, baud=old.baud)
