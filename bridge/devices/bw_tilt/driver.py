"""The requests that read and write a tilt switch."""

from collections.abc import Callable, Collection, Mapping, Sequence

from bridge.devices.bw_tilt.model import ALARMS, DELAYS
from bridge.devices.driver import Driver, Read, Setter, Values, Written
from bridge.model import BadValueError
from bridge.plant import Device
from bridge.protocols import bw
from bridge.protocols.base import BadReplyError, Request
from bridge.values import Diagnosis
from bridge.words import Value

_SETTLED = 0.5  # degrees that the unit may move between being zeroed and being read
_MOVED_REFERENCE = Diagnosis(
    "has a new zero reference",
    "its zero reference has moved: it was in absolute mode, so the pinned zero_mode made its present tilt 0",
    "Bring it to the reference position and write 1 to zero",
    fault=False,
)


class BwTilt(Driver):
    main = ("angle",)

    def __init__(self, device: Device) -> None:
        super().__init__(device)
        self._zeroed_by_pin = False
        self.probe = self._read("zero_mode", 0x0D, b"", _zero_mode)
        self.reads = [
            self.probe,
            *(self._read(name, 0x21, bytes([side]), bw.angle) for name, side in ALARMS.items()),
            *(self._read(name, 0x24, bytes([side]), _seconds) for name, side in DELAYS.items()),
            self._read("angle", 0x01, b"", _tilt),
        ]
        self.spare_probes = self.reads[-1:]
        self.setters = [
            self._setter("zero_mode", 0x05, lambda mode: bytes([int(mode)]), ("angle",)),
            *(self._number(name, 0x20, side, lambda n: bw.to_signed(n, 3)) for name, side in ALARMS.items()),
            *(self._number(name, 0x23, side, lambda n: bw.to_bcd(n, 2)) for name, side in DELAYS.items()),
            Setter(
                ["zero"],
                lambda _: self._request(0x05, b"\x01"),
                needs=["angle", "zero_mode"],
                affects=["angle", "zero_mode"],
                confirm=self._zeroed,
            ),
        ]

    def vet(self, values: Written, known: Mapping[str, Value | None]) -> Written:
        if "zero" in values and self.device.settings.get("zero_mode") == 0:
            raise BadValueError("zero would change zero_mode, which the plant file pins")
        return values

    def needs_finishing(self, values: Written) -> bool:
        return True

    def finish(self) -> Request:
        return self._request(bw.SAVE)

    def pinned(self, names: Collection[str]) -> None:
        self._zeroed_by_pin |= "zero_mode" in names and self.device.settings.get("zero_mode") == 1

    def notices(self, last_said: Mapping[str, Value | None]) -> Sequence[Diagnosis]:
        return [_MOVED_REFERENCE] if self._zeroed_by_pin and last_said.get("zero_mode") else ()

    def _request(self, code: int, data: bytes = b"") -> Request:
        return bw.request(self.device.header, self.device.address, code, data)

    def _read(self, name: str, code: int, data: bytes, convert: Callable[[bytes], Value]) -> Read:
        return Read(self._request(code, data), [name], lambda reply: {name: convert(reply)})

    def _setter(
        self, name: str, code: int, encode: Callable[[Value], bytes], affects: tuple[str, ...] = ()
    ) -> Setter:
        return Setter([name], lambda values: self._request(code, encode(values[name])), affects=affects)

    def _number(self, name: str, code: int, side: int, encode: Callable[[int], bytes]) -> Setter:
        return self._setter(name, code, lambda value: bytes([side]) + encode(round(float(value) * 100)))

    def _zeroed(self, values: Written, before: Values) -> bool:
        was, now = abs(float(before.get("angle") or 0)), abs(float(self.known.get("angle") or 0))
        done = self.known["zero_mode"] == 1 and (before["zero_mode"] == 0 or now <= max(_SETTLED, was / 2))
        self._zeroed_by_pin &= not done
        return done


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
