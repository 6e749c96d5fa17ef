"""The M-7003's zero and span calibration, and the return to the factory's."""

import math
import time
from dataclasses import replace

from bridge.devices.commissioning import Calibration, Connect, Connection, Engineer
from bridge.devices.m7003.dcon_commands import COMMANDS
from bridge.devices.m7003.ranges import RANGES, ChannelQuality, Range
from bridge.errors import CommissioningError, UsageError
from bridge.model import BadValueError
from bridge.plant import Device
from bridge.protocols import rtu
from bridge.protocols.base import BadReplyError, ExchangeError, NoReplyError, Request
from bridge.wording import listed
from bridge.words import Table

RELOAD_TIME = 3.2  # seconds; the manual says about 3, in which nothing may be sent
SETTLE_TIME = 1.0  # All eight channels are sampled again within this time, at 10 samples a second.
_ROUNDS = 3
_TYPES = range(0x08, 0x0E)  # The manual gives references for these ranges only.
_NEAR = 0.1  # If channel 0 is off by more than this share of the span, the reference is probably not on it.
_WORK_TIME = 0.5  # the manual gives no figure; this allows for some samples and an EEPROM write

# Each step as a DCON command, and then as a Modbus write: the table, the 0-based address and the value.
_STEPS = {
    "enable": ("~E1", Table.COIL, 283, 1),
    "disable": ("~E0", Table.COIL, 283, 0),
    "zero": ("$1", Table.HOLDING, 864, 0x5A45),
    "span": ("$0", Table.HOLDING, 864, 0x5350),
    "reload": ("$S1", Table.COIL, 271, 1),
}


class _Module:
    def __init__(self, connection: Connection, device: Device) -> None:
        self.connection = connection
        self.device = device
        connection.read("alarm_mode")

    def number(self, point: str) -> int:
        return int(self.connection.value(point) or 0)

    def channel_0(self) -> float:
        """A fresh reading, which is infinite if the input is beyond the range."""
        time.sleep(SETTLE_TIME)
        self.connection.read("ai0")
        value = self.connection.value("ai0")
        if value is None:
            return math.inf if self.number("ai0_quality") == ChannelQuality.OVER_RANGE else -math.inf
        return float(value)

    def request(self, step: str, work_time: float = _WORK_TIME) -> Request:
        text, table, at, value = _STEPS[step]
        if self.device.protocol == "dcon":
            return replace(
                COMMANDS.request(self.device.address, text, self.device.checksum), work_time=work_time
            )
        return rtu.write_one(self.device.address, table, at, value, work_time)

    def do(self, step: str) -> None:
        self.connection.master.ask(self.request(step))


def _reload_factory(connect: Connect, device: Device, engineer: Engineer) -> None:
    with connect as connection:
        module = _Module(connection, device)
        engineer.tell(f"This replaces the calibration of all ranges of {device.name} with the factory's.")
        if not engineer.agrees("Go ahead?"):
            raise CommissioningError("nothing was changed")
        try:
            connection.master.ask(module.request("reload", RELOAD_TIME), tries=1)
        except (NoReplyError, BadReplyError):
            raise CommissioningError(
                "it did not acknowledge the reload, which may have been carried out"
            ) from None
        time.sleep(RELOAD_TIME)
        connection.read("ai0")
    engineer.tell(f"Done: {device.name} has its factory calibration, and answers again.")


def _calibrate(connect: Connect, device: Device, type_name: str | None, engineer: Engineer) -> None:
    """Calibrates one range: the one named, or else channel 0's."""
    try:
        asked = (
            None if type_name is None else _check_type(int(device.model.points["ai0_type"].parse(type_name)))
        )
    except BadValueError as error:
        raise UsageError(f"--type: {error}") from None
    with connect as connection:
        module = _Module(connection, device)
        before = module.number("ai0_type")
        code = asked or _check_type(before)
        if not module.number("channel_mask") & 1:
            raise CommissioningError("calibration uses channel 0, which channel_mask disables")
        _brief(module, RANGES[code], engineer)
        try:
            module.connection.write("ai0_type", code)
            for number in range(1, _ROUNDS + 1):
                engineer.tell(f"Round {number} of {_ROUNDS}")
                module.do("enable")
                for step in ("zero", "span"):
                    _take(module, step, RANGES[code], engineer)
        finally:
            _restore(module, before)
    engineer.tell(f"Done: the {RANGES[code].name} range of {device.name} is calibrated.")


def _restore(module: _Module, code: int) -> None:
    try:
        module.do("disable")
        module.connection.write("ai0_type", code)
    except ExchangeError as error:
        todo = f"Power cycle it to end the calibration, and check that ai0_type is {RANGES[code].name}"
        raise CommissioningError(f"{error}. {todo}") from None


def _brief(module: _Module, span: Range, engineer: Engineer) -> None:
    units = span.units
    engineer.tell(f"This replaces the calibration of the {span.name} range of {module.device.name}.")
    engineer.tell(f"The module must have been on for 30 minutes. You need exact 0 and {span.high} {units}.")
    jumper = "current" if units == "mA" else "voltage"
    engineer.tell(f"Connect the source to channel 0, with that channel's jumper at {jumper}.")
    if module.number("alarm_mode"):
        engineer.tell("Alarms are on, so the references may switch relay 0.")
    if not engineer.agrees("Go ahead?"):
        raise CommissioningError("nothing was changed")


def _take(module: _Module, step: str, span: Range, engineer: Engineer) -> None:
    reference, units = span.high if step == "span" else 0, span.units
    while True:
        if not engineer.has_done(f"Apply {reference} {units} to channel 0"):
            raise CommissioningError(
                f"stopped before the {step} step. Steps taken stay; --factory undoes them"
            )
        value = module.channel_0()
        if abs(value - reference) <= _NEAR * span.high:
            break
        if step == "span" and value == math.inf:
            engineer.tell("Check the source: a wrong input and a slightly high reading look the same here.")
        if engineer.insists(f"Channel 0 reads {_shown(value, units)}. Take that for {reference} {units}?"):
            break
    module.do(step)
    engineer.tell(f"  {step} taken; channel 0 read {_shown(value, units)} before it")


def _check_type(code: int) -> int:
    if code not in _TYPES:
        names = listed([RANGES[each].name for each in _TYPES], "or")
        raise UsageError(
            f"the manual has no calibration for the {RANGES[code].name} range. Use --type {names}"
        )
    return code


def _shown(value: float, units: str) -> str:
    return f"{value:g} {units}" if math.isfinite(value) else "over range" if value > 0 else "under range"


CALIBRATION = Calibration(_calibrate, _reload_factory)
