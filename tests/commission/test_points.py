import json

import pytest

from bridge.bus.port import open_port
from tests.commission.bench import Bench
from tests.process import Bridge
from tests.rig import KINDS, LINE
from tests.support import free_port, wait_for


@pytest.mark.parametrize("kind", KINDS)
def test_a_read_gives_every_point_and_changes_nothing(bench, kind):
    keys, point, (value, _) = KINDS[kind]
    watchdog = {"watchdog": {"timeout": "2s"}} if "dcon" in kind else {}
    rig = bench(dev=keys | watchdog | {"settings": {point: value}}, line={"echo": True})
    rig.sim.clock = lambda: 0.0
    before = dict(rig.sim.points())
    values = json.loads(rig.done("read dev --json"))
    held = {name: value for name, value in before.items() if values.get(f"dev.{name}") is not None}
    assert {name: values[f"dev.{name}"] for name in held} == pytest.approx(held, abs=1e-6)
    assert point in held
    assert len(held) >= 8
    assert (rig.sim.points(), rig.sim.flash_writes, getattr(rig.sim, "was_reset", True)) == (before, 0, True)


def test_values_come_with_their_units_and_names(bench):
    rig = bench(dev={"model": "m7003"})
    rig.sim.inputs[:2] = 12.5, 99
    rig.sim.channels[0].retype(0x07)
    assert [
        line.split(None, 1) for line in rig.done("read dev.ai0 dev.ai1 dev.ai1_quality").splitlines()
    ] == [
        ["point", "value"],
        ["dev.ai0", "12.5 mA"],
        ["dev.ai1", "none"],
        ["dev.ai1_quality", "1 (over range)"],
    ]


@pytest.mark.parametrize(
    ("model", "point", "text", "value"),
    [
        ("t7", "offset", "-12.5", -12.5),
        ("t7", "direction", "Reversed", 1),
        ("m7003", "relay2", "on", 1),
        ("m7003", "ai0_type", "+-5V", 9),
        ("bw-tilt", "alarm_neg", "-1e1", -10),
    ],
)
def test_write(bench, model, point, text, value):
    rig = bench(**{"a.b": {"model": model}})
    assert rig.done(f"write a.b.{point} {text}").startswith(f"a.b.{point} = {value}")
    assert rig.sim.holds(point) == value


def test_a_write_applies_no_other_setting_and_is_confirmed(bench):
    rig = bench(dev={"model": "t7", "settings": {"damping": 500}})
    rig.done("write dev.direction 1")
    assert rig.sim.holds("damping") == 1000
    rig.line.inject("ignore_write")
    assert "acknowledged direction = 0, but holds 1" in rig.fails(1, "write dev.direction 0")


@pytest.mark.parametrize("disabled", [False, True])
def test_a_write_to_a_disabled_device_says_so(bench, disabled):
    ran = bench(dev={"model": "m7003", "disabled": disabled}).run("write dev.relay0 on")
    assert (ran.status, "warning: dev is disabled" in ran.err) == (0, disabled)


def test_mistakes_send_nothing(bench):
    rig = bench(
        dev={"model": "t7", "settings": {"damping": 500, "offset": 1}},
        io={"model": "m7003", "watchdog": {"timeout": "2s"}},
        drive={"model": "passthrough", "unit_id": 9},
    )
    for words, says in {
        "write dev.damping 100": "pins damping at 500",
        "write dev.zero 1": "pins",
        "write io.watchdog_enabled off": "pins",
        "write dev.angle 1": "read-only",
        "write dev.direction up": "0 (normal)",
        "write dev 1": "DEVICE.POINT",
        "write io.name --json": "no such option",
        "read dev.angel": "Did you mean 'angle'?",
        "read devv": "Did you mean 'dev'?",
        "read drive": "passed through",
        "read dev --via nowhere:": "--via",
    }.items():
        assert says in rig.fails(2, words)
    assert rig.line.requests == []


def test_a_silent_device_gets_the_likely_causes_and_the_others_are_read(bench):
    rig = bench(io={"model": "m7003", "address": 2}, other={"model": "m7003"})
    rig.sims["io"].powered = False
    ran = rig.run("read io.ai0 other.relays --json")
    assert (ran.status, json.loads(ran.out)) == (1, {"other.relays": 0})
    assert ran.err.startswith(
        "error: io: no reply. Likely causes: an M-7003 leaves the factory in Modbus RTU"
    )


