"""Devices that need `exponent`, `blocks` or `write_address`, behind the real bus on the simulated clock."""

import pytest
import yaml

from bench.virtual.plant import VirtualPlant
from bridge.devices.catalog import driver_for
from bridge.errors import Code
from bridge.model_file import Span
from bridge.words import Table
from tests.bus.plants import document
from tests.model_files import modbus
from tests.rig import device


def plant_of(*points, top="", **keys):
    model = yaml.load(modbus(*points, top=top), yaml.BaseLoader)
    return VirtualPlant(document({"model": "quirk.yaml", **keys}), {"quirk.yaml": model})


def pdus(plant, since=0):
    return [frame[1:-2].hex().upper() for at, frame in plant.lines["line"].sent if at >= since]


def write(plant, **values):
    """The exception, and the requests that the write took. Polls must be too seldom to interfere."""
    plant.run(1)
    start = plant.now
    return plant.client().write({f"a.{name}": value for name, value in values.items()}), pdus(plant, start)


@pytest.mark.parametrize(
    ("keys", "value", "sent"),
    [
        ("multiplier: 0.1", 0.3, "0600000003"),
        ("multiplier: 0.1", 0.25, "0600000003"),
        ("multiplier: 3, type: int16", -7, "060000FFFE"),
        ("type: bcd16", 1234, "0600001234"),
        ("type: float16", -2.5, "060000C100"),
        ("type: float16, swap_bytes: true", 0.1, "060000662E"),
        ("type: int16, swap_bytes: true", -2, "060000FEFF"),
        ("bit: 1, swap_bytes: true", 1, "0600000200"),
        ("type: bcd32, order: cdab", 12345678, "10000000020456781234"),
        ("type: string, length: 2, chars_per_register: 1", "A", "10000000020400410000"),
        ("type: uint32, write_address: 256", 1, "10010000020400000001"),
        ("bit: 1, write_address: 256", 1, "0601000002"),
    ],
)
def test_a_write_is_rounded_sent_and_read_back(keys, value, sent):
    with plant_of(f"ref: 40001, access: rw, {keys}", poll="1h") as plant:
        code, requests = write(plant.online(), p0=value)
        assert (code, requests[1], [pdu[:6] for pdu in requests[::2]]) == (None, sent, ["030000"] * 2)


def test_a_number_with_too_many_digits_for_bcd_is_not_sent():
    with plant_of("ref: 40001, access: rw, type: bcd16", poll="1h") as plant:
        code, requests = write(plant.online(), p0=10000)
        assert (code, [pdu for pdu in requests if pdu[:2] != "03"]) == (Code.ILLEGAL_DATA_VALUE, [])


@pytest.mark.parametrize(
    ("exponent", "value"),
    [("FFFE", 12.34), ("0000", 1234), ("0003", 1234000), ("8000", None), ("000B", None)],
)
def test_the_exponent_comes_from_the_same_reply(model_file, exponent, value):
    model = model_file.load(modbus("ref: 40001, exponent: p1", "ref: 40004, type: int16"))
    driver = driver_for(device(model=model))
    reads = [read for read in (driver.probe, *driver.reads, *driver.reads[0].fallback) if "p0" in read.points]
    assert {read.request.frame[1:-2].hex() for read in reads} == {"0300000004"}
    assert {read.decode(bytes.fromhex("04D2 0000 0000" + exponent))["p0"] for read in reads} == {value}


def test_a_chain_of_exponents_longer_than_one_request_is_read_in_overlapping_ones():
    points = ("ref: 40001, exponent: p1", "ref: 40101, type: int16", "ref: 40201, exponent: p1")
    with plant_of(*points) as plant:
        plant.units["a"].pin(p1=-1)
        plant.units["a"].instrument.pin("p2", 4.5)
        assert plant.online().client().read("a.p2") == 4.5
        assert set(pdus(plant)) == {"0300000065", "0300640065"}


def test_a_write_uses_the_exponent_that_the_device_holds_now():
    with plant_of("ref: 40001, exponent: p1, access: rw", "ref: 40002, type: int16", poll="1h") as plant:
        instrument = plant.online().units["a"].instrument
        instrument.pin("p1", -2)
        assert write(plant, p0=12.5) == (None, ["0300000002", "06000004E2", "0300000002"])
        assert write(plant, p0=700)[0] is Code.ILLEGAL_DATA_VALUE
        instrument.pin("p1", 1)
        assert write(plant, p0=704)[1][1] == "0600000046"
        instrument.pin("p1", -32768)
        code, requests = write(plant, p0=10)
        assert (code, set(requests)) == (Code.SERVER_DEVICE_FAILURE, {"0300000002"})


def test_a_new_exponent_is_written_before_the_point_that_it_scales():
    points = ("ref: 40001, exponent: p1, access: rw", "ref: 40002, type: int16, access: rw")
    with plant_of(*points, poll="1h") as plant:
        code, requests = write(plant.online(), p0=1.25, p1=-2)
        assert (code, [pdu for pdu in requests if pdu[:2] == "06"]) == (None, ["060001FFFE", "060000007D"])
        assert write(plant, p1=0)[0] is None
        assert plant.client().read("a.p0") == 125


