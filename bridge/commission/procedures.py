"""Each manual's way to change a device's address, line settings and protocol."""

import struct
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import replace

from bridge.commission.link import Link, Wishes
from bridge.commission.talk import Talk
from bridge.devices.catalog import driver_for
from bridge.devices.m7003.dcon import CHECKSUM_BIT
from bridge.devices.m7003.dcon_commands import COMMANDS
from bridge.devices.m7003.modbus import check_status, settings_request
from bridge.devices.m7003.model import FRAMINGS as M7003_FRAMINGS
from bridge.devices.t7 import modbus as t7_modbus
from bridge.devices.t7.model import FRAMINGS as T7_FRAMINGS
from bridge.errors import CommissioningError, UsageError
from bridge.model import LineSettings
from bridge.plant import Device
from bridge.protocols import bw, dcon, rtu, t7
from bridge.protocols.base import BadReplyError, NoReplyError, RefusedError, Request
from bridge.words import Table

INIT_LINK = Link("dcon", 0, LineSettings(9600))
_SWITCH_TIME = 0.05  # a T7 takes up a new setting about 10 ms after its reply
_SOFT_INIT = 0x10  # seconds, as in the manual's example
_ADDRESS_REGISTER = 484  # the manual's 40485
_M7003_BAUD_CODES = {baud: code for code, baud in dcon.BAUDS.items()}
_M7003_PROTOCOLS = ("dcon", "modbus")  # by code
_USE_THE_SWITCH = "Slide the switch on the module's back to INIT, and run this again"


class Procedure(ABC):
    """Methods raise NoReplyError, BadReplyError and RefusedError as they come."""

    def __init__(self, talk: Talk, device: Device, link: Link) -> None:
        self.talk = talk
        self.device = device
        self.link = link  # where the device was last heard
        self.notes: list[str] = []  # for the engineer, afterwards

    def stored(self) -> Link:
        """How the device would be reached after a restart."""
        self.ask(self._probe(self.link))
        return self.link

    def vet(self, wishes: Wishes, old: Link, new: Link) -> None:
        """Refuse, before anything is changed, what could be done only in part."""
        return

    @abstractmethod
    def change(self, old: Link, new: Link) -> None:
        """Afterwards `link` is `new`, or `notes` says what remains to be done."""

    def ask(self, request: Request) -> bytes:
        self.talk.tune(self.link.line, request.wire)
        return self.talk.ask(request)

    def answers_at(self, link: Link) -> bool:
        probe = self._probe(link)
        self.talk.tune(link.line, probe.wire)
        if heard := self.talk.maybe(probe) is not None:
            self.link = link
        return heard

    def send_move(self, request: Request) -> bytes:
        """Once obeyed it cannot be repeated, so a lost reply is no failure: the device is looked for."""
        reply = b""
        with suppress(NoReplyError, BadReplyError):
            reply = self.ask(request)
        time.sleep(_SWITCH_TIME)
        return reply

    def follow(self, link: Link) -> None:
        if not self.answers_at(link):
            still = "and still does" if self.answers_at(self.link) else "but no longer does"
            raise CommissioningError(f"it does not answer at {link}. It did at {self.link}, {still}")

    def _probe(self, link: Link) -> Request:
        there = replace(self.device, protocol=link.protocol, address=link.address, checksum=link.checksum)
        return driver_for(there).probe.request


