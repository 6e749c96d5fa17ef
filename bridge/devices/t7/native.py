"""The T7 and its CAN adapter under US Digital's binary protocol."""

from collections.abc import Callable, Sequence

from bridge.devices.driver import Driver, Read, Send, Values
from bridge.devices.t7.common import T7Driver, degrees, identity
from bridge.devices.t7.model import ACCELERATIONS, IDENTITY
from bridge.plant import Device
from bridge.protocols import t7
from bridge.protocols.base import BadReplyError
from bridge.words import Value

_SETS = {"preset": 0x84, "offset": 0x86, "direction": 0x89, "damping": 0x8B, "output_range": 0x8D}
_COUNTS_PER_G = 102_300

_Field = tuple[str | None, Callable[[int], Value]]  # the point, if this model has it, and its conversion


class T7Native(T7Driver):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        angles = self._each_axis("angle", degrees)
        measured = [*angles, ("temperature", lambda hundredths: hundredths / 100)]
        gravity: list[_Field] = [(name, lambda counts: counts / _COUNTS_PER_G) for name in ACCELERATIONS]
        self.probe = Read(t7.request(device.address, 0x8E), IDENTITY, identity)
        self.reads = [
            self.probe,
            self._get(0x85, self._each_axis("offset", degrees)),
            self._get(0x88, self._each_axis("direction", int)),
            self._get(0x8A, [("damping", int)]),
            self._get(0x8C, [("output_range", int)]),
            self._get(0x80, measured),
            *(self._get(0x81 + axis, [angles[axis]]) for axis in self.axes.values()),
            self._get(0x87, [*measured, *gravity, ("serial_number", int)]),
        ]
        self.spare_probes = self.reads[-2:-1]

    def store(self, what: str, axis: int | None, number: int) -> Send:
        return t7.request(self.device.address, _SETS[what], *([] if axis is None else [axis]), number)

    def _each_axis(self, name: str, convert: Callable[[int], Value]) -> list[_Field]:
        names = {number: name + suffix for suffix, number in self.axes.items()}
        return [(names.get(number), convert) for number in range(3)]

    def _get(self, code: int, fields: Sequence[_Field]) -> Read:
        used = [(index, name, convert) for index, (name, convert) in enumerate(fields) if name]

        def decode(data: bytes) -> Values:
            numbers = t7.unpack(code, data)
            return {name: convert(numbers[index]) for index, name, convert in used}

        return Read(t7.request(self.device.address, code), [name for _, name, _ in used], decode)


class CanAdapter(Driver):
    seldom = ("devices",)  # a roll call holds the line until it falls silent
    serial_number = "serial_number"

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self.probe = Read(t7.request(device.address, 0x8E), IDENTITY, identity)
        # A reply that is lost whole leaves no trace, so a new count must be seen twice.
        self.reads = [self.probe, Read(t7.roll_call(), ["devices"], _count, twice=True)]


def _count(data: bytes) -> Values:
    members = t7.members(data)
    if len(data) - t7.MEMBER_SIZE * len(members) >= t7.MEMBER_SIZE:
        raise BadReplyError("some of the replies to the roll call are garbled")
    return {"devices": len({member for member in members if member.address != 0})}
