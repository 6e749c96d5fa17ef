import pytest

from bridge.model import LineSettings, Parity
from bridge.simulator.t7.modbus import T7Modbus
from bridge.simulator.t7.native import T7, CanAdapter


def test_a_refusal_is_named(brief_bench):
    rig = brief_bench(dev={"model": "t7", "protocol": "modbus"})
    rig.sim.fails_with = 8
    assert "flash program error" in rig.fails(1, "configure dev --parity odd --yes")


def test_t7_parity(brief_bench):
    rig = brief_bench(dev={"model": "t7", "protocol": "modbus"}, bus={"stop_bits": 2})
    rig.done("configure dev --parity odd --yes")
    assert rig.sim.line == LineSettings(115200, Parity.ODD, 1)


def test_through_raw_tcp_the_device_server_must_follow(brief_bench):
    rig = brief_bench(dev={"model": "t7"}, line={"socket": True})
    assert "set the device server to 9600 8N1" in rig.done("configure dev --baud 9600 --yes")
    assert rig.sim.line.baud == 9600


def test_behind_an_adapter_the_serial_number_picks_one_of_two_at_an_address(brief_bench):
    rig = brief_bench(dev={"model": "t7"})
    twin = T7(1, axes=3)
    twin.serial_number = 777
    rig.line.instruments = [CanAdapter(), rig.sim, twin]
    for words in ("", "--serial 5"):
        assert "--serial 777 or 25001" in rig.fails(2, f"configure dev --address 2 {words} --yes")
    assert "serial number 777 answers at address 2" in rig.done("configure dev --address 2 --serial 777 -y")
    assert (rig.sim.address, rig.sim.flash_writes, twin.address) == (1, 0, 2)


@pytest.mark.parametrize(("protocol", "kind"), [("native", T7), ("modbus", T7Modbus)])
def test_the_serial_number_also_separates_two_whose_replies_collide(brief_bench, protocol, kind):
    rig = brief_bench(dev={"model": "t7", "protocol": protocol}, bus={"timeout": "50ms"})
    twin = kind(1, rig.sim.line)
    twin.serial_number = 777
    rig.line.instruments = [rig.sim, twin]
    if protocol == "modbus":
        assert "no T7 with serial number 5" in rig.fails(1, "configure dev --address 3 --serial 5 --yes")
    rig.done("configure dev --address 2 --serial 777 --yes")
    assert (rig.sim.address, twin.address) == (1, 2)
    assert "has serial number 25001" in rig.fails(1, "configure dev --address 3 --serial 5 --yes")
