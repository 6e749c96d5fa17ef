"""The M-7003's 59 DCON commands."""

import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypeVar

from bridge.simulator.framing.dcon import DconModule, InvalidCommandError
from bridge.simulator.m7003.inputs import Channel, Quality, Reading, Side
from bridge.simulator.m7003.state import BadParameterError, Module

_ENGINEERING, _PERCENT, _HEX = range(3)
_FILTER, _CHECKSUM, _FAST, _RESERVED, _FORMAT = 0x80, 0x40, 0x20, 0x1C, 0x03

# A handler returns its reply, or None for a plain `!AA`.
_Handler = TypeVar("_Handler", bound=Callable[..., str | None])
_COMMANDS: list[tuple[re.Pattern[str], Callable[..., str | None]]] = []


def _command(syntax: str) -> Callable[[_Handler], _Handler]:
    """The syntax is a pattern without the address; `hh` and `h` capture hex digits, passed on as numbers."""
    fields = re.sub("h+", lambda run: f"(?P<hex{run.start()}>[0-9A-F]{{{len(run[0])}}})", syntax[1:])

    def register(handler: _Handler) -> _Handler:
        _COMMANDS.append((re.compile(re.escape(syntax[0]) + fields), handler))
        return handler

    return register


def _flag(digit: int) -> bool:
    if digit > 1:
        raise BadParameterError
    return bool(digit)


def _side(channel: Channel, letters: str) -> Side:
    return channel.high if letters[0] == "H" else channel.low


def _engineering(value: float, decimals: int) -> str:
    return f"{value:+z07.{decimals}f}"