def test_a_held_port_points_to_via(bench):
    rig = bench(dev={"model": "m7003"})
    rig.callback(open_port(rig.line.port, LINE).close)
    for words in ("read dev", "write dev.relay0 1", "configure dev --address 2", "calibrate dev"):
        assert "--via HOST:PORT" in rig.fails(1, words)


def test_trace(bench):
    assert "> 01 01 8A  to 1: Get Damping" in bench(dev={"model": "t7"}).run("read dev.damping --trace").err


def test_via_a_running_bridge(tmp_path):
    registers = [
        {"point": "far.offset", "address": 9000, "type": "int16", "scale": 10},
        {"point": "far.angle", "address": 9001, "type": "int16", "scale": 100},
    ]
    with (
        Bench(
            tmp_path,
            top={"modbus": {"order": "cdab", "on_stale": "hold"}, "registers": registers},
            near={"model": "t7", "base": 500, "poll": "50ms"},
            own={"model": "t7", "address": 2, "unit_id": 7},
            far={"model": "t7", "address": 3},
        ) as rig,
        Bridge("run", rig.path) as bridge,
    ):
        via = f"--via 127.0.0.1:{bridge.online('near', 'own', 'far').port}"
        rig.sims["far"].angle = 2.0
        rig.done(f"write far.offset -1.5 {via}")
        rig.done(f"write own.direction reversed {via}")
        assert "would change 1.23 to" in rig.fails(2, f"write far.offset 1.23 {via}")
        assert "exception 03" in rig.fails(1, f"write near.offset 200 {via}")
        assert "no place" in rig.fails(2, f"read far.damping {via}")
        ran = rig.run(f"read near own.direction far --json {via}")
        expected = {"near.serial_number": 25001, "own.direction": 1, "far.offset": -1.5, "far.angle": 0.5}
        assert json.loads(ran.out).items() >= expected.items()
        assert "far may be stale" in ran.err

        rig.sims["near"].powered = False
        wait_for(lambda: "Likely causes" in rig.run(f"read near.angle {via}").err)  # not the held value

        rig.top["modbus"]["order"] = "abcd"
        rig.save()
        assert "does not serve the map" in rig.fails(1, f"write own.offset 1 {via}")
        assert "cannot connect" in rig.fails(1, f"read own --via 127.0.0.1:{free_port()}")


def test_via_tells_what_a_bit_and_exception_0b_leave_open(tmp_path):
    registers = [
        {"point": "scale.stable", "address": 9000, "bit": 0},
        {"point": "scale.quality", "address": 9001},
        {"point": "scale.disabled", "ref": 49001},
        {"point": "scale.zero", "ref": 49002},
    ]
    top = {"modbus": {"on_stale": "sentinel"}, "registers": registers}
    with Bench(tmp_path, top=top, scale={"model": "mt-sics", "address": None, "poll": "50ms"}) as rig:
        reply, answer = [], rig.sim.answer
        rig.sim.answer = lambda request: reply[0] if reply else answer(request)
        with Bridge("run", rig.path) as bridge:
            via = f"--via 127.0.0.1:{bridge.online('scale').port}"
            reply.append(b"S S 1.00 g\r\n")
            wait_for(lambda: rig.done(f"read scale.stable {via}").split()[-1] == "1")
            assert not rig.run(f"read scale.stable {via}").err
            reply[0] = b"S +\r\n"
            wait_for(lambda: rig.done(f"read scale.stable {via}").split()[-1] == "0")
            assert "scale.stable may have no value" in rig.run(f"read scale.stable {via}").err
            reply[0] = None
            wait_for(lambda: "no reply" in rig.run(f"read scale.stable {via}").err)
            assert "may have been carried out" in rig.fails(1, f"write scale.zero 1 {via}")
            rig.done(f"write scale.disabled 1 {via}")
            assert rig.fails(1, f"write scale.zero 1 {via}").endswith("0B: scale is disabled\n")
