"""The T7 and its CAN adapter under US Digital's binary protocol."""

import struct
from collections.abc import Callable, Iterator, Sequence

from bridge.model import LineSettings
from bridge.protocols import t7
from bridge.simulator.instrument import Framing, Instrument, altered
from bridge.simulator.t7.state import CommandFailedError, Inclinometer, Status, T7Unit
from bridge.words import Value

FACTORY_LINE = LineSettings(115200)
_EVERYONE = 126
_LONGEST_TO_EVERYONE = 8  # the length byte of a reply that fits one CAN message
_ROLL_CALL = 0x90


class T7Framing(Framing):
    # Any byte counts as a length, so another protocol's frame can deafen a T7 for this long.
    patience = 0.5

    def split(self, data: bytes) -> Iterator[tuple[int | None, bytes]]:
        self.buffer += data
        while len(self.buffer) >= 2 and len(self.buffer) >= (size := self.buffer[1] + 2):
            frame, self.buffer = self.buffer[:size], self.buffer[size:]
            if size > 2:
                yield None if frame[0] == _EVERYONE else frame[0], frame


class _Binary(T7Unit):
    framing: type[Framing] = T7Framing

    def _learn_commands(self) -> None:
        self.gets: dict[int, Callable[[], bytes]] = {
            0x8E: self.information,
            _ROLL_CALL: lambda: struct.pack(">BI", self.device_type, self.serial_number),
        }
        self.sets: dict[int, tuple[str, Callable[..., None]]] = {0x8F: (">B", self.set_baud)}

    def answer(self, request: bytes) -> bytes | None:
        address = self.address  # Set Address replies from the old one
        command = request[2]
        if command in self.gets and len(request) == 3:
            data = self.gets[command]()
        else:
            data = bytes([self._set(request)])
        reply = _frame(address, command, data)
        return None if request[0] == _EVERYONE and reply[1] > _LONGEST_TO_EVERYONE else reply

    def _set(self, request: bytes) -> int:
        if request[2] not in self.sets:
            return Status.INVALID_COMMAND
        layout, action = self.sets[request[2]]
        if t7.checksum(request[:-1]) != request[-1]:
            return Status.CHECKSUM_ERROR
        if len(request) != 4 + struct.calcsize(layout):
            return Status.INVALID_PARAMETER
        try:
            action(*struct.unpack(layout, request[3:-1]))
        except CommandFailedError as failure:
            return failure.status
        return Status.SUCCESS

    def from_stranger(self, request: bytes, reply: bytes, address: int) -> bytes:
        return _frame(address, reply[2], altered(reply[3:-1]))

    def off_topic(self, reply: bytes) -> bytes:
        return _frame(reply[0], reply[2] ^ 1, altered(reply[3:-1]))


class CanAdapter(_Binary):
    """Every T7 that shares a line with it is behind it."""

    device_type = 2
    product = "CANA"  # the manual does not say what it reports

    def __init__(self, line: LineSettings = FACTORY_LINE) -> None:
        super().__init__(0, line)
        self._behind: list[T7] = []
        self._learn_commands()

    def meet(self, neighbours: Sequence[Instrument]) -> None:
        self._behind = [other for other in neighbours if isinstance(other, T7)]

    def points(self) -> dict[str, Value | None]:
        return super().points() | {
            "devices": sum(unit.powered and _ROLL_CALL in unit.gets for unit in self._behind)
        }

    def answer(self, request: bytes) -> bytes | None:
        return None if request[0] == _EVERYONE else super().answer(request)


class T7(Inclinometer, _Binary):
    def __init__(
        self, address: int = 127, line: LineSettings = FACTORY_LINE, *, axes: int = 1, roll_call: bool = True
    ) -> None:
        super().__init__(address, line, axes)
        self._adapter: CanAdapter | None = None
        self._learn_commands()
        self.gets |= {
            0x80: self._angles_and_temperature,
            0x81: lambda: struct.pack(">i", self.reported(0)),
            0x82: lambda: struct.pack(">i", self.reported(1)),
            0x83: lambda: struct.pack(">i", self.reported(2)),
            0x85: lambda: struct.pack(">3i", *map(self.offset, range(3))),
            0x87: self._all_data,
            0x88: lambda: bytes(self.directions),
            0x8A: lambda: struct.pack(">H", self.damping),
            0x8C: lambda: bytes([self.output_range]),
        }
        self.sets |= {
            0x84: (">Bi", self.set_angle),
            0x86: (">Bi", self.set_offset),
            0x89: (">BB", self.set_direction),
            0x8B: (">H", self.set_damping),
            0x8D: (">B", self.set_output_range),
            0x91: (">BIB", self.set_address),
        }
        if not roll_call:  # it is gone from the manual's version 1.7
            del self.gets[_ROLL_CALL]

    def meet(self, neighbours: Sequence[Instrument]) -> None:
        self._adapter = next((other for other in neighbours if isinstance(other, CanAdapter)), None)
        self.takes_turns = self._adapter is not None

    def hears(self, baud: int) -> bool:
        return super().hears(baud) if self._adapter is None else self.powered and self._adapter.hears(baud)

    def _angles_and_temperature(self) -> bytes:
        return struct.pack(">3ih", *map(self.reported, range(3)), self.centidegrees())

    def _all_data(self) -> bytes:
        return self._angles_and_temperature() + struct.pack(">3iI", *self.gravity(), self.serial_number)


def _frame(address: int, command: int, data: bytes) -> bytes:
    body = bytes([address, len(data) + 2, command]) + data
    return body + bytes([t7.checksum(body)])
