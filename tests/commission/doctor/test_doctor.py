"""`doctor` on simulated lines at 9600 baud."""

import itertools
from functools import partial
from pathlib import Path

import pytest

from bridge.commission import session
from bridge.commission.doctor import advice
from bridge.config import load
from bridge.devices.catalog import MAPPINGS, driver_for
from bridge.protocols import PROTOCOLS
from bridge.simulator import Simulation
from tests.commission.bench import cli
from tests.commission.doctor.instant_line import InstantLine
from tests.commission.doctor.replay import differences, recordings
from tests.rig import KINDS, device
from tests.support import free_port

TILT = {"model": "bw-tilt"}
MODBUS_T7 = {"model": "t7", "protocol": "modbus"}


@pytest.fixture
def line(bench, monkeypatch):
    """A bench with one instrument, which is reached through `wire`, an InstantLine."""

    def build(bus=None, **keys):
        built = bench(bus={"baud": 9600, "timeout": "100ms"} | (bus or {}), **keys)
        built.wire = InstantLine(partial(answer, built.sim))
        monkeypatch.setattr(session, "Line", built.wire.line)
        return built

    return build


def doctor(bench, status=0):
    """What it prints, and the requests that it has sent. Every transcript must replay."""
    path = bench.path.with_name("frames.txt")
    ran = bench.run(f"doctor --output {path}")
    assert ran.status == status, ran
    assert differences(path, path.parent) == []
    return ran.out, [text[2:] for text in path.read_text().splitlines() if text.startswith(">")]


def answer(sim, data):
    """The instrument hears only what its own framing takes for a request."""
    return b"".join(sim.receive(request) or b"" for _, request in sim.framing().feed(data, 0.0))


def alter(bench, change):
    bench.wire.answer = lambda request: (reply := answer(bench.sim, request)) and change(reply)


@pytest.mark.parametrize("kind", KINDS)
def test_it_sends_every_read_and_nothing_else(line, kind):
    keys = KINDS[kind][0]
    driver = driver_for(device(**keys))
    out, sent = doctor(line(dev=keys))
    assert set(sent) == {PROTOCOLS[read.request.wire].show(read.request.frame) for read in driver.reads}
    assert out.count("\n  answered ") == len(driver.reads)
    assert "dev can be served." in out
    assert ("checksum: dev has it off" in out) == (kind == "dcon")


def test_a_model_file_is_not_read_where_that_clears_or_could_write(line, tmp_path):
    (tmp_path / "module.yaml").write_text("""
protocol: dcon
requests:
  reset: {send: "$AA5", reply: "!AA", length: 1}
  polarity: {send: "~AAD", reply: "!AA", length: 2}
  mask: {send: "$AA6", reply: "!AA", length: 2}
points:
  reset: {request: reset, start: 0, length: 1, type: hex}
  polarity: {request: polarity, start: 0, length: 2, type: hex}
  mask: {request: mask, start: 0, length: 2, type: hex}
""")
    out, sent = doctor(line(dev={"model": "module.yaml", "checksum": True}))
    assert r"not sent             $015BA\r" in out
    assert r"$015BA\r" not in sent
    assert sent[:3] == [r"$016BB\r", r"$016BB\r", r"~01D23\r"]


@pytest.mark.parametrize(
    ("real", "told", "words"),
    [
        ({"model": "m7003"}, {"checksum": True}, "`checksum: false`"),
        ({"model": "m7003", "checksum": True}, {"checksum": False}, "answers with `checksum: true`"),
        ({"model": "m7003", "protocol": "modbus"}, {"protocol": "dcon"}, "answers with `protocol: modbus`"),
        (TILT | {"header": 0x68}, {"header": 0x77}, "answers with `header: 0x68`"),
    ],
)
def test_it_finds_the_key_that_is_wrong(line, real, told, words):
    bench = line(dev=real)
    bench.devices["dev"] |= told
    bench.save()
    out, sent = doctor(bench, 1)
    assert words in out.partition("dev cannot be served")[2]
    assert not [frame for frame in sent if frame.startswith(("$015", "~01"))]


