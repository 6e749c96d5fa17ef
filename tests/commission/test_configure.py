import pytest

from bridge.model import LineSettings
from bridge.simulator.m7003.module import M7003
from tests.rig import KINDS, device, instrument_for

DCON, MODBUS = {"model": "m7003"}, {"model": "m7003", "protocol": "modbus"}


@pytest.mark.parametrize("kind", KINDS)
def test_address_and_baud_change_for_good_and_the_rest_stays(brief_bench, kind):
    keys, point, (value, _) = KINDS[kind]
    rig = brief_bench(dev=keys, line={"echo": True})
    rig.done(f"write dev.{point} {value}")
    out = rig.done("configure dev --address 0x0A --baud 19200", answers="y\n")
    assert "address: 1 -> 10\n  baud: 115200 -> 19200\n" in out
    assert ("needs a power cycle" if keys["model"] == "m7003" else "Done: dev answers at address 10") in out
    rig.follow(out)
    assert (rig.sim.address, rig.sim.line) == (10, LineSettings(19200))
    assert f"{value:g}" in rig.done(f"read dev.{point}")


@pytest.mark.parametrize("answers", ["", "\n", "n\n", "yes please\n"])
def test_only_a_yes_changes_anything(brief_bench, answers):
    rig = brief_bench(dev={"model": "t7"})
    assert "nothing was changed" in rig.fails(1, "configure dev --baud 9600", answers)
    assert rig.sim.flash_writes == 0


@pytest.mark.parametrize("kind", ["t7", "m7003-modbus", "dcon-checksum", "bw"])
def test_an_address_that_answers_is_refused(brief_bench, kind):
    keys = KINDS[kind][0]
    rig = brief_bench(dev={name: value for name, value in keys.items() if name != "checksum"})
    rig.line.instruments = [rig.sim, instrument_for(device(address=2, **keys))]
    assert "address 2 is taken" in rig.fails(1, "configure dev --address 2 --yes")
    assert (rig.sim.address, rig.sim.flash_writes) == (1, 0)


def test_a_twin_at_the_new_baud_rate_is_refused(brief_bench):
    rig = brief_bench(dev=DCON)
    rig.line.instruments = [rig.sim, M7003(1, LineSettings(9600))]
    assert "address 1 is taken" in rig.fails(1, "configure dev --baud 9600 --yes")


def test_a_lost_acknowledgement_does_not_lose_the_device(brief_bench):
    rig = brief_bench(dev={"model": "t7-3"})
    rig.line.inject("drop", when=lambda request: request[2] == 0x91)
    assert "answers at address 9" in rig.done("configure dev --address 9 --yes")


@pytest.mark.parametrize(
    ("keys", "words", "says"),
    [({"model": "t7"}, "--baud 9600", "and still does"), (DCON, "--checksum on", "but has stored")],
)
def test_an_ignored_change_is_no_success(brief_bench, keys, words, says):
    rig = brief_bench(dev=keys)
    rig.line.inject("ignore_write", when=lambda request: request[:1] != b"~")
    assert says in rig.fails(1, f"configure dev {words} --yes")


def test_mistakes_send_nothing(brief_bench):
    rig = brief_bench(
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
        "t7 --serial 5 --address 3 --baud 9600": "only with --address",
        "io --serial 5 --address 3": "Leave out --serial",
        "io --checksum on": "only DCON",
        "io --protocol t7": "dcon and modbus",
        "bw --baud 38400": "19200 or 115200",
        "bw --parity even": "8N1",
    }.items():
        assert says in rig.fails(2, f"configure {words} --yes")
    assert rig.line.requests == []


@pytest.mark.parametrize("words", ["--address 9 --baud 9600", "--protocol dcon"])
def test_a_device_is_looked_for_at_its_new_settings_before_it_is_called_lost(brief_bench, words):
    rig = brief_bench(dev=MODBUS)
    first = rig.done(f"configure dev {words} --yes")
    rig.sim.power_cycle()
    stored = rig.sim.flash_writes
    again = rig.done(f"configure dev {words} --yes")
    assert "but a device answers at" in again
    assert again.partition("Change these lines")[2] == first.partition("Change these lines")[2] != ""
    assert rig.sim.flash_writes == stored


def test_nothing_is_written_to_a_device_that_is_not_where_the_file_says(brief_bench):
    rig = brief_bench(dev={"model": "t7"})
    rig.sim.address = 9
    assert "say so in the plant file" in rig.fails(1, "configure dev --address 9 --baud 9600 --yes")
    assert rig.sim.flash_writes == 0
