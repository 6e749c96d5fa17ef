"""A made-up plant and the steps of its life, as plain data, and the run that lives through them."""

import copy
import math
import random
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from bench.virtual.client import Client, write_pdu
from bench.virtual.draw import plant as plant_file
from bench.virtual.draw import quirks
from bench.virtual.draw.clients import Clients
from bench.virtual.draw.entries import lay_out
from bench.virtual.draw.faults import Faults
from bench.virtual.draw.models import MODEL_FILES, USES
from bench.virtual.draw.plant import PANEL, PLC, Engineer
from bench.virtual.judge.facts import Watch
from bench.virtual.judge.ledger import Breach, Ledger
from bench.virtual.judge.plant_file import Document
from bench.virtual.judge.service import MEDDLED, misplaced_pins
from bench.virtual.judged import BrokenPromise, JudgedPlant
from bench.virtual.line import VirtualLine
from bench.virtual.unit import Unit
from bench.virtual.world import Spinning

EXCHANGES = 1200  # A plant's life ends after so many, unless its last step comes sooner.
_LIFE = 90.0  # Seconds at 4800 baud and above.
_LONGEST_HEALING = 300.0
_SETTLING = 15.0

# Each kind of step: the share of seeds that have it, and how often it then comes in a minute, on average.
_STEPS = {
    "read": (1, 30),
    "write": (1, 45),
    "ask_oddly": (0.5, 4),
    "write_burst": (0.6, 4),
    "write_many": (0.3, 1.5),
    "write_coils": (0.5, 3),
    "read_status_word": (0.9, 8),
    "read_from_the_middle": (0.3, 2),
    "write_and_hang_up": (0.5, 2),
    "pass_through": (1, 20),
    "fall_silent": (0.6, 2.5),
    "abandon": (0.9, 2),
    "lose_a_command": (0.6, 3),
    "ignore_a_preset": (0.3, 2),
    "move_by_hand": (0.5, 4),
    "refuse_settings": (0.5, 1.5),
    "reset_latch": (0.8, 5),
    "maintain": (0.5, 1.5),
    "reload": (0.6, 4),
    "spoil_one_reply": (0.7, 10),
    "strike_a_write": (0.7, 7),
    "storm": (0.25, 1),
    "garble": (0.4, 1.5),
    "unplug": (0.5, 1.5),
    "hang_session": (0.7, 1.5),
    "redial": (0.9, 4),
    "send_heartbeat": (0.7, 6),
    "freeze": (0.4, 1.5),
    "hang": (0.3, 1),
    "silence": (0.5, 2),
    "swap": (0.5, 2.5),
    "power_cycle": (0.4, 2),
    "go_unheard": (0.3, 1.5),
    "be_busy": (0.4, 2),
    "meddle": (0.3, 2),
}


class Step(NamedTuple):
    at: float
    kind: str
    seed: int  # Each step draws its own details, so that it does the same when others are left out.


@dataclass(frozen=True)
class Story:
    seed: int
    features: frozenset[str]
    document: Document
    steps: tuple[Step, ...]
    ends: float
    exchanges: int


class Outcome(NamedTuple):
    story: Story  # As far as it was lived.
    exchanges: int
    seconds: float  # Of virtual time.
    ledger: Ledger
    breach: Breach | None
    transcript: str


def make_up(seed: int, exchanges: int = EXCHANGES) -> Story:
    chance = random.Random(seed)
    shares = plant_file.FEATURES | quirks.FEATURES | {"echo": 0.25}
    features = frozenset(name for name, share in shares.items() if chance.random() < share)
    document = Engineer(features, chance).design()
    pace = _pace(document)
    ends = _LIFE * pace * exchanges / EXCHANGES
    steps = [
        Step(0, kind, chance.getrandbits(32))
        for kind in ("control", "be_rtu_master", *["scan"] * chance.randint(2, 4))
    ]
    for kind, (share, per_minute) in _STEPS.items():
        rate, at = (chance.random() < share) * per_minute * chance.uniform(0.3, 1.7) / 60 / pace, 0.0
        while rate and (at := at + chance.expovariate(rate)) < ends:
            steps.append(Step(round(at, 3), kind, chance.getrandbits(32)))
    return Story(seed, features, document, tuple(sorted(steps)), ends, exchanges)


