"""The M-7003's zero and span calibration, and the return to the factory's."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from bridge.bus.board import Board
from bridge.bus.reader import Changed, Reader
from bridge.bus.station import silence
from bridge.bus.writer import FlashBudget, Write
from bridge.commission.talk import Engineer, Listener, Talk, unpinned
from bridge.devices.catalog import driver_for
from bridge.devices.m7003.dcon_commands import COMMANDS
from bridge.devices.m7003.ranges import RANGES, ChannelQuality, Range
from bridge.errors import CommissioningError, ModbusError, UsageError
from bridge.model import BadValueError
from bridge.plant import Device, Plant
from bridge.protocols import rtu
from bridge.protocols.base import BadReplyError, ExchangeError, NoReplyError, RefusedError, Request
from bridge.wording import listed
from bridge.words import Table

RELOAD_TIME = 3.2  # seconds; the manual says about 3, in which nothing may be sent
SETTLE_TIME = 1.0  # for all eight channels to be sampled again, at 10 samples a second
_ROUNDS = 3
_TYPES = range(0x08, 0x0E)  # those in the manual's table of references
_NEAR = 0.1  # of the span: further from the reference than this, it is probably not connected
_WORK_TIME = 0.5  # the manual gives no figure; this allows for some samples and an EEPROM write

# Under DCON, and under Modbus with its 0-based address.
_STEPS = {
    "enable": ("~E1", Table.COIL, 283, 1),
    "disable": ("~E0", Table.COIL, 283, 0),
    "zero": ("$1", Table.HOLDING, 864, 0x5A45),
    "span": ("$0", Table.HOLDING, 864, 0x5350),
    "reload": ("$S1", Table.COIL, 271, 1),
}


class _Module:
    def __init__(self, talk: Talk, device: Device) -> None:
        self.talk = talk
        self.device = device
        self._driver = driver_for(unpinned(device))
        self._driver.guard = None  # reading the reset flag would clear it
        self._reader = Reader(self._driver, talk.line, Board(device))
        talk.ask(self._driver.probe.request)
        self.read(*self._driver.basis, "alarm_mode")

    def read(self, *points: str) -> None:
        for _ in self._reader.take(self._driver.cover(points), lenient=False):
            pass

    def number(self, point: str) -> int:
        return int(self._driver.known.get(point) or 0)

    def channel_0(self) -> float:
        """Infinite beyond the range."""
        time.sleep(SETTLE_TIME)
        self.read("ai0")
        value = self._driver.known["ai0"]
        if value is None:
            return math.inf if self.number("ai0_quality") == ChannelQuality.OVER_RANGE else -math.inf
        return float(value)

    def set_type(self, code: int) -> None:
        write = Write(self._reader, FlashBudget(), {"ai0_type": code}, math.inf)
        write.prepare()
        write.send()

    def request(self, step: str, work_time: float = _WORK_TIME) -> Request:
        text, table, at, value = _STEPS[step]
        if self.device.protocol == "dcon":
            return replace(
                COMMANDS.request(self.device.address, text, self.device.checksum), work_time=work_time
            )
        return rtu.write_one(self.device.address, table, at, value, work_time)

    def do(self, step: str) -> None:
        self.talk.ask(self.request(step))


def reload_factory(plant: Plant, device: Device, engineer: Engineer, listener: Listener = None) -> None:
    with _module(plant, device, listener) as module:
        engineer.tell(f"This replaces the calibration of all ranges of {device.name} with the factory's.")
        if not engineer.agrees("Go ahead?"):
            raise CommissioningError("nothing was changed")
        try:
            module.talk.ask(module.request("reload", RELOAD_TIME), tries=1)
        except (NoReplyError, BadReplyError):
            raise CommissioningError(
                "it did not acknowledge the reload, which may have been carried out"
            ) from None
        time.sleep(RELOAD_TIME)
        module.read("ai0")
    engineer.tell(f"Done: {device.name} has its factory calibration, and answers again.")


def calibrate(
    plant: Plant, device: Device, type_name: str | None, engineer: Engineer, listener: Listener = None
) -> None:
    """Calibrates one range: the one named, or else channel 0's."""
    _check_model(device)
    try:
        asked = (
            None if type_name is None else _check_type(int(device.model.points["ai0_type"].parse(type_name)))
        )
    except BadValueError as error:
        raise UsageError(f"--type: {error}") from None
    with _module(plant, device, listener) as module:
        before = module.number("ai0_type")
        code = asked or _check_type(before)
        if not module.number("channel_mask") & 1:
            raise CommissioningError("calibration uses channel 0, which channel_mask disables")
        _brief(module, RANGES[code], engineer)
        try:
            module.set_type(code)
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
        module.set_type(code)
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
        if abs(min(value, span.high) - reference) <= _NEAR * span.high:
            break
        if engineer.insists(f"Channel 0 reads {_shown(value, units)}. Take that for {reference} {units}?"):
            break
    module.do(step)
    engineer.tell(f"  {step} taken; channel 0 read {_shown(value, units)} before it")


@contextmanager
def _module(plant: Plant, device: Device, listener: Listener) -> Iterator[_Module]:
    _check_model(device)
    with Talk(plant.buses[device.bus], listener) as talk:
        try:
            yield _Module(talk, device)
        except NoReplyError:
            raise CommissioningError(f"{device.name}: {silence(device)}") from None
        except (BadReplyError, RefusedError, Changed, ModbusError, CommissioningError) as error:
            raise CommissioningError(f"{device.name}: {error}") from None


def _check_model(device: Device) -> None:
    if device.model.name != "m7003":
        zero = f" To set its zero, write 1 to {device.name}.zero" * ("zero" in device.model.points)
        raise UsageError(
            f"only an M-7003 can be calibrated, and {device.name} is a {device.model.name}.{zero}"
        )


def _check_type(code: int) -> int:
    if code not in _TYPES:
        names = listed([RANGES[each].name for each in _TYPES], "or")
        raise UsageError(
            f"the manual has no calibration for the {RANGES[code].name} range. Use --type {names}"
        )
    return code


def _shown(value: float, units: str) -> str:
    return f"{value:g} {units}" if math.isfinite(value) else "over range" if value > 0 else "under range"
