"""One place on a line: the instrument that is there now, its quirks, and all that has been held there."""

import math
import random
from collections.abc import Callable, Mapping
from typing import NamedTuple

from bench.virtual.line import VirtualLine
from bridge.model import Kind
from bridge.plant import Device
from bridge.protocols import rtu
from bridge.simulator import M7003, BwTilt, CanAdapter, Instrument
from bridge.simulator.catalog import SIMULATORS
from bridge.simulator.model_file.instruments import Described
from bridge.simulator.t7.state import Inclinometer
from bridge.words import Value

ANY = "any"  # The format on the wire cannot carry what is held, so any reading is as good as another.
_BUSY = 6


class Past(NamedTuple):
    value: Value | None
    until: float
    written: bool  # It ended because of a frame from the bridge.


class Unit:
    def __init__(self, device: Device, line: VirtualLine, chance: random.Random) -> None:
        self.device = device
        self.line = line
        self.world = line.world
        self.held: dict[str, Value | None] = {}
        self.past: dict[str, list[Past]] = {}
        self.ignores: Callable[[bytes], bool] = lambda request: False
        self.busy: Callable[[bytes], bool] = lambda request: False  # Only a Modbus device can say so.
        self.rewrite: Callable[[bytes, bytes], bytes] = lambda request, reply: reply
        # They are told what a frame has changed, and what the instrument has done by itself.
        self.on_write: Callable[[Unit, Mapping[str, Value | None]], None] = lambda unit, changes: None
        self.on_event: Callable[[Unit, str], None] = lambda unit, event: None
        self.restarted_at = -math.inf
        self.signals: dict[
            str, float
        ] = {}  # What is being measured, which stays when the instrument is swapped.
        self._chance = chance
        self._serial_number = 1000 * device.address
        self._wrote = False
        self.fit_new()

    def fit_new(self) -> Instrument:
        """Put a new instrument here, as it leaves the factory."""
        old = getattr(self, "instrument", None)
        self.instrument = instrument = SIMULATORS[self.device.dialect.name](self.device, self.line.settings)
        instrument.clock = lambda: self.world.time
        self._serial_number += 1
        if hasattr(instrument, "serial_number"):
            instrument.serial_number = self._serial_number
        if isinstance(old, Described) and isinstance(instrument, Described):
            instrument.lag = old.lag
        instrument.restart()
        self._hook(instrument)
        self.line.instruments = [*(each for each in self.line.instruments if each is not old), instrument]
        self._written_relays = self._trips = 0
        self.fitted_at = self.restarted_at = self.world.time
        self.move_signals()
        return instrument

    def move_signals(self) -> None:
        chance, points = self._chance, self.device.model.points
        if isinstance(self.instrument, M7003):
            grid = (0.05, 0.15, 0.5, 0.75, 4.5, 7.25, 12.0, -0.125, -3.0)
            self.pin(**{f"ai{n}": chance.choice(grid) for n in range(8)})
        elif isinstance(self.instrument, Described):
            measured = [name for name, point in points.items() if point.kind is Kind.MEASURED]
            self.pin(
                **{name: chance.randrange(int(min(90, points[name].limits[1])) + 1) for name in measured}
            )
        else:
            names = ("angle0", "angle1", "angle", "temperature")
            self.pin(**{name: chance.randrange(-4000, 4000) / 100 for name in names})

    def pin(self, **signals: float) -> None:
        self.signals |= signals
        instrument, signals = self.instrument, self.signals
        if isinstance(instrument, M7003):
            instrument.inputs = [signals[f"ai{n}"] for n in range(8)]
        elif isinstance(instrument, Described):
            for name, value in signals.items():
                instrument.pin(name, value)
        elif isinstance(instrument, Inclinometer):
            instrument.angles = [signals["angle0"], signals["angle1"], signals["angle"]]
            instrument.temperature = signals["temperature"]
        elif isinstance(instrument, BwTilt):
            instrument.angle = signals["angle"]
        self.look()

    def look(self, written: bool = False) -> dict[str, Value | None]:
        """Note what the instrument holds now. Call it after changing one by hand. Gives what has changed."""
        instrument, points = self.instrument, self.device.model.points
        held = {name: value for name, value in instrument.points().items() if name in points}
        if isinstance(instrument, M7003) and held["data_format"] == 2:
            held |= _beyond_hex(instrument, held)
        changes = {name: value for name, value in held.items() if self.held.get(name, value) != value}
        for name in changes:
            self.past.setdefault(name, []).append(Past(self.held[name], self.world.time, written))
        if changes or not self.held:
            self.held = held
        if isinstance(instrument, M7003):
            # An alarm may move the relays too, so a write is judged by the register that it sets.
            moved, self._written_relays = instrument.relays ^ self._written_relays, instrument.relays
            changes = {name: value for name, value in changes.items() if points[name].kind is not Kind.OUTPUT}
            changes |= {f"relay{n}": instrument.relays >> n & 1 for n in range(4) if moved >> n & 1}
            if instrument.watchdog_trips > self._trips:
                self.on_event(self, "trips its watchdog")
            self._trips = instrument.watchdog_trips
        return changes

    def tick(self) -> None:
        """Notice what changes although nobody speaks to the instrument."""
        module, now = self.instrument, self.world.time
        if isinstance(module, CanAdapter):
            self.look()
        elif isinstance(module, M7003) and module.powered:
            if module.reset_time and now - module.asked_at > module.reset_time:
                self.on_event(self, "restarts for want of a request")
                self.look()
            elif module.watchdog_on and now - module.fed_at > module.watchdog_timeout / 10:
                self.look()

    def _hook(self, instrument: Instrument) -> None:
        answer, takes_write, restart = instrument.answer, instrument.takes_write, instrument.restart
        power_cycle = instrument.power_cycle

        def answering(request: bytes) -> bytes | None:
            self.tick()
            if self.ignores(request):
                return None
            if self.device.dialect.wire == "modbus" and self.busy(request):
                return rtu.frame(request[0], bytes([request[1] | 0x80, _BUSY]))
            self._wrote = False
            reply = answer(request)
            if self._wrote:
                self._after_write()
                if lag := getattr(instrument, "lag", 0):
                    self.world.after(lag + 1e-9, self._after_write)
            return reply and self.rewrite(request, reply)

        def taking_write(*, flash: bool = True) -> bool:
            self._wrote = True
            if not (taken := takes_write(flash=flash)):
                self.on_event(self, "ignores a write")
            return taken

        def restarting() -> None:
            restart()
            self.restarted_at = self.world.time

        def cycling() -> None:
            self.tick()
            power_cycle()
            self.look()

        instrument.answer, instrument.takes_write = answering, taking_write
        instrument.restart, instrument.power_cycle = restarting, cycling

    def _after_write(self) -> None:
        self.on_write(self, self.look(written=True))


def _beyond_hex(module: M7003, held: Mapping[str, Value | None]) -> dict[str, Value]:
    """The hex format has no mark for a value out of range, and stops at the ends."""
    vague = {}
    for n, channel in enumerate(module.channels):
        span = channel.range
        if module.channel_mask >> n & 1 and not span.low <= module.readings[n].value <= span.high:
            vague |= {f"ai{n}": ANY, f"ai{n}_quality": ANY}
        limits = (f"ai{n}_high_limit", f"ai{n}_low_limit")
        vague |= {name: ANY for name in limits if not span.low <= held[name] <= span.high}
    return vague
