"""A device that is out of service."""

import pytest

from bridge.errors import Code
from bridge.values import Quality
from tests.bus.plants import DCON, KINDS, Plant, document

STALE = Code.GATEWAY_TARGET_FAILED
GUARDED = DCON | {"watchdog": {"timeout": "1s"}}


@pytest.mark.parametrize("poll", ["100ms", "on_demand"])
@pytest.mark.parametrize("kind", KINDS)
def test_it_costs_no_line_time_and_comes_back_afresh(kind, poll):
    keys, point, setting, values = KINDS[kind]
    with Plant(keys | {"poll": poll, "settings": {setting: values[0]}}) as plant:
        client = plant.online().client()
        assert client.write({"a.disabled": 1}) is None
        start = plant.now
        assert client.read("a.online", "a.quality", "a.disabled") == [0, 5, 1]
        assert (client.read(f"a.{point}"), client.write({f"a.{setting}": values[0]})) == (STALE, STALE)
        plant.swap("a", 40)
        assert not plant.frames(start)
        assert client.write({"a.disabled": 0}) is None
        assert plant.online().held(f"a.{setting}") == values[0]


def test_a_pass_through_device_is_not_reached_either():
    with Plant({"model": "passthrough", "base": 0, "cache": "10s"}) as plant:
        client = plant.online().client()
        assert client.ask(10, "04 0005 0001") == "04 02 00 05"
        assert client.write({"a.disabled": 1}) is None
        assert [client.ask(10, pdu) for pdu in ("04 0005 0001", "06 0000 0001")] == ["84 0b", "86 0b"]
        assert len(plant.frames(0)) == 1


def test_it_can_be_switched_while_the_port_is_down_and_takes_only_a_bit():
    with Plant(DCON) as plant:
        client = plant.online().client()
        plant.disturb_line(plant.line, 5)
        plant.line.unplug()
        plant.run(1)
        assert client.ask(1, "06 00D4 0002") == "86 03"
        for disabled, quality in ((1, Quality.DISABLED), (0, Quality.PORT_DOWN)):
            assert (client.write({"a.disabled": disabled}), client.read("a.quality")) == (None, quality)


def test_a_reload_keeps_what_a_client_wrote_unless_it_changes_the_key():
    with Plant(DCON | {"disabled": True}, DCON) as plant:
        client = plant.online("b").client()
        assert (plant.service.ready, plant.frames(0, b"01")) == (True, [])
        assert (client.write({"a.disabled": 0}), client.write({"b.disabled": 1})) == (None, None)
        plant.reload(document(DCON | {"disabled": True, "poll": "2s"}, DCON | {"poll": "2s"}))
        assert [client.read(f"{name}.disabled") for name in "ab"] == [0, 1]
        for disabled in (True, False):
            plant.reload(document(DCON, DCON | {"disabled": disabled}))
        plant.online()


@pytest.mark.parametrize("alive", [True, False])
def test_one_request_can_switch_an_output_and_the_service(alive):
    entries = [{"point": f"a.{name}", "address": 1000 + n} for n, name in enumerate(("relay0", "disabled"))]
    with Plant(DCON, registers=[entry | {"table": "holding"} for entry in entries]) as plant:
        client = plant.online().client()
        if not alive:
            plant.disturb(plant.units["a"], 5)
            plant.units["a"].instrument.powered = False
            plant.run(5)
        assert client.write({"a.relay0": 1, "a.disabled": 1}) is (None if alive else STALE)
        assert (plant.held("a.relay0"), plant.quality("a")) == (alive, Quality.DISABLED)
        plant.units["a"].instrument.powered = True
        assert client.write({"a.relay0": 0, "a.disabled": 0}) is None


@pytest.mark.parametrize(("neighbour", "trips"), [(DCON, 1), (GUARDED, 0)])
def test_the_log_warns_if_and_only_if_a_watchdog_will_trip(neighbour, trips):
    with Plant(GUARDED, neighbour) as plant:
        assert plant.online().client().write({"a.disabled": 1}) is None
        plant.run(5)
        assert len(plant.logged("so that will trip")) == plant.held("a.watchdog_tripped") == trips


def test_a_model_keeps_a_point_of_its_own_by_that_name():
    model = {"protocol": "modbus", "points": {"disabled": {"ref": 40001, "access": "rw"}}}
    with Plant({"model": "own.yaml"}, files={"own.yaml": model}) as plant:
        client = plant.online().client()
        assert (client.write({"a.disabled": 7}), plant.held("a.disabled")) == (None, 7)
        assert client.ask(1, "03 00D4 0002") == "03 04 00 00 00 00"
        assert plant.quality("a") is Quality.GOOD


def test_it_stays_disabled_when_its_model_file_is_edited():
    with Plant({"model": "meter.yaml"}) as plant:
        assert plant.online().client().write({"a.disabled": 1}) is None
        model = plant.path.with_name("meter.yaml")
        model.write_text(model.read_text() + "title: Mains meter\n")
        began = plant.now
        plant.reload(document({"model": "meter.yaml"}))
        plant.run(3)
        assert plant.service.plant.devices["a"].model.title == "Mains meter"
        assert (plant.quality("a"), plant.frames(began)) == (Quality.DISABLED, [])


def test_a_streaming_device_may_be_disabled_while_a_write_to_two_devices_is_judged():
    word = [{"point": name, "ref": 41001, "bit": bit} for bit, name in enumerate(("a.pulse", "b.relay0"))]
    plant = Plant({"model": "scale.yaml", "address": 0}, DCON | {"bus": "other"}, registers=word)
    plant.document["buses"]["other"] = plant.document["buses"]["line"] | {"port": "/virtual/other"}
    with plant:
        plant.online().client().start_write({"a.disabled": 1})
        assert plant.client().ask(1, "06 03E8 0003") == "86 0b"
        assert plant.held("b.relay0") == 1
