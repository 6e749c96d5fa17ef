"""Makes up the fate of a plant from a seed: its clients, its faults and its reloads."""

import math
import random
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from bench.virtual.client import Client, Request
from bench.virtual.draw import HOSTS, MODEL_FILES, changed, draw_plant
from bench.virtual.line import VirtualLine
from bench.virtual.promises import BrokenPromise, JudgedPlant
from bench.virtual.unit import Unit
from bench.virtual.world import Spinning
from bridge.model import Kind
from bridge.plant import ModbusMode
from bridge.registers.layout import Placement
from bridge.simulator import M7003, Fault, MemorySlave
from bridge.words import Type, Value

# Each of these spoils one reply, and a healthy device is served all the same.
_HARMLESS = (
    "drop",
    "late",
    "corrupt",
    "truncate",
    "noise",
    "pieces",
    "wrong_address",
    "wrong_command",
    "duplicate",
    "unasked",
)
# Requests that some instruments leave unanswered, by model and protocol, with the points that they give.
_OPTIONAL: dict[tuple[str, str], list[tuple[bytes, set[str]]]] = {
    ("m7003", "dcon"): [
        (b"F", {"firmware"}),
        (b"CT", {"threshold", "threshold_enabled"}),
        (b"RAO", {f"ai{n}_{side}_alarm" for n in range(8) for side in ("high", "low")}),
        (b"M", {"name"}),
    ],
    ("m7003", "modbus"): [
        (b"\x46\x20", {"firmware"}),
        (b"\x46\x00", {"name"}),
        (b"\x01\x01\x10", set()),  # The restart flag.
        (b"\x01\x01\x0c\x00\x02", set()),  # Two special coils together.
        (b"\x0f", set()),  # Function 15.
    ],
    ("t7", "modbus"): [(b"\x6e", {"serial_number", "firmware", "product", "calibration"})],
    ("meter.yaml", "modbus"): [(b"\x04\x00\x64", {"energy"}), (b"\x04\x00\x00", {"volts", "amps"})],
}
_SWAP_TIME = 2.2
_LONGEST_LIFE = 3600.0  # Seconds, for a plant whose line is nearly idle.
_RESTART_SHOWS_WITHIN = 8.0  # Seconds, if the module has missed no request.


class Outcome(NamedTuple):
    exchanges: int
    seconds: float  # Of virtual time.
    counts: dict[str, int]
    broken: str  # Which promise was broken, if any.
    transcript: str


def live_through(seed: int, exchanges: int = 2000, lines: int = 120) -> Outcome:
    """Run one plant until it has made this many exchanges, and then stop it."""
    chance = random.Random(seed)
    with JudgedPlant(draw_plant(chance), MODEL_FILES, seed) as plant:
        start, broken = plant.now, ""
        try:
            _History(plant, chance).run(exchanges)
        except (BrokenPromise, Spinning) as error:
            broken = str(error)
        transcript = f"{plant.path.read_text()}\n{plant.transcript(lines)}" if broken or lines > 120 else ""
        return Outcome(plant.exchanges, plant.now - start, dict(plant.counts), broken, transcript)


