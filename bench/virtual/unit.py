"""One place on a line: the instrument that is there now, its quirks, and all that has been held there."""

import math
import random
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from bench.virtual import signals
from bench.virtual.line import VirtualLine
from bridge.model import Kind
from bridge.plant import Device
from bridge.protocols import rtu
from bridge.simulator import M7003, CanAdapter, Instrument
from bridge.simulator.catalog import SIMULATORS
from bridge.simulator.model_file.dcon import DescribedDcon
from bridge.simulator.model_file.instruments import Described
from bridge.words import Value

ANY = "any"  # The format on the wire cannot carry what is held, so any reading is as good as another.
FEED = b"~**"
_BUSY = 6
_COUNT_EVERY = 0.15  # Seconds. It counts only when it is spoken to, since nobody could see it in between.


class Past(NamedTuple):
    value: Value | None
    since: float
    until: float
    last_asked: float  # The latest request at which the bridge can have learned it.
    written: bool  # It ended because of a frame from the bridge.


class Unit:
    def __init__(self, device: Device, line: VirtualLine, chance: random.Random) -> None:
        self.device = device
        self.line = line
        self.world = line.world
        self.held: dict[str, Value | None] = {}
        self.past: dict[str, list[Past]] = {}
        self.signals: dict[
            str, float
        ] = {}  # What is being measured. It stays when the instrument is swapped.
        self.count: int | None = None  # Give it a number, and the signals count up from there.
        self.quirks: set[str] = set()  # The names of the ways in which it misbehaves.
        self.ignores: Callable[[bytes], bool] = lambda request: False
        # Only a Modbus device can say that it is busy, or refuse with a code.
        self.busy: Callable[[bytes], bool] = lambda request: False
        self.refuses: Callable[[bytes], int | None] = lambda request: None
        self.deaf_for = 0.0  # After each of its replies, it hears nothing for so long.
        self.stuck: set[str] = set()  # It refuses every write of these outputs.
        self.floors: dict[str, int] = {}  # It clamps a lower value of these holding registers.
        self.rewrite: Callable[[bytes, bytes], bytes | None] = lambda request, reply: reply
        # They are told of each request and its reply, of what a frame has changed, and of all else.
        self.on_request: Callable[[bytes, bytes | None], None] = lambda request, reply: None
        self.on_write: Callable[[bytes, Mapping[str, Value | None]], None] = lambda request, changes: None
        self.on_event: Callable[[str], None] = lambda event: None
        self.on_streamed: Callable[[], None] = lambda: None
        self.asked_at = self.restarted_at = -math.inf
        self.wrote = False  # The latest request was a write.
        self._chance = chance
        self._serial_number = 1000 * device.address
        self._counted_at = self._deaf_until = -math.inf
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
        self.line.listeners.pop(old, None)
        self.line.listeners[instrument] = lambda request, reply: self.on_request(request, reply)
        self._written_relays = self._trips = 0
        self.fitted_at = self.restarted_at = self.world.time
        self._clamp()
        self.pin(**signals.at_rest(instrument, self.device.model, self._chance))
        self.on_event("has been swapped")
        return instrument

    @property
    def has_restart_flag(self) -> bool:
        return isinstance(self.instrument, M7003) or getattr(self.device.model, "reset_flag", False)

    def pin(self, **values: float) -> None:
        self.signals |= values
        signals.apply(self.instrument, self.signals)
        self.look()

    def history(self, point: str) -> Iterator[Past]:
        """What the point has held, from now backwards."""
        past = self.past.get(point, ())
        yield Past(self.held[point], past[-1].until if past else -math.inf, math.inf, self.asked_at, False)
        yield from reversed(past)

    def held_since(self, point: str, moment: float) -> list[Value | None]:
        values = []
        for each in self.history(point):
            if each.until < moment:
                break
            values.append(each.value)
        return values

    def look(self, written: bool = False) -> dict[str, Value | None]:
        """Note what the instrument holds now. Call it after changing one by hand. Gives what has changed."""
        instrument, points = self.instrument, self.device.model.points
        held = {name: value for name, value in instrument.points().items() if name in points}
        if isinstance(instrument, M7003) and held["data_format"] == 2:
            held |= _beyond_hex(instrument, held)
        changes = {name: value for name, value in held.items() if self.held.get(name, value) != value}
        for name in changes:
            past = self.past.setdefault(name, [])
            since = past[-1].until if past else -math.inf
            past.append(Past(self.held[name], since, self.world.time, self.asked_at, written))
        if changes or not self.held:
            self.held = held
        if isinstance(instrument, M7003):
            # An alarm may move the relays too, so a write is judged by the register that it sets.
            moved, self._written_relays = instrument.relays ^ self._written_relays, instrument.relays
            changes = {name: value for name, value in changes.items() if points[name].kind is not Kind.OUTPUT}
            changes |= {f"relay{n}": instrument.relays >> n & 1 for n in range(4) if moved >> n & 1}
            if instrument.watchdog_trips > self._trips:
                self.on_event("trips its watchdog")
            self._trips = instrument.watchdog_trips
        elif changes.get("watchdog_tripped"):
            self.on_event("trips its watchdog")
        return changes

    def tick(self) -> None:
        """Notice what changes although nobody speaks to the instrument."""
        module, now = self.instrument, self.world.time
        if isinstance(module, CanAdapter):
            self.look()
        elif isinstance(module, M7003 | DescribedDcon) and module.powered:
            if isinstance(module, M7003) and module.reset_time and now - module.asked_at > module.reset_time:
                self.on_event("restarts for want of a request")
                self.look()
            elif module.watchdog_on and now - module.fed_at > module.watchdog_timeout / 10:
                self.look()

    def _clamp(self) -> None:
        for name, floor in self.floors.items():
            self.instrument.pin(name, max(floor, self.instrument.holds(name)))

    def _count_up(self) -> None:
        if self.count is not None and self.held and self.world.time > self._counted_at + _COUNT_EVERY:
            self.count, self._counted_at = self.count + 1, self.world.time
            self.pin(**signals.counted(self.instrument, self.device.model, self.count))

    def _answer(self, answer: Callable[[bytes], bytes | None], request: bytes) -> bytes | None:
        self.tick()
        self.wrote = False
        if (is_deaf := self.world.time < self._deaf_until) or self.ignores(request):
            self.on_event("misses a request" if is_deaf else "ignores a request")
            return None
        is_modbus = self.device.dialect.wire == "modbus"
        if is_modbus and (code := _BUSY if self.busy(request) else self.refuses(request)):
            refused = "refuses a read" if request[1] <= 4 else "refuses a write"
            self.on_event("is busy" if code == _BUSY else refused)
            return rtu.frame(request[0], bytes([request[1] | 0x80, code]))
        if not request.startswith(FEED):
            self._count_up()
            self.asked_at = self.world.time
        reply = answer(request)
        if self.wrote:
            self._clamp()
            if lag := getattr(self.instrument, "lag", 0):
                self.world.after(lag + 1e-9, lambda: self.on_write(request, self.look(written=True)))
            else:
                self.on_write(request, self.look(written=True))
        if reply and self.deaf_for:
            on_the_wire = (len(request) + len(reply)) * self.line.settings.byte_time + self.line.turnaround
            self._deaf_until = self.world.time + on_the_wire + self.deaf_for
        if (spoilt := reply and self.rewrite(request, reply)) != reply:
            self.on_event("spoils its reply")
        return spoilt

    def _hook(self, instrument: Instrument) -> None:
        answer, takes_write, restart = instrument.answer, instrument.takes_write, instrument.restart
        power_cycle = instrument.power_cycle

        def taking_write(*, flash: bool = True) -> bool:
            self.wrote = True
            if not (taken := takes_write(flash=flash)):
                self.on_event("ignores a write")
            return taken

        def restarting() -> None:
            restart()
            self.restarted_at = self.world.time

        def cycling() -> None:
            self.tick()
            power_cycle()
            self._clamp()
            self.look()
            self.on_event("has been switched off and on")

        def streaming(streamed: Callable[[], bytes] = instrument.streamed) -> bytes:
            self._count_up()
            if not (frames := streamed()) or self.rewrite(b"", frames) != frames:
                return b""
            # The age of a frame counts from its arrival, which is at some time between these two.
            have_streamed()
            self.world.after(len(frames) * self.line.settings.byte_time, have_streamed)
            return frames

        def have_streamed() -> None:
            self.asked_at = self.world.time
            self.on_streamed()

        if self.device.dialect.streams:
            instrument.streamed = streaming
        instrument.answer = lambda request: self._answer(answer, request)
        instrument.takes_write, instrument.restart, instrument.power_cycle = taking_write, restarting, cycling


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
