"""The shipped DCON models and the host watchdog, behind the real bus at 9600 baud on the simulated clock."""

from contextlib import contextmanager
from unittest.mock import patch

import pytest
import yaml

from bench.virtual.plant import VirtualPlant
from bridge.config import PlantError, load
from bridge.errors import Code
from bridge.values import Quality
from tests.bus.plants import document
from tests.devices.model_file.siblings import I7021, I7045, I7063, Adam4055, AnalogInput
from tests.model_files import modbus

REFUSED = Code.SERVER_DEVICE_FAILURE
WATCHDOG = {"timeout": "2s"}
OWN = """\
protocol: dcon
requests:
  state: {send: "@AA", reply: ">"}
  set: {send: "@AA(data)", reply: ">"}
points:
  do0: {request: state, write: set, type: hex, length: 4, bit: 0}
"""
OLD_BIT = """\
protocol: dcon
requests:
  state: {send: "$AA6", reply: "!", length: 6}
  set: {send: "#AA13(data)", reply: ">"}
points:
  do3: {request: state, write: set, type: hex, length: 2, bit: 3}
"""


@contextmanager
def running(module, *devices, own=OWN):
    """Only this module is on the line. With None, the simulators are."""
    files = {"own.yaml": yaml.load(own, yaml.BaseLoader)}
    with (
        patch("bench.virtual.signals.at_rest", return_value={}),
        VirtualPlant(document(*devices), files) as plant,
    ):
        if module:
            module.clock, plant.lines["line"].instruments = lambda: plant.now, [module]
        plant.online("a").run(2)
        yield plant


def value(plant, name):
    return plant.snapshot("a").values[name]


def notices(plant):
    return " ".join(map(str, plant.snapshot("a").notices))


def sent(plant, part):
    return [frame for _, frame in plant.lines["line"].sent if part in frame]


@pytest.mark.parametrize(("tells", "checksum"), [("", False), ("2", True), ("02", False)])
@pytest.mark.parametrize("model", ["i7045", "own.yaml"])
def test_the_watchdog_is_armed_fed_tripped_reset_and_disarmed(model, tells, checksum):
    module, keys = I7045(tells=tells, checksum=checksum), {"model": model, "checksum": checksum}
    dead = {"model": "i7017"}
    with running(module, keys | {"watchdog": WATCHDOG}, dead) as plant:
        assert plant.client().write({"a.do0": 1}) is None
        plant.run(15)
        assert (module.watch().armed, module.tenths, module.output) == (True, 20, 1)
        assert (value(plant, "watchdog_enabled"), len(sent(plant, b"~013"))) == (1, 1)

        plant.freeze(3)
        plant.run(8)
        assert (module.output, module.armed, value(plant, "watchdog_tripped")) == (0, False, 1)
        assert "watchdog has tripped" in notices(plant)
        assert plant.client().write({"a.do0": 1}) == REFUSED
        assert plant.client().write({"a.watchdog_reset": 1}) is None
        assert (plant.client().write({"a.do0": 1}), module.armed) == (None, True)

        plant.wait_for(plant.start_reload(document(keys, dead)).done)
        plant.run(8)
        assert (module.watch().armed, module.tripped, module.output) == (False, False, 1)


def test_a_watchdog_that_is_found_armed_is_fed_before_the_next_poll():
    module = I7045(tells="2", armed=True, tenths=30, fed_at=1000.0)  # The simulated clock starts there.
    with running(module, {"model": "i7045", "poll": "10s"}) as plant:
        plant.run(5)
        assert (module.watch().tripped, value(plant, "watchdog_enabled")) == (False, 1)


def test_a_safe_value_is_stored_only_once_the_outputs_stand_so():
    module = I7063(output=1, safe=7)
    with running(module, {"model": "i7063", "watchdog": WATCHDOG | {"safe_relays": 4}}) as plant:
        assert (module.armed, module.safe, module.moves) == (True, 7, [])
        assert "safe_relays = 7 is in force" in notices(plant)
        assert plant.client().write({"a.safe_relays": 1}) == REFUSED
        assert plant.client().write({"a.do0": 0, "a.do1": 0, "a.do2": 1}) is None
        plant.run(3)
        assert (module.safe, set(module.moves), notices(plant)) == (4, {0, 4}, "")
        assert plant.client().read(*(f"a.di{n}" for n in range(8))) == [1, 0, 0, 0, 0, 0, 0, 1]


