"""What it is that has answered a probe. Only reads are sent."""

import re
from typing import NamedTuple

from bridge.commission.probes import Seat
from bridge.commission.talk import Talk
from bridge.devices.m7003.modbus import settings_request
from bridge.devices.t7 import modbus as t7_modbus
from bridge.devices.t7.common import identity
from bridge.devices.t7.model import T7
from bridge.errors import Code
from bridge.model import LineSettings
from bridge.protocols import bw, t7
from bridge.protocols.base import BadReplyError, NoReplyError, RefusedError

_M7003_NAME = bytes.fromhex("00 70 03 00")


class Found(NamedTuple):
    seat: Seat
    line: LineSettings
    model: str | None  # None: no built-in model fits
    protocol: str  # as the plant file names it
    detail: str

    def __str__(self) -> str:
        detail = f" ({self.detail})" if self.detail else ""
        return f"{self.model or 'an unknown device'}: {self.seat}, {self.line}{detail}"


def identify(talk: Talk, seat: Seat, tries: int) -> Found | None:
    """Asks with the full timeout. Gives None if nobody is there, and raises if the reply makes no sense."""
    data: bytes | None
    try:
        data = talk.ask(seat.probe, tries)
    except NoReplyError:
        return None
    except RefusedError as refusal:
        if seat.wire == "modbus" and refusal.code in (
            Code.GATEWAY_PATH_UNAVAILABLE,
            Code.GATEWAY_TARGET_FAILED,
        ):
            return None  # a gateway, speaking for an empty address
        data = None
    kind = {"t7": _t7, "dcon": _dcon, "bw": _bw, "modbus": _modbus}[seat.wire](talk, seat, data)
    return Found(seat, talk.bus.line, *kind) if kind else None


_Kind = tuple[str | None, str, str] | None  # model, protocol and detail


def _t7(talk: Talk, seat: Seat, data: bytes | None) -> _Kind:
    if data is None:
        return None, "native", "it refuses Get Device Information"
    if seat.address == 0:
        model = "t7-can-adapter"
    elif (member := talk.maybe(t7.request(seat.address, 0x90))) and member[0] in t7.DEVICE_TYPES:
        model = t7.DEVICE_TYPES[member[0]]
    else:  # newer firmware has no Roll Call. A single-axis unit reads 0 on axes 0 and 1
        angles = talk.maybe(t7.request(seat.address, 0x80)) or b""
        model = "t7-3" if any(angles[:8]) or "-3" in str(identity(data)["product"]) else "t7"
    return model, "native", _t7_detail(data)


def _t7_detail(information: bytes) -> str:
    return "serial number {serial_number}, firmware {firmware!a}".format_map(identity(information))


def _modbus(talk: Talk, seat: Seat, data: bytes | None) -> _Kind:
    may_be_t7 = data is not None and seat.address in T7.protocols["modbus"].addresses
    if may_be_t7 and (information := talk.maybe(t7_modbus.information(seat.address))):
        return "t7", "modbus", _t7_detail(information)
    if talk.maybe(settings_request(seat.address, 0x00)) == _M7003_NAME:
        return "m7003", "modbus", ""
    return "passthrough", "modbus", "of another make"


def _dcon(talk: Talk, seat: Seat, data: bytes | None) -> _Kind:
    # Any module's reply fits `$002`, since one in INIT mode gives its stored address. This one must name 00.
    try:
        name = talk.ask(seat.command("$M")).decode()
    except (NoReplyError, RefusedError):
        if seat.address == 0:
            return None
        name = ""
    detail = f"name {name!a}"
    if seat.address == 0 and talk.maybe(seat.command("$I")) == b"0":
        detail += ", in INIT mode"
    # The name can be changed, so one that is no part number is judged by what the module can do.
    is_m7003 = "7003" in name or (
        not re.match("[78][0-9]{3}", name)
        and all(talk.maybe(seat.command(c)) for c in ("$8C7", "@DI", "~CT"))
    )
    return "m7003" if is_m7003 else None, "dcon", detail


def _bw(talk: Talk, seat: Seat, data: bytes | None) -> _Kind:
    if talk.maybe(bw.request(seat.header, seat.address, 0x21, b"\0")) is None:
        return None, "native", "it gives an angle, but has no alarm angle"
    return "bw-tilt", "native", ""


def lone_bw_address(talk: Talk, header: int) -> int | None:
    """A tilt switch tells its address, which can be heard if it is the only one on the line."""
    try:
        return talk.ask(bw.request(header, 0, bw.READ_ADDRESS), tries=1)[0]
    except (NoReplyError, BadReplyError):
        return None
