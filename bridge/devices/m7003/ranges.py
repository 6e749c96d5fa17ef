"""The input ranges, and how each data format carries a value."""

import re
from enum import IntEnum
from typing import NamedTuple

from bridge.protocols.base import BadReplyError

ENGINEERING, PERCENT, HEX = range(3)


class ChannelQuality(IntEnum):
    GOOD = 0
    OVER_RANGE = 1
    UNDER_RANGE = 2
    DISABLED = 3


Sample = tuple[float | None, ChannelQuality]
DISABLED: Sample = (None, ChannelQuality.DISABLED)


class Range(NamedTuple):
    name: str
    low: float
    high: float
    decimals: int  # of the five digits in DCON's engineering format
    counts: int  # for each unit in Modbus's engineering format

    @property
    def units(self) -> str:
        return self.name.lstrip("+-0123456789")

    def text(self, value: float) -> str:
        return f"{value:+z07.{self.decimals}f}"

    def from_text(self, field: str, data_format: int) -> Sample:
        if data_format == HEX:
            if not re.fullmatch("[0-9A-F]{4}", field):
                raise BadReplyError(f"{field!r} is not in hex format")
            return self.from_word(int(field, 16), HEX)
        if field[1:] == "9999.9" and field[0] in "+-":
            return _beyond(float(field))
        decimals = 2 if data_format == PERCENT else self.decimals
        digits = field[1 : 6 - decimals] + field[7 - decimals :]
        if field[0] not in "+-" or field[6 - decimals] != "." or not digits.isdigit():
            raise BadReplyError(f"{field!r} does not fit the range {self.name}")
        number = float(field)
        value = self._from_share(number / 100) if data_format == PERCENT else number
        # No converter reaches this far past its range, so it is a mark such as 999.99 and not a value.
        return _beyond(value) if abs(value) > 1.5 * self.high else (value + 0.0, ChannelQuality.GOOD)

    def from_word(self, word: int, data_format: int) -> Sample:
        signed = word - 0x10000 if word & 0x8000 else word
        if data_format == HEX:
            share = word / 0xFFFF if self.low >= 0 else signed / (0x8000 if signed < 0 else 0x7FFF)
            return self._from_share(share), ChannelQuality.GOOD
        return _beyond(signed) if word in (0x7FFF, 0x8000) else (signed / self.counts, ChannelQuality.GOOD)

    def to_word(self, value: float, data_format: int) -> int:
        if data_format != HEX:
            return round(value * self.counts) & 0xFFFF
        if self.low >= 0:
            return round((value - self.low) / (self.high - self.low) * 0xFFFF)
        return round(value / self.high * (0x8000 if value < 0 else 0x7FFF)) & 0xFFFF

    def _from_share(self, share: float) -> float:
        return round(self.low + share * (self.high - self.low) if self.low >= 0 else share * self.high, 6)


def _beyond(value: float) -> Sample:
    return None, ChannelQuality.OVER_RANGE if value > 0 else ChannelQuality.UNDER_RANGE


RANGES = {
    0x07: Range("4-20mA", 4, 20, 3, 1000),
    0x08: Range("+-10V", -10, 10, 3, 1000),
    0x09: Range("+-5V", -5, 5, 4, 1000),
    0x0A: Range("+-1V", -1, 1, 4, 10000),
    0x0B: Range("+-500mV", -500, 500, 2, 10),
    0x0C: Range("+-150mV", -150, 150, 2, 100),
    0x0D: Range("+-20mA", -20, 20, 3, 1000),
    0x1A: Range("0-20mA", 0, 20, 3, 1000),
}


def known_type(code: int) -> int:
    if code not in RANGES:
        raise BadReplyError(f"{code:02X} is none of the M-7003's input types")
    return code
