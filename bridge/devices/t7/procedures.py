"""How a T7's address, parity and baud rate are changed."""

import struct
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from bridge.devices.link import LineChanges, Link
from bridge.devices.procedure import Procedure
from bridge.devices.t7.modbus import information, vendor_set
from bridge.devices.t7.model import CAN_ADAPTER, FRAMINGS
from bridge.errors import UsageError
from bridge.model import LineSettings
from bridge.plant import Device
from bridge.protocols import t7
from bridge.protocols.base import Request


class _T7Procedure(Procedure):
    why_protocol_stays = "is fixed at the factory, by its part number"

    @abstractmethod
    def set_request(self, code: int, *values: int) -> Request:
        """One of the manual's Set commands, in this protocol's frame."""

    def vet(self, changes: LineChanges, old: Link, new: Link) -> None:
        if not self.master.tunable and new.line not in (old.line, *_single_steps(old.line, new.line)):
            raise UsageError(
                "through socket://, change baud rate and parity one at a time, the server's in between"
            )

    def change(self, old: Link, new: Link) -> None:
        if new.address != old.address:
            (serial_number,) = struct.unpack_from(">I", self.ask(self.probe(old)))
            device_type = next(
                code for code, name in t7.DEVICE_TYPES.items() if name == self.device.model.name
            )
            self._set(old._replace(address=new.address), 0x91, device_type, serial_number, new.address)
        if (framed := replace(new.line, baud=old.line.baud)) != old.line:
            self._set(new._replace(line=framed), 0x93, FRAMINGS.index((framed.parity, framed.stop_bits)))
        if new.line.baud != old.line.baud:
            self._set(new, 0x8F, t7.BAUDS.index(new.line.baud))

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

    @classmethod
    def vet_neighbours(cls, device: Device, neighbours: Sequence[Device], old: Link, new: Link) -> None:
        if new.line != old.line and any(other.model is CAN_ADAPTER for other in neighbours):
            raise UsageError(f"{device.name} is behind a CAN adapter. Change the adapter's baud rate instead")


class CanAdapterProcedure(NativeProcedure):
    carries_neighbours = True  # The units behind it are on the CAN bus, whose rate does not change.


class RtuProcedure(_T7Procedure):
    def probe(self, link: Link) -> Request:
        return information(link.address)

    def set_request(self, code: int, *values: int) -> Request:
        data = struct.pack(">BIB", *values) if code == 0x91 else bytes(values)
        return vendor_set(self.link.address, code, data)


def _single_steps(old: LineSettings, new: LineSettings) -> tuple[LineSettings, ...]:
    return replace(old, baud=new.baud), replace(new, baud=old.baud)
