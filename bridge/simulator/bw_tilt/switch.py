"""A tilt switch with its settings in working memory and in flash."""

from dataclasses import dataclass, replace

from bridge.model import LineSettings
from bridge.protocols import bw
from bridge.simulator.framing.bw import READ_ADDRESS, BwDevice, signed_bcd
from bridge.simulator.instrument import Signal, Wave, within
from bridge.words import Value

FACTORY_LINE = LineSettings(9600)
_BAUDS = (2400, 4800, 9600, 19200, 115200)
_ALARMS = {0: "alarm_pos", 2: "alarm_neg"}
_DELAYS = {0: "on_delay_pos", 1: "off_delay_pos", 2: "on_delay_neg", 3: "off_delay_neg"}
_DONE, _FAILED = b"\x00", b"\xff"


@dataclass(frozen=True, slots=True)
class _Flash:
    address: int
    line: LineSettings
    zero: float | None
    settings: dict[str, float]


class BwTilt(BwDevice):
    def __init__(
        self,
        address: int = 0,
        line: LineSettings = FACTORY_LINE,
        *,
        header: int = 0x77,
        long_angle: bool = False,
        stream: float | None = None,
    ) -> None:
        super().__init__(address, line)
        self.header = header
        self.long_angle = long_angle  # four bytes, as some units send
        self.stream = stream
        self.angle: Signal = Wave(1.5, 4, 45, address)  # from the absolute zero
        self.zero: float | None = None  # the tilt that was made the relative zero
        # The manual gives no factory values.
        self.settings = dict.fromkeys(_ALARMS.values(), 10.0) | dict.fromkeys(_DELAYS.values(), 0.0)
        self.save()

    def save(self) -> None:
        self._flash = _Flash(self.address, self.line, self.zero, dict(self.settings))

    def pin(self, point: str, value: Value) -> None:
        self.angle = within(180, value)  # It has no other input.

    def restart(self) -> None:
        self.address, self.line, self.zero = self._flash.address, self._flash.line, self._flash.zero
        self.settings = dict(self._flash.settings)

    def points(self) -> dict[str, Value | None]:
        return {"angle": self._reported(), "zero_mode": int(self.zero is not None), **self.settings}

    def streamed(self) -> bytes:
        return bw.frame(self.header, self.address, 0x81, self._angle_data())

    def obey(self, command: int, data: bytes) -> tuple[int, bytes] | None:
        match command, *data:
            case [0x01]:
                return 0x81, self._angle_data()
            case [0x05, mode]:
                return 0x85, self._set_zero(mode)
            case [0x0A]:
                if self.takes_write():
                    self.save()
                return 0x8A, _DONE
            case [0x0B, code]:
                return 0x8B, self._set_baud(code)
            case [0x0D]:
                return 0x8D, b"\x00" if self.zero is None else b"\xff"
            case [0x0F, address]:
                if self.takes_write(flash=False):
                    self.address = address
                return 0x8F, _DONE
            case [0x1F]:
                return READ_ADDRESS, bytes([self.address])
            case [0x20, side, _, _, _]:
                return 0xA0, self._set_number(_ALARMS.get(side), data[1:])
            case [0x21, side] if side in _ALARMS:
                return 0xA1, data + signed_bcd(self.settings[_ALARMS[side]])
            case [0x23, side, _, _]:
                return 0x91, self._set_number(_DELAYS.get(side), data[1:])
            case [0x24, side] if side in _DELAYS:
                return 0x92, data + bw.to_bcd(round(self.settings[_DELAYS[side]] * 100), 2)
        return None

    def _reported(self) -> float:
        return round(self.sample(self.angle) - (self.zero or 0), 4 if self.long_angle else 2)

    def _angle_data(self) -> bytes:
        return signed_bcd(self._reported(), 4, 4) if self.long_angle else signed_bcd(self._reported())

    def _set_zero(self, mode: int) -> bytes:
        if mode > 1:
            return _FAILED
        if self.takes_write(flash=False):
            self.zero = self.sample(self.angle) if mode else None
        return _DONE

    def _set_baud(self, code: int) -> bytes:
        if code >= len(_BAUDS):
            return _FAILED
        if self.takes_write(flash=False):
            self.line = replace(self.line, baud=_BAUDS[code])
        return _DONE

    def _set_number(self, name: str | None, bcd: bytes) -> bytes:
        if name is None or not bcd.hex().isdigit():
            return _FAILED
        sign, hundredths = divmod(bw.from_bcd(bcd), 100_000)
        if sign > 1:
            return _FAILED
        if self.takes_write(flash=False):
            self.settings[name] = (-hundredths if sign else hundredths) / 100
        return _DONE
