import pytest

from bridge.config import load
from bridge.model import LineSettings
from bridge.simulator.m7003.module import M7003
from tests.commission.bench import BRIEF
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


SHARED = """\
buses:
  bus:
    port: {port}  # Bühne
    baud: 115200
    timeout: 80ms
devices:
  dev: &tilt {{model: t7, protocol: modbus, bus: bus, address: "1"}}  # mine
"""


def test_the_edit_is_offered_and_changes_only_its_keys(brief_bench):
    rig = brief_bench(dev={"model": "t7", "protocol": "modbus"})
    before = SHARED.format(port=rig.line.port)
    rig.path.write_text(before, encoding="utf-8-sig", newline="\r\n")
    rig.done("configure dev --address 9 --parity odd", answers="y\ny\n")
    after = before.replace('"1"', '"9"').replace("80ms\n", "80ms\n    parity: odd\n")
    assert rig.path.read_bytes() == after.replace("\n", "\r\n").encode("utf-8-sig")


@pytest.mark.parametrize(("words", "address"), [("", 1), ("--yes", 1), ("--edit", 9)])
def test_the_yes_to_the_change_is_no_yes_to_the_edit(brief_bench, words, address):
    rig = brief_bench(dev=DCON)
    rig.done(f"configure dev --address 9 {words}", answers="y\n")
    assert (rig.sim.address, load(rig.path).devices["dev"].address) == (9, address)


def test_an_edit_that_would_move_another_device_is_left_to_the_engineer(brief_bench):
    rig = brief_bench(dev={"model": "t7", "protocol": "modbus"})
    text = SHARED.replace("devices:", "  b: {{port: COM3}}\ndevices:") + "  twin: {{<<: *tilt, bus: b}}\n"
    rig.path.write_text(before := text.format(port=rig.line.port), encoding="utf-8")
    assert "through an anchor" in rig.fails(1, "configure dev --address 9 --yes --edit")
    assert rig.path.read_text(encoding="utf-8") == before


def test_a_pass_through_device_at_the_same_address_is_the_same_instrument(brief_bench):
    rig = brief_bench(dev=MODBUS)
    rig.devices["raw"] = {"model": "passthrough", "bus": "bus", "address": 1, "unit_id": 9}
    rig.save()
    assert "Change the address of raw too" in rig.done("configure dev --address 2 --yes")
    rig.devices["dev"]["address"] = rig.devices["raw"]["address"] = 2
    rig.save()
    assert "raw" not in rig.done("configure dev --baud 9600 --yes").split()


@pytest.mark.parametrize("words", ["read dev", "write dev.relay0 1", "configure dev --address 2"])
def test_silence_and_garbage_say_what_was_tried_and_what_to_run(brief_bench, words):
    rig = brief_bench(dev=MODBUS, bus={"timeout": "10ms", "retries": 0})
    rig.sim.answer = lambda _: None
    tried = f"Tried modbus protocol, address 1, with 115200 8N1 on {rig.line.port}"
    assert f"{tried}. Next: modbus-bridge doctor {rig.path} dev" in rig.fails(1, words)
    rig.bus |= BRIEF
    rig.save()
    rig.sim.answer = lambda _: bytes.fromhex("F8 80 00 F8 78")
    assert "baud rate or parity" in rig.fails(1, words)
