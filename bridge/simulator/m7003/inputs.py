"""The M-7003's input ranges, and one analog channel with its latches and alarms."""

from dataclasses import dataclass
from enum import IntEnum


class Quality(IntEnum):
    GOOD = 0
    OVER = 1
    UNDER = 2
    DISABLED = 3


@dataclass(frozen=True, slots=True)
class Range:
    low: float
    high: float
    decimals: int  # of DCON's engineering format
    counts: int  # for each unit, in Modbus's engineering format

    def fraction(self, value: float) -> float:
        """Of full scale: -1 to 1 for a range about zero, else 0 to 1."""
        return value / self.high if self.low < 0 else (value - self.low) / (self.high - self.low)

    def to_hex(self, value: float) -> int:
        """The format has no mark for a value out of range, so it stops at the ends."""
        share = min(1.0, max(-1.0 if self.low < 0 else 0.0, self.fraction(value)))
        if self.low >= 0:
            return round(share * 0xFFFF)
        return round(share * (0x8000 if share < 0 else 0x7FFF)) & 0xFFFF

    def from_hex(self, word: int) -> float:
        if self.low >= 0:
            return self.low + word / 0xFFFF * (self.high - self.low)
        return self.high * (word / 0x7FFF if word < 0x8000 else word / 0x8000 - 2)


RANGES = {
    0x07: Range(4, 20, 3, 1000),
    0x08: Range(-10, 10, 3, 1000),
    0x09: Range(-5, 5, 4, 1000),
    0x0A: Range(-1, 1, 4, 10000),
    0x0B: Range(-500, 500, 2, 10),
    0x0C: Range(-150, 150, 2, 100),
    0x0D: Range(-20, 20, 3, 1000),
    0x1A: Range(0, 20, 3, 1000),
}
LOOP_4_20 = 0x07


@dataclass(frozen=True, slots=True)
class Reading:
    value: float
    range: Range
    quality: Quality = Quality.GOOD


@dataclass(slots=True)
class Side:
    """A channel's high side or its low side."""

    sign: int  # 1 for high, -1 for low
    latch: float | None = None  # the extreme since it was cleared
    limit: float | None = None  # setting it is what enables this alarm
    alarm: bool = False


class Channel:
    def __init__(self) -> None:
        self.type = 0x08
        self.high = Side(1)
        self.low = Side(-1)

    @property
    def range(self) -> Range:
        return RANGES[self.type]

    @property
    def armed(self) -> bool:
        return self.high.limit is not None or self.low.limit is not None

    def latch(self, side: Side) -> float:
        return side.latch or 0.0

    def limit(self, side: Side) -> float:
        unset = self.range.high if side.sign > 0 else self.range.low
        return round(unset if side.limit is None else side.limit, self.range.decimals)

    def retype(self, code: int) -> None:
        """The manual is silent on the limits. Here they keep their share of full scale, as counts would."""
        for side in (self.high, self.low):
            side.latch = None
            if side.limit is not None:
                side.limit *= RANGES[code].high / self.range.high
        self.type = code

    def watch(self, reading: Reading, alarms: bool, latched: bool) -> None:
        """Move the latches and alarms on by one sample."""
        enabled = reading.quality is not Quality.DISABLED
        within = min(self.range.high, max(self.range.low, reading.value))
        for side in (self.high, self.low):
            if enabled and (side.latch is None or (within - side.latch) * side.sign > 0):
                side.latch = within
            beyond = enabled and side.limit is not None and (reading.value - side.limit) * side.sign > 0
            side.alarm = alarms and (beyond or (latched and side.alarm))
