"""The commands with instruments that a text or binary model describes."""

import os
import tty
from contextlib import contextmanager
from threading import Event, Thread

import pytest
import yaml

from tests.commission.bench import Bench, cli
from tests.process import ROOT, Bridge

ALICAT = ROOT / "mappings/examples/alicat.yaml"
NESLAB = ROOT / "mappings/examples/neslab-rte.yaml"
WIND = b"\x02Q,229,002.74,M,00,\x0316\r\n"


@contextmanager
def talking(*frames):
    """A port on which these bytes come again and again."""
    line, port = os.openpty()
    tty.setraw(port)
    done = Event()

    def talk():
        while not done.wait(0.05):
            os.write(line, b"".join(frames))

    talker = Thread(target=talk)
    talker.start()
    try:
        yield os.ttyname(port)
    finally:
        done.set()
        talker.join()
        os.close(line)
        os.close(port)


def mast(folder, port, **keys):
    devices = {"wind": {"model": "windsonic", "bus": "mast"} | keys}
    (folder / "plant.yaml").write_text(
        yaml.safe_dump({"buses": {"mast": {"port": port}}, "devices": devices})
    )
    return folder / "plant.yaml"


def doctor(folder, port, **keys):
    return cli("doctor", mast(folder, port, **keys))


def test_a_polled_instrument_is_examined_written_and_read(tmp_path):
    with Bench(tmp_path, flow={"model": str(ALICAT), "address": "B"}) as bench:
        out = bench.done("doctor")
        assert "can be served" in out
        assert "text protocol, address B, " in out
        bench.done("write flow.setpoint 12.5")
        assert "12.5" in bench.done("read flow.setpoint")


def test_doctor_listens_to_a_stream(tmp_path):
    with talking(WIND) as port:
        ran = doctor(tmp_path, port)
    assert (ran.status, "speed=2.74" in ran.out, "can be served" in ran.out) == (0, True, True), ran


def test_doctor_says_where_a_stream_differs_from_its_model(tmp_path):
    with talking(WIND.replace(b"2.74", b"2.75")) as port:
        ran = doctor(tmp_path, port)
    assert ran.status == 1
    assert "cannot be served: its frame" in ran.out
    assert "checksum" in ran.out


@pytest.mark.parametrize(("address", "words"), [("A", "comes from address B"), ("B", "can be served")])
def test_doctor_takes_only_the_frames_from_a_streams_address(tmp_path, address, words):
    model = {"protocol": "text", "baud": 9600, "end": "<CR>", "stream": {"wind": "#{address},{speed}"}}
    model |= {"fields": {"address": {"type": "char"}}, "points": {"speed": {"type": "decimal"}}}
    (tmp_path / "vane.yaml").write_text(yaml.safe_dump(model))
    with talking(b"#B,1.5\r") as port:
        assert words in doctor(tmp_path, port, model="vane.yaml", address=address, stale_after="1s").out


def test_a_disabled_stream_is_read_as_any_disabled_device_is(tmp_path):
    with talking(WIND) as port:
        assert "2.74" in cli("read", mast(tmp_path, port, disabled=True), "wind.speed").out


def test_scan_does_not_advise_to_probe_a_stream(tmp_path):
    with talking(WIND) as port:
        known = cli("scan", port, "--baud", 9600, "--add", mast(tmp_path, port))
        stranger = cli("scan", port, "--baud", 9600, "--add", mast(tmp_path, port, model="t7", address=1))
    assert known.out.startswith("Nothing to add")
    assert "Next" not in known.out
    assert stranger.err.splitlines()[-2].endswith("A device that streams needs a bus to itself")


def test_scan_says_which_shipped_model_a_stream_fits():
    with talking(WIND) as port:
        ran = cli("scan", port, "--baud", 9600)
    assert [each["model"] for each in yaml.safe_load(ran.out)["devices"].values()] == ["windsonic"]


def test_listen_pairs_requests_and_replies_by_a_model():
    with talking(b"SI\r\n", b"S S     100.00 g\r\n", b"SI\r\n", b"S S     1OO.00 g\r\n") as port:
        out = cli("listen", port, "--model", "mt-sics", "--seconds", 0.5).out
    assert "weight=100" in out
    assert "last malformed: the frame" in out


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["windsonic", "<STX>Q,229,002.74,M,00,<ETX>16"], "speed=2.74"),
        ([ALICAT, "B +15.542 +24.57 +16.667 +15.444 22741.4 N2", "--reply-to", "B"], "from B: poll"),
        ([NESLAB, "CA 00 01 20 03 11 FF 97 34"], "temperature=-10.5"),
    ],
)
def test_decode_explains_a_frame_by_a_model(words, expected):
    ran = cli("decode", *words)
    assert (ran.status, expected in ran.out) == (0, True), ran


@pytest.mark.parametrize(
    ("words", "status", "expected"),
    [
        (["windsonic", "<STX>Q,229,002.74;M,00,<ETX>16"], 1, "not a valid frame"),
        (["windsoniq", "00"], 2, "is no shipped model, no file, and none of t7"),
        (["i7017", "00"], 2, "i7017"),
    ],
)
def test_decode_refuses(words, status, expected):
    ran = cli("decode", *words)
    assert (ran.status, expected in ran.err) == (status, True), ran


def test_every_kind_is_simulated(tmp_path):
    models = {"a": "mt-sics", "b": "toledo-continuous", "c": "windsonic", "d": "witmotion", "e": str(NESLAB)}
    plant = {
        "buses": {name: {"port": f"/dev/ttyUSB{number}"} for number, name in enumerate(models)},
        "devices": {name: {"model": model, "bus": name} for name, model in models.items()},
    }
    plant["devices"]["e"]["address"] = 1
    (tmp_path / "plant.yaml").write_text(yaml.safe_dump(plant))
    with Bridge("run", tmp_path / "plant.yaml", "--simulate") as bridge:
        bridge.online(*models)
        assert {each["quality"] for each in bridge.get("/api/status")["devices"]} == {"good"}
