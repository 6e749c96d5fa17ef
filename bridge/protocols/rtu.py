"""Modbus RTU, framed by content: through USB adapters and device servers, silences do not survive."""

import struct
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from bridge.errors import Code
from bridge.protocols.base import BadFrameError, BadReplyError, BusyError, RefusedError, Reply, Request
from bridge.protocols.wire import Timing, WireProtocol, show_hex
from bridge.words import MOST_BITS, MOST_REGISTERS, Table

READ = {Table.COIL: 1, Table.DISCRETE: 2, Table.HOLDING: 3, Table.INPUT: 4}
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
LONGEST = 256

FUNCTIONS = {
    1: "read coils",
    2: "read discrete inputs",
    3: "read holding registers",
    4: "read input registers",
    5: "write coil",
    6: "write register",
    15: "write coils",
    16: "write registers",
    22: "mask write register",
    23: "read and write registers",
    43: "read device identification",
}
EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    5: "acknowledge",
    6: "busy",
    8: "memory parity error",
    10: "gateway path unavailable",
    11: "gateway target did not respond",
}


class VendorFunction(NamedTuple):
    """A function that an instrument adds to the standard ones."""

    code: int
    name: str
    describe: Callable[[bytes], str]  # Puts a frame's data into words, or gives "" if it does not know them.


@cache
def _crc() -> Callable[[bytes], int]:
    # pymodbus is slow to import, and `--help` loads this file only for the protocol's name.
    from pymodbus.framer import FramerRTU

    return FramerRTU.compute_CRC


def frame(address: int, pdu: bytes) -> bytes:
    body = bytes([address]) + pdu
    return body + _crc()(body).to_bytes(2)


def intact(whole: bytes) -> bool:
    return len(whole) >= 4 and _crc()(whole[:-2]).to_bytes(2) == whole[-2:]


def request(
    address: int,
    pdu: bytes,
    head: bytes,
    size: int | None,
    *,
    writes: bool = False,
    work_time: float = 0.0,
    also_from: int | None = None,
) -> Request:
    """The reply's PDU starts with `head` and has `size` more bytes, which are its data. None: any number."""
    senders = (address,) if also_from is None else (address, also_from)
    heads = tuple(bytes([sender]) + head for sender in senders)
    refusals = tuple(bytes([sender, pdu[0] | 0x80]) for sender in senders)
    skip = 1 + len(head)

    def find(buffer: bytes, settled: bool) -> Reply | None:
        for start in range(len(buffer) - 3):
            if buffer.startswith(refusals, start):
                if start + 5 <= len(buffer) and intact(buffer[start : start + 5]):
                    return Reply(start, start + 5, b"", _refusal(buffer[start + 2]))
            elif buffer.startswith(heads, start):
                if size is not None and (end := start + skip + size + 2) <= len(buffer):
                    ends = range(end, end + 1)
                elif not settled:
                    return None  # what follows may be this frame's data, however much it looks like a frame
                elif size is not None:
                    continue
                else:
                    # Zeros behind a frame leave its CRC good, so the last end is not the only one to try.
                    ends = range(min(len(buffer), start + LONGEST), start + skip + 1, -1)
                for end in ends:
                    if intact(buffer[start:end]):
                        return Reply(start, end, buffer[start + skip : end - 2])
        return None

    marks = frozenset(("modbus", sender, pdu[0]) for sender in senders)
    reply_size = LONGEST if size is None else skip + size + 2
    return Request("modbus", frame(address, pdu), find, reply_size, marks, writes, work_time, size is None)


def _refusal(code: int) -> RefusedError:
    error = BusyError if code == Code.SERVER_DEVICE_BUSY else RefusedError
    return error(f"exception {code:02X}, {EXCEPTIONS.get(code, 'not a standard one')}", code)


def read(address: int, table: Table, start: int, count: int) -> Request:
    size = (count + 7) // 8 if table.holds_bits else 2 * count
    return request(address, struct.pack(">BHH", READ[table], start, count), bytes([READ[table], size]), size)


