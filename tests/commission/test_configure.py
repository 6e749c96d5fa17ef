from dataclasses import replace

import pytest
import yaml

from bridge.model import LineSettings, Parity
from bridge.simulator.m7003.module import M7003
from bridge.simulator.m7003.state import Link
from tests.commission.bench import BRIEF
from tests.rig import KINDS, LINE, device, instrument_for

DCON, MODBUS = {"model": "m7003"}, {"model": "m7003", "protocol": "modbus"}


@pytest.fixture
def bench(bench):
    return lambda bus=None, **keys: bench(bus=BRIEF | (bus or {}), **keys)


def follow(rig, out):
    """Edit the plant file as told, and power cycle."""
    told = out.partition("Change these lines")[2].splitlines()[1:]
    edits = yaml.safe_load("\n".join(line for line in told if line.startswith(" ")))
    rig.bus |= edits.get("buses", {}).get("bus", {})
    rig.devices["dev"] |= edits.get("devices", {}).get("dev", {})
    rig.save()
    rig.sim.power_cycle()


@pytest.mark.parametrize("kind", KINDS)
def test_address_and_baud_change_for_good_and_the_rest_stays(bench, kind):
    keys, point, (value, _) = KINDS[kind]
    rig = bench(dev=keys, line={"echo": True})
    rig.done(f"write dev.{point} {value}")
    out = rig.done("configure dev --address 0x0A --baud 19200", answers="y\n")
    assert "address: 1 -> 10\n  baud: 115200 -> 19200\n" in out
    assert ("needs a power cycle" if keys["model"] == "m7003" else "Done: dev answers at address 10") in out
    follow(rig, out)
    assert (rig.sim.address, rig.sim.line) == (10, LineSettings(19200))
    assert f"{value:g}" in rig.done(f"read dev.{point}")


@pytest.mark.parametrize("answers", ["", "\n", "n\n", "yes please\n"])
def test_only_a_yes_changes_anything(bench, answers):
    rig = bench(dev={"model": "t7"})
    assert "nothing was changed" in rig.fails(1, "configure dev --baud 9600", answers)
    assert rig.sim.flash_writes == 0


@pytest.mark.parametrize("kind", ["t7", "m7003-modbus", "dcon-checksum", "bw"])
def test_an_address_that_answers_is_refused(bench, kind):
    keys = KINDS[kind][0]
    rig = bench(dev={name: value for name, value in keys.items() if name != "checksum"})
    rig.line.instruments = [rig.sim, instrument_for(device(address=2, **keys))]
    assert "address 2 is taken" in rig.fails(1, "configure dev --address 2 --yes")
    assert (rig.sim.address, rig.sim.flash_writes) == (1, 0)


def test_a_twin_at_the_new_baud_rate_is_refused(bench):
    rig = bench(dev=DCON)
    rig.line.instruments = [rig.sim, M7003(1, LineSettings(9600))]
    assert "address 1 is taken" in rig.fails(1, "configure dev --baud 9600 --yes")


def test_a_lost_acknowledgement_does_not_lose_the_device(bench):
    rig = bench(dev={"model": "t7-3"})
    rig.line.inject("drop", when=lambda request: request[2] == 0x91)
    assert "answers at address 9" in rig.done("configure dev --address 9 --yes")


@pytest.mark.parametrize(
    ("keys", "words", "says"),
    [({"model": "t7"}, "--baud 9600", "and still does"), (DCON, "--checksum on", "but has stored")],
)
def test_an_ignored_change_is_no_success(bench, keys, words, says):
    rig = bench(dev=keys)
    rig.line.inject("ignore_write", when=lambda request: request[:1] != b"~")
    assert says in rig.fails(1, f"configure dev {words} --yes")


def test_a_refusal_is_named(bench):
    rig = bench(dev={"model": "t7", "protocol": "modbus"})
    rig.sim.fails_with = 8
    assert "flash program error" in rig.fails(1, "configure dev --parity odd --yes")


def test_t7_parity(bench):
    rig = bench(dev={"model": "t7", "protocol": "modbus"}, bus={"stop_bits": 2})
    rig.done("configure dev --parity odd --yes")
    assert rig.sim.line == LineSettings(115200, Parity.ODD, 1)


def test_the_checksum_goes_on_by_software_init_which_is_closed_again(bench):
    rig = bench(dev=DCON)
    rig.sim.data_format, rig.sim.filter_50hz, rig.sim.fast_mode = 2, True, True
    follow(rig, rig.done("configure dev --checksum on --yes"))
    assert [r for r in rig.line.requests if r[:1] in b"~%"] == [
        b"~01T10\r",
        b"~01I\r",
        b"%0101000AE2\r",
        b"~01T00\r",
    ]
    assert "2 (hex)" in rig.done("read dev.data_format")


def test_a_change_that_waits_for_a_power_cycle_is_kept_by_the_next(bench):
    rig = bench(dev=DCON)
    rig.done("configure dev --checksum on --yes")
    assert "needs a power cycle" in rig.done("configure dev --checksum on")
    rig.done("configure dev --parity even --yes")
    assert rig.sim.link == Link(1, replace(LINE, parity=Parity.EVEN), checksum=True, modbus=False)


@pytest.mark.parametrize("restarted", [False, True])
def test_to_dcon_and_back_by_the_init_switch(bench, restarted):
    rig = bench(dev=MODBUS | {"address": 5})
    follow(rig, rig.done("configure dev --protocol dcon --yes"))
    assert "needs the INIT switch" in rig.fails(1, "configure dev --protocol modbus --address 6 --yes")
    assert rig.sim.link == Link(5, LINE, checksum=False, modbus=False)
    rig.sim.init_switch = True
    if restarted:
        rig.sim.power_cycle()
    assert "back to Normal" in rig.done("configure dev --protocol modbus --yes")
    assert rig.sim.link == Link(5, LINE, checksum=False, modbus=True)


def test_a_module_in_init_mode_keeps_what_it_has_stored(bench):
    rig = bench(dev=DCON | {"address": 0}, bus={"baud": 9600})
    rig.sim.link, rig.sim.init_switch = Link(7, LINE, checksum=True, modbus=False), True
    rig.sim.power_cycle()
    out = rig.done("configure dev --baud 38400 --yes")
    rig.sim.init_switch = False
    follow(rig, out)
    assert rig.sim.link == Link(7, LineSettings(38400), checksum=True, modbus=False)
    rig.done("read dev.ai0")


def test_through_raw_tcp_the_device_server_must_follow(bench):
    rig = bench(dev={"model": "t7"}, line={"socket": True})
    assert "set the device server to 9600 8N1" in rig.done("configure dev --baud 9600 --yes")
    assert rig.sim.line.baud == 9600


def test_mistakes_send_nothing(bench):
    rig = bench(
        t7={"model": "t7"},
        next={"model": "t7", "address": 2},
        can={"model": "t7-can-adapter", "address": 0},
        io=MODBUS,
        bw={"model": "bw-tilt"},
    )
    for words, says in {
        "t7": "name what to change",
        "t7 --address 2": "has next there",
        "t7 --address 126": "1 to 100 or 127",
        "t7 --address 1.5": "whole number",
        "t7 --protocol modbus": "fixed at the factory",
        "t7 --baud 9600": "behind a CAN adapter",
        "can --address 1": "cannot have address 1",
        "io --checksum on": "only DCON",
        "io --protocol t7": "dcon and modbus",
        "bw --baud 38400": "19200 or 115200",
        "bw --parity even": "8N1",
    }.items():
        assert says in rig.fails(2, f"configure {words} --yes")
    assert rig.line.requests == []
