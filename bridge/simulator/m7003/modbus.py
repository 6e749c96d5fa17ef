"""The M-7003's Modbus RTU address table and function 0x46."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from bridge.simulator.framing.rtu import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    RtuRefusalError,
    RtuSlave,
)
from bridge.simulator.m7003.inputs import Channel, Quality, Reading, Side
from bridge.simulator.m7003.state import CHANNELS, RELAYS, BadParameterError, Module
from bridge.words import REF_DIGIT, Table, Value

_SETTINGS = 0x46
_SUB_FUNCTIONS = (0x00, 0x04, 0x05, 0x06, 0x07, 0x08, 0x20, 0x25, 0x26, 0x29, 0x2A)
_NAME = bytes([0x00, 0x70, 0x03, 0x00])
_VERSION = bytes([1, 0, 0, 0])  # major, minor, reserved, build
_ZERO, _SPAN = 0x5A45, 0x5350
_FILTER, _FAST = 0x80, 0x20


@dataclass(frozen=True, slots=True)
class _Cell:
    read: Callable[[], int] | None = None
    write: Callable[[int], None] | None = None


def _button(action: Callable[[], None], read: Callable[[], int] | None = None) -> _Cell:
    """A coil that acts on 1."""
    return _Cell(read, lambda bit: action() if bit else None)


class ModbusSide(Module, RtuSlave):
    functions = (*RtuSlave.functions, _SETTINGS)

    def points(self) -> dict[str, Value | None]:
        held = super().points()
        if self.modbus:  # which has its own name, version and format
            major, minor, _, build = _VERSION
            held["firmware"], held["name"] = f"{major}.{minor}.{build}", _NAME.hex()[2:6]
            held["data_format"] = 0 if self.modbus_engineering else 2
        return held

    def serve(self, function: int, data: bytes) -> bytes:
        try:
            return data[:1] + self._settings(data) if function == _SETTINGS else super().serve(function, data)
        except BadParameterError:
            raise RtuRefusalError(ILLEGAL_VALUE) from None

    def read(self, table: Table, start: int, count: int) -> Sequence[int]:
        readers = [cell.read for cell in self._span(table, start, count) if cell.read]
        if len(readers) < count:
            raise RtuRefusalError(
                ILLEGAL_VALUE if table is Table.INPUT else ILLEGAL_ADDRESS
            )  # 03 by section 3.1
        return [int(reader()) for reader in readers]

    def write(self, table: Table, start: int, values: Sequence[int]) -> None:
        writers = [cell.write for cell in self._span(table, start, len(values)) if cell.write]
        if len(writers) < len(values):
            raise RtuRefusalError(
                ILLEGAL_VALUE if table is Table.COIL else ILLEGAL_ADDRESS
            )  # 03 by section 3.2
        for writer, value in zip(writers, values, strict=True):
            writer(value)

    def _span(self, table: Table, start: int, count: int) -> list[_Cell]:
        first = REF_DIGIT[table] * 10000 + start + 1
        refs = range(first, first + count) if start + count < 10000 else ()
        return [self._cells[ref] for ref in refs if ref in self._cells]

    @cached_property
    def _cells(self) -> dict[int, _Cell]:
        """The address table, by the manual's 1-based references."""
        highs, lows = [c.high for c in self.channels], [c.low for c in self.channels]
        cells = {
            257: _Cell(lambda: self.link.modbus, self._write_protocol),
            259: self._switch("filter_50hz"),
            260: self._switch("write_clears_trip"),
            261: _Cell(
                lambda: self.watchdog_on, lambda bit: self.change(watchdog_on=bool(bit), fed_at=self.clock())
            ),
            262: self._switch("alarms_on"),
            263: self._switch("alarms_latch"),
            264: _button(partial(self.change, went_high=0, went_low=0, flash=False)),
            269: self._switch("modbus_engineering"),
            270: _button(partial(self.change, watchdog_tripped=False), lambda: self.watchdog_tripped),
            271: self._switch("fast_mode"),
            272: _button(self.reload_calibration),
            273: _Cell(self.take_reset_flag),
            279: _Cell(None, self._switch("inverted").write),
            280: _button(partial(self.clear_latches, *highs)),
            281: _button(partial(self.clear_latches, *lows)),
            284: self._switch("calibrating", flash=False),
            40481: _Cell(lambda: int.from_bytes(_VERSION[:2])),
            40482: _Cell(lambda: int.from_bytes(_VERSION[2:])),
            40483: _Cell(lambda: int.from_bytes(_NAME[:2])),
            40484: _Cell(lambda: int.from_bytes(_NAME[2:])),
            40485: _Cell(lambda: self.address),
            40486: _Cell(lambda: self.link.code, lambda code: self.change(link=self.link.with_code(code))),
            40488: self._number("delay_ms"),
            40489: self._number("watchdog_timeout"),
            40490: self._number("channel_mask"),
            40492: self._number("watchdog_trips"),
            40494: _Cell(lambda: self.threshold_on << 8 | self.threshold, self._write_threshold),
            40502: self._number("reset_time"),
            40865: _Cell(None, self._write_calibration),
        }
        for n in range(RELAYS):
            cells |= self._relay_cells(n)
        for n in range(CHANNELS):
            cells |= self._channel_cells(n)
        return cells

    def _relay_cells(self, n: int) -> dict[int, _Cell]:
        return {
            1 + n: _Cell(lambda: self.outputs >> n & 1, partial(self._write_relay, n)),
            129 + n: self._bit("safe_relays", n),
            161 + n: self._bit("power_on_relays", n),
            10073 + n: _Cell(lambda: self.went_high >> n & 1),
            10105 + n: _Cell(lambda: self.went_low >> n & 1),
        }

    def _channel_cells(self, n: int) -> dict[int, _Cell]:
        channel = self.channels[n]
        return {
            30001 + n: _Cell(lambda: self._word(self.readings[n])),
            40257 + n: _Cell(lambda: channel.type, partial(self.set_type, n)),
            **self._side_cells(channel, channel.high, n),
            **self._side_cells(channel, channel.low, 32 + n),
        }

    def _side_cells(self, channel: Channel, side: Side, shift: int) -> dict[int, _Cell]:
        return {
            513 + shift: _button(partial(self.clear_latches, side)),
            705 + shift: _button(partial(self.clear_alarm, side), lambda: side.alarm),
            30513 + shift: _Cell(lambda: self._word(Reading(channel.latch(side), channel.range))),
            40577 + shift: _Cell(
                lambda: self._word(Reading(channel.limit(side), channel.range)),
                lambda word: self.set_limit(channel, side, self._value(channel, word)),
            ),
        }

    def _number(self, name: str) -> _Cell:
        return _Cell(lambda: getattr(self, name), lambda word: self.change(flash=True, **{name: word}))

    def _switch(self, name: str, *, flash: bool = True) -> _Cell:
        return _Cell(lambda: getattr(self, name), lambda bit: self.change(flash=flash, **{name: bool(bit)}))

    def _bit(self, name: str, n: int) -> _Cell:
        return _Cell(
            lambda: getattr(self, name) >> n & 1,
            lambda bit: self.change(flash=True, **{name: getattr(self, name) & ~(1 << n) | bit << n}),
        )

    def _word(self, reading: Reading) -> int:
        if reading.quality is Quality.DISABLED:
            return 0
        if not self.modbus_engineering:
            return reading.range.to_hex(reading.value)
        marks = {Quality.OVER: 0x7FFF, Quality.UNDER: 0x8000}
        return marks.get(reading.quality, round(reading.value * reading.range.counts) & 0xFFFF)

    def _value(self, channel: Channel, word: int) -> float:
        if not self.modbus_engineering:
            return channel.range.from_hex(word)
        return int.from_bytes(word.to_bytes(2), signed=True) / channel.range.counts

    def _write_relay(self, n: int, bit: int) -> None:
        if self.watchdog_tripped:
            if not self.write_clears_trip:
                raise RtuRefusalError(DEVICE_FAILURE)
            self.change(watchdog_tripped=False)
        self.set_relays(self.relays & ~(1 << n) | bit << n)

    def _write_protocol(self, modbus: int) -> None:
        self.change(link=replace(self.link, modbus=bool(modbus)))

    def _write_threshold(self, word: int) -> None:
        if word >> 9:
            raise BadParameterError
        self.change(threshold_on=bool(word >> 8), threshold=word & 0xFF)

    def _write_calibration(self, word: int) -> None:
        if word not in (_ZERO, _SPAN):
            raise BadParameterError
        self.calibrate(span=word == _SPAN)

    def _settings(self, data: bytes) -> bytes:
        """The reply's bytes behind the sub-function. For a write they are all 0, meaning OK."""
        match list(data):
            case [0x00]:
                return _NAME
            case [0x04, address, 0, 0, 0] if 1 <= address <= 247:
                self.change_link(replace(self.link, address=address))
                return bytes(4)
            case [0x05, 0]:
                return bytes([0, self.link.code & 0x3F, 0, self.link.code >> 6, 0, self.link.modbus, 0, 0])
            case [0x06, 0, baud, 0, parity, 0, 0 | 1 as modbus, 0, 0, 0] if baud < 0x40:
                self.change(link=replace(self.link.with_code(parity << 6 | baud), modbus=bool(modbus)))
                return bytes(8)
            case [0x07, 0, number]:
                return bytes([self.channel(number).type])
            case [0x08, 0, number, code]:
                self.set_type(number, code)
            case [0x20]:
                return _VERSION
            case [0x25]:
                return bytes([self.channel_mask])
            case [0x26, mask]:
                self.change(channel_mask=mask)
            case [0x29]:
                return bytes([self.filter_50hz * _FILTER | self.fast_mode * _FAST])
            case [0x2A, flags] if not flags & ~(_FILTER | _FAST):
                self.change(filter_50hz=bool(flags & _FILTER), fast_mode=bool(flags & _FAST))
            case [sub_function, *_] if sub_function not in _SUB_FUNCTIONS:
                raise RtuRefusalError(ILLEGAL_ADDRESS)
            case _:
                raise BadParameterError
        return bytes(1)
