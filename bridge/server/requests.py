"""Request PDUs, held to the Modbus application protocol V1.1b3.

pymodbus's own decoders let through wrong byte counts, trailing bytes and any value for a coil.
"""

import struct
from typing import NamedTuple

from bridge.errors import Code, ModbusError
from bridge.registers.reading import AddressRange
from bridge.words import MOST_BITS, MOST_REGISTERS, Table

READS = {1: Table.COIL, 2: Table.DISCRETE, 3: Table.HOLDING, 4: Table.INPUT}
WRITES = (5, 6, 15, 16, 22, 23)
IDENTIFY = 43
EXCEPTION_FLAG = 0x80


class WriteRequest(NamedTuple):
    span: AddressRange
    words: bytes = b""  # a bit is one word
    masks: tuple[int, int] | None = None  # function 22: AND, OR
    then_read: AddressRange | None = None  # function 23


def parse_read(pdu: bytes) -> AddressRange:
    table = READS[pdu[0]]
    address, count = _fields(">HH", pdu)
    return _span(table, address, count, MOST_BITS if table.holds_bits else MOST_REGISTERS)


def parse_write(pdu: bytes) -> WriteRequest:
    match pdu[0]:
        case 5:
            address, state = _fields(">HH", pdu)
            if state not in (0x0000, 0xFF00):
                raise ModbusError(
                    Code.ILLEGAL_DATA_VALUE, f"a coil takes 0xFF00 or 0x0000, not 0x{state:04X}"
                )
            return WriteRequest(AddressRange(Table.COIL, address, 1), bool(state).to_bytes(2))
        case 6:
            address, _ = _fields(">HH", pdu)
            return WriteRequest(AddressRange(Table.HOLDING, address, 1), pdu[3:])
        case 15:
            address, count = _fields(">HH", pdu[:5])
            span = _span(Table.COIL, address, count, 1968)
            bits = int.from_bytes(_counted(pdu[5:], (span.size + 7) // 8), "little")
            return WriteRequest(span, b"".join((bits >> index & 1).to_bytes(2) for index in range(span.size)))
        case 16:
            address, count = _fields(">HH", pdu[:5])
            span = _span(Table.HOLDING, address, count, 123)
            return WriteRequest(span, _counted(pdu[5:], 2 * span.size))
        case 22:
            address, and_mask, or_mask = _fields(">HHH", pdu)
            return WriteRequest(AddressRange(Table.HOLDING, address, 1), masks=(and_mask, or_mask))
        case _:  # 23
            read_address, read_count, address, count = _fields(">HHHH", pdu[:9])
            span = _span(Table.HOLDING, address, count, 121)
            then_read = _span(Table.HOLDING, read_address, read_count, MOST_REGISTERS)
            return WriteRequest(span, _counted(pdu[9:], 2 * count), then_read=then_read)


def write_reply(pdu: bytes) -> bytes:
    """The echo that confirms any write but function 23."""
    return pdu[:5] if pdu[0] in (15, 16) else pdu


def read_reply(function: int, data: bytes) -> bytes:
    return bytes((function, len(data))) + data


def exception_reply(function: int, code: Code) -> bytes:
    return bytes((function | EXCEPTION_FLAG, code))


def _fields(layout: str, pdu: bytes) -> tuple[int, ...]:
    try:
        return struct.unpack(layout, pdu[1:])
    except struct.error:
        raise ModbusError(
            Code.ILLEGAL_DATA_VALUE, f"the request has the wrong length for function {pdu[0]}"
        ) from None


def _span(table: Table, address: int, count: int, most: int) -> AddressRange:
    if not 1 <= count <= most:
        raise ModbusError(Code.ILLEGAL_DATA_VALUE, f"the quantity must be 1 to {most}, not {count}")
    return AddressRange(table, address, count)


def _counted(data: bytes, size: int) -> bytes:
    if len(data) != 1 + size or data[0] != size:
        raise ModbusError(
            Code.ILLEGAL_DATA_VALUE, f"the quantity calls for a byte count and data of {size} bytes"
        )
    return data[1:]
