"""The requests that read and write a tilt switch."""

from collections.abc import Callable, Mapping

from bridge.devices.bw_tilt.model import ALARMS, DELAYS
from bridge.devices.driver import Ask, Driver, Read, Setter, Values, Written
from bridge.model import BadValueError
from bridge.plant import Device
from bridge.protocols import bw
from bridge.protocols.base import BadReplyError, Request
from bridge.words import Value

_SETTLED = 0.5  # degrees that the unit may move between being zeroed and being read


class BwTilt(Driver):
    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._unsaved = False
        if device.poll is None:  # nothing refreshes its settings, and they alone show a swapped unit
            self.always = list(device.settings)
        self.probe = self._read("zero_mode", 0x0D, b"", _zero_mode)
        self.reads = [
            self.probe,
            *(self._read(name, 0x21, bytes([side]), bw.angle) for name, side in ALARMS.items()),
            *(self._read(name, 0x24, bytes([side]), _seconds) for name, side in DELAYS.items()),
            self._read("angle", 0x01, b"", _tilt),
        ]
        self.setters = [
            self._setter("zero_mode", 0x05, lambda mode: bytes([int(mode)]), ("angle",)),
            *(self._number(name, 0x20, side, lambda n: bw.to_signed(n, 3)) for name, side in ALARMS.items()),
            *(self._number(name, 0x23, side, lambda n: bw.to_bcd(n, 2)) for name, side in DELAYS.items()),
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
