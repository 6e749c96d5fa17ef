"""The T7 under Modbus RTU: registers 0 to 7 and function 0x6E."""

import struct

from bridge.devices.driver import Read, Send, Values
from bridge.devices.t7.common import T7Driver, degrees, identity
from bridge.devices.t7.model import IDENTITY
from bridge.plant import Device
from bridge.protocols import rtu, t7
from bridge.protocols.base import Request
from bridge.words import Table

_REGISTERS = {"preset": 0, "offset": 2, "damping": 4, "direction": 5, "output_range": 6}
_FIELDS = ("angle", "offset", "damping", "direction", "output_range", "temperature")


def information(address: int) -> Request:
    return rtu.request(address, b"\x6e\x03\x8e", b"\x6e\x15\x8e", 18)


def vendor_set(address: int, command: int, data: bytes) -> Request:
    """The reply's data is a T7 status byte. The length byte counts the CRC."""
    pdu = bytes([0x6E, len(data) + 3, command]) + data
    return rtu.request(address, pdu, bytes([0x6E, 4, command]), 1, writes=True, work_time=t7.SET_TIME)


class T7Modbus(T7Driver):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        address = device.address
        self.probe = Read(information(address), IDENTITY, identity)
        # Early firmware has no register 7.
        early = Read(rtu.read(address, Table.HOLDING, 0, 7), _FIELDS, _decode)
        self.reads = [
            self.probe,
            Read(rtu.read(address, Table.HOLDING, 0, 8), _FIELDS, _decode, fallback=[early]),
            Read(rtu.read(address, Table.HOLDING, 0, 2), ["angle"], lambda data: {"angle": _angle(data)}),
        ]
        self.spare_probes = self.reads[-1:]

    def store(self, what: str, axis: int | None, number: int) -> Send:
        words = [number & 0xFFFF, number >> 16 & 0xFFFF] if what in ("preset", "offset") else [number]
        steps = enumerate(words, _REGISTERS[what])
        return tuple(
            rtu.write_one(self.device.address, Table.HOLDING, at, word, t7.SET_TIME) for at, word in steps
        )


def _angle(data: bytes) -> float:
    return degrees(int.from_bytes(data[2:4] + data[:2], signed=True))


def _decode(data: bytes) -> Values:
    temperature = int.from_bytes(data[14:], signed=True) / 100 if data[14:] else None
    numbers = (_angle(data), _angle(data[4:]), *struct.unpack(">3H", data[8:14]), temperature)
    return dict(zip(_FIELDS, numbers, strict=True))
