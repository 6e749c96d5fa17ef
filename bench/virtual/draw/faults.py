"""What goes wrong in a made-up plant. Each method that takes only `chance` is a step of its story."""

import random
from collections.abc import Callable

from bench.virtual.draw.clients import Clients, pick
from bench.virtual.draw.models import USES
from bench.virtual.draw.plant import PANEL, PLC
from bench.virtual.draw.quirks import REFUSED
from bench.virtual.judge.facts import Watch
from bench.virtual.judge.plant_file import single_outputs
from bench.virtual.judged import JudgedPlant
from bench.virtual.line import VirtualLine
from bench.virtual.unit import Unit
from bridge.simulator import M7003, Fault
from bridge.simulator.model_file.framed import DescribedFramed
from bridge.simulator.model_file.instruments import Described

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
_SWAP_TIME = 2.2


class Faults:
    def __init__(self, plant: JudgedPlant, clients: Clients, pace: float) -> None:
        self.healed = False
        self._plant = plant
        self._world = plant.world
        self._clients = clients
        self._pace = pace
        self._absent: set[Unit] = set()

    def _unit(self, chance: random.Random) -> Unit:
        return self._plant.facts.watches[self._clients.some_device(chance)].unit

    def _fitting(self, line: VirtualLine, faults: tuple[str, ...]) -> list[str]:
        """Those that the promises cover on this line."""
        timeouts = [device.timeout for w in self._plant.facts.lines[line].watches for _, device in w.files]
        line.faults.delays[Fault.LATE] = 1.2 * min(timeouts)
        # Without its checksum, DCON cannot reveal a digit that noise or a collision has changed.
        unchecked = any(
            isinstance(each, M7003) and not (each.checksum or each.modbus) for each in line.instruments
        )
        unfit = {"corrupt", "truncate", "unasked"} if unchecked else set()
        if any(each.stream for each in line.instruments):
            # A frame is dated by its arrival, so the promise does not cover one that was held up or repeated.
            unfit |= {"late", "duplicate", "pieces"}
        if line.gives_newest_id:
            unfit.add("duplicate")  # With the next request's id, nothing could tell it from the reply.
        if line.modbus_mode == "tcp":
            unfit.add("pieces")  # Another reply could then land inside it, which TCP never lets happen.
        return [fault for fault in faults if fault not in unfit]

    def _inject(
        self, line: VirtualLine, fault: str, when: Callable[[bytes], bool] = lambda request: True
    ) -> None:
        """A fault that has not struck within a few seconds is called off."""
        until = self._plant.now + 3 * self._pace
        line.inject(fault, when=lambda request: self._plant.now < until and not self.healed and when(request))

    # On the line

    def spoil_one_reply(self, chance: random.Random) -> None:
        name = self._clients.some_device(chance)
        line = self._plant.facts.watches[name].unit.line
        if not self._plant.facts.lines[line].faults_since(self._plant.now - 3 * self._pace):
            faults = self._fitting(line, ("drop", "late", "late", "corrupt", "corrupt", *_HARMLESS))
            self._inject(line, fault := chance.choice(faults))
            if fault == "corrupt":
                self._clients.watch_closely(name)

    def storm(self, chance: random.Random) -> None:
        line, seconds = self._unit(chance).line, chance.uniform(1, 5) * self._pace
        rate, faults = chance.choice((0.005, 0.02)), self._fitting(line, tuple(Fault))
        self._plant.note("fault", f"each fault strikes {rate:.1%} of the replies for {seconds:.1f} s")
        if (
            line.settings.baud < 4800 and Fault.DUPLICATE in faults
        ):  # Doubled and late, a reply would be later than any guard can cover.
            faults.remove(Fault.DUPLICATE)
        line.faults.rates = {fault: rate / (4 if fault in ("unplug", "babble") else 1) for fault in faults}
        self._world.after(seconds, lambda: setattr(line.faults, "rates", {}))

    def garble(self, chance: random.Random) -> None:
        """Many replies in a row have a bit flipped, or follow a stranger's, while a client looks on."""
        name = self._clients.some_device(chance)
        line, faults = self._plant.facts.watches[name].unit.line, (Fault.CORRUPT, Fault.WRONG_ADDRESS)
        line.faults.rates = dict.fromkeys(self._fitting(line, faults), 0.3)
        self._plant.note("fault", f"replies on {line.name} are garbled for a while")
        self._world.after(2 * self._pace, lambda: setattr(line.faults, "rates", {}))
        self._clients.watch_closely(name)

    def unplug(self, chance: random.Random) -> None:
        if (line := self._unit(chance).line).plugged:
            line.unplug(chance.uniform(0.1, 3))
            self._world.after(0.4, lambda: self._clients.write_coils(chance))
            self._world.after(0.7, lambda: self._clients.write_word(chance))
            for watch in self._plant.facts.lines[line].watches:
                self._world.after(1.2, lambda name=watch.device.name: self._clients.read_main(name))

    def hang_session(self, chance: random.Random) -> None:
        """The bridge has to notice by itself, so the fault lasts for as long as that may take."""
        watch = self._plant.facts.watches[self._clients.some_device(chance)]
        is_polled = watch.device.poll is not None and not (
            watch.device.passes_through or watch.excuse(self._plant.now)
        )
        if ":" in (line := watch.unit.line).name and is_polled and not line.is_modem:
            self._plant.note(line.name, "has a session that hangs")
            line.hang_session()
            self._plant.judge.service.on_hung_session(watch.line)

    def redial(self, chance: random.Random) -> None:
        if (line := self._unit(chance).line).is_modem and line.calls_at < self._plant.now:
            seconds = chance.choice((0.05, 0.5, 3))
            self._plant.note(line.name, f"has lost its connection, and calls again in {seconds} s")
            line.redial(seconds)
            watch, service = self._plant.facts.lines[line], self._plant.judge.service
            # The bridge waits a second for the call, and only then says that the port is down.
            # So it does if the modem hangs up before any device has answered through it.
            is_new = self._plant.now < max(watch.port_down_until, self._plant.facts.started) + 1
            interrupt = service.port_lost if seconds > 1 or is_new else service.stall
            interrupt(watch, "a modem that calls again", seconds + watch.watches[0].pace.hold)
            self._clients.write(chance)

    def send_heartbeat(self, chance: random.Random) -> None:
        line = self._unit(chance).line
        if (
            line.is_modem
            and self._fitting(line, ("unasked",))
            and not self._plant.facts.lines[line].faults_since(self._plant.now - 3 * self._pace)
        ):
            self._plant.note(line.name, "sends a heartbeat")
            line.send_heartbeat()

    def freeze(self, chance: random.Random) -> None:
        self._plant.freeze(seconds := chance.choice((0.3, 0.3, 2.5, 2.5, 7)))
        # If a stream ends meanwhile, its last frame is old by the time that the bridge finds it.
        for watch in self._plant.facts.live():
            if watch.device.dialect.streams and seconds > 1:
                self._world.after(0.4, lambda unit=watch.unit: self.healed or self._silence(unit, seconds))
                self._world.after(seconds + 0.1, lambda name=watch.device.name: self._clients.read_main(name))
        self._clients.write(chance)
        self._clients.read(chance)

    def hang(self, chance: random.Random) -> None:
        self._plant.hang(self._unit(chance).line, chance.choice((0.7, 2.5, 5)))
        self._clients.write(chance)

    def abandon(self, chance: random.Random) -> None:
        """The PLC switches outputs on and dies, and something then happens to their failsafe."""
        plant, guarded = self._plant, [w.device.name for w in self._plant.facts.live() if w.device.failsafe]
        if not (guarded := [name for name in guarded if name in plant.addresses.file.devices]):
            return
        watch = plant.facts.watches[name := pick(guarded, chance)]
        unit, after, trouble = watch.unit, watch.device.failsafe.after, chance.choice((0, 1, 1, 2, 3, 4))
        self._clients.move_outputs(name, PLC)
        self._clients.fall_silent(chance, 22 * self._pace, panel_stays=trouble in (2, 3))

        def miss_writes() -> None:
            ignores, until = unit.ignores, plant.now + after + 1
            plant.disturb(unit, after + 1, "a device that misses its writes")
            unit.ignores = lambda request: ignores(request) or (plant.now < until and _is_write(request))

        is_fed = any(each.device.watchdog for each in watch.line.watches)
        if is_fed and chance.random() < 0.5:  # The bridge's own receiver breaks.
            for each in dict.fromkeys(each.unit for each in watch.line.watches):
                self._mute(each, 22 * self._pace)
        elif trouble == 0:
            self._world.after(0.3, miss_writes)
        elif trouble == 4:
            self._world.after(after + 2, lambda: self._flip_output(watch))
        elif trouble == 1:
            self._world.after(after + 2, lambda: self.healed or self._restart(unit, 0.5))
        elif trouble == 2 or chance.random() < 0.5:
            self._world.after(after + 3 * self._pace, lambda: self._clients.move_outputs(name, PANEL))

    def lose_a_command(self, chance: random.Random) -> None:
        """A command runs, and its reply is lost."""
        commands = {
            "meter.yaml": "pulse",
            "inverter.yaml": "clear",
            "flow.yaml": "pulse",
            "scale.yaml": "pulse",
        }
        if name := self._clients.some_device(chance, commands.__contains__):
            unit = self._plant.facts.watches[name].unit
            self._inject(
                unit.line,
                "drop",
                lambda request: request and unit.asked_at > self._plant.now - 1e-5 and unit.wrote,
            )
            self._clients.run_command(name, commands[unit.device.model.name])

    def refuse_settings(self, chance: random.Random) -> None:
        """A drive refuses its setting for a while. That must hold back neither a client nor a failsafe."""
        if not (name := self._clients.some_device(chance, lambda model: model == "drive.yaml")):
            return
        watch = self._plant.facts.watches[name]
        unit, refuses, until = watch.unit, watch.unit.refuses, self._plant.now + 28 * self._pace

        def fit_running_spare(unit: Unit) -> None:
            unit.fit_new().pin("run", 1)
            unit.look()

        def refusing(request: bytes) -> int | None:
            is_setting = request[1:4] == b"\x06\0\1" and self._plant.now < until and not self.healed
            return REFUSED if is_setting else refuses(request)

        unit.refuses = refusing
        if watch.device.settings and watch.device.failsafe:
            self._clients.fall_silent(chance, 28 * self._pace, panel_stays=False)
            self._silence(unit, _SWAP_TIME, fit_running_spare)
        else:
            self._clients.write_points(
                name, {"speed": chance.randint(10, 50), "ratio": chance.randint(1, 50)}
            )

    def ignore_a_preset(self, chance: random.Random) -> None:
        if name := self._clients.some_device(chance, lambda model: model == "t7"):
            self._inject(self._plant.facts.watches[name].unit.line, "ignore_write")
            self._clients.run_command(name, "zero")

    def strike_a_write(self, chance: random.Random) -> None:
        """A client writes, and something happens at one of the exchanges that the write takes."""
        name = self._clients.some_device(
            chance, lambda model: model not in ("bw.yaml", "gyro.yaml", "t7-can-adapter")
        )
        if name is None:
            return
        if chance.random() < 0.5:  # These have commands that must not run twice.
            name = (
                self._clients.some_device(chance, lambda model: model in ("meter.yaml", "inverter.yaml"))
                or name
            )
        unit, client = self._plant.facts.watches[name].unit, self._plant.client(PANEL)
        line, left = unit.line, chance.choice((1, 2, 3, None, None, None))

        def is_the_moment(request: bytes) -> bool:
            nonlocal left
            if unit.asked_at < self._plant.now - 1e-6:
                return False
            left = left and left - 1
            return unit.wrote if left is None else left == 0

        def at_the_moment(action: Callable[[], object]) -> None:
            def when(request: bytes) -> bool:
                if not done and is_the_moment(request):
                    done.append(self._world.after(0, action))
                return False

            done: list[None] = []
            self._inject(line, "drop", when)

        match chance.choice(
            (
                "drop",
                "drop",
                "drop",
                "late",
                "ignore_write",
                "power_cycle",
                "unplug",
                "freeze",
                "hang up",
                "silence",
            )
        ):
            case "freeze":
                at_the_moment(lambda: self._plant.freeze(chance.choice((0.3, 2.5))))
            case "hang up":
                at_the_moment(client.hang_up)
            case "silence":
                at_the_moment(lambda: self._silence(unit, 0.5))
            case "ignore_write":
                self._inject(line, "ignore_write")
            case fault:
                self._inject(line, self._fitting(line, (fault, "drop"))[0], is_the_moment)
        client.on_reply = lambda _: client.pending or client.hang_up()
        self._clients.write(chance, client, name)

    # In an instrument

    def silence(self, chance: random.Random) -> None:
        facts, seconds = self._plant.facts, chance.choice((0.05, 0.5, 4, 7))
        watch = facts.watches[self._clients.some_device(chance)]
        on_demand = [
            w.device.name for w in facts.live() if w.device.poll is None and not w.device.passes_through
        ]
        if on_demand and seconds > 1:
            watch = facts.watches[pick(on_demand, chance)]
            seconds += 5 * self._pace  # Only the reads of its health can then show that it has died.
            self._clients.ignored_until[watch.device.name] = self._plant.now + seconds
        elif seconds > 5:  # A failed poll must show long before a slow device's limit does.
            watch = max(facts.live(), key=lambda each: (each.device.poll or 0, each is watch))
            seconds += watch.device.poll or 0
        self._silence(watch.unit, seconds)

    def swap(self, chance: random.Random) -> None:
        def fit(unit: Unit) -> None:
            if isinstance(spare := unit.fit_new(), M7003):
                spare.channels[0].retype(chance.choice((8, 9, 10)))
                unit.look()
            if chance.random() < 0.3 and name in self._plant.addresses.file.devices:
                self._clients.move_outputs(name, PANEL)  # An output waits for no check of the instrument.
            self._clients.watch_closely(name)

        # The hardest swap to notice is one between two polls, which costs no reply.
        name = self._clients.some_device(chance)
        seldom = [
            each.device.name for each in self._plant.facts.live() if (each.device.poll or 0) > _SWAP_TIME
        ]
        pinned = [each for each in seldom if self._plant.facts.watches[each].device.settings]
        name = pick(pinned or seldom, chance) if seldom and chance.random() < 0.7 else name
        unit, give_up = self._plant.facts.watches[name].unit, self._plant.now + 5

        def once_it_rests() -> None:
            if name in seldom and not 0.3 < self._plant.now - unit.asked_at < 1 and self._plant.now < give_up:
                self._world.after(0.2, once_it_rests)
            elif not self.healed:
                self._silence(unit, _SWAP_TIME, fit)

        once_it_rests()

    def power_cycle(self, chance: random.Random) -> None:
        self._restart(self._unit(chance), chance.choice((0.05, 0.5, 2)))

    def _restart(self, unit: Unit, seconds: float) -> None:
        self._silence(unit, seconds, lambda unit: unit.instrument.power_cycle())

    def go_unheard(self, chance: random.Random) -> None:
        """It hears and obeys, but its transmitter is broken."""
        self._mute(self._unit(chance), chance.choice((0.5, 4)))
        self._clients.write(chance)

    def _mute(self, unit: Unit, seconds: float) -> None:
        if unit not in self._absent:
            rewrite, unit.rewrite = unit.rewrite, lambda request, reply: None
            self._go_away(unit, seconds, "is not heard", lambda: setattr(unit, "rewrite", rewrite))

    def be_busy(self, chance: random.Random) -> None:
        unit, seconds, share = self._unit(chance), chance.uniform(0.1, 4), chance.choice((0.2, 0.2, 1))
        if unit.device.dialect.wire == "modbus":
            self._plant.note(f"instrument {unit.device.name}", f"is busy for {share:.0%} of {seconds:.1f} s")
            until, in_a_row = self._world.time + seconds, 0

            def is_busy(request: bytes) -> bool:
                nonlocal in_a_row
                in_a_row = in_a_row + 1 if self._world.time < until and chance.random() < share else 0
                if in_a_row >= 4 and share < 1:  # On a slow line, that outlasts the bridge's patience.
                    self._plant.disturb(unit, 0, "a busy device")
                return in_a_row > 0

            unit.busy = is_busy
            if share == 1:
                self._plant.disturb(unit, seconds, "a busy device")

    def meddle(self, chance: random.Random) -> None:
        """Another master changes a setting."""
        unit, value = self._unit(chance), chance.randint(2, 15)
        instrument, point = unit.instrument, USES[unit.device.model.name].harmless
        if point is None or unit in self._absent:
            return
        if isinstance(instrument, Described | DescribedFramed):
            instrument.pin(point, value)
        elif hasattr(instrument, "settings"):
            instrument.settings[point] = float(value)
        else:
            setattr(instrument, point, value)
        unit.look()
        unit.on_event("is changed by another master")

    def move_by_hand(self, chance: random.Random) -> None:
        """An output moves at the instrument itself, and a client writes before a poll may show that."""
        if name := self._clients.some_device(chance, lambda model: bool(USES[model].failsafes)):
            self._flip_output(self._plant.facts.watches[name])
            self._world.after(1, lambda: self._clients.move_outputs(name, PLC))

    def _flip_output(self, watch: Watch) -> None:
        unit, uses = watch.unit, USES[watch.device.model.name]
        point = next(iter(single_outputs(uses.failsafes[0])))
        # Unless it is a latch, a failsafe leaves an output that has moved although there was no restart.
        is_left = (
            any(each.failsafe and not each.failsafe.latch for _, each in watch.files)
            and unit.has_restart_flag
        )
        is_written = any(
            asked.ended > self._plant.now - 0.1
            for each in (watch, watch.twin or watch)
            for asked in each.writes
        )
        if not (
            self.healed or is_left or is_written or watch.lag or watch.device.points[point].type != "bool"
        ):
            if isinstance(unit.instrument, M7003):
                unit.instrument.relays ^= 1
            else:
                unit.instrument.pin(point, 1 - unit.held[point])
            unit.look()
            unit.on_event("has an output moved by hand")

    def _silence(
        self, unit: Unit, seconds: float, then: Callable[[Unit], object] = lambda unit: None
    ) -> None:
        def come_back() -> None:
            unit.instrument.powered = True
            then(unit)

        if unit not in self._absent:
            unit.instrument.powered = False
            self._go_away(unit, seconds, "is gone", come_back)

    def _go_away(self, unit: Unit, seconds: float, how: str, come_back: Callable[[], None]) -> None:
        self._plant.note(f"instrument {unit.device.name}", f"{how} for {seconds:.1f} s")
        # T7s behind a CAN adapter go with it, and the adapter counts them.
        for other in (watch.unit for watch in self._plant.facts.lines[unit.line].watches):
            if other is unit or "t7-can-adapter" in (other.device.model.name, unit.device.model.name):
                self._plant.disturb(other, seconds)
        self._absent.add(unit)
        self._world.after(seconds, lambda: (self._absent.remove(unit), come_back()))


def _is_write(request: bytes) -> bool:
    return request[1] in (5, 6, 15, 16) or request[3:5] in (b"DO", b"ST", b"GO") or request[2] == 0x22
