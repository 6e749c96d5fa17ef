"""US Digital's binary protocol: address, length, command, data, checksum. A Get has no checksum."""

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from bridge.protocols.base import BadFrameError, BadReplyError, ExchangeError, RefusedError, Reply, Request
from bridge.protocols.near_miss import Layout
from bridge.protocols.summed import search
from bridge.protocols.wire import Overheard, Proof, Timing, WireProtocol, show_hex

EVERYONE = 126
BAUDS = (115200, 57600, 38400, 19200, 9600)  # by code
DEVICE_TYPES = {1: "t7-3", 2: "t7-can-adapter", 4: "t7"}
SET_TIME = 0.025  # A Set takes this many seconds, because it writes to flash.
MEMBER_SIZE = 9  # Each T7's reply to a roll call has this many bytes.
_CHECKSUM_ERROR = 4

STATUS = {
    0: "success",
    1: "invalid command",
    3: "invalid parameter",
    _CHECKSUM_ERROR: "checksum error",
    5: "command failed",
    7: "flash erase error",
    8: "flash program error",
    9: "address out of range",
}


class Command(NamedTuple):
    name: str
    is_set: bool
    layout: str  # The struct format of the data in a Set's request or in a Get's reply.
    fields: str  # A name for each value, followed by /N where the value must be divided by N.


_ANGLES = "angle0/1000 angle1/1000 angle2/1000 temperature/100"
COMMANDS = {
    0x80: Command("Get All Angles", False, ">3ih", _ANGLES),
    0x81: Command("Get Angle 0", False, ">i", "angle/1000"),
    0x82: Command("Get Angle 1", False, ">i", "angle/1000"),
    0x83: Command("Get Angle 2", False, ">i", "angle/1000"),
    0x84: Command("Set Angle", True, ">Bi", "axis angle/1000"),
    0x85: Command("Get All Offsets", False, ">3i", "offset0/1000 offset1/1000 offset2/1000"),
    0x86: Command("Set Offset", True, ">Bi", "axis offset/1000"),
    0x87: Command(
        "Get All Data", False, ">3ih3iI", f"{_ANGLES} accel0/102300 accel1/102300 accel2/102300 serial"
    ),
    0x88: Command("Get All Directions", False, ">3B", "direction0 direction1 direction2"),
    0x89: Command("Set Direction", True, ">BB", "axis direction"),
    0x8A: Command("Get Damping", False, ">H", "damping"),
    0x8B: Command("Set Damping", True, ">H", "damping"),
    0x8C: Command("Get Output Range", False, ">B", "range"),
    0x8D: Command("Set Output Range", True, ">B", "range"),
    0x8E: Command("Get Device Information", False, ">I6s6sH", "serial firmware product calibration"),
    0x8F: Command("Set Baud Rate", True, ">B", "code"),
    0x90: Command("Roll Call", False, ">BI", "type serial"),
    0x91: Command("Set Address", True, ">BIB", "type serial address"),
}


def checksum(body: bytes) -> int:
    return -sum(body) & 0xFF


def _intact(frame: bytes) -> bool:
    return not sum(frame) & 0xFF


def status_error(status: int) -> ExchangeError | None:
    words = f"status {status:02X}, {STATUS.get(status, 'which the manual does not list')}"
    if status == _CHECKSUM_ERROR:  # the line garbled the request, which is worth another try
        return BadReplyError(words)
    return RefusedError(words, status) if status else None


def _is_refusal(data: bytes) -> bool:
    frames = [data[start : start + 5] for start in range(0, len(data), 5)]
    return bool(frames) and all(len(f) == 5 and f[1] == 3 and f[3] != 0 and _intact(f) for f in frames)


@lru_cache(maxsize=2048)  # The T7s of a large plant have the same few addresses, and share their requests.
def request(address: int, code: int, *values: int) -> Request:
    """The data of a Get's reply is for `unpack`. A Set's reply is only its success."""
    command = COMMANDS[code]
    shapes = [(bytes([address, 3, code]), 5)]  # A status answers a Set, and also refuses a Get.
    if command.is_set:
        data = struct.pack(command.layout, *values)
        frame = bytes([address, len(data) + 2, code]) + data
        frame += bytes([checksum(frame)])
        size = 5
    else:
        frame = bytes([address, 1, code])
        size = struct.calcsize(command.layout) + 4
        if size > 5:
            shapes.insert(0, (bytes([address, size - 2, code]), size))
        if code == 0x80:  # The manual's example and its table differ in the length byte, so both are taken.
            shapes.append((bytes([address, 0x0A, code]), size))

    def find(buffer: bytes, settled: bool) -> Reply | None:
        for start, end in search(buffer, settled, shapes, _intact):
            data = buffer[start + 3 : end - 1]
            if end - start == size and not command.is_set:
                return Reply(start, end, data)
            if command.is_set or data[0]:
                return Reply(start, end, b"", status_error(data[0]))
        return None

    marks = frozenset({("t7", address, code)})
    work_time = SET_TIME * command.is_set
    return Request("t7", frame, find, size, marks, command.is_set, work_time, head=shapes[0][0])