class _T7(Procedure):
    def vet(self, wishes: Wishes, old: Link, new: Link) -> None:
        if not self.talk.tunable and new.line not in (old.line, *_single_steps(old.line, new.line)):
            raise UsageError(
                "through socket://, change baud rate and parity one at a time, the server's in between"
            )

    def change(self, old: Link, new: Link) -> None:
        if new.address != old.address:
            (serial_number,) = struct.unpack_from(">I", self.ask(self._probe(old)))
            device_type = next(
                code for code, name in t7.DEVICE_TYPES.items() if name == self.device.model.name
            )
            self._set(old._replace(address=new.address), 0x91, device_type, serial_number, new.address)
        if (framed := replace(new.line, baud=old.line.baud)) != old.line:
            self._set(new._replace(line=framed), 0x93, T7_FRAMINGS.index((framed.parity, framed.stop_bits)))
        if new.line.baud != old.line.baud:
            self._set(new, 0x8F, t7.BAUDS.index(new.line.baud))

    def _set(self, link: Link, code: int, *values: int) -> None:
        if link.protocol == "modbus":
            data = struct.pack(">BIB", *values) if code == 0x91 else bytes(values)
            request = t7_modbus.vendor_set(self.link.address, code, data)
        else:
            request = t7.request(self.link.address, code, *values)
        can_follow = self.talk.tunable or link.line == self.link.line
        status = self.send_move(request) if can_follow else self.ask(request)
        if status and (error := t7.status_error(status[0])):
            raise error
        if can_follow:
            self.follow(link)
        else:
            self.notes.append(f"It has acknowledged the change. Now set the device server to {link.line}.")


def _single_steps(old: LineSettings, new: LineSettings) -> tuple[LineSettings, ...]:
    return replace(old, baud=new.baud), replace(new, baud=old.baud)


class _BwTilt(Procedure):
    def vet(self, wishes: Wishes, old: Link, new: Link) -> None:
        if not self.talk.tunable and new.line != old.line:
            raise UsageError("a new baud rate must be saved at that rate, which socket:// cannot switch to")

    def change(self, old: Link, new: Link) -> None:
        if new.address != old.address:
            self.send_move(self._request(bw.SET_ADDRESS, new.address))
            self.follow(old._replace(address=new.address))
            self.ask(self._request(bw.SAVE))
        if new.line != old.line:
            # The manual does not say when a new rate holds: at once, once saved, or after a restart.
            acknowledged = self.send_move(self._request(0x0B, bw.BAUDS.index(new.line.baud)))
            if not self.answers_at(new) and not acknowledged:
                self.follow(new)
            self.ask(self._request(bw.SAVE))
            time.sleep(_SWITCH_TIME)
            if not self.answers_at(new):
                self.follow(self.link)
                self.notes.append("The new baud rate is acknowledged and saved. It needs a power cycle.")

    def _request(self, code: int, *data: int) -> Request:
        return bw.request(self.device.header, self.link.address, code, bytes(data))


class M7003Dcon(Procedure):
    _switch_at_init = False
    _flags = 0

    def stored(self) -> Link:
        # Without a checksum, a garbled digit would be written back as the module's baud rate.
        reply = self._configuration()
        if self._configuration() != reply:
            raise BadReplyError("two readings of the module's configuration differ")
        address, _, code, self._flags = bytes.fromhex(reply)
        self._switch_at_init = self.talk.maybe(self._command("$I")) == b"0"
        protocol = _M7003_PROTOCOLS[self.ask(self._command("$P")).endswith(b"1")]
        return Link(protocol, address, _m7003_line(code & 0x3F, code >> 6), bool(self._flags & CHECKSUM_BIT))

    @property
    def in_init(self) -> bool:
        return self._switch_at_init and self.link == INIT_LINK

    def vet(self, wishes: Wishes, old: Link, new: Link) -> None:
        if self.in_init and old.address == 0 and wishes.address is None:
            raise UsageError(
                "in INIT mode the module does not tell which address to keep. Give --address too"
            )
        if new.protocol != old.protocol and not self._switch_at_init:
            raise CommissioningError(
                f"a change of protocol needs the INIT switch, and nothing was changed. {_USE_THE_SWITCH}"
            )

    def change(self, old: Link, new: Link) -> None:
        if new._replace(protocol=old.protocol) != old:
            self._configure(old, new)
        if new.protocol != old.protocol:
            self.ask(self._command(f"$P{_M7003_PROTOCOLS.index(new.protocol)}"))
        held = self.stored()
        if self.in_init and held.address == 0:
            held = held._replace(address=new.address)
        if held != new:
            raise CommissioningError(f"it acknowledged the change, but has stored {held}")
        if self._switch_at_init:
            self.notes.append(
                "The change is stored. Slide the INIT switch back to Normal; it then needs a power cycle."
            )
        elif self.link != new:
            self.notes.append("The change is stored. It needs a power cycle.")

    def _configure(self, old: Link, new: Link) -> None:
        soft_init = (new.line, new.checksum) != (old.line, old.checksum) and not self._switch_at_init
        baud, framing = _m7003_codes(new.line)
        flags = self._flags & ~CHECKSUM_BIT | CHECKSUM_BIT * new.checksum
        try:
            if soft_init:
                self.ask(self._command(f"~T{_SOFT_INIT:02X}"))
                self.ask(self._command("~I"))
            self.send_move(self._command(f"%{new.address:02X}00{framing << 6 | baud:02X}{flags:02X}"))
            if not self.in_init:
                self.follow(self.link._replace(address=new.address))
        except RefusedError:
            if soft_init:
                raise CommissioningError(
                    f"it takes no software INIT, and nothing was changed. {_USE_THE_SWITCH}"
                ) from None
            raise
        finally:
            if soft_init:
                self.talk.maybe(self._command("~T00"))

    def _configuration(self) -> str:
        """AATTCCFF. In INIT mode, AA is the stored address."""
        self.ask(self._command("$2"))
        return self.talk.line.traffic.recent[-1].reply[1:9].decode()

    def _command(self, text: str) -> Request:
        return COMMANDS.request(self.link.address, text, self.link.checksum)