def test_a_safe_value_that_cannot_be_stored_holds_up_nothing():
    module = I7045(safe=3, can_store=False)
    with running(module, {"model": "i7045", "watchdog": WATCHDOG | {"safe_relays": 0}}) as plant:
        plant.run(30)
        assert (module.watch().armed, plant.quality("a")) == (True, Quality.GOOD)
        assert len(sent(plant, b"~015")) == 2
        assert "safe_relays = 3 is in force" in notices(plant)
        assert [plant.client().write({"a.do9": bit}) for bit in (1, 0)] == [None, None]
        assert module.moves == [0x200, 0]


def test_a_failsafe_sets_its_output_again_after_the_reset_flag():
    module, failsafe = I7045(), {"after": "1s", "set": {"do1": 1}}
    with running(module, {"model": "i7045", "watchdog": WATCHDOG, "failsafe": failsafe}) as plant:
        assert module.output == 2
        module.power_cycle()
        plant.wait_for(lambda: module.output == 2, 15)
        assert plant.logged("it has restarted")
        assert module.watch().armed


def test_a_bare_exclamation_mark_is_a_refusal_with_its_cause():
    with running(I7045(tripped=True), {"model": "own.yaml"}) as plant:
        assert plant.client().write({"a.do0": 1}) == REFUSED
        assert plant.logged("host watchdog has tripped")
        assert sent(plant, b"~") == []


def test_a_neighbours_late_bare_exclamation_mark_refuses_no_write():
    module, own = I7045(), OWN.replace('">"', '"!AA"')
    module.own = lambda command: I7045.own(module, command).replace(">", "!01")
    with running(module, {"model": "own.yaml"}, {"model": "i7045"}, own=own) as plant:
        line = plant.lines["line"]
        neighbour = I7045(2, move=lambda output: None)
        neighbour.clock, line.instruments = module.clock, [module, neighbour]
        plant.online().run(2)
        plant.client().start_write({"b.do0": 1})
        plant.wait_for(lambda: sent(plant, b"@020001"))
        late_at, received = plant.now + 0.25, line._received

        def hear(request):
            if request == b"@010001\r" and plant.now < late_at:
                line._deliver(b"!\r")
            received(request)

        line._received = hear
        assert (plant.client().write({"a.do0": 1}), module.output) == (None, 1)


def test_a_bare_exclamation_mark_can_be_the_good_reply():
    module = I7045()
    module.move = lambda output: I7045.move(module, output) and "!"
    with running(
        module, {"model": "own.yaml"}, own=OWN.replace('a)", reply: ">"', 'a)", reply: "!"')
    ) as plant:
        assert (plant.client().write({"a.do0": 1}), module.output) == (None, 1)


@pytest.mark.parametrize("model", ["adam4055", "own.yaml"])
def test_a_bit_is_written_by_its_own_command(model):
    module = Adam4055(output=1)
    with running(module, {"model": model}, own=OLD_BIT) as plant:
        assert [plant.client().write({"a.do3": bit}) for bit in (0, 1, 0)] == [None] * 3
        assert (sent(plant, b"#"), module.output) == ([b"#011300\r", b"#011301\r", b"#011300\r"], 1)


def test_the_old_way_to_write_a_bit_gets_a_warning(model_file):
    assert ['Write send: "#AA130(bit)"' in str(each) for each in model_file.warnings(OLD_BIT)] == [True]
    assert model_file.warnings(OLD_BIT.replace("13(data)", "130(bit)")) == []


def test_an_analog_output_is_never_sent_beyond_its_range_or_in_another_format():
    module = I7021()
    with running(module, {"model": "i7021", "settings": {"safe_ao0": 2.5}}) as plant:
        client = plant.client()
        assert [client.write({"a.ao0": volts}) for volts in (2.5, 12.5)] == [None, Code.ILLEGAL_DATA_VALUE]
        plant.run(2)
        module.configuration = "300600"
        assert client.write({"a.ao0": 12.5}) is None
        module.configuration = "300601"
        assert client.write({"a.ao0": 5}) is not None
        plant.run(10)
        assert client.write({"a.ao0": 5}) == REFUSED
        assert (sent(plant, b"#"), module.safe) == ([b"#0102.500\r", b"#0112.500\r"], 2.5)


@pytest.mark.parametrize(
    ("model", "configuration", "readings", "expected"),
    [
        ("i7017", "090600", "+1.2345" * 8, 1.2345),
        ("i7017", "0B0680", "-123.45" * 8, -123.45),
        ("i7017", "0B0601", "+024.69" * 8, None),
        ("i7017", "080600", "+9999" + "+01.000" * 7, None),
        ("adam4011", "0E0600", "+9999", None),
        ("adam4011", "0E0600", "-0000", None),
        ("adam4011", "0E0600", "-000.50", -0.5),
    ],
)
def test_the_next_poll_gives_the_right_number_or_none(model, configuration, readings, expected):
    module = AnalogInput(readings="+05.123" * (8 if model == "i7017" else 1))
    with running(module, {"model": model}) as plant:
        assert value(plant, "ai0") == 5.123
        module.configuration, module.readings = configuration, readings
        plant.wait_for(lambda: value(plant, "ai0") != 5.123, 1.2)
        assert (value(plant, "ai0"), plant.quality("a"), plant.snapshot("a").errors) == (expected, 0, 0)
        assert ("data_format is percent" in notices(plant)) == configuration.endswith("1")


