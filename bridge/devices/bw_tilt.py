"""The BWSensing single-axis tilt switch."""

from collections.abc import Callable, Mapping

from bridge.devices.driver import Ask, Driver, Read, Setter, Values, Written
from bridge.devices.layout import make_model
from bridge.model import BadValueError, Dialect, Kind, LineSettings, Parity, Point
from bridge.plant import Device
from bridge.protocols import bw
from bridge.protocols.base import BadReplyError, Request
from bridge.words import Type, Value

# Each with the byte that selects it.
_ALARMS = {"alarm_pos": 0, "alarm_neg": 2}
_DELAYS = {"on_delay_pos": 0, "off_delay_pos": 1, "on_delay_neg": 2, "off_delay_neg": 3}
_SETTLED = 0.5  # degrees that the unit may move between being zeroed and being read


def _setting(name: str, description: str, units: str, low: float, high: float) -> Point:
    side = "+X" if name.endswith("pos") else "-X"
    return Point(name, Kind.SETTING, Type.FLOAT32, f"{description}, {side}", units, low, high, 0.01)


BW_TILT = make_model(
    "bw-tilt",
    "BWSensing tilt switch",
    (
        Point("angle", Kind.MEASURED, Type.FLOAT32, "Angle", "deg"),
        Point(
            "zero_mode", Kind.SETTING, Type.UINT16, "What counts as 0", choices={0: "absolute", 1: "relative"}
        ),
        *(_setting(name, "Alarm angle", "deg", -180, 180) for name in _ALARMS),
        *(
            _setting(name, f"Delay before the alarm goes {name.split('_')[0]}", "s", 0, 99.99)
            for name in _DELAYS
        ),
        Point("zero", Kind.COMMAND, Type.BOOL, "Make the present angle the relative zero", flash=True),
    ),
    {
        "native": Dialect(
            "bw-tilt",
            "bw",
            range(256),
            LineSettings(9600),
            0,
            bw.BAUDS,
            ((Parity.NONE, 1),),
            options=("header",),
            hints=("a new unit is at address 0 and 9600 baud", "some units need `header: 0x68`"),
        )
    },
)


class BwTilt(Driver):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._unsaved = False
        if device.poll is None:  # nothing refreshes its settings, and they alone show a swapped unit
            self.always = list(device.settings)
        self.probe = self._read("zero_mode", 0x0D, b"", _zero_mode)
        self.reads = [
            self.probe,
            *(self._read(name, 0x21, bytes([side]), bw.angle) for name, side in _ALARMS.items()),
            *(self._read(name, 0x24, bytes([side]), _seconds) for name, side in _DELAYS.items()),
            self._read("angle", 0x01, b"", _tilt),
        ]
        self.setters = [
            self._setter("zero_mode", 0x05, lambda mode: bytes([int(mode)]), ("angle",)),
            *(self._number(name, 0x20, side, lambda n: bw.to_signed(n, 3)) for name, side in _ALARMS.items()),
            *(self._number(name, 0x23, side, lambda n: bw.to_bcd(n, 2)) for name, side in _DELAYS.items()),
            Setter(
                ["zero"],
                lambda ask, _: self._change(ask, 0x05, b"\x01"),
                needs=["angle", "zero_mode"],
                affects=["angle", "zero_mode"],
                confirm=self._zeroed,
            ),
        ]

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        if "zero" in values and self.device.settings.get("zero_mode") == 0:
            raise BadValueError("zero would change zero_mode, which the plant file pins")
        return values

    def finish(self, ask: Ask) -> None:
        if self._unsaved:  # or the change would be lost at power-off
            ask(self._request(bw.SAVE), owed=True)
            self._unsaved = False

    def _request(self, code: int, data: bytes = b"") -> Request:
        return bw.request(self.device.header, self.device.address, code, data)

    def _read(self, name: str, code: int, data: bytes, convert: Callable[[bytes], Value]) -> Read:
        return Read(self._request(code, data), [name], lambda reply: {name: convert(reply)})

    def _change(self, ask: Ask, code: int, data: bytes) -> None:
        self._unsaved = True
        ask(self._request(code, data))

    def _setter(
        self, name: str, code: int, encode: Callable[[Value], bytes], affects: tuple[str, ...] = ()
    ) -> Setter:
        return Setter(
            [name], lambda ask, values: self._change(ask, code, encode(values[name])), affects=affects
        )

    def _number(self, name: str, code: int, side: int, encode: Callable[[int], bytes]) -> Setter:
        return self._setter(name, code, lambda value: bytes([side]) + encode(round(float(value) * 100)))

    def _zeroed(self, values: Written, before: Values) -> bool:
        was, now = abs(float(before["angle"] or 0)), abs(float(self.known["angle"] or 0))
        return self.known["zero_mode"] == 1 and (before["zero_mode"] == 0 or now <= max(_SETTLED, was / 2))


def _zero_mode(data: bytes) -> int:
    if data[0] not in (0, 1, 0xFF):  # it is set with 01 and reads back as FF
        raise BadReplyError(f"{data[0]:02X} is no zero type")
    return int(data[0] != 0)


def _seconds(data: bytes) -> float:
    return bw.from_bcd(data) / 100


def _tilt(data: bytes) -> float:
    if abs(angle := bw.angle(data)) > 360:
        raise BadReplyError(f"{angle} degrees is no angle")
    return angle