def test_a_silent_socket_bus_mentions_gateway_mode(bench):
    silent = bench(bus={"timeout": "10ms"}, line={"socket": True, "faults": {"drop": 1}}, dev=TILT)
    assert "gateway mode needs modbus-tcp://" in silent.fails(1, "read dev")


def test_a_mixed_line_on_a_real_port(bench):
    mixed = bench(
        bus={"baud": 9600}, line={"echo": True}, tilt=TILT, meter=MODBUS_T7, other=MODBUS_T7 | {"address": 2}
    )
    out = mixed.done("doctor tilt meter")
    assert "  meter can be served.\n  tilt can be served.\n\n" in out
    assert "echo: no change. The adapter returns what it sends" in out


@pytest.mark.parametrize(
    "bus", ["port: ./line, baud: 9600, modbus_mode: ascii", "port: 'modbus-tcp://127.0.0.1:{}'"]
)
def test_modbus_ascii_and_tcp_are_examined_and_replayed(tmp_path, bus):
    plant, frames = tmp_path / "plant.yaml", tmp_path / "frames.txt"
    plant.write_text(f"""
buses: {{line: {{{bus.format(free_port())}}}}}
devices:
  meter: {{model: {MAPPINGS}/examples/meter.yaml, bus: line, address: 1, timeout: 2s}}
  spare: {{model: passthrough, bus: line, address: 2, unit_id: 9, disabled: true}}
""")
    with Simulation(load(plant), in_place=True, paced=False):
        ran = cli("doctor", plant, "--output", frames)
    assert "  meter can be served.\n\n" in ran.out
    assert differences(frames, tmp_path) == []


def test_a_disabled_device_is_not_reached_through_its_twin(line):
    twin = {"model": "passthrough", "unit_id": 9}
    bench = line(dev={"model": "m7003", "protocol": "modbus", "disabled": True}, twin=twin)
    assert "no device that is in service" in bench.fails(2, "doctor")


def test_a_device_that_stops_answering_is_not_asked_the_rest(line):
    bench = line(dev={"model": "m7003", "checksum": True})
    replies = iter(range(4))
    alter(bench, lambda reply: b"" if next(replies, None) is None else reply)
    out, sent = doctor(bench, 1)
    assert "answered at first, and then stopped" in out
    assert len(sent) < 10


def test_swapped_crc_bytes_are_named(line):
    bench = line(dev=MODBUS_T7)
    alter(bench, lambda reply: reply[:-2] + reply[:-3:-1])
    out, _ = doctor(bench, 1)
    assert "\n  malformed " in out
    assert "dev cannot be served: the reply has its CRC bytes swapped" in out


@pytest.mark.parametrize(
    ("dropped", "status", "words"),
    [
        (b"\x92\x03", 0, "served, but gives no off_delay_neg"),
        (b"\x81", 1, "cannot be served: it gives no angle"),
    ],
)
def test_a_missing_read_matters_by_its_points(line, dropped, status, words):
    bench = line(dev=TILT)
    alter(bench, lambda reply: b"" if reply.startswith(dropped, 3) else reply)
    out, _ = doctor(bench, status)
    assert out.count("\n  silent ") == 1
    assert words in out


def test_a_refused_read_gives_way_to_its_fallback(line):
    bench = line(dev=MODBUS_T7)
    alter(bench, lambda reply: bytes.fromhex("01 83 02 C0 F1") if reply[2] == 16 else reply)
    out, _ = doctor(bench)
    assert "exception 02, illegal data address" in out
    assert "temperature=none" in out


