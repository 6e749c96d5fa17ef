"""Modbus function 0x46, by which an M-7003 reads and changes its settings, in words."""

from bridge.protocols.rtu import VendorFunction
from bridge.protocols.wire import show_hex

SUB_FUNCTIONS = {
    0x00: "read name",
    0x04: "set address",
    0x05: "read line settings",
    0x06: "set line settings",
    0x07: "read type",
    0x08: "set type",
    0x20: "read firmware",
    0x25: "read channel mask",
    0x26: "set channel mask",
    0x29: "read filter and mode",
    0x2A: "set filter and mode",
}


def _describe(data: bytes) -> str:
    return f"{SUB_FUNCTIONS[data[0]]} {show_hex(data[1:])}" if data and data[0] in SUB_FUNCTIONS else ""


VENDOR_FUNCTION = VendorFunction(0x46, "M-7003 settings", _describe)