class _M7003Modbus(Procedure):
    def stored(self) -> Link:
        data = self.ask(settings_request(self.link.address, 0x05, 0))
        # The table has a byte for the parity, but refers to a code that holds it in its top bits.
        line = _m7003_line(data[1] & 0x3F, data[3] or data[1] >> 6)
        address = self.talk.maybe(rtu.read(self.link.address, Table.HOLDING, _ADDRESS_REGISTER, 1))
        return Link(_M7003_PROTOCOLS[bool(data[5])], address[1] if address else self.link.address, line)

    def vet(self, wishes: Wishes, old: Link, new: Link) -> None:
        if new.checksum:
            raise UsageError(
                "the checksum can be set only under DCON. Change the protocol, power cycle, then set it"
            )

    def change(self, old: Link, new: Link) -> None:
        if (new.line, new.protocol) != (old.line, old.protocol):
            baud, framing = _m7003_codes(new.line)
            data = (0, baud, 0, framing, 0, _M7003_PROTOCOLS.index(new.protocol), 0, 0, 0)
            check_status(self.ask(settings_request(self.link.address, 0x06, *data)))
            # The manual leaves open whether the module reports what it has stored, or what it runs on.
            state = "stored" if self.stored() == new._replace(address=old.address) else "acknowledged"
            self.notes.append(f"The change is {state}. It needs a power cycle.")
        if new.address != old.address:
            status = self.send_move(settings_request(self.link.address, 0x04, new.address, 0, 0, 0))
            check_status(status)
            if not self.answers_at(moved := self.link._replace(address=new.address)):
                self.follow(self.link if status else moved)
                self.notes.append("The new address is acknowledged, but not in use. It needs a power cycle.")


def _m7003_line(baud: int, framing: int) -> LineSettings:
    if baud not in dcon.BAUDS or framing >= len(M7003_FRAMINGS):
        raise BadReplyError(f"baud rate code {baud:02X} with parity code {framing} is not in the manual")
    return LineSettings(dcon.BAUDS[baud], *M7003_FRAMINGS[framing])


def _m7003_codes(line: LineSettings) -> tuple[int, int]:
    return _M7003_BAUD_CODES[line.baud], M7003_FRAMINGS.index((line.parity, line.stop_bits))


# By the dialect's name.
PROCEDURES: dict[str, type[Procedure]] = {
    "t7": _T7,
    "t7-modbus": _T7,
    "t7-can-adapter": _T7,
    "bw-tilt": _BwTilt,
    "m7003-dcon": M7003Dcon,
    "m7003-modbus": _M7003Modbus,
}
