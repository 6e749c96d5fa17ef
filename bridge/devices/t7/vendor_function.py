"""Modbus function 0x6E, which carries some of the T7's own commands, in words."""

from bridge.protocols import t7
from bridge.protocols.rtu import VendorFunction
from bridge.protocols.wire import show_hex

SUB_FUNCTIONS = {
    0x8E: "get device information",
    0x8F: "set baud rate",
    0x91: "set address",
    0x93: "set parity",
}


def _describe(data: bytes) -> str:
    """The data is a length byte, a command, and the command's own data."""
    if len(data) < 2 or data[1] not in SUB_FUNCTIONS:
        return ""
    information = t7.describe(t7.COMMANDS[0x8E], data[2:]) if data[1] == 0x8E and len(data) == 20 else ""
    return f"{SUB_FUNCTIONS[data[1]]} {information or show_hex(data[2:])}"


VENDOR_FUNCTION = VendorFunction(0x6E, "T7 command", _describe)
