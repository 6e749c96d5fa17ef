"""What the log and the page's problems say of an outage, on the simulated clock."""

import logging

import pytest
import yaml

from bridge import causes
from bridge.config import load
from bridge.web import problems, tags
from bridge.web.rates import Tally
from tests.bus.plants import DCON, RTU, Plant, document
from tests.process import ROOT

T7 = {"model": "t7"}
ANGLES = [
    {"name": f"ZT{n}", "point": f"{name}.angle", "address": 9000 + 2 * n} for n, name in enumerate("abc")
]


def warnings(plant):
    return [record.getMessage() for record in plant.log if record.levelno >= logging.WARNING]


def found(plant):
    service = plant.service
    snapshots = {name: plant.snapshot(name) for name in service.devices}
    named = tags.tags(service, snapshots, plant.now)
    return problems.find(service, snapshots, named, {"line": Tally(0, 0, 0, 0)}, plant.now)


def troubles(plant):
    return [(each.kind, each.name, each.summary, list(each.tags)) for each in found(plant)]


def power(plant, names, on):
    for name in names:
        plant.disturb(plant.units[name], 60)
        plant.units[name].instrument.powered = on


def test_a_cut_cable_is_one_problem_and_a_device_that_stays_away_is_its_own():
    with Plant(T7, T7, T7, T7 | {"poll": "on_demand"}, T7 | {"disabled": True}, registers=ANGLES) as plant:
        plant.online(*"abcd").run(2)
        plant.log.clear()
        power(plant, "abcd", False)
        plant.run(20)
        assert troubles(plant) == [("bus", "line", "is silent", ["ZT0", "ZT1", "ZT2"])]
        (line,) = warnings(plant)
        assert line.startswith("bus line: no device on this bus answers: It has worked before")
        for words in (line, found(plant)[0].detail):
            assert "t7 protocol, address 1 to 3, with 9600 8N1 on /virtual/line, and waited 100 ms" in words
            assert f"`modbus-bridge doctor {plant.path} a`, or `modbus-bridge scan /virtual/line`" in words
        power(plant, "abd", True)
        plant.run(15)
        assert troubles(plant) == [("device", "c", "does not answer", ["ZT2"])]
        assert len(plant.logged("bus line: a device answers again")) == 1
        _, line = warnings(plant)
        assert line.startswith("c: offline: no reply")
        assert line.endswith(f"`modbus-bridge doctor {plant.path} c`. This affects ZT2")


@pytest.mark.parametrize(("poll", "within"), [("1s", 5), ("10min", 25)])
def test_silent_devices_are_named_while_another_may_answer(poll, within):
    with Plant(T7, T7) as plant:
        plant.wait_for(plant.online().start_reload(document(T7, T7, T7 | {"poll": poll})).done)
        plant.online().run(2)
        power(plant, "ab", False)
        plant.run(within)
        assert [each[:2] for each in troubles(plant)] == [("device", "a"), ("device", "b")]
        assert sorted(line[:10] for line in warnings(plant)) == ["a: offline", "b: offline"]
        assert all("Tried t7 protocol, address" in line for line in warnings(plant))


@pytest.mark.parametrize(("count", "kind"), [(1, "device"), (3, "bus")])
def test_garbled_bytes_point_to_the_baud_rate_and_parity(count, kind):
    with Plant(*[RTU] * count) as plant:
        for unit in plant.online().units.values():
            plant.disturb(unit, 60)
        send = plant.line._deliver
        plant.line._deliver = lambda data: send(bytes(byte ^ 0xD5 for byte in data))
        plant.run(8)
        ((problem,), (line,)) = found(plant), warnings(plant)
        assert problem.kind == kind
        assert all("wrong baud rate or parity" in words for words in (line, problem.detail))


def test_a_write_that_gets_no_reply_says_what_was_tried():
    with Plant(DCON, registers=[{"name": "P101", "point": "a.relay0", "ref": "09001"}]) as plant:
        power(plant.online(), "a", False)
        assert plant.client().write({"a.relay0": 1})
        (line,) = plant.logged("writes P101 (a.relay0) 0 -> 1: exception 0B")
        assert "Tried dcon protocol, address 1" in line
        assert line.endswith(f"`modbus-bridge doctor {plant.path} a`")


def test_what_was_tried_is_what_the_plant_file_says_and_the_port_can_do(tmp_path):
    flow = {"model": str(ROOT / "mappings/examples/alicat.yaml"), "bus": "lab"}
    devices = {letter: flow | {"address": letter} for letter in "AB"}
    path = tmp_path / "plant.yaml"
    path.write_text(yaml.safe_dump({"buses": {"lab": {"port": "socket://127.0.0.1:1"}}, "devices": devices}))
    plant = load(path)
    assert causes.tried(plant.buses["lab"], list(plant.devices.values())).startswith(
        "Tried text protocol, address A or B, with the device server's line settings"
    )


def test_a_tag_is_no_problem_while_nobody_expects_a_value():
    points = ("a.angle", "b.angle", "c.zero", "c.damping")
    entries = [{"name": point, "point": point, "address": 9000 + 2 * n} for n, point in enumerate(points)]
    with Plant(T7 | {"poll": "on_demand"}, T7 | {"disabled": True}, T7, registers=entries) as plant:
        seen = []
        plant.run(2, until=lambda: seen.extend(troubles(plant)))
        assert plant.client().read("a.angle") is not None  # It then goes stale.
        plant.run(10, until=lambda: seen.extend(troubles(plant)))
        assert seen == []