def write_one(address: int, table: Table, at: int, value: int, work_time: float = 0.0) -> Request:
    """Function 5 or 6. The caller reads back, so a reply that shows another value is still a reply."""
    pdu = struct.pack(">BHH", *((5, at, 0xFF00 * value) if table is Table.COIL else (6, at, value)))
    return request(address, pdu, pdu[:3], 2, writes=True, work_time=work_time)


def write_many(
    address: int, table: Table, start: int, values: Sequence[int], work_time: float = 0.0
) -> Request:
    """Function 15 or 16."""
    if table is Table.COIL:
        function, data = (
            15,
            sum(bit << n for n, bit in enumerate(values)).to_bytes((len(values) + 7) // 8, "little"),
        )
    else:
        function, data = 16, struct.pack(f">{len(values)}H", *values)
    pdu = struct.pack(">BHHB", function, start, len(values), len(data)) + data
    return request(address, pdu, pdu[:5], 0, writes=True, work_time=work_time)


def forward(address: int, pdu: bytes) -> tuple[Request, bytes]:
    """A client's own request, and the head that goes before the reply's data to make its PDU."""
    head, size = pdu[:1], None
    count = int.from_bytes(pdu[3:5])
    match pdu[0], len(pdu):
        case 1 | 2, 5 if 0 < count <= MOST_BITS:
            size = (count + 7) // 8
            head += bytes([size])
        case (3 | 4, 5) | (23, _) if 0 < count <= MOST_REGISTERS:
            size = 2 * count
            head += bytes([size])
        case (5 | 6, 5) | (22, 7):
            head, size = pdu[:3], len(pdu) - 3
        case 15 | 16, length if length > 6:
            head, size = pdu[:5], 0
    return request(address, pdu, head, size, writes=pdu[0] not in READ.values()), head


def words(data: bytes) -> tuple[int, ...]:
    return struct.unpack(f">{len(data) // 2}H", data)


def bits(data: bytes, count: int) -> list[int]:
    if len(data) * 8 < count:
        raise BadReplyError(f"{len(data)} bytes cannot hold {count} bits")
    return [data[n // 8] >> n % 8 & 1 for n in range(count)]


def explain(whole: bytes, asked: bytes | None = None, vendors: Sequence[VendorFunction] = ()) -> str:
    if len(whole) < 4:
        raise BadFrameError("a Modbus RTU frame has at least 4 bytes: address, function and CRC")
    if not intact(whole):
        crc = frame(whole[0], whole[1:-2])[-2:]
        raise BadFrameError(f"the CRC is {whole[-2:].hex(' ').upper()} and should be {crc.hex(' ').upper()}")
    address, function, data = whole[0], whole[1] & 0x7F, whole[2:-2]
    vendor = next((each for each in vendors if each.code == function), None)
    name = vendor.name if vendor else FUNCTIONS.get(function, f"function {function}")
    if whole[1] & 0x80 and len(data) == 1:
        return f"from {address}: {name}: {_refusal(data[0])}"
    if function in READ.values():
        if len(data) == 4 and asked is None:
            return f"to {address}: {name}: {words(data)[1]} from address {words(data)[0]}"
        if data and data[0] == len(data) - 1:
            return f"from {address}: {name}: {data[1:].hex(' ', -2 if function > 2 else 1).upper()}"
    detail = data.hex(" ").upper()
    if function in (5, 6) and len(data) == 4:
        detail = f"address {words(data)[0]} = {data[2:].hex().upper()}"
    elif function in (15, 16) and len(data) >= 4:
        start, count = words(data[:4])
        detail = f"{count} from address {start} {data[5:].hex(' ').upper()}"
    elif vendor:
        detail = vendor.describe(data) or detail
    return f"{'from' if asked else 'address'} {address}: {name}: {detail}".rstrip(": ")


PROTOCOL = WireProtocol(
    name="modbus",
    explain=explain,
    show=show_hex,
    timing=Timing(characters=3.5),
    # Some devices latch the second word of a 32-bit value when the first is read alone, so this reads both.
    # A device without these registers answers with an exception, which shows just as well that it is there.
    probe=lambda address: read(address.number, Table.HOLDING, 0, 2),
    turnaround=0.008,  # The manuals give no figure.
    absent_codes=(Code.GATEWAY_PATH_UNAVAILABLE, Code.GATEWAY_TARGET_FAILED),
)
