import pytest

from bridge import clock
from bridge.errors import Code, ModbusError
from bridge.simulator import M7003, T7Modbus
from bridge.values import Quality, Ticket
from tests.bus.plants import Plant
from tests.bus.transports import TRANSPORTS, rig_on
from tests.rig import LINE, Rig, device
from tests.support import wait_for


def forward(rig, pdu):
    wait_for(lambda: rig.poller.port_open)
    try:
        return rig.live.forward(bytes.fromhex(pdu), Ticket(clock.now())).result(15).hex(" ")
    except ModbusError as failure:
        return failure.code


def through():
    return device(model="passthrough")


@pytest.mark.parametrize("echo", [False, True])
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_replies_and_exceptions_come_back_unchanged(transport, echo):
    with rig_on(transport, through(), sims={"dev": T7Modbus(1, LINE)}, line={"echo": echo}) as rig:
        assert forward(rig, "06 0004 07d0") == "06 00 04 07 d0"
        assert forward(rig, "03 0004 0001") == "03 02 07 d0"
        assert forward(rig, "03 0100 0001") == "83 02"
        assert forward(rig, "6e 03 8e").startswith("6e 15 8e 00 00 61 a9")
        assert forward(rig, "6e 04 8f 00") == "6e 04 8f 00"  # its reply is the very same frame
        assert rig.quality() is Quality.GOOD


def test_an_m7003s_vendor_function():
    with Rig(through(), sims={"dev": M7003(1, LINE, modbus=True)}) as rig:
        assert forward(rig, "46 00") == "46 00 00 70 03 00"


@pytest.mark.parametrize("pdu", ["06 0004 07d0", "05 0001 ff00", "6e 04 8f 00"])
def test_an_echo_is_no_proof_of_a_write_to_an_absent_device(pdu):
    rig = Rig(through(), line={"echo": True}, timeout=0.05)
    rig.sim.powered = False
    with rig:
        assert forward(rig, pdu) is Code.GATEWAY_TARGET_FAILED
        assert rig.quality() is Quality.NO_REPLY


def test_a_read_is_tried_again_but_a_write_never():
    with Rig(through(), timeout=0.1) as rig:
        wait_for(lambda: rig.poller.port_open)
        rig.line.inject("drop")
        assert forward(rig, "03 0000 0001").startswith("03 02")
        rig.line.inject("drop")
        assert forward(rig, "06 0000 0001") is Code.GATEWAY_TARGET_FAILED
        assert [frame[1] for frame in rig.sent()] == [3, 3, 6]


def test_a_late_reply_is_not_served_for_another_register():
    with Plant({"model": "passthrough"}, timeout="100ms", retries=0) as plant:
        client = plant.online().client()
        plant.line.turnaround = 0.05  # So the late reply comes before the reply to the next request.
        plant.line.inject("late", delay=0.07)
        assert client.ask(10, "04 0001 0001") == "84 0b"
        assert client.ask(10, "04 0002 0001") == "04 02 00 02"


def test_a_write_that_has_waited_beyond_its_deadline_is_not_sent():
    with Plant({"model": "passthrough"}, write_deadline="500ms") as plant:
        client = plant.online().client()
        assert client.ask(10, "03 0000 0001") == "03 02 00 00"
        plant.freeze(0.6)
        assert client.ask(10, "06 0000 0007") == "86 06"
        plant.run(0.1)
        assert client.ask(10, "03 0000 0001") == "03 02 00 00"


def test_a_client_polling_a_dead_device_is_soon_refused_unsent():
    rig = Rig(through(), timeout=0.05, retries=0)
    rig.sim.powered = False
    with rig:
        assert {forward(rig, "03 0000 0001") for _ in range(30)} == {Code.GATEWAY_TARGET_FAILED}
        assert len(rig.sent()) < 10
        rig.sim.powered = True
        wait_for(lambda: forward(rig, "03 0000 0001") is not Code.GATEWAY_TARGET_FAILED)


def test_a_reply_that_has_lost_its_last_byte_is_not_taken_for_an_unusual_one():
    with Plant({"model": "passthrough", "address": 7}, retries=0) as plant:
        plant.disturb(plant.online().units["a"], 1)
        plant.units["a"].rewrite = lambda request, reply: bytes.fromhex("07 01 01 00 51")
        assert plant.client().ask(10, "01 0000 0001") == "81 0b"