def test_the_hex_format_gives_no_number():
    with running(module := AnalogInput(), {"model": "i7017", "refresh": "5s"}) as plant:
        module.configuration, module.readings = "080602", "4000" * 8
        plant.run(10)
        assert plant.client().read("a.ai0") is None
        assert "data_format is hex" in notices(plant)


@pytest.mark.parametrize(
    ("model", "output", "safe"),
    [
        ("i7017", None, None),
        ("adam4011", "do1", None),
        ("adam4021", "ao0", None),
        ("adam4055", "do7", None),
        ("i7021", "ao0", "safe_ao0"),
        ("i7045", "do0", "safe_relays"),
        ("i7063", "do0", "safe_relays"),
    ],
)
def test_each_model_works_with_its_simulator(model, output, safe):
    with running(None, {"model": model} | ({"watchdog": WATCHDOG} if safe else {})) as plant:
        plant.run(5)
        assert (None in plant.snapshot("a").values.values(), notices(plant)) == (False, "")
        assert output is None or plant.client().write({f"a.{output}": 1}) is None
        if safe:
            assert [plant.client().write({f"a.{n}": v}) for n, v in ((safe, 1), (output, 0))] == [None] * 2
            plant.freeze(3)
            plant.run(6)
            assert (value(plant, "watchdog_tripped"), value(plant, output)) == (1, 1)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"model": "adam4055", "watchdog": WATCHDOG}, "no watchdog option"),
        ({"model": "i7063", "watchdog": WATCHDOG | {"safe_relays": 8}}, "Use 0 to 7"),
        ({"model": "i7021", "watchdog": WATCHDOG | {"safe_relays": 0}}, "no setting safe_relays"),
        ({"model": "i7045", "settings": {"watchdog_enabled": 1}}, "nothing feeds"),
    ],
)
def test_what_a_plant_cannot_ask_of_a_watchdog(tmp_path, keys, cause):
    (path := tmp_path / "plant.yaml").write_text(yaml.safe_dump(document(keys)))
    with pytest.raises(PlantError, match=cause):
        load(path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (OWN.replace("do0", "watchdog_tripped") + "watchdog: true", "brings its own"),
        (OWN.replace("bit: 0", "only_if: {mode: 0}"), "no point 'mode'"),
        (OWN.replace("bit: 0", "only_if: {do0: 0}"), "cannot decide"),
        (OWN.replace("bit: 0", "limits_by: {do0: {1: 5}}"), "two numbers"),
        (OWN.replace("bit: 0", "copies: do0"), "carries no value"),
        (OWN.replace("(data)", "(bit)").replace(", bit: 0", ""), "sends one bit"),
        (modbus("ref: 40001, type: int32, swap_bytes: true"), "16-bit"),
        (modbus("ref: 40001", top="reset_flag: true"), "does not apply"),
    ],
)
def test_mistakes_in_a_model_file(model_file, text, cause):
    assert cause in str(model_file.errors(text)[0])


def test_the_watchdog_moves_no_point_of_the_file(model_file):
    model = model_file.load(OWN.replace("bit: 0", "at: 158"), "base: 0, watchdog: {timeout: 1s}")
    assert [model.layout[name] for name in ("do0", "watchdog_tripped", "watchdog_timeout")] == [158, 72, 250]


def test_an_older_module_stays_served_however_often_it_restarts():
    keys = {"model": "i7045", "watchdog": WATCHDOG, "flash_writes_per_hour": 3}
    with running(module := I7045(), keys) as plant:
        for _ in range(4):
            module.power_cycle()
            plant.run(6)
        assert (plant.quality("a"), module.watch().armed) == (Quality.GOOD, True)


@pytest.mark.parametrize("delay", [0.012, 0.024, 0.036, 0.048])
def test_an_output_that_passes_the_storing_of_a_safe_value_leaves_the_device_online(delay):
    with running(I7045(safe=3, tells="2"), {"model": "i7045"}) as plant:
        guarded = document({"model": "i7045", "watchdog": WATCHDOG | {"safe_relays": 0}})
        plant.wait_for(plant.start_reload(guarded).done)
        plant.run(delay)
        assert plant.client().write({"a.do0": 1}) is None
        assert not plant.run(3, lambda: plant.quality("a") is not Quality.GOOD)
