"""BWSensing frames: header, length, address, command, data, and the sum of all but the header."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from bridge.protocols.base import BadFrameError, BadReplyError, RefusedError, Reply, Request
from bridge.protocols.near_miss import Layout
from bridge.protocols.summed import search
from bridge.protocols.wire import Overheard, Proof, Timing, WireProtocol, show_hex

HEADERS = (0x77, 0x68)
BAUDS = (2400, 4800, 9600, 19200, 115200)  # by code
SET_ADDRESS, READ_ADDRESS, SAVE = 0x0F, 0x1F, 0x0A
_WORK_TIME = 0.05  # the manual gives no figure for a setting; this allows for a flash write


class Command(NamedTuple):
    name: str
    reply: int
    sizes: tuple[int, ...]  # of the reply's data
    writes: bool = False  # The reply to a write is a status byte.
    selects: bool = False  # the request's one byte comes back at the start of the reply


COMMANDS = {
    0x01: Command("read angle", 0x81, (3, 4)),  # some units send two more decimals
    0x05: Command("set zero type", 0x85, (1,), writes=True),
    SAVE: Command("save settings", 0x8A, (1,), writes=True),
    0x0B: Command("set baud rate", 0x8B, (1,), writes=True),
    0x0D: Command("read zero type", 0x8D, (1,)),
    SET_ADDRESS: Command("set address", 0x8F, (1,), writes=True),
    READ_ADDRESS: Command("read address", 0x1F, (1,)),
    0x20: Command("set alarm angle", 0xA0, (1,), writes=True),
    0x21: Command("read alarm angle", 0xA1, (4,), selects=True),
    0x23: Command("set delay", 0x91, (1,), writes=True),
    0x24: Command("read delay", 0x92, (3,), selects=True),
}


def frame(header: int, address: int, command: int, data: bytes = b"") -> bytes:
    return _seal(bytes([header, len(data) + 4, address, command]) + data)


def _seal(body: bytes) -> bytes:
    return body + bytes([sum(body[1:]) & 0xFF])


def _intact(whole: bytes) -> bool:
    return sum(whole[1:-1]) & 0xFF == whole[-1]


def request(
    header: int, address: int, code: int, data: bytes = b"", command: Command | None = None
) -> Request:
    """`command` describes a command that is not in COMMANDS."""
    command = command or COMMANDS[code]
    senders: Collection[int] = (address,)
    if code == SET_ADDRESS:
        senders = (data[0], address)  # Success is reported from the new address, a refusal from the old.
    elif code == READ_ADDRESS:
        senders = range(256)
    selector = data if command.selects else b""
    shapes = [
        (bytes([header, size + 4, sender, command.reply]) + selector, size + 5)
        for sender in senders
        for size in command.sizes
    ]

    def find(buffer: bytes, settled: bool) -> Reply | None:
        for start, end in search(buffer, settled, shapes, _intact):
            found = buffer[start + 4 + len(selector) : end - 1]
            if command.writes and any(found):
                return Reply(start, end, b"", RefusedError(f"status {found.hex().upper()}", found[0]))
            return Reply(start, end, found)
        return None

    marks = frozenset(("bw", header, sender, command.reply) for sender in senders)
    sent = frame(header, address, code, data)
    head, size = max(shapes, key=lambda shape: shape[1])
    return Request("bw", sent, find, size, marks, command.writes, _WORK_TIME * command.writes, head=head)


def to_bcd(number: int, size: int) -> bytes:
    digits = f"{number:0{2 * size}d}"
    if number < 0 or len(digits) > 2 * size:
        raise ValueError(f"{number} does not fit {size} bytes of BCD")
    return bytes.fromhex(digits)


def from_bcd(data: bytes) -> int:
    if not data.hex().isdigit():
        raise BadReplyError(f"{data.hex(' ').upper()} is not BCD")
    return int(data.hex())


def to_signed(number: int, size: int) -> bytes:
    """The first digit is the sign, 1 for negative."""
    if abs(number) >= 10 ** (2 * size - 1):
        raise ValueError(f"{number} does not fit {size} bytes of signed BCD")
    return to_bcd(abs(number) + (number < 0) * 10 ** (2 * size - 1), size)


def from_signed(data: bytes) -> int:
    sign, number = divmod(from_bcd(data), int(10 ** (2 * len(data) - 1)))
    if sign > 1:
        raise BadReplyError(f"{data.hex(' ').upper()} has no valid sign")
    return -number if sign else number


def angle(data: bytes) -> float:
    """SXXX.YY or SXXX.YYYY."""
    return from_signed(data) / (100 if len(data) == 3 else 10000)


def explain(whole: bytes, asked: bytes | None = None) -> str:
    if len(whole) < 5 or whole[0] not in HEADERS:
        raise BadFrameError("a BW frame has at least 5 bytes and starts with 77 or 68")
    if whole[1] != len(whole) - 1:
        raise BadFrameError(f"the length byte says {whole[1]}, but {len(whole) - 1} bytes follow the header")
    if not _intact(whole):
        raise BadFrameError(f"the checksum is {whole[-1]:02X} and should be {sum(whole[1:-1]) & 0xFF:02X}")
    address, code, data = whole[2], whole[3], whole[4:-1]
    answered = next((sent for sent, command in COMMANDS.items() if command.reply == code), None)
    if answered is not None and data:
        words = f"from {address}: {COMMANDS[answered].name}"
        if COMMANDS[answered].writes:
            return f"{words}: {'failed' if any(data) else 'done'}"
        return f"{words}: {_describe(answered, data)}"
    words = (
        f"to {address}: {COMMANDS[code].name}"
        if code in COMMANDS
        else f"address {address}: command {code:02X}"
    )
    return f"{words}: {_describe(code, data)}" if data else words


def _describe(code: int, data: bytes) -> str:
    side = "-X" if data[0] & 2 else "+X"
    try:
        match code, len(data):
            case 0x01, 3 | 4:
                return f"{angle(data)} deg"
            case 0x05 | 0x0D, 1:
                return "relative" if data[0] else "absolute"
            case 0x0B, 1 if data[0] < len(BAUDS):
                return f"{BAUDS[data[0]]} baud"
            case 0x0F | 0x1F, 1:
                return str(data[0])
            case 0x20 | 0x21, 1 | 4:
                return f"{side} {angle(data[1:])} deg" if data[1:] else side
            case 0x23 | 0x24, 1 | 3:
                side += " off" if data[0] & 1 else " on"
                return f"{side} {from_bcd(data[1:]) / 100} s" if data[1:] else side
    except BadReplyError as error:
        raise BadFrameError(str(error)) from None
    return data.hex(" ").upper()


def _overhear(stream: bytes) -> Iterator[Overheard]:
    if len(stream) < 5 or stream[0] not in HEADERS or not 4 <= stream[1] < len(stream):
        return
    if not _intact(whole := stream[: stream[1] + 1]):
        return
    header, _, address, code = whole[:4]
    data = whole[4:-1]
    # A reply's command has its top bit set. Only the reply to READ_ADDRESS differs, and it has data.
    if code < 0x80 and not (code == READ_ADDRESS and data) and (code != SET_ADDRESS or data):
        # Other BW instruments give the same commands longer replies, so any size is taken.
        command = COMMANDS.get(code, Command(f"command {code:02X}", code | 0x80, ()))
        asked = request(header, address, code, data, command._replace(sizes=tuple(range(1, 32))))
        asked = replace(asked, open_ended=True)
        asks = f"{command.name} {show_hex(data)}" if command.selects else command.name
        yield Overheard(len(whole), whole, Proof.SUM, asked, address, asks, command.writes)
    else:
        yield Overheard(len(whole), whole, Proof.SUM)


PROTOCOL = WireProtocol(
    name="bw",
    explain=lambda whole, asked, _: explain(whole, asked),
    show=show_hex,
    timing=Timing(),
    probe=lambda address: request(address.header, address.number, 0x01),
    turnaround=0.012,  # The manual gives no figure.
    variants=[{"header": header} for header in HEADERS],
    address_query=lambda address: request(address.header, address.number, READ_ADDRESS),
    near_miss=Layout(("header", "length byte", "address", "command"), "checksum", 1, _seal).near_miss,
    overhear=lambda stream, _: _overhear(stream),
)
