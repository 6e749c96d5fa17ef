"""Valid files, and the plant that they give."""

import shutil
from dataclasses import replace
from ipaddress import ip_network
from pathlib import Path

import pytest

from bridge.config import load, parse_duration, parse_endpoint
from bridge.devices.catalog import MODELS
from bridge.model import LineSettings, Parity
from bridge.plant import Bus, Device, Endpoint, Entry, Feed, Modbus, OnStale, Plant, Tls, Watchdog
from bridge.words import Coding, Order, Table, Type


def test_every_key_reaches_the_plant(tmp_path):
    files = [tmp_path / name for name in ("server.pem", "server.key", "ca.pem")]
    for path in files:
        path.touch()
    plant = load(shutil.copy(Path(__file__).parents[1] / "full.yaml", tmp_path))

    assert plant.http is None
    assert plant.modbus == Modbus(
        Endpoint("0.0.0.0", 502),
        unit_id=2,
        order=Order.CDAB,
        on_stale=OnStale.HOLD,
        allow=(ip_network("10.0.0.0/24"), ip_network("fd00::/8")),
        allow_write=(ip_network("10.0.0.5/32"),),
        max_clients=16,
        idle_timeout=60,
        tls=Tls(Endpoint("0.0.0.0", 802), *files, ("operator",)),
    )
    boom = Bus("boom", "/dev/serial/by-id/usb-adapter", LineSettings(9600, Parity.ODD))
    assert list(plant.buses.values()) == [
        replace(boom, timeout=0.05, retries=3, echo=True, gap=0.0025, write_deadline=1),
        Bus("tanks", "socket://127.0.0.1:4001", LineSettings(9600), timeout=0.25, sync_sampling=True),
    ]
    tilt = Device("boom_tilt", MODELS["t7"], "modbus", "boom", 5, base=0, unit_id=11, flash_writes_per_hour=5)
    io = Device("tank_io", MODELS["m7003"], "dcon", "tanks", 26, base=250, poll=0, checksum=True)
    assert list(plant.devices.values()) == [
        replace(tilt, poll=0.1, refresh=3600, stale_after=2, settings={"damping": 500, "offset": -1.5}),
        replace(io, settings={"ai0_type": 7, "ai1_type": 8}, watchdog=Watchdog(2, 5, Feed.CLIENT)),
        Device("mast", MODELS["bw-tilt"], "native", "tanks", 0, base=500, poll=None, header=0x68),
    ]
    angle, level, name = plant.registers
    point = MODELS["t7"].points["angle"]
    coding = Coding(Type.INT16, Order.CDAB, 100, 5)
    assert angle == Entry(
        "boom_tilt", "angle", Table.INPUT, 9000, coding, "deg", OnStale.HOLD, point.description
    )
    coding = Coding(Type.FLOAT32, Order.ABCD, 15.625, -62.5)
    assert level == Entry(
        "tank_io", "ai0", Table.INPUT, 9001, coding, "cm", OnStale.SENTINEL, "Level", source=(4, 20)
    )
    assert (name.table, name.address, name.coding.count) == (Table.HOLDING, 9100, 10)


def test_the_least_file_gets_the_defaults(file):
    bus = Bus("b", "/dev/ttyS0", LineSettings(115200))
    device = Device("d", MODELS["t7"], "native", "b", 1)
    assert file.load(file.text()) == Plant(file.path, {"b": bus}, {"d": device})
    assert file.load(file.text(more="modbus:\nhttp:\nregisters:")) == file.load(file.text())


def test_line_settings_not_named_come_from_the_factory(file):
    plant = file.load(file.text(bus="baud: 19200", device="protocol: modbus"))
    assert plant.buses["b"].line == LineSettings(19200, Parity.EVEN, 1)


@pytest.mark.parametrize(
    ("written", "port", "timeout"),
    [
        ("com3", "COM3", 0.1),
        (r"'\\.\COM12'", "COM12", 0.1),
        ("links/line1", "{folder}/links/line1", 0.1),
        ("SOCKET://gw:4001/", "socket://gw:4001", 0.25),
        ("'rfc2217://[::1]:2217?ign_set_control'", "rfc2217://[::1]:2217?ign_set_control", 0.25),
    ],
)
def test_ports(file, written, port, timeout):
    bus = file.load(file.text(port=written)).buses["b"]
    assert (bus.port, bus.timeout) == (port.format(folder=file.path.parent), timeout)