@pytest.mark.parametrize(
    ("delay", "status", "advised"), [(0.08, 0, "200ms"), (0.31, 1, "650ms"), (1.51, 1, "3050ms")]
)
def test_a_slow_device_gets_a_timeout_and_no_reply_is_taken_for_another(line, delay, status, advised):
    bench = line(dev={"model": "m7003", "protocol": "modbus"})
    bench.wire.delay = delay
    out, _ = doctor(bench, status)
    assert f"timeout: set `timeout: {advised}`" in out
    assert ("its replies come after the timeout of 100 ms" in out) == bool(status)
    assert "latency timer: no reply came sooner" in out
    assert "ai0_high_limit=10," in out
    assert "ai0_low_limit=-10," in out


def test_a_device_that_is_deaf_after_its_reply_gets_a_gap(line):
    bench = line(dev=MODBUS_T7)
    bench.wire.deaf = 0.015
    assert "gap: set `gap: 20ms`" in doctor(bench)[0]


def test_one_lost_reply_is_noise_and_no_reason_for_a_gap(line):
    bench = line(dev=TILT)
    count = itertools.count()
    alter(bench, lambda reply: b"" if next(count) == 3 else reply)
    out, _ = doctor(bench)
    assert "noise: 1 of the reads needed a second try" in out
    assert "dev can be served." in out


@pytest.mark.parametrize(("echoes", "setting"), [(True, False), (False, True)])
def test_a_wrong_echo_setting_is_named(line, echoes, setting):
    bench = line({"echo": setting}, dev=TILT)
    bench.wire.echo = echoes
    out, _ = doctor(bench)
    assert f"echo: set `echo: {str(echoes).lower()}`" in out


def test_the_latency_timer_is_read_from_the_system(line, tmp_path, monkeypatch):
    bench = line(dev=TILT)
    timer = tmp_path / Path(bench.line.port).resolve().name / "device" / "latency_timer"
    timer.parent.mkdir(parents=True)
    timer.write_text("16\n")
    monkeypatch.setattr(advice, "TTYS", tmp_path)
    assert f"delays replies by 16 ms. Write 1 to {timer}" in bench.done("doctor")


def test_a_replay_fails_where_the_driver_reads_another_value(line, tmp_path):
    doctor(line(dev=TILT))
    path = tmp_path / "frames.txt"
    path.write_text(path.read_text().replace("alarm_pos=10", "alarm_pos=11"))
    [difference] = differences(path, tmp_path)
    assert "alarm_pos=11" in difference
    with pytest.raises(ValueError, match="line 2"):
        recordings("# a comment\nsomething else")


def test_bad_input_is_named_and_no_file_is_lost(bench):
    bench = bench(dev=TILT)
    before = bench.path.read_text()
    assert "exists, and is left as it is" in bench.fails(2, f"doctor --output {bench.path}")
    assert bench.path.read_text() == before
    assert "has no device 'dew'" in bench.fails(2, "doctor dew")
    bench.bus["port"] = str(bench.path.with_name("absent"))
    bench.save()
    ran = bench.run("doctor")
    assert ran.status == 1
    assert "dev cannot be served: cannot open" in ran.out


def test_a_silent_bus_is_one_cause(line):
    bench = line(dev=MODBUS_T7, second=MODBUS_T7 | {"address": 2}, third=MODBUS_T7 | {"address": 3})
    scan = f"`modbus-bridge scan {bench.line.port}`"
    bench.wire.answer = lambda request: answer(bench.sim, request) if request[0] == 1 else b""
    assert bench.run("doctor").out.count(scan) == 2
    bench.wire.answer = lambda _: b""
    ran = bench.run("doctor")
    assert "no device on this bus answers, so dev, second and third cannot be served" in ran.out
    assert (ran.status, ran.out.count(scan), ran.out.count("cannot be served")) == (1, 1, 1)


def test_garbled_bytes_point_to_the_line_settings(line):
    bench = line(dev=MODBUS_T7)
    bench.wire.answer = lambda _: bytes.fromhex("F8 80 00 F8 78")
    assert "baud rate or parity. Tried modbus protocol, address 1, with 9600 8N1" in doctor(bench, 1)[0]