class DconSide(Module, DconModule):
    bare_refusal = False  # after a watchdog timeout siblings answer `@AADO` with `!` alone, not `?AA`

    def obey(self, command: str) -> str | None:
        for pattern, handler in _COMMANDS:
            if found := pattern.fullmatch(command):
                numbers = pattern.groupindex.values()
                fields = [int(text, 16) if n in numbers else text for n, text in enumerate(found.groups(), 1)]
                try:
                    return handler(self, *fields) or self.valid()
                except BadParameterError:
                    raise InvalidCommandError from None
        return None

    def overhear(self, delimiter: str) -> None:
        if delimiter == "~":
            self.fed_at = self.clock()
        elif delimiter == "#":
            self.synchronized, self.synchronized_unread = self.readings, True

    def _data(self, readings: Iterable[Reading]) -> str:
        return "".join(map(self._field, readings))

    def _field(self, reading: Reading) -> str:
        if reading.quality is Quality.DISABLED:
            return " " * (4 if self.data_format == _HEX else 7)
        if self.data_format == _HEX:
            return f"{reading.range.to_hex(reading.value):04X}"
        if reading.quality is not Quality.GOOD:
            sign = "+" if reading.quality is Quality.OVER else "-"
            return sign + ("999.99" if self.data_format == _PERCENT else "9999.9")
        if self.data_format == _ENGINEERING:
            return _engineering(reading.value, reading.range.decimals)
        return _engineering(100 * reading.range.fraction(reading.value), 2)

    # Analog inputs

    @_command("#")
    def _read_inputs(self) -> str:
        return ">" + self._data(self.readings)

    @_command("#h")
    def _read_input(self, number: int) -> str:
        self.channel(number)
        return ">" + self._field(self.readings[number])

    @_command("$4")
    def _read_synchronized(self) -> str:
        if self.synchronized is None:
            raise BadParameterError
        first, self.synchronized_unread = self.synchronized_unread, False
        return f">{self.address:02X}{first:d}{self._data(self.synchronized)}"

    @_command("$5hh")
    def _set_mask(self, mask: int) -> None:
        self.change(channel_mask=mask)

    @_command("$6")
    def _read_mask(self) -> str:
        return self.valid(f"{self.channel_mask:02X}")

    @_command("$7ChRhh")
    def _set_type(self, number: int, code: int) -> None:
        self.set_type(number, code)

    @_command("$8Ch")
    def _read_type(self, number: int) -> str:
        return self.valid(f"C{number}R{self.channel(number).type:02X}")

    @_command("~CT")
    def _read_threshold(self) -> str:
        return self.valid(f"{self.threshold_on:d}{self.threshold:02X}")

    @_command("~CThhh")
    def _set_threshold(self, digits: int) -> None:
        self.change(threshold_on=_flag(digits >> 8), threshold=digits & 0xFF)

    # Calibration

    @_command("~Eh")
    def _allow_calibration(self, on: int) -> None:
        self.change(calibrating=_flag(on), flash=False)

    @_command("$([01])")
    def _calibrate(self, step: str) -> None:
        self.calibrate(span=step == "0")

    @_command("$Sh")
    def _reload_calibration(self, digit: int) -> None:
        if digit != 1:
            raise BadParameterError
        self.reload_calibration()

    # Latches and alarms

    @_command("@R([HL])")
    def _read_latches(self, side: str) -> str:
        return self.valid(self._data(self._latch(number, side) for number in range(len(self.channels))))

    @_command("@R([HL])h")
    def _read_latch(self, side: str, number: int) -> str:
        return self.valid(self._field(self._latch(number, side)))

    def _latch(self, number: int, side: str) -> Reading:
        channel = self.channel(number)
        return Reading(channel.latch(_side(channel, side)), channel.range)

    @_command("@C([HL])")
    def _clear_latches(self, side: str) -> None:
        self.clear_latches(*(_side(channel, side) for channel in self.channels))

    @_command("@C([HL])h")
    def _clear_latch(self, side: str, number: int) -> None:
        self.clear_latches(_side(self.channel(number), side))

    @_command("@C([HL])Ch")
    def _clear_alarm(self, side: str, number: int) -> None:
        self.clear_alarm(_side(self.channel(number), side))

    @_command("@(HI|LO)([+-][0-9.]{6})Ch")
    def _set_limit(self, side: str, text: str, number: int) -> None:
        channel = self.channel(number)
        if not re.fullmatch(rf".[0-9]+\.[0-9]{{{channel.range.decimals}}}", text):
            raise BadParameterError
        self.set_limit(channel, _side(channel, side), float(text))

    @_command("@R([HL])Ch")
    def _read_limit(self, side: str, number: int) -> str:
        channel = self.channel(number)
        return self.valid(_engineering(channel.limit(_side(channel, side)), channel.range.decimals))

    @_command("@EA([A-Z])")
    def _enable_alarms(self, mode: str) -> None:
        if mode not in "ML":
            raise BadParameterError
        self.change(alarms_on=True, alarms_latch=mode == "L")

    @_command("@DA")
    def _disable_alarms(self) -> None:
        self.change(alarms_on=False)

    @_command("@RAO")
    def _read_alarms(self) -> str:
        high = sum(channel.high.alarm << n for n, channel in enumerate(self.channels))
        low = sum(channel.low.alarm << n for n, channel in enumerate(self.channels))
        return self.valid(f"{high:02X}{low:02X}")

    # Relays

    @_command("@DI")
    def _read_relays(self) -> str:
        return self.valid(f"{self.alarm_mode}{self.outputs:02X}00")

    @_command("@DOhh")
    def _set_relays(self, mask: int) -> str | None:
        if not self.watchdog_tripped:
            self.set_relays(mask)
            return None
        if self.bare_refusal:
            return "!"
        raise BadParameterError

    @_command("$Lh")
    def _read_relay_latches(self, high: int) -> str:
        return f"!{self.went_high if _flag(high) else self.went_low:02X}0000"

    @_command("$C")
    def _clear_relay_latches(self) -> None:
        self.change(went_high=0, went_low=0, flash=False)

    @_command("~4")
    def _read_fallbacks(self) -> str:
        return self.valid(f"{self.power_on_relays:02X}{self.safe_relays:02X}")

    @_command("~5hhhh")
    def _set_fallbacks(self, masks: int) -> None:
        self.change(power_on_relays=masks >> 8, safe_relays=masks & 0xFF)

    @_command("~D")
    def _read_polarity(self) -> str:
        return self.valid("02" if self.inverted else "00")

    @_command("~Dhh")
    def _set_polarity(self, bits: int) -> None:
        if bits & ~2:
            raise BadParameterError
        self.change(inverted=bool(bits))

    # The host watchdog

    @_command("~0")
    def _read_watchdog_status(self) -> str:
        return self.valid(f"{self.watchdog_on << 7 | self.watchdog_tripped << 2:02X}")

    @_command("~1")
    def _clear_trip(self) -> None:
        self.change(watchdog_tripped=False)

    @_command("~2")
    def _read_watchdog(self) -> str:
        return self.valid(f"{self.watchdog_on:d}{self.watchdog_timeout:02X}")

    @_command("~3hhh")
    def _set_watchdog(self, digits: int) -> None:
        self.change(watchdog_on=_flag(digits >> 8), watchdog_timeout=digits & 0xFF, fed_at=self.clock())

    # The module and its link

    @_command("%hh00hhhh")
    def _configure(self, address: int, codes: int) -> str:
        code, flags = divmod(codes, 0x100)
        link = replace(self.link.with_code(code), checksum=bool(flags & _CHECKSUM))
        unlocked = self.init_switch or self.clock() < self.soft_init_until
        if flags & _RESERVED or (link != self.link and not unlocked):
            raise BadParameterError
        self.change_link(
            replace(link, address=address),
            data_format=flags & _FORMAT,
            filter_50hz=bool(flags & _FILTER),
            fast_mode=bool(flags & _FAST),
        )
        return f"!{address:02X}"

    @_command("$2")
    def _read_configuration(self) -> str:
        flags = self.filter_50hz * _FILTER | self.link.checksum * _CHECKSUM | self.fast_mode * _FAST
        # In INIT mode this is how a forgotten address is found, so it is the stored one.
        address = self.link.address if self.in_init else self.address
        return f"!{address:02X}00{self.link.code:02X}{flags | self.data_format:02X}"

    @_command("$5")
    def _read_reset_flag(self) -> str:
        return self.valid(f"{self.take_reset_flag():d}")

    @_command("$F")
    def _read_firmware(self) -> str:
        return self.valid(self.firmware)

    @_command("$M")
    def _read_name(self) -> str:
        return self.valid(self.name)

    @_command("~O([ -~]*)")
    def _set_name(self, name: str) -> None:
        if not 1 <= len(name) <= 12:
            raise BadParameterError
        self.change(name=name)

    @_command("$I")
    def _read_init_switch(self) -> str:
        return self.valid("0" if self.init_switch else "1")

    @_command("$P")
    def _read_protocol(self) -> str:
        return self.valid(f"1{self.link.modbus:d}")

    @_command("$Ph")
    def _set_protocol(self, modbus: int) -> None:
        if not self.init_switch:
            raise BadParameterError
        self.change(link=replace(self.link, modbus=_flag(modbus)))

    @_command("~Thh")
    def _set_soft_init_timeout(self, seconds: int) -> None:
        self.change(soft_init_timeout=seconds, flash=False)

    @_command("~I")
    def _soft_init(self) -> None:
        self.change(soft_init_until=self.clock() + self.soft_init_timeout, flash=False)

    @_command("~R")
    def _read_reset_time(self) -> str:
        return self.valid(f"{self.reset_time:02X}")

    @_command("~Rhh")
    def _set_reset_time(self, seconds: int) -> None:
        self.change(reset_time=seconds)

    @_command("~RD")
    def _read_delay(self) -> str:
        return self.valid(f"{self.delay_ms:02X}")

    @_command("~RDhh")
    def _set_delay(self, milliseconds: int) -> None:
        self.change(delay_ms=milliseconds)
