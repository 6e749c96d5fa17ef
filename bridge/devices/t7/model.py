"""The points of the single-axis T7, the three-axis T7 and their CAN adapter."""

from collections.abc import Iterator

from bridge.devices.layout import make_model
from bridge.model import Dialect, Kind, LineSettings, Parity, Point, ReservedAddress
from bridge.protocols import t7
from bridge.words import Type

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
    reserved=(
        ReservedAddress(
            t7.EVERYONE, "which every T7 answers", "Use the unit's own address: modbus-bridge scan finds it"
        ),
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