@pytest.mark.parametrize(
    ("entry", "table", "address", "type_"),
    [
        ("point: d.ai0, address: 1000", Table.INPUT, 1000, Type.FLOAT32),
        ("point: d.ai0_high_limit, address: 1000", Table.HOLDING, 1000, Type.FLOAT32),
        ("point: d.relay0, address: 1000", Table.COIL, 1000, Type.BOOL),
        ("point: d.online, address: 1000", Table.DISCRETE, 1000, Type.BOOL),
        ("point: d.relay0, address: 1000, type: uint16", Table.HOLDING, 1000, Type.UINT16),
        ("point: d.relay0, ref: 00017", Table.COIL, 16, Type.BOOL),
        ("point: d.relay0, ref: 010001", Table.COIL, 10000, Type.BOOL),
        ("point: d.relay0, ref: 10001", Table.DISCRETE, 0, Type.BOOL),
        ("point: d.relay0, address: 1000, bit: 3", Table.HOLDING, 1000, Type.BOOL),
        ("system: all_online, address: 1000, bit: 3", Table.INPUT, 1000, Type.BOOL),
        ("system: heartbeat, address: 1000", Table.INPUT, 1000, Type.UINT16),
        ("point: d.quality, ref: 465536", Table.HOLDING, 65535, Type.UINT16),
    ],
)
def test_where_an_entry_lands(file, entry, table, address, type_):
    (placed,) = file.load(
        file.text(model="m7003", device="base: 250", more=f"registers: [{{{entry}}}]")
    ).registers
    assert (placed.table, placed.address, placed.coding.type) == (table, address, type_)


@pytest.mark.parametrize(
    "changes",
    [
        {"address": 127, "more": "  can: {model: t7-can-adapter, bus: b, address: 0}"},
        {"model": "m7003", "more": "  e: {model: bw-tilt, bus: b, address: 1}"},
        {"model": "bw-tilt", "more": "  e: {model: bw-tilt, bus: b, address: 1, header: 0x68}"},
        {"device": "base: 0", "more": "  e: {model: t7, bus: b, address: 2, base: 250}"},
        {"device": "base: 65286"},
        {"device": "unit_id: 1", "more": "modbus: {unit_id: 255}"},
        {"device": "base: 0", "more": "registers: [{point: d.online, table: discrete, address: 3}]"},
        {"more": "registers: [{point: d.online, ref: 00001}, {point: d.online, ref: 10001}]"},
        {"more": "modbus: {listen: 127.0.0.1:0}\nhttp: {listen: 127.0.0.1:0}"},
        {
            "model": "m7003",
            "device": "watchdog: {timeout: 300ms, safe_relays: 3}, settings: {safe_relays: 3}",
        },
    ],
    ids=str,
)
def test_near_misses_are_allowed(file, changes):
    assert "d" in file.load(file.text(**changes)).devices


def test_names_are_any_text(file):
    plant = file.load("""
        buses: {no: {port: COM1}}
        devices:
          "1.5 <b>Kühler</b>": {model: t7, bus: no, address: 1}
          007: {model: t7, bus: no, address: 2}
          null: {model: t7, bus: no, address: 3}
        registers: [{point: 1.5 <b>Kühler</b>.angle, address: 0}]
    """)
    assert list(plant.devices) == ["1.5 <b>Kühler</b>", "007", "null"]
    assert plant.registers[0].device == "1.5 <b>Kühler</b>"


def test_a_mapped_address_is_its_ipv4_one(file):
    plant = file.load(file.text(more="modbus: {allow: '::ffff:10.0.0.5'}"))
    assert plant.modbus.allow == (ip_network("10.0.0.5"),)


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("0", 0),
        ("100ms", 0.1),
        ("0.1 s", 0.1),
        ("1e-3s", 0.001),
        (".5S", 0.5),
        ("250µs", 0.00025),
        ("2 min", 120),
    ],
)
def test_durations(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize("text", ["", "5", "-1s", "1:30", "1..2s", "nan s", "1e999s", "2m"])
def test_bad_durations(text):
    with pytest.raises(ValueError, match=r"no unit|not a duration"):
        parse_duration(text)


def test_endpoints():
    assert parse_endpoint("[::1]:0") == Endpoint("::1", 0)
    assert parse_endpoint("plc-gw.local:502") == Endpoint("plc-gw.local", 502)


@pytest.mark.parametrize(
    "text", ["502", ":502", "host", "::1:502", "h:65536", "10.0.0.300:1", "[1]:1", "a..b:1"]
)
def test_bad_endpoints(text):
    with pytest.raises(ValueError, match=r"\. (Write|Use|Check)"):
        parse_endpoint(text)


def test_a_word_with_a_health_bit_reads_while_its_device_is_away(file):
    bits = [("online", 30001, 0), ("relay0", 30001, 1), ("relay0", 30002, 0)]
    entries = ", ".join(f"{{point: d.{point}, ref: {ref}, bit: {bit}}}" for point, ref, bit in bits)
    plant = file.load(file.text(model="m7003", more=f"registers: [{entries}]"))
    assert [entry.on_stale for entry in plant.registers[1:]] == ["sentinel", "exception"]