class _History:
    def __init__(self, plant: JudgedPlant, chance: random.Random) -> None:
        self._plant = plant
        self._world = plant.world
        self._chance = chance
        self._clients = {host: plant.client(host) for host in HOSTS}
        self._quirky: set[Unit] = set()
        self._absent: set[Unit] = set()
        self._last_fault: dict[VirtualLine, float] = {}
        self._ended = False
        self._pace = max(1.0, 4800 / min(line.settings.baud for line in plant.lines.values()))
        plant.may_write(HOSTS)
        for line in plant.lines.values():
            line.turnaround = chance.choice((0.001, 0.001, 0.005, 0.015, 0.03))
            line.echo = chance.random() < 0.25 and line.modbus_mode is not ModbusMode.TCP
        self._give_quirks()

    def run(self, exchanges: int) -> None:
        chance, plant = self._chance, self._plant
        for _ in range(chance.randint(0, 3)):
            self._scan(plant.client("127.0.0.1"), chance.choice((0.1, 0.5, 2)) * self._pace)
        calm = chance.choice((0.3, 1, 3))  # Some plants are left in peace for long, so that much is promised.
        steps: dict[Callable[[], None], float] = {
            self._move_signals: 8,
            self._read: 4,
            self._write: 8,
            self._write_burst: 0.5,
            self._write_and_hang_up: 0.5,
            self._pass_through: 2,
            self._spoil_one_reply: 2,
            self._reload: 1.5,
            self._storm: 0.2 / calm,
            self._silence: 0.3 / calm,
            self._swap: 0.4 / calm,
            self._power_cycle: 0.3 / calm,
            self._be_busy: 0.3 / calm,
            self._maintain: 0.2 / calm,
            self._unplug: 0.1 / calm,
            self._freeze: 0.2 / calm,
        }
        give_up = plant.now + _LONGEST_LIFE
        while plant.exchanges < exchanges and plant.now < give_up:
            chance.choices(list(steps), list(steps.values()))[0]()
            plant.run(chance.expovariate(2) * self._pace)
        self._write()
        plant.run(chance.uniform(0, 0.2))
        self._ended = True
        plant.stop()
        plant.run(1)

    def _unit(self) -> Unit:
        return self._chance.choice(list(self._plant.units.values()))

    def _line(self) -> VirtualLine:
        return self._unit().line

    def _give_quirks(self) -> None:
        for unit in [unit for unit in self._plant.units.values() if unit not in self._quirky]:
            self._quirky.add(unit)
            device = unit.device
            if device.model.name == "slow.yaml":
                unit.instrument.lag = 0.3
            if (
                optional := _OPTIONAL.get((device.model.name, device.protocol))
            ) and self._chance.random() < 0.3:
                command, points = self._chance.choice(optional)
                at = 3 if device.protocol == "dcon" else 1
                unit.ignores = partial(self._ignores, unit.line, command, at)
                self._plant.lacks(unit, points)
                self._plant.note(f"instrument {device.name}", "ignores", command)

    def _ignores(self, line: VirtualLine, command: bytes, at: int, request: bytes) -> bool:
        if ignored := request.startswith(command, at):
            self._plant.fault_begins(line)  # It holds the line as a lost reply does.
        return ignored

    # Clients

    def _scan(
        self, client: Client, period: float, places: Sequence[Placement] = (), of_map: object = None
    ) -> None:
        """A client that reads the same places again and again, and now and then others."""
        register_map = self._plant.service.map
        if of_map is not register_map or self._chance.random() < 0.01:
            places = self._some_places(lambda place: True, 20)
        again = partial(self._scan, client, period, places, register_map)
        client.on_reply = lambda _: self._world.after(period, again)
        if places and not self._ended:
            client.start_read(places)

    def _some_places(self, wanted: Callable[[Placement], bool], most: int) -> list[Placement]:
        """A run of neighbours in the map."""
        chance, registers = self._chance, self._plant.registers
        packed = [place for place in registers if place.address >= 20_000 and wanted(place)]
        candidates = (
            packed if packed and chance.random() < 0.3 else [place for place in registers if wanted(place)]
        )
        if not candidates:
            return []
        outputs = [place for place in candidates if place.point.kind is Kind.OUTPUT]
        first = chance.choice(outputs if outputs and chance.random() < 0.4 else candidates)
        run = [first]
        for place in self._plant.places_in(first.unit_id, first.address, 100)[
            1 : chance.choice((1, 1, 2, 3, most))
        ]:
            if not wanted(place) or place.address != run[-1].address + run[-1].size:
                break
            run.append(place)
        return run

    def _read(self) -> None:
        if places := self._some_places(lambda place: True, 60):
            self._chance.choice(list(self._clients.values())).start_read(places)

    def _write(self, client: Client | None = None, places: list[Placement] | None = None) -> None:
        chance = self._chance
        places = places or self._some_places(_is_written, 8)
        values = {place.name: self._value(place) for place in places}
        if values and len(values) == len(places):
            hosts = chance.choices(list(self._clients), (6, 3, 1))
            (client or self._clients[hosts[0]]).start_write(values, places)

    def _value(self, place: Placement) -> Value:
        chance, point = self._chance, place.point
        held = (
            self._plant.units[place.device].held.get(point.name)
            if place.device in self._plant.units
            else None
        )
        if point.type is Type.STRING:
            return chance.choice(("7003", "TANK"))
        if isinstance(held, int) and chance.random() < 0.25:
            return held
        if point.choices:
            return chance.choice(list(point.choices))
        if point.name == "reset_time":
            return chance.choice((0, 0, 5, 30))
        if point.type.is_float:
            return chance.choice((0.1, 0.9, 1.5, 4.0, 4.5, 12.5, 200.0))
        low, high = point.limits
        return chance.randint(int(low), int(min(high, 255)))

    def _write_burst(self) -> None:
        """A PLC that writes one place as fast as it can, or several requests at once."""
        places = self._some_places(_is_written, 3)
        client, left = self._plant.client("127.0.0.2"), self._chance.randint(2, 40)

        def again(_: Request | None = None) -> None:
            nonlocal left
            left -= 1
            if left > 0 and not self._ended and places and all(p in self._plant.registers for p in places):
                self._world.after(0.001, lambda: self._write(client, places))
            elif not client.pending:
                client.hang_up()

        client.on_reply = again
        for _ in range(self._chance.choice((1, 1, 4))):
            again()

    def _write_and_hang_up(self) -> None:
        client = self._plant.client("127.0.0.1")
        self._write(client)
        self._world.after(self._chance.uniform(0, 0.1), client.hang_up)

    def _pass_through(self) -> None:
        chance, plant = self._chance, self._plant
        slaves = [unit for unit in plant.units.values() if isinstance(unit.instrument, MemorySlave)]
        if not slaves:
            return
        unit, client = chance.choice(slaves), plant.client(chance.choice(list(HOSTS)))
        unit.ignores = lambda request: request[2:4] == b"\x07\x00"
        client.on_reply = lambda request: (plant.judge_passed_through(unit, request), client.hang_up())
        modules = [u.device.address for u in plant.units.values() if isinstance(u.instrument, M7003)]
        match chance.randrange(4):
            case 0:  # A read with a DCON command behind it.
                pdu = b"\x03\x00\x00\x00\x01\r@%02XDO0F" % chance.choice(modules or [1])
                pdu += chance.choice((b"", b"%02X" % (sum(pdu[6:]) & 0xFF))) + b"\r"
            case 1:
                for _ in range(3):
                    client.send(unit.device.unit_id, b"\x03\x07\x00\x00\x01")
                other = plant.client("127.0.0.9")
                other.on_reply = lambda request: (plant.judge_passed_through(unit, request), other.hang_up())
                client.on_reply = lambda _: (
                    client.pending or other.send(unit.device.unit_id, b"\x04\x00\x05\x00\x01")
                )
                return
            case 2:
                pdu = bytes([6, 0, chance.randrange(3), 0, chance.randrange(256)])
            case _:
                pdu = bytes([chance.choice((3, 4)), 0, chance.randrange(3), 0, 1])
        client.send(unit.device.unit_id, pdu)

    # The plant and its faults

    def _move_signals(self) -> None:
        for unit in self._plant.units.values():
            if self._chance.random() < 0.5:
                unit.move_signals()

    def _faults_for(self, line: VirtualLine, faults: tuple[str, ...]) -> list[str]:
        """Without its checksum, DCON cannot reveal a digit that noise or a collision has changed."""
        unchecked = any(
            getattr(each, "checksum", True) is False and not each.modbus for each in line.instruments
        )
        plant = self._plant.service.plant
        timeout = min(plant.buses[device.bus].for_device(device).timeout for device in plant.devices.values())
        line.faults.delays[Fault.LATE] = 1.2 * timeout
        unfit = {"corrupt", "truncate", "unasked"} if unchecked else set()
        if line.modbus_mode is ModbusMode.TCP:
            unfit.add("pieces")  # Another reply could then land inside it, which TCP never lets happen.
        return [fault for fault in faults if fault not in unfit]

    def _spoil_one_reply(self) -> None:
        line, now = self._line(), self._world.time
        if now > self._last_fault.get(line, -math.inf) + 5 * self._pace and not line.faults.possible:
            fault = self._chance.choice(self._faults_for(line, _HARMLESS))
            self._plant.note("fault", fault)

            def strike(request: bytes) -> bool:
                self._last_fault[line] = self._world.time
                self._plant.fault_begins(line)
                return True

            line.inject(fault, when=strike)

    def _storm(self) -> None:
        line, seconds = self._line(), self._chance.uniform(1, 10) * self._pace
        rate, faults = self._chance.choice((0.005, 0.02)), self._faults_for(line, tuple(Fault))
        self._plant.note("fault", f"each fault strikes {rate:.1%} of the replies for {seconds:.1f} s")
        if line.settings.baud < 4800:  # Doubled and late, a reply would be later than any guard can cover.
            faults.remove(Fault.DUPLICATE)
        line.faults.rates = {fault: rate / (4 if fault in ("unplug", "babble") else 1) for fault in faults}
        self._plant.disturb_line(line, seconds + 1)
        self._world.after(seconds, lambda: setattr(line.faults, "rates", {}))

    def _silence(self, then: Callable[[Unit], object] = lambda unit: None, least: float = 0.05) -> None:
        unit, seconds = self._unit(), least + self._chance.choice((0, 0.5, 5))
        if unit in self._absent:
            return
        self._plant.note(f"instrument {unit.device.name}", f"is gone for {seconds:.1f} s")
        # T7s behind a CAN adapter go with it, and the adapter counts them.
        for other in self._plant.units.values():
            if other is unit or (
                other.line is unit.line
                and "t7-can-adapter" in (other.device.model.name, unit.device.model.name)
            ):
                self._plant.disturb(other, seconds)
        self._plant.fault_begins(unit.line)
        unit.instrument.powered = False
        self._absent.add(unit)

        def come_back() -> None:
            unit.instrument.powered = True
            self._absent.remove(unit)
            then(unit)

        self._world.after(seconds, come_back)

    def _swap(self) -> None:
        def fit(unit: Unit) -> None:
            self._plant.note(f"instrument {unit.device.name}", "has been swapped")
            if isinstance(spare := unit.fit_new(), M7003):
                spare.channels[0].retype(self._chance.choice((8, 9, 10)))
                unit.look()

        self._silence(fit, _SWAP_TIME)

    def _power_cycle(self) -> None:
        def cycle(unit: Unit) -> None:
            unit.instrument.power_cycle()
            self._plant.disturb(unit, _RESTART_SHOWS_WITHIN)

        self._silence(cycle)

    def _be_busy(self) -> None:
        unit, seconds, share = self._unit(), self._chance.uniform(0.1, 10), self._chance.choice((0.2, 0.2, 1))
        if unit.device.dialect.wire == "modbus":
            self._plant.note(f"instrument {unit.device.name}", f"is busy for {share:.0%} of {seconds:.1f} s")
            until, turns = self._world.time + seconds, random.Random(self._chance.random())
            unit.busy = lambda request: self._world.time < until and turns.random() < share
            if share == 1 or isinstance(unit.instrument, MemorySlave):
                self._plant.disturb(unit, seconds)

    def _maintain(self) -> None:
        """A client takes a device out of service, and later puts it back."""
        plant, client = self._plant, self._clients["127.0.0.1"]

        def switch(name: str, value: int) -> None:
            if not self._ended and any(place.name == name for place in plant.registers):
                client.start_write({name: value})

        name = f"{self._unit().device.name}.disabled"
        switch(name, 1)
        self._world.after(self._chance.uniform(0, 10), lambda: switch(name, 0))

    def _unplug(self) -> None:
        line, seconds = self._line(), self._chance.uniform(0.1, 3)
        line.unplug()
        self._plant.disturb_line(line, seconds + 1)
        self._world.after(seconds, line.plug)

    def _freeze(self) -> None:
        self._plant.freeze(self._chance.choice((0.3, 4, 12)))
        self._write()

    def _reload(self) -> None:
        plant = self._plant
        for _ in range(self._chance.choice((1, 1, 2))):
            document = changed(plant.document, self._chance)
            plant.note("reload", _difference(plant.document, document))
            allowed = document["modbus"]["allow_write"]
            plant.may_write(dict.fromkeys(allowed, True))
            plant.reload(document)
            plant.may_write({host: host in allowed for host in HOSTS})
            self._give_quirks()


def _is_written(place: Placement) -> bool:
    return place.writable and place.point.name not in ("save", "disabled")


def _difference(old: object, new: object) -> object:
    if not isinstance(old, dict) or not isinstance(new, dict):
        return new
    return {
        key: _difference(old.get(key), new.get(key))
        for key in old | new
        if old.get(key) != new.get(key) and key != "registers"
    }
