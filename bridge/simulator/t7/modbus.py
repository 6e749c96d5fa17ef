"""The T7-1-MOD2 and T7-1-MOD4."""

import struct
from collections.abc import Sequence
from dataclasses import replace

from bridge.model import LineSettings, Parity
from bridge.simulator.framing.rtu import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    RtuRefusalError,
    RtuSlave,
)
from bridge.simulator.t7.state import CommandFailedError, Inclinometer, Status
from bridge.words import Table

FACTORY_LINE = LineSettings(9600, Parity.EVEN)
_AXIS = 2
_VENDOR = 0x6E
_FRAMINGS = ((Parity.NONE, 1), (Parity.NONE, 2), (Parity.EVEN, 1), (Parity.ODD, 1))


class T7Modbus(Inclinometer, RtuSlave):
    functions = (3, 6, _VENDOR)

    def __init__(
        self, address: int = 127, line: LineSettings = FACTORY_LINE, *, old_firmware: bool = False
    ) -> None:
        super().__init__(address, line, axes=1)
        self.old_firmware = old_firmware  # before version 1.1 there is no register 7
        if old_firmware:
            self.firmware = "1.06"
        self.calibration_state = 0x0F
        self.restart()

    def restart(self) -> None:
        self._low_word: dict[int, int] = {}  # by register: the first step of a 32-bit write
        self._latched: dict[int, int] = {}  # by register: the other half of an angle that was half read

    def serve(self, function: int, data: bytes) -> bytes:
        if function != 6:
            self._low_word = {}
        return self._vendor(data) if function == _VENDOR else super().serve(function, data)

    def read(self, table: Table, start: int, count: int) -> Sequence[int]:
        if start + count > (7 if self.old_firmware else 8):
            raise RtuRefusalError(ILLEGAL_ADDRESS)
        values = (self.reported(_AXIS), self.offset(_AXIS), self.damping, self.directions[_AXIS])
        words = list(
            struct.unpack("<8H", struct.pack("<2i3Hh", *values, self.output_range, self.centidegrees()))
        )
        latched, self._latched = self._latched, {}
        if start == 1 or start + count == 1:
            if start in latched:
                words[start] = latched[start]
            else:
                self._latched = {1 - start: words[1 - start]}
        return words[start : start + count]

    def write(self, table: Table, start: int, values: Sequence[int]) -> None:
        (word,) = values
        # A high word that does not follow its low word at once takes effect all the same, wrongly.
        low, self._low_word = self._low_word.get(start - 1, 0), {}
        whole = int.from_bytes(struct.pack(">HH", word, low), signed=True)
        try:
            match start:
                case 0 | 2:
                    self._low_word = {start: word}
                case 1:
                    self.set_angle(_AXIS, whole)
                case 3:
                    self.set_offset(_AXIS, whole)
                case 4:
                    self.set_damping(word)
                case 5:
                    self.set_direction(_AXIS, word)
                case 6:
                    self.set_output_range(word)
                case _:
                    raise RtuRefusalError(ILLEGAL_ADDRESS)
        except CommandFailedError as failure:
            invalid = failure.status == Status.INVALID_PARAMETER
            raise RtuRefusalError(ILLEGAL_VALUE if invalid else DEVICE_FAILURE) from None

    def _vendor(self, data: bytes) -> bytes:
        # The length byte counts what follows it, CRC included.
        if len(data) < 2 or data[0] != len(data) + 1:
            raise RtuRefusalError(ILLEGAL_VALUE)
        result = self.information() if data[1:] == b"\x8e" else bytes([self._set(data[1:])])
        return bytes([len(result) + 3, data[1]]) + result

    def _set(self, command: bytes) -> int:
        try:
            match list(command):
                case [0x8F, code]:
                    self.set_baud(code)
                case [0x91, _, _, _, _, _, _]:
                    self.set_address(*struct.unpack(">BIB", command[1:]))
                case [0x93, code]:
                    if self.stores(code < len(_FRAMINGS)):
                        parity, stop_bits = _FRAMINGS[code]
                        self.line = replace(self.line, parity=parity, stop_bits=stop_bits)
                case _:
                    return Status.INVALID_COMMAND
        except CommandFailedError as failure:
            return failure.status
        return Status.SUCCESS
