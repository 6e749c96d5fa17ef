"""A connection is not a device, and neither is a port: what peers do with them costs no value."""

import pytest

from bridge.bus.port.errors import UnfitPeerError
from bridge.protocols import rtu
from bridge.values import Quality
from tests.bus.plants import DCON, RTU, Plant, document

METER = {"model": "meter.yaml"}
PORTS = ["socket://peer.invalid:4001", "rfc2217://peer.invalid:4001", "modbus-tcp://peer.invalid:502"]


def behind(port, *devices, **bus):
    plant = Plant(*devices, port=port, **bus)
    for key in ("baud", "parity") if port.startswith("modbus-tcp") else ():
        del plant.document["buses"]["line"][key]
    return plant


@pytest.mark.parametrize("habit", [{"closes_after_reply": True}, {"closes_when_idle_for": 0.3}])
@pytest.mark.parametrize("port", PORTS)
def test_a_peer_that_closes_costs_no_value_no_log_line_and_no_state(port, habit):
    failsafe = {"after": "1s", "client": "127.0.0.2", "set": {"run": 0}}
    with behind(port, METER | {"failsafe": failsafe}) as plant:
        vars(plant.line).update(habit)
        plant.online().run(3)
        assert plant.client().write({"a.run": 1}) is None
        logged = len(plant.log)
        assert plant.stays_good(30)
        assert (plant.held("a.run"), plant.snapshot("a").errors, len(plant.log)) == (1, 0, logged)
        assert plant.line.connections > 25


@pytest.mark.parametrize("port", PORTS)
def test_a_session_that_hangs_is_replaced(port):
    with behind(port, METER) as plant:
        plant.online().disturb_line(plant.line, 10)
        plant.line.hang_session()
        plant.wait_for(lambda: plant.quality("a") is not Quality.GOOD or plant.line.connections > 1)
        assert plant.wait_for(lambda: plant.line.connections > 1 and plant.quality("a") is Quality.GOOD) < 6


def test_a_dead_device_gets_a_new_connection_less_and_less_often():
    with behind(PORTS[1], METER) as plant:
        plant.online().disturb(plant.units["a"], 600)
        plant.units["a"].instrument.powered = False
        plant.run(600)
        assert plant.quality("a") is Quality.NO_REPLY
        assert 5 < plant.line.connections < 30


def test_a_late_reply_with_the_newest_transaction_id_is_not_taken_for_another_register():
    with behind(PORTS[2], {"model": "passthrough"}, retries=0) as plant:
        plant.line.gives_newest_id = True
        client = plant.online().client()
        plant.line.inject("late", delay=0.6)
        plant.line.inject("drop", when=lambda request: request[3] == 7)
        plant.disturb_line(plant.line, 5)
        assert [client.ask(10, f"04 000{at} 0001") for at in (5, 7)] == ["84 0b", "84 0b"]


def test_the_port_is_let_go_while_every_device_is_disabled():
    with Plant(DCON, RTU, {"model": "passthrough", "address": 2}) as plant:
        client = plant.online().client()
        for name, is_held in (("a", True), ("b", False)):
            assert client.write({f"{name}.disabled": 1}) is None
            plant.run(0.1)
            assert (plant.line._host is not None) is is_held
        assert (client.write({"a.disabled": 0}), client.write({"a.relay0": 1})) == (None, None)


def test_a_bus_whose_devices_start_disabled_does_not_open_its_port():
    with Plant(DCON | {"disabled": True}) as plant:
        plant.run(2)
        assert plant.line.connections == 0
        plant.reload(document(DCON))
        plant.online()


@pytest.mark.parametrize("pdu", ["03 04 00 01 00 02", "03 01 07"])
def test_pass_through_returns_any_reply_with_a_right_checksum(pdu):
    with Plant({"model": "passthrough"}) as plant:
        plant.units["a"].rewrite = lambda request, reply: rtu.frame(1, bytes.fromhex(pdu))
        client = plant.online().client()
        assert client.ask(10, "03 0005 0001") == pdu
        began = plant.now
        assert (client.ask(10, "03 0005 0001"), plant.now - began < 0.05) == (pdu, True)


def test_a_server_that_stores_each_try_in_its_flash_is_tried_seldom():
    def refuse(settings):
        tries.append(plant.now)
        raise UnfitPeerError("it confirms nothing")

    with behind(PORTS[1], METER) as plant:
        tries, plant.line.open = [], refuse
        plant.judge.service.port_lost(plant.facts.lines[plant.line], "an unfit server", 1000)
        plant.run(100)
        assert len(tries) == 5


@pytest.mark.parametrize("healthy", [{"poll": "on_demand"}, {"poll": "5min", "refresh": "10min"}])
def test_a_dead_neighbour_does_not_make_the_bridge_hang_up_on_a_modem(healthy):
    with Plant(METER | healthy, METER, port="listen://127.0.0.1:7001") as plant:
        plant.run(10)
        plant.disturb(plant.units["b"], 600)
        plant.units["b"].instrument.powered, calls = False, plant.line.connections
        plant.run(70)
        assert plant.line.connections == calls
