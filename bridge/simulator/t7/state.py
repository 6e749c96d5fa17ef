"""What a US Digital T7 holds and does, whichever protocol reaches it."""

import math
import struct
from dataclasses import replace
from enum import IntEnum

from bridge.errors import BridgeError
from bridge.model import LineSettings
from bridge.simulator.instrument import Instrument, Signal, Wave, within
from bridge.words import Value

COUNTS_PER_G = 102_300
_TURN = 360_000  # angles travel in thousandths of a degree
_BAUDS = (115200, 57600, 38400, 19200, 9600)


class Status(IntEnum):
    SUCCESS = 0
    INVALID_COMMAND = 1
    INVALID_PARAMETER = 3
    CHECKSUM_ERROR = 4
    COMMAND_FAILED = 5
    FLASH_ERASE_ERROR = 7
    FLASH_PROGRAM_ERROR = 8
    ADDRESS_OUT_OF_RANGE = 9


class CommandFailedError(BridgeError):
    """The unit answers a command with this status in place of success."""

    def __init__(self, status: int) -> None:
        self.status = status


class T7Unit(Instrument):
    """What the inclinometers and their CAN adapter have in common."""

    device_type: int
    product: str

    def __init__(self, address: int, line: LineSettings) -> None:
        super().__init__(address, line)
        self.serial_number = 25_000 + address
        self.firmware = "1.10"
        self.calibration_state = 0x2C
        self.flash_time = 0.02  # the manuals: "within 25 ms", "about 22.7 ms"
        self.fails_with: int | None = None  # a status for every Set, such as that of a worn-out flash

    def points(self) -> dict[str, Value | None]:
        return {
            "serial_number": self.serial_number,
            "firmware": self.firmware,
            "product": self.product,
            "calibration": self.calibration_state,
        }

    def information(self) -> bytes:
        names = f"{self.firmware:6}{self.product:6}".encode("ascii")
        return struct.pack(">I12sH", self.serial_number, names, self.calibration_state)

    def stores(self, valid: bool) -> bool:
        """Whether a Set is to take effect. Raises CommandFailedError where it is refused."""
        if not valid:
            raise CommandFailedError(Status.INVALID_PARAMETER)
        if self.fails_with is not None:
            raise CommandFailedError(self.fails_with)
        return self.takes_write()

    def set_baud(self, code: int) -> None:
        if self.stores(code < len(_BAUDS)):
            self.line = replace(self.line, baud=_BAUDS[code])


class Inclinometer(T7Unit):
    def __init__(self, address: int, line: LineSettings, axes: int) -> None:
        super().__init__(address, line)
        self.axes = axes
        self.device_type = 4 if axes == 1 else 1
        self.product = f"T7-{axes}"
        # Degrees, before direction and offset. A single-axis unit measures on axis 2.
        self.angles: list[Signal] = [Wave(10 * n - 5, 12, 40 + 10 * n, address + n) for n in range(3)]
        self.temperature: Signal = Wave(24, 1.5, 600, address)
        self.accelerations: list[Signal] | None = None  # g; None: they follow the tilt
        self.offsets = [0.0, 0.0, 0.0]
        self.directions = [0, 0, 0]
        self.damping = 1000
        self.output_range = 0

    @property
    def angle(self) -> Signal:
        return self.angles[2]

    @angle.setter
    def angle(self, signal: Signal) -> None:
        self.angles[2] = signal

    def points(self) -> dict[str, Value | None]:
        held = super().points()
        for suffix, axis in (("", 2), ("0", 0), ("1", 1), ("2", 2)):
            held[f"angle{suffix}"] = self.reported(axis) / 1000
            held[f"offset{suffix}"] = self.offset(axis) / 1000
            held[f"direction{suffix}"] = self.directions[axis]
        held |= {f"accel{n}": counts / COUNTS_PER_G for n, counts in enumerate(self.gravity())}
        return held | {
            "temperature": self.centidegrees() / 100,
            "damping": self.damping,
            "output_range": self.output_range,
        }

    def pin(self, point: str, value: Value) -> None:
        if point.startswith("angle"):
            self.angles[int(point.removeprefix("angle") or 2)] = within(360, value)
        elif point == "temperature":
            self.temperature = within(300, value)
        else:
            super().pin(point, value)

    def reported(self, axis: int) -> int:
        return self._wrap(self._absolute(axis) + self.offset(axis)) if self.axes == 3 or axis == 2 else 0

    def offset(self, axis: int) -> int:
        return self._wrap(round(self.offsets[axis] * 1000))

    def centidegrees(self) -> int:
        return round(self.sample(self.temperature) * 100)

    def gravity(self) -> list[int]:
        if self.accelerations is not None:
            return [round(self.sample(signal) * COUNTS_PER_G) for signal in self.accelerations]
        tilt = math.radians(self.sample(self.angle))
        return [round(math.sin(tilt) * COUNTS_PER_G), round(math.cos(tilt) * COUNTS_PER_G), 0]

    def set_angle(self, axis: int, angle: int) -> None:
        if self.stores(axis < 3 and angle == self._wrap(angle)):
            self.offsets[axis] = self._wrap(angle - self._absolute(axis)) / 1000

    def set_offset(self, axis: int, offset: int) -> None:
        if self.stores(axis < 3 and offset == self._wrap(offset)):
            self.offsets[axis] = offset / 1000

    def set_direction(self, axis: int, direction: int) -> None:
        if self.stores(axis < 3 and direction < 2):
            self.directions[axis] = direction

    def set_damping(self, milliseconds: int) -> None:
        if self.stores(2 <= milliseconds <= 5000):
            self.damping = milliseconds

    def set_output_range(self, code: int) -> None:
        if self.stores(code < 2):
            self.output_range = code

    def set_address(self, device_type: int, serial_number: int, address: int) -> None:
        if not (1 <= address <= 100 or address == 127):
            raise CommandFailedError(Status.ADDRESS_OUT_OF_RANGE)
        if self.stores((device_type, serial_number) == (self.device_type, self.serial_number)):
            self.address = address

    def _absolute(self, axis: int) -> int:
        return round(self.sample(self.angles[axis]) * (-1000 if self.directions[axis] else 1000))

    def _wrap(self, angle: int) -> int:
        lowest = 0 if self.output_range else -_TURN // 2
        return (angle - lowest) % _TURN + lowest