@pytest.mark.parametrize(
    ("exponent", "code", "sent"), [(-2, None, ["06000A04E2"]), (0, Code.SERVER_DEVICE_FAILURE, [])]
)
def test_an_exponent_that_an_earlier_setting_moves_is_read_again(exponent, code, sent):
    stored = "access: rw, stored: true"
    points = (f"ref: 40001, {stored}", f"ref: 40011, exponent: p2, {stored}", "ref: 40012, type: int16")
    with plant_of(*points, poll="1h") as plant:
        unit = plant.units["a"]
        unit.pin(p2=-1)
        unit.on_write = lambda *_: unit.pin(p2=exponent)
        outcome, requests = write(plant.online(), p0=3, p1=12.5)
        assert (outcome, [pdu for pdu in requests if pdu[:2] == "06"]) == (code, ["0600000003", *sent])


def test_a_setting_with_an_exponent_is_put_in_place_once():
    points = ("ref: 40001, exponent: p1, access: rw, stored: true", "ref: 40002, type: int16")
    with plant_of(*points, settings={"p0": 12.34}) as plant:
        plant.units["a"].pin(p1=-1)
        plant.online().run(90)
        assert [pdu for pdu in pdus(plant) if pdu[:2] != "03"] == ["060000007B"]


def test_a_relay_board_is_only_ever_asked_for_all_eight_coils():
    points = ("ref: 00003, access: rw", "ref: 00005, access: rw", "ref: 00009")
    with plant_of(*points, top="max_gap: 8\nblocks: [{table: coil, address: 0, count: 8}]") as plant:
        assert write(plant.online(), p1=1)[0] is None
        plant.units["a"].instrument.powered = False
        plant.run(10)
        assert set(pdus(plant)) == {"0100000008", "0100080001", "050004FF00"}


def test_a_chargers_settings_go_in_one_request_with_what_it_holds_at_the_time():
    points = [f"address: {address}, access: rw, stored: true" for address in ("0x9003", "0x9005")]
    top = "table: holding\nblocks: [{address: 0x9003, count: 4, write_whole: true}]"
    with plant_of(*points, "address: 0x9006", top=top, poll="1h") as plant:
        instrument = plant.online().units["a"].instrument
        instrument.pin("p2", 4)
        instrument.memory.store(Span(Table.HOLDING, 0x9003, 3), bytes.fromhex("0001 ABCD 0003"))
        assert write(plant, p1=7) == (None, ["0390030004", "1090030004080001ABCD00070004", "0390030004"])
        assert write(plant, p1=7) == (None, ["0390030004"])


def test_a_whole_block_is_read_again_after_another_write():
    points = [f"ref: {ref}, access: rw, stored: true" for ref in (40001, 40011)]
    with plant_of(*points, top="blocks: [{ref: 40011, count: 2, write_whole: true}]", poll="1h") as plant:
        code, requests = write(plant.online(), p0=1, p1=2)
        assert (code, requests[-3:]) == (None, ["03000A0002", "10000A00020400020000", "03000A0002"])


def test_coils_that_are_written_whole_keep_their_neighbours():
    points = ("ref: 00001, access: rw", "ref: 00010, access: rw")
    with plant_of(*points, top="blocks: [{ref: 00001, count: 10, write_whole: true}]", poll="1h") as plant:
        plant.online().units["a"].instrument.pin("p0", 1)
        assert write(plant, p1=1) == (None, ["010000000A", "0F0000000A020102", "010000000A"])


def test_a_couplers_coil_is_written_at_n_and_read_at_n_plus_512():
    with plant_of("ref: 00513, access: rw, write_address: 0", "ref: 00001", poll="1h") as plant:
        plant.units["a"].instrument.pin("p1", 0)
        assert write(plant.online(), p0=1) == (None, ["0102000001", "050000FF00", "0102000001"])
        assert plant.units["a"].instrument.points() == {"p0": 1, "p1": 0}


@pytest.mark.parametrize("place", [{"base": 1000}, {"base": None, "unit_id": 7}], ids=str)
def test_points_beyond_250_are_read_and_written(place):
    with plant_of("ref: 30001, at: 600", "ref: 40001, access: rw, at: 250", **place) as plant:
        plant.units["a"].instrument.pin("p0", 42)
        assert write(plant.online(), p1=5)[0] is None
        assert (plant.client().read("a.p0"), plant.units["a"].instrument.holds("p1")) == (42, 5)


def test_a_float_can_be_pinned_at_its_limit_although_it_rounds_past_it():
    point = "ref: 40001, access: rw, stored: true, type: float16, max: 0.3"
    with plant_of(point, settings={"p0": 0.3}) as plant:
        plant.run(3)
        assert plant.client().read("a.p0") == pytest.approx(0.3, abs=1e-4)


@pytest.mark.parametrize(
    ("keys", "data"), [("float16, no_value: -9999", "F0E2"), ("float32, no_value: 99999999", "4CBEBC20")]
)
def test_no_value_is_known_as_a_float_rounds_it(model_file, keys, data):
    driver = driver_for(device(model=model_file.load(modbus(f"ref: 40001, type: {keys}"))))
    assert driver.probe.decode(bytes.fromhex(data)) == {"p0": None}
