"""What an M-7003 holds and does, whichever protocol reaches it."""

import math
from dataclasses import dataclass, replace
from typing import Any

from bridge.errors import BridgeError
from bridge.model import LineSettings, Parity
from bridge.simulator.instrument import Instrument, Signal, Wave, within
from bridge.simulator.m7003.inputs import LOOP_4_20, RANGES, Channel, Quality, Reading, Side
from bridge.words import Value

FACTORY_LINE = LineSettings(9600)
CHANNELS, RELAYS = 8, 4
_ALL_RELAYS = 0x0F
_BAUDS = dict(enumerate((1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200), start=3))
_FRAMINGS = ((Parity.NONE, 1), (Parity.NONE, 2), (Parity.EVEN, 1), (Parity.ODD, 1))
_VALID = {
    "relays": range(16),
    "safe_relays": range(16),
    "power_on_relays": range(16),
    "channel_mask": range(256),
    "data_format": range(3),
    "threshold": range(0x29),
    "watchdog_timeout": range(256),
    "watchdog_trips": range(1),
    "reset_time": (0, *range(5, 256)),
    "delay_ms": range(31),
    "soft_init_timeout": range(61),
}


class BadParameterError(BridgeError):
    """The module refuses a value. Each protocol has its own way to say so."""


@dataclass(frozen=True, slots=True)
class Link:
    """How the module will be reached after its next start."""

    address: int
    line: LineSettings
    checksum: bool
    modbus: bool

    @property
    def code(self) -> int:
        """The manual's CC: the framing in bits 7 and 6, the baud rate below."""
        baud = next((code for code, baud in _BAUDS.items() if baud == self.line.baud), 0)
        framing = (self.line.parity, self.line.stop_bits)
        return baud | (_FRAMINGS.index(framing) if framing in _FRAMINGS else 0) << 6

    def with_code(self, code: int) -> "Link":
        if code & 0x3F not in _BAUDS or code > 0xFF:
            raise BadParameterError
        return replace(self, line=LineSettings(_BAUDS[code & 0x3F], *_FRAMINGS[code >> 6]))


