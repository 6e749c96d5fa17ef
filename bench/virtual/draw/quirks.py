"""Ways in which real instruments misbehave for as long as they are installed."""

import random
from collections.abc import Callable, Collection

from bench.virtual.judged import JudgedPlant
from bench.virtual.line import VirtualLine
from bench.virtual.unit import Unit
from bridge.simulator import M7003
from bridge.simulator.m7003.inputs import LOOP_4_20, RANGES

FEATURES = {"ignored requests": 0.5, "bad behaviour": 0.35, "used modules": 0.5}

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
    ("meter.yaml", "modbus"): [
        (b"\x04\x00\x64", {"energy"}),
        (b"\x02", {"ready"}),
        (b"\x04\x00\x00", {"volts", "amps"}),
    ],
}
REFUSED, _NO_SUCH_ADDRESS = 4, 2


def _clamps(plant: JudgedPlant, unit: Unit) -> None:
    unit.floors = {"speed": 10}
    unit.instrument.pin("speed", 10)
    unit.look()


def _refuses_setting(plant: JudgedPlant, unit: Unit) -> None:
    unit.refuses = lambda request: REFUSED if request[1:4] == b"\x06\0\1" and unit.held["run"] else None
    unit.instrument.pin("run", 1)
    unit.look()


def _refuses_output(plant: JudgedPlant, unit: Unit) -> None:
    unit.stuck = {"out0"}
    unit.refuses = lambda request: REFUSED if request[1:4] == b"\x05\0\0" else None


def _refuses_register(plant: JudgedPlant, unit: Unit) -> None:
    broken = unit.device.address % 2
    unit.refuses = lambda request: (
        REFUSED if request[1] == 4 and request[3] <= broken < request[3] + request[5] else None
    )
    plant.lacks(unit, {("volts", "amps")[broken]})


def _refuses_parts(plant: JudgedPlant, unit: Unit) -> None:
    unit.refuses = lambda request: _NO_SUCH_ADDRESS if request[1] <= 4 and request[5] == 1 else None


def _is_deaf(plant: JudgedPlant, unit: Unit) -> None:
    unit.deaf_for = 0.03


# The first three need the points of drive.yaml, and the last those of relays.yaml.
# Hearing without being heard is among the faults.
BAD_BEHAVIOUR: dict[str, Callable[[JudgedPlant, Unit], None]] = {
    "clamps": _clamps,
    "refuses a setting while running": _refuses_setting,
    "refuses one register": _refuses_register,
    "refuses parts of a run": _refuses_parts,
    "is deaf after a reply": _is_deaf,
    "refuses one output": _refuses_output,
}


def misbehave(plant: JudgedPlant, unit: Unit, how: str) -> None:
    plant.note(f"instrument {unit.device.name}", how)
    unit.quirks.add(how)
    BAD_BEHAVIOUR[how](plant, unit)


def behave(unit: Unit) -> None:
    """The bad behaviour ends. A request that its firmware lacks stays unanswered."""
    unit.floors, unit.stuck, unit.deaf_for, unit.refuses = {}, set(), 0.0, lambda request: None


def _set_at_random(unit: Unit, chance: random.Random) -> None:
    """An M-7003 comes from another plant, with the ranges, the format and the mask that it had there."""
    module = unit.instrument
    for channel in module.channels:
        channel.retype(chance.choice((LOOP_4_20, *RANGES)))
    module.data_format = chance.choice((0, 2) if module.modbus else (0, 1, 2))
    module.channel_mask = chance.choice((0xFF, 0xBF, 0x7D))
    unit.look()


def give_quirks(plant: JudgedPlant, unit: Unit, features: Collection[str], chance: random.Random) -> None:
    device, behaves_badly = unit.device, "bad behaviour" in features or "drives" in features
    optional = _OPTIONAL.get((device.model.name, device.protocol))
    if isinstance(unit.instrument, M7003) and "used modules" in features:
        _set_at_random(unit, chance)
    if device.model.name == "slow.yaml":
        unit.instrument.lag = 0.3
    elif device.model.name == "drive.yaml" and behaves_badly:
        refusing = ["refuses a setting while running"] * (3 if device.settings else 1)
        misbehave(plant, unit, chance.choice([*list(BAD_BEHAVIOUR)[:-1], *refusing, "refuses one register"]))
    elif device.model.name == "relays.yaml" and behaves_badly:
        misbehave(plant, unit, chance.choice([*list(BAD_BEHAVIOUR)[3:], "refuses one output"]))
    elif optional and "ignored requests" in features and chance.random() < 0.6:
        (command, points), at = chance.choice(optional), 3 if device.protocol == "dcon" else 1
        plant.note(f"instrument {device.name}", "ignores", command)
        unit.quirks.add("ignores a request")
        unit.ignores = lambda request: request.startswith(command, at)
        plant.lacks(unit, points)
    elif device.dialect.passes_through:
        unit.ignores = lambda request: request[2:4] == b"\x07\x00"


def give_habits(plant: JudgedPlant, line: VirtualLine, chance: random.Random) -> None:
    """What the device server or the gateway in front of a line does with its connections."""
    habit = chance.choice(("keeps its connection", "closes when it is idle", "closes after each reply"))
    if habit == "closes after each reply" and line.modbus_mode == "tcp":
        line.closes_after_reply = True
    elif habit != "keeps its connection":
        habit, line.closes_when_idle_for = "closes when it is idle", chance.choice((0.3, 0.8))
    line.gives_newest_id = line.modbus_mode == "tcp" and chance.random() < 0.5
    plant.note(line.name, habit, "and gives a late reply its newest id" if line.gives_newest_id else "")
