"""Function 43/14, Read Device Identification. pymodbus keeps one identity for the whole process."""

from bridge import __version__
from bridge.errors import Code, ModbusError

_MEI_TYPE = 14
_BASIC, _REGULAR, _EXTENDED, _ONE_OBJECT = 1, 2, 3, 4
_CONFORMITY = 0x83  # the extended objects, as a stream or one at a time
_LAST = {_BASIC: 2, _REGULAR: 0x7F, _EXTENDED: 0xFF, _ONE_OBJECT: 0xFF}  # by read code
FINGERPRINT = 0x80  # our own object: that of the register map
_OBJECTS = {
    0: "modbus-bridge",  # vendor name
    1: "modbus-bridge",  # product code
    2: __version__,
    4: "Modbus TCP bridge for serial instruments",  # product name
}


def identify(pdu: bytes, fingerprint: str) -> bytes:
    if len(pdu) > 1 and pdu[1] != _MEI_TYPE:
        raise ModbusError(Code.ILLEGAL_FUNCTION, f"function 43/{pdu[1]} is not served")
    if len(pdu) != 4 or pdu[2] not in _LAST:
        raise ModbusError(
            Code.ILLEGAL_DATA_VALUE, "function 43/14 takes a read code from 1 to 4 and an object id"
        )
    read_code, first = pdu[2:]
    texts = _OBJECTS | {FINGERPRINT: fingerprint}
    ids = [number for number in texts if number <= _LAST[read_code]]
    if read_code == _ONE_OBJECT:
        if first not in ids:
            raise ModbusError(Code.ILLEGAL_DATA_ADDRESS, f"there is no identification object {first}")
        ids = [first]
    elif first in ids:  # a stream asked to start at an unknown object starts at 0
        ids = ids[ids.index(first) :]
    objects = (bytes((number, len(texts[number]))) + texts[number].encode() for number in ids)
    return pdu[:3] + bytes((_CONFORMITY, 0, 0, len(ids))) + b"".join(objects)