class Module(Instrument):
    def __init__(self, link: Link) -> None:
        super().__init__(link.address, link.line)
        self.inputs: list[Signal | None] = [None] * CHANNELS  # None: it moves within whatever range is set
        self.init_switch = False
        self.reload_time = 3.0  # of the factory calibration, in which the module is deaf
        self.firmware = "A1.0"

        # In EEPROM
        self.link = link
        self.name = "7003"
        self.channels = [Channel() for _ in range(CHANNELS)]
        self.channel_mask = 0xFF
        self.data_format = 0  # DCON's: engineering, percent, hex
        self.modbus_engineering = True
        self.filter_50hz = self.fast_mode = self.inverted = False
        self.alarms_on = self.alarms_latch = False
        self.threshold_on, self.threshold = False, 0  # tenths of a mA
        self.safe_relays = self.power_on_relays = 0
        self.watchdog_on = self.watchdog_tripped = self.write_clears_trip = False
        self.watchdog_timeout = 0  # tenths of a second
        self.watchdog_trips = 0
        self.reset_time = 0  # seconds without a command
        self.delay_ms = 0
        self.calibration: dict[int, tuple[float, float]] = {}  # by type: the inputs taken for zero and span

        self.restart()

    def restart(self) -> None:
        self.in_init = self.init_switch
        link = Link(0, FACTORY_LINE, checksum=False, modbus=False) if self.in_init else self.link
        self.address, self.line = link.address, link.line
        self.checksum, self.modbus = link.checksum, link.modbus
        self.relays = self._outputs = self.safe_relays if self.watchdog_tripped else self.power_on_relays
        self.went_high = self.went_low = 0  # the relays' latches
        self.was_reset = True
        self.calibrating = False
        self.synchronized: list[Reading] | None = None
        self.synchronized_unread = False
        self.soft_init_timeout = 0
        self.soft_init_until = self.busy_until = -math.inf
        self.fed_at = self.asked_at = self.clock()
        for channel in self.channels:
            for side in (channel.high, channel.low):
                side.latch, side.alarm = None, False

    def power_cycle(self) -> None:
        with self._lock:
            self.catch_up()  # a watchdog timeout that nobody has seen yet is in EEPROM all the same
            super().power_cycle()

    def catch_up(self) -> None:
        """Do what the module would have done by itself since it was last looked at."""
        now = self.clock()
        if self.powered and self.watchdog_on and now - self.fed_at > self.watchdog_timeout / 10:
            self.watchdog_on, self.watchdog_tripped = False, True
            self.watchdog_trips += 1
            self.relays = self.safe_relays
        if self.reset_time and now - self.asked_at > self.reset_time:
            self.restart()
        self.readings = [self._measure(n) for n in range(CHANNELS)]
        for channel, reading in zip(self.channels, self.readings, strict=True):
            channel.watch(reading, self.alarms_on, self.alarms_latch)
        outputs = self.outputs
        self.went_high |= outputs & ~self._outputs
        self.went_low |= self._outputs & ~outputs
        self._outputs = outputs

    @property
    def outputs(self) -> int:
        """The relays as they stand: as written, but for those that an alarm owns."""
        alarms = sum(
            (channel.high.alarm or channel.low.alarm) << n for n, channel in enumerate(self.channels)
        )
        owned = self._owned()
        return self.relays & ~owned | alarms & owned

    @property
    def alarm_mode(self) -> int:
        return 1 + self.alarms_latch if self.alarms_on else 0

    def points(self) -> dict[str, Value | None]:
        self.catch_up()
        held: dict[str, Value | None] = {f"relay{n}": self.outputs >> n & 1 for n in range(RELAYS)}
        for n, (channel, reading) in enumerate(zip(self.channels, self.readings, strict=True)):
            held[f"ai{n}"] = reading.value if reading.quality is Quality.GOOD else None
            held[f"ai{n}_quality"] = int(reading.quality)
            held[f"ai{n}_type"] = channel.type
            for side, extreme, word in ((channel.high, "max", "high"), (channel.low, "min", "low")):
                held[f"ai{n}_{extreme}"] = None if reading.quality is Quality.DISABLED else side.latch
                held[f"ai{n}_{word}_alarm"] = int(side.alarm)
                held[f"ai{n}_{word}_limit"] = channel.limit(side)
        return held | {
            "relays": self.outputs,
            "channel_mask": self.channel_mask,
            "alarm_mode": self.alarm_mode,
            "safe_relays": self.safe_relays,
            "power_on_relays": self.power_on_relays,
            "watchdog_tripped": int(self.watchdog_tripped),
            "firmware": self.firmware,
            "name": self.name,
            "relays_latched_high": self.went_high,
            "relays_latched_low": self.went_low,
            "relay_polarity": int(self.inverted),
            "init_switch": int(self.init_switch),
            "data_format": self.data_format,
            "filter": int(self.filter_50hz),
            "fast_mode": int(self.fast_mode),
            "response_delay": self.delay_ms,
            "reset_time": self.reset_time,
            "threshold_enabled": int(self.threshold_on),
            "threshold": self.threshold / 10,
            "watchdog_enabled": int(self.watchdog_on),
            "watchdog_timeout": self.watchdog_timeout / 10,
            "watchdog_trips": self.watchdog_trips,
            "watchdog_mode": int(self.write_clears_trip),
        }

    def pin(self, point: str, value: Value) -> None:
        if (channel := point.removeprefix("ai")).isdigit():
            self.inputs[int(channel)] = within(10_000, value)
        else:
            super().pin(point, value)

    def change(self, *, flash: bool = True, **attributes: Any) -> None:
        """One write: all of it, or BadParameterError and none of it."""
        if any(name in _VALID and value not in _VALID[name] for name, value in attributes.items()):
            raise BadParameterError
        if self.takes_write(flash=flash):
            for name, value in attributes.items():
                setattr(self, name, value)

    def change_link(self, link: Link, **attributes: Any) -> None:
        """A new address holds at once; the rest of the link waits for the next start."""
        self.change(link=link, address=self.address if self.in_init else link.address, **attributes)

    def channel(self, number: int) -> Channel:
        if number >= CHANNELS:
            raise BadParameterError
        return self.channels[number]

    def set_relays(self, mask: int) -> None:
        owned = self._owned()
        self.change(relays=mask & ~owned | self.relays & owned, flash=False)

    def set_type(self, number: int, code: int) -> None:
        channel = self.channel(number)
        if code not in RANGES:
            raise BadParameterError
        if self.takes_write():
            channel.retype(code)

    def set_limit(self, channel: Channel, side: Side, limit: float) -> None:
        if abs(limit) > channel.range.high:
            raise BadParameterError
        if self.takes_write():
            side.limit = limit

    def clear_latches(self, *sides: Side) -> None:
        if self.takes_write(flash=False):
            for side in sides:
                side.latch = None

    def clear_alarm(self, side: Side) -> None:
        if self.takes_write(flash=False):
            side.alarm = False

    def take_reset_flag(self) -> bool:
        was_reset, self.was_reset = self.was_reset, False
        return was_reset

    def calibrate(self, *, span: bool) -> None:
        """Take channel 0 for its type's zero or span. An input that nobody pinned is the right reference."""
        channel, signal = self.channels[0], self.inputs[0]
        ideal = (0.0, channel.range.high)
        ends = list(self.calibration.get(channel.type, ideal))
        ends[span] = ideal[span] if signal is None else self.sample(signal)
        if not self.calibrating or ends[1] <= ends[0]:
            raise BadParameterError
        self.change(calibration=self.calibration | {channel.type: (ends[0], ends[1])})

    def reload_calibration(self) -> None:
        self.change(calibration={}, busy_until=self.clock() + self.reload_time)

    def _owned(self) -> int:
        armed = sum(channel.armed << n for n, channel in enumerate(self.channels))
        return armed & _ALL_RELAYS if self.alarms_on else 0

    def _measure(self, number: int) -> Reading:
        channel, signal = self.channels[number], self.inputs[number]
        span = channel.range
        if signal is None:
            share = self.sample(Wave(0.55, 0.3, 30 + 7 * number, self.link.address + number))
            # On Modbus's coarser steps, so that both protocols carry it exactly.
            signal = round((span.low + share * (span.high - span.low)) * span.counts) / span.counts
        zero, full = self.calibration.get(channel.type, (0.0, span.high))
        value = round((self.sample(signal) - zero) / (full - zero) * span.high, span.decimals)
        lowest = self.threshold / 10 if channel.type == LOOP_4_20 and self.threshold_on else span.low
        if not self.channel_mask >> number & 1:
            return Reading(value, span, Quality.DISABLED)
        quality = Quality.OVER if value > span.high else Quality.UNDER if value < lowest else Quality.GOOD
        return Reading(value, span, quality)