def live_through(story: Story, lines: int = 0) -> Outcome:
    """`lines` is how much of the transcript is wanted."""
    with JudgedPlant(story.document, MODEL_FILES, story.seed) as plant:
        life, breach = _Life(plant, story), None
        try:
            life.run()
        except BrokenPromise as broken:
            breach = broken.breach
        except Spinning as error:
            breach = Breach(None, "spinning", str(error))
        lived = replace(story, steps=story.steps[: life.steps_taken])
        transcript = plant.transcript(lines) if lines else ""
        return Outcome(lived, plant.exchanges, life.age, plant.facts.ledger, breach, transcript)


def _pace(document: Document) -> float:
    """On a slow line, everything happens less often."""
    return max(1.0, 4800 / min(bus.get("baud", 9600) for bus in document["buses"].values()))


class _Life:
    def __init__(self, plant: JudgedPlant, story: Story) -> None:
        self.steps_taken = 0
        self._plant = plant
        self._story = story
        self._born = plant.now
        self._clients = Clients(plant, pace := _pace(story.document))
        self._faults = Faults(plant, self._clients, pace)
        self._equipped: set[Unit | VirtualLine] = set()
        plant.on_wired = self._equip
        self._equip()

    @property
    def age(self) -> float:
        return self._plant.now - self._born

    def run(self) -> None:
        plant, story = self._plant, self._story
        self._clients.audit()
        for step in (*story.steps, None):
            wait = max(0.0, (step.at if step else story.ends) - self.age)
            if plant.run(wait, lambda: plant.exchanges >= story.exchanges) or step is None:
                break
            self.steps_taken += 1
            self._doer(step.kind)(random.Random(step.seed))
        self._heal()
        chance = random.Random(story.seed)
        self._clients.write(chance)
        plant.run(chance.uniform(0, 0.2))
        self._clients.ended = True
        plant.stop()
        plant.run(1)

    def reload(self, chance: random.Random) -> None:
        for _ in range(chance.choice((1, 1, 2))):
            if chance.random() < 0.3:
                self._clients.write(chance)
            self._reload(Engineer(self._story.features, chance).change(self._plant.document))

    def _doer(self, kind: str) -> Callable[[random.Random], object]:
        return next(
            getattr(each, kind) for each in (self._clients, self._faults, self) if hasattr(each, kind)
        )

    def _reload(self, document: Document) -> None:
        self._plant.note("reload", _difference(self._plant.document, document))
        self._plant.reload(document)

    def _equip(self) -> None:
        """What a line or an instrument is like depends on its name, so that it stays when others go."""
        plant, story = self._plant, self._story
        for name, unit in plant.units.items():
            if (line := unit.line) not in self._equipped:
                chance = random.Random(f"{story.seed} {line.name}")
                line.turnaround = chance.choice((0.001, 0.003, 0.005, 0.015, 0.03))
                line.echo = "echo" in story.features and line.modbus_mode != "tcp"
                if ":" in line.name and not line.is_modem:
                    quirks.give_habits(plant, line, chance)
            if unit not in self._equipped:
                chance = random.Random(f"{story.seed} {name}")
                unit.count = chance.randrange(400)
                quirks.give_quirks(plant, unit, story.features, chance)
            self._equipped |= {line, unit}

    def _heal(self) -> None:
        """All faults end. Every device must then come back, give its values and take a write."""
        plant, facts = self._plant, self._plant.facts
        plant.note("all faults end")
        self._faults.healed = True
        for line in facts.lines:
            line.faults.rates = {}
        for watch in facts.watches.values():
            if not watch.unit.quirks.isdisjoint(quirks.BAD_BEHAVIOUR):
                quirks.behave(watch.unit)
                plant.disturb(watch.unit, 0, "bad behaviour")
        self._clients.speak_up()
        mended = copy.deepcopy(plant.document)
        mended["modbus"]["allow_write"] = sorted({PANEL, PLC, *mended["modbus"]["allow_write"]})
        for device in mended["devices"].values():
            device.pop("disabled", None)
        if mended != plant.document:
            self._reload(lay_out(mended, self._story.features))
        self._until(
            lambda: (
                not any(asked.is_write for asked in facts.open.values() if not asked.request.client.hung_up)
            )
        )
        client = plant.client(PANEL)
        for watch in facts.live():
            if True in watch.disabled:
                self._clients.switch(watch.device.name, 0)
        for watch in facts.live():
            self._until(lambda watch=watch: self._is_back(watch, client))
        # The judge speaks of a setting that is not put in place only once the bridge has had time for it.
        plant.run(_SETTLING, lambda: not any(map(_awaits_a_setting, facts.live())))
        for watch in facts.live():
            self._try_out(watch, client)

    def _is_back(self, watch: Watch, client: Client) -> bool:
        if watch.outage.back < math.inf or watch.standing_excuse:
            return True
        if watch.outage.cause == MEDDLED and watch.pace.full:  # Its next refresh may be many minutes away.
            return True
        if (
            watch.device.poll is None
            and not watch.device.passes_through
            and not client.pending
            and self._plant.now > watch.outage.ends
        ):
            self._clients.read_main(watch.device.name, client)
        return False

    def _try_out(self, watch: Watch, client: Client) -> None:
        plant, name, uses = self._plant, watch.device.name, USES[watch.device.model.name]
        if watch.device.passes_through:
            client.wait(client.send(watch.device.unit_id, bytes.fromhex("01 0000 0001")))
            client.wait(client.send(watch.device.unit_id, bytes.fromhex("05 0000 0000")))
            return
        self._clients.read_main(watch.device.name, client)
        for point in (*uses.bits[:1], *([uses.harmless] if uses.harmless else uses.written[:1])):
            if places := plant.addresses.by_name.get(f"{name}.{point}"):
                self._until(lambda: not client.pending)
                place = next((each for each in places if each.table == "coil"), places[0])
                value = watch.device.settings.get(point, 1 if place.point.type == "bool" else 12)
                client.send(place.unit_id, write_pdu(15 if place.table == "coil" else 16, [place], [value]))
        self._until(lambda: not client.pending)

    def _until(self, condition: Callable[[], bool]) -> None:
        """The judge's own limits are shorter, so it has spoken long before this gives up."""
        give_up = self._plant.now + _LONGEST_HEALING + max(w.limit for w in self._plant.facts.live())
        while not condition():
            if self._plant.now > give_up:
                away = [each.device.name for each in self._plant.facts.live() if each.outage.back == math.inf]
                raise BrokenPromise(
                    Breach(4, "not healed", f"the plant does not come to rest. Not back: {away}")
                )
            self._plant.run(0.25)


def _awaits_a_setting(watch: Watch) -> bool:
    is_left_armed = watch.unit.held.get("watchdog_enabled") and not watch.device.watchdog
    return bool(misplaced_pins(watch) or is_left_armed)


def _difference(old: object, new: object) -> object:
    if not isinstance(old, dict) or not isinstance(new, dict):
        return new
    return {
        key: _difference(old.get(key), new.get(key))
        for key in old | new
        if old.get(key) != new.get(key) and key != "registers"
    }


def run_seed(seed: int, exchanges: int = EXCHANGES) -> Outcome:
    """A worker that is not forked, as on Windows, can be given only a function that it can import."""
    return live_through(make_up(seed, exchanges))
