"""What the T7's two drivers share: its numbers, its setters and the rules for writes."""

import struct
from collections.abc import Callable, Mapping

from bridge.devices.driver import Driver, Send, Sending, Setter, Values, Written
from bridge.devices.t7.model import IDENTITY
from bridge.model import BadValueError
from bridge.plant import Device
from bridge.protocols import t7
from bridge.protocols.base import BadReplyError
from bridge.words import Value

_RANGES = {0: (-180, 179.999), 1: (0, 359.999)}  # by output_range
_SETTLED = 0.1  # degrees; the unit's stated accuracy


def identity(data: bytes) -> Values:
    serial_number, firmware, product, calibration = struct.unpack(t7.COMMANDS[0x8E].layout, data)
    return dict(zip(IDENTITY, (serial_number, t7.text(firmware), t7.text(product), calibration), strict=True))


def degrees(thousandths: int) -> float:
    # A one-byte sum lets one garbled frame in 256 through. Nearly all of those end here.
    if abs(thousandths) > 360_000:
        raise BadReplyError(f"{thousandths / 1000} degrees is no angle")
    return thousandths / 1000


def thousandths(value: Value) -> int:
    return round(float(value) * 1000)


class T7Driver(Driver):
    """A subclass gives the reads, and how to store a number."""

    serial_number = "serial_number"

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        # The suffix of each axis's points, and its number on the wire. A single-axis unit measures on 2.
        self.axes = {"": 2} if "angle" in self.points else {"0": 0, "1": 1, "2": 2}
        self.main = [f"angle{axis}" for axis in self.axes]
        moved = [f"{name}{axis}" for axis in self.axes for name in ("angle", "offset")]
        self.setters = [
            self._setting("output_range", None, int, moved),
            self._setting("damping", None, int, []),
        ]
        for axis in self.axes:
            moved = [f"angle{axis}", f"offset{axis}"]
            self.setters.append(self._setting("direction", axis, int, moved))
            self.setters.append(self._setting("offset", axis, thousandths, moved))
            self.setters += [self._preset(f"preset{axis}", [axis]), self._preset(f"zero{axis}", [axis])]
        if "" not in self.axes:
            self.setters.append(self._preset("zero", list(self.axes)))

    def store(self, what: str, axis: int | None, number: int) -> Send:
        raise NotImplementedError

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        mode = values.get("output_range", known.get("output_range"))
        for name, value in values.items():
            if name.startswith(("offset", "preset")) and isinstance(mode, int) and mode in _RANGES:
                low, high = _RANGES[mode]
                if not low <= float(value) <= high:
                    raise BadValueError(
                        f"with output_range {mode}, {name} takes {low} to {high} deg, not {value}"
                    )
            if name.startswith(("preset", "zero")):
                offsets = "offset" + name.removeprefix("preset").removeprefix("zero")
                if any(pinned.startswith(offsets) for pinned in self.device.settings):
                    raise BadValueError(f"{name} would change an offset that the plant file pins")
        return values

    def same(self, name: str, held: Value | None, wanted: Value) -> bool:
        if name.startswith("offset") and held is not None:
            return _apart(held, wanted) < 0.0005
        return super().same(name, held, wanted)

    def _setting(
        self, what: str, axis: str | None, encode: Callable[[Value], int], moved: list[str]
    ) -> Setter:
        name, number = what + (axis or ""), None if axis is None else self.axes[axis]
        needs = ["output_range"] if what == "offset" else []
        return Setter([name], lambda values: self.store(what, number, encode(values[name])), needs, moved)

    def _preset(self, name: str, axes: list[str]) -> Setter:
        def target(values: Written) -> Value:
            return 0 if name.startswith("zero") else values[name]

        def send(values: Written) -> Sending:
            for axis in axes:
                yield self.store("preset", self.axes[axis], thousandths(target(values)))

        def confirm(values: Written, before: Values) -> bool:
            # The unit may be moving, so a new offset is proof enough.
            return all(
                self.known.get(f"offset{axis}") != before.get(f"offset{axis}")
                or _apart(self.known.get(f"angle{axis}"), target(values)) <= _SETTLED
                for axis in axes
            )

        offsets = [f"offset{axis}" for axis in axes]
        return Setter(
            [name], send, ["output_range", *offsets], offsets + [f"angle{axis}" for axis in axes], confirm
        )


def _apart(one: Value | None, other: Value) -> float:
    return 180 if one is None else abs((float(one) - float(other) + 180) % 360 - 180)
