"""US Digital T7 inclinometers: the models, and what their two protocols share."""

import struct
from collections.abc import Callable, Iterator, Mapping

from bridge.devices.driver import Ask, Driver, Setter, Values, Written
from bridge.devices.layout import make_model
from bridge.model import BadValueError, Dialect, Kind, LineSettings, Parity, Point
from bridge.plant import Device
from bridge.protocols import t7
from bridge.protocols.base import BadReplyError
from bridge.words import Type, Value

_RANGES = {0: (-180, 179.999), 1: (0, 359.999)}  # by output_range
_SETTLED = 0.1  # degrees; the unit's stated accuracy
ACCELERATIONS = ("accel0", "accel1", "accel2")

_IDENTITY = (
    Point("serial_number", Kind.IDENTITY, Type.UINT32, "Serial number"),
    Point("firmware", Kind.IDENTITY, Type.STRING, "Firmware version", length=6),
    Point("product", Kind.IDENTITY, Type.STRING, "Product name", length=6),
    Point("calibration", Kind.IDENTITY, Type.UINT16, "Factory calibration flags"),
)
IDENTITY = tuple(point.name for point in _IDENTITY)


def _angle(name: str, kind: Kind, description: str) -> Point:
    return Point(
        name, kind, Type.FLOAT32, description, "deg", -180, 359.999, 0.001, flash=kind is Kind.COMMAND
    )


def _points(*axes: str) -> Iterator[Point]:
    for axis in axes:
        of = f" of axis {axis}" if axis else ""
        yield Point(f"angle{axis}", Kind.MEASURED, Type.FLOAT32, f"Angle{of}", "deg")
        yield _angle(f"offset{axis}", Kind.SETTING, f"Added to the angle{of}")
        directions = {0: "normal", 1: "reversed"}
        yield Point(
            f"direction{axis}", Kind.SETTING, Type.UINT16, f"Counting direction{of}", choices=directions
        )
        yield _angle(f"preset{axis}", Kind.COMMAND, f"Make the present angle{of} read as this")
        yield Point(f"zero{axis}", Kind.COMMAND, Type.BOOL, f"Make the present angle{of} read 0", flash=True)
    if "" not in axes:
        yield Point("zero", Kind.COMMAND, Type.BOOL, "Make all three angles read 0", flash=True)
    yield Point("temperature", Kind.MEASURED, Type.FLOAT32, "Temperature inside the unit", "degC")
    for n, name in enumerate(ACCELERATIONS):
        yield Point(name, Kind.MEASURED, Type.FLOAT32, f"Acceleration along axis {n}", "g")
    yield Point("damping", Kind.SETTING, Type.UINT16, "Averaging time", "ms", 2, 5000)
    ranges = {0: "bidirectional", 1: "unidirectional"}
    yield Point(
        "output_range", Kind.SETTING, Type.UINT16, "Angles run -180 to 180, or 0 to 360", choices=ranges
    )
    yield from _IDENTITY


_ADDRESSES = (*range(1, 101), 127)
_8N1 = ((Parity.NONE, 1),)
FRAMINGS = ((Parity.NONE, 1), (Parity.NONE, 2), (Parity.EVEN, 1), (Parity.ODD, 1))  # by code, under Modbus
_NATIVE = Dialect(
    "t7",
    "t7",
    _ADDRESSES,
    LineSettings(115200),
    127,
    t7.BAUDS,
    _8N1,
    hints=(
        "a new T7 is at address 127 and 115200 baud",
        "a T7 with MOD in its part number needs `protocol: modbus`",
    ),
)
_MODBUS = Dialect(
    "t7-modbus",
    "modbus",
    _ADDRESSES,
    LineSettings(9600, Parity.EVEN),
    127,
    t7.BAUDS,
    FRAMINGS,
    lacks=ACCELERATIONS,
    hints=(
        "a new Modbus T7 is at address 127 and 9600 baud with even parity",
        "a T7 without MOD in its part number needs `protocol: native`",
    ),
)
_ADAPTER = Dialect(
    "t7-can-adapter",
    "t7",
    (0,),
    LineSettings(115200),
    0,
    t7.BAUDS,
    _8N1,
    hints=("a new adapter is at 115200 baud",),
)

T7 = make_model("t7", "US Digital T7 inclinometer", _points(""), {"native": _NATIVE, "modbus": _MODBUS})
T7_3 = make_model("t7-3", "US Digital T7 three-axis inclinometer", _points(*"012"), {"native": _NATIVE})
CAN_ADAPTER = make_model(
    "t7-can-adapter",
    "US Digital T7 CAN adapter",
    (*_IDENTITY, Point("devices", Kind.MEASURED, Type.UINT16, "T7s that answered the last roll call")),
    {"native": _ADAPTER},
)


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

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        # The suffix of each axis's points, and its number on the wire. A single-axis unit measures on 2.
        self.axes = {"": 2} if "angle" in self.points else {"0": 0, "1": 1, "2": 2}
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

    def store(self, ask: Ask, what: str, axis: int | None, number: int) -> None:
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
        return Setter(
            [name], lambda ask, values: self.store(ask, what, number, encode(values[name])), needs, moved
        )

    def _preset(self, name: str, axes: list[str]) -> Setter:
        def target(values: Written) -> Value:
            return 0 if name.startswith("zero") else values[name]

        def send(ask: Ask, values: Written) -> None:
            for axis in axes:
                self.store(ask, "preset", self.axes[axis], thousandths(target(values)))

        def confirm(values: Written, before: Values) -> bool:
            # The unit may be moving, so a new offset is proof enough.
            return all(
                self.known[f"offset{axis}"] != before[f"offset{axis}"]
                or _apart(self.known[f"angle{axis}"], target(values)) <= _SETTLED
                for axis in axes
            )

        offsets = [f"offset{axis}" for axis in axes]
        return Setter(
            [name], send, ["output_range", *offsets], offsets + [f"angle{axis}" for axis in axes], confirm
        )


def _apart(one: Value | None, other: Value) -> float:
    return 180 if one is None else abs((float(one) - float(other) + 180) % 360 - 180)