def unpack(code: int, data: bytes) -> tuple[int, ...]:
    return struct.unpack(COMMANDS[code].layout, data)


class Member(NamedTuple):
    address: int
    device_type: int
    serial_number: int


def roll_call(address: int = EVERYONE) -> Request:
    """Behind a CAN adapter every T7 answers in turn, so no reply means none. The data is for `members`."""

    def find(buffer: bytes, settled: bool) -> Reply | None:
        return Reply(0, len(buffer), buffer) if settled else None

    frame, marks = bytes([address, 1, 0x90]), frozenset({("t7", address, 0x90)})
    return Request("t7", frame, find, MEMBER_SIZE, marks, open_ended=True, longest=101 * MEMBER_SIZE)


def members(data: bytes) -> list[Member]:
    frames = (data[start : start + MEMBER_SIZE] for start in range(len(data) - MEMBER_SIZE + 1))
    return [Member(f[0], *unpack(0x90, f[3:-1])) for f in frames if f[1:3] == b"\x07\x90" and _intact(f)]


def explain(frame: bytes, asked: bytes | None = None) -> str:
    if len(frame) < 3:
        raise BadFrameError("a T7 frame has at least 3 bytes: address, length and command")
    address, length, code = frame[:3]
    command = COMMANDS.get(code)
    if command is None:
        raise BadFrameError(f"{code:02X} is no T7 command; they run from 80 to 91")
    if length == 1 and len(frame) == 3 and not command.is_set:
        return f"to {address}: {command.name}"
    if length != len(frame) - 2 and (code, length, len(frame)) != (0x80, 0x0A, 18):
        raise BadFrameError(f"the length byte says that {length} bytes follow it, but {len(frame) - 2} do")
    if not _intact(frame):
        raise BadFrameError(f"the checksum is {frame[-1]:02X} and should be {checksum(frame[:-1]):02X}")
    data = frame[3:-1]
    status = (
        f"from {address}: {command.name}: {STATUS.get(data[0], 'unknown status')}" if len(data) == 1 else ""
    )
    if len(data) != struct.calcsize(command.layout) or (status and command.is_set and asked):
        if status:
            return status
        raise BadFrameError(
            f"{command.name} has {struct.calcsize(command.layout)} bytes of data, not {len(data)}"
        )
    words = f"{'to' if command.is_set else 'from'} {address}: {command.name}: {describe(command, data)}"
    return f"{words} (as a reply: {status})" if status and command.is_set else words


def describe(command: Command, data: bytes) -> str:
    parts = []
    for field, value in zip(command.fields.split(), struct.unpack(command.layout, data), strict=True):
        name, _, divisor = field.partition("/")
        parts.append(f"{name} {ascii(text(value)) if isinstance(value, bytes) else _number(value, divisor)}")
    return ", ".join(parts)


def _number(value: int, divisor: str) -> str:
    return f"{value / int(divisor):.7g}" if divisor else str(value)


def text(field: bytes) -> str:
    return field.decode("latin-1").strip("\0 ")


def _overhear(stream: bytes) -> Iterator[Overheard]:
    if len(stream) < 3 or stream[2] not in COMMANDS:
        return
    address, length, code = stream[:3]
    command = COMMANDS[code]
    size = 18 if (code, length) == (0x80, 0x0A) else length + 2
    frame, full = stream[:size], struct.calcsize(command.layout) + 4
    if length == 1 and not command.is_set:
        asked = _for_anyone(frame) if address == EVERYONE else request(address, code)
        yield Overheard(size, frame, Proof.SHAPE, asked, address, command.name)
    elif len(frame) == size and size in (5, full) and _intact(frame):
        if command.is_set and size == full:
            values = unpack(code, frame[3:-1])
            asked = _for_anyone(frame) if address == EVERYONE else request(address, code, *values)
            yield Overheard(size, frame, Proof.SUM, asked, address, command.name, changes=True)
        yield Overheard(size, frame, Proof.SUM)


def _for_anyone(frame: bytes) -> Request:
    """A request to the address that every T7 has. Each may answer from its own."""

    def find(buffer: bytes, settled: bool) -> Reply | None:
        fits = len(buffer) > 3 and buffer[2] == frame[2] and _intact(buffer)
        return Reply(0, len(buffer), buffer[3:-1]) if fits else None

    return Request("t7", frame, find)


_LAYOUT = Layout(("address", "length byte", "command"), "checksum", 1, lambda b: b + bytes([checksum(b)]))

PROTOCOL = WireProtocol(
    name="t7",
    explain=lambda whole, asked, _: explain(whole, asked),
    show=show_hex,
    timing=Timing(holds_fragments=0.5),
    probe=lambda address: request(address.number, 0x8E),
    turnaround=0.01,  # The manual allows a unit 2 ms.
    near_miss=_LAYOUT.near_miss,
    overhear=lambda stream, _: _overhear(stream),
    is_refusal=_is_refusal,
)
