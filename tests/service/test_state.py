"""With --state, `disabled` and a latch outlive a restart."""

import json
import os
import signal

import pytest

from bench.process import Bridge, Running
from bench.virtual.plant import VirtualPlant
from bench.waiting import wait_for
from bridge.errors import Code
from bridge.state_file import StateError, StateFile
from tests.bus.plants import DCON, document

PLANT = """\
buses: {line: {port: /dev/ttyUSB0, baud: 115200}}
devices:
  a: {model: m7003, bus: line, address: 1, base: 0, checksum: true}
  b:
    {model: m7003, bus: line, address: 2, base: 250, checksum: true,
     failsafe: {after: AFTER, set: {relay0: 0}, latch: true}}
"""
# This is format version 1, which every later release must read.
VERSION_1 = {
    "version": 1,
    "devices": [
        {"name": "a", "port": "/dev/ttyUSB0", "wire": "dcon", "address": 1, "passes_through": False}
        | {"disabled_in_file": False, "disabled": True, "latched": True}
    ],
}


def test_they_outlive_a_kill(tmp_path):
    path, state = tmp_path / "plant.yaml", tmp_path / "state" / "state.json"
    path.write_text(PLANT.replace("AFTER", "200ms"))
    with Bridge("run", path, "--simulate", "--state", state.parent) as bridge, bridge.client() as client:
        assert not client.write_coil(212, True).isError()
        wait_for(lambda: '"latched": true' in state.read_text())
        bridge.stop(signal.SIGKILL)
    path.write_text(PLANT.replace("AFTER", "1h"))
    with Bridge("run", path, "--simulate", "--state", state.parent) as bridge, bridge.client() as client:
        assert client.read_coils(212).bits[0]
        assert client.write_coil(350, True).exception_code == 4
        assert not client.write_coil(464, True).isError()
        assert [each["name"] for each in json.loads(state.read_text())["devices"]] == ["a"]
        assert not client.write_coil(350, True).isError()


def test_a_damaged_file_in_systemds_folder_stops_the_start(tmp_path):
    (tmp_path / "plant.yaml").write_text(PLANT.replace("AFTER", "1s").replace("/dev/", f"{tmp_path}/"))
    (tmp_path / "state.json").write_text('{"version": 1, "dev')
    with Running(
        "run", tmp_path / "plant.yaml", env=os.environ | {"STATE_DIRECTORY": str(tmp_path)}
    ) as bridge:
        bridge.says(f"{tmp_path}/state.json is damaged")
        assert bridge.process.wait(15) == 2


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "is damaged"),
        ("[]", "is damaged"),
        ('{"version": 1, "devices": [{"name": "a"}]}', "has no valid port"),
        ('{"version": 2}', "from a newer release"),
    ],
)
def test_a_file_that_cannot_be_understood_is_an_error_and_is_kept(tmp_path, text, words):
    (tmp_path / "state.json").write_text(text)
    with pytest.raises(StateError, match=words):
        StateFile(tmp_path).load()
    assert (tmp_path / "state.json").read_text() == text


def test_version_1_is_read_and_written_again(tmp_path):
    (tmp_path / "state.json").write_text(json.dumps(VERSION_1))
    state = StateFile(tmp_path)
    state.save(loaded := state.load())
    assert (loaded[0].disabled, loaded[0].is_latched) == (True, True)
    assert json.loads(state.path.read_text()) == VERSION_1


def test_a_write_that_fails_leaves_the_old_file(tmp_path):
    (tmp_path / "state.json").write_text(json.dumps(VERSION_1))
    (tmp_path / "state.new").mkdir()
    with pytest.raises(StateError, match="cannot write"):
        StateFile(tmp_path).save([])
    assert json.loads((tmp_path / "state.json").read_text()) == VERSION_1


def test_a_disk_that_fails_is_logged_once_although_a_plc_writes_in_every_scan(tmp_path):
    with VirtualPlant(document(DCON)) as plant:
        plant.service._state, plc = StateFile(tmp_path), plant.online().client()
        for failures, disabled in ((1, 1), (2, 0)):
            (tmp_path / "state.new").mkdir()
            assert {plc.write({"a.disabled": disabled}) for _ in range(5)} == {Code.SERVER_DEVICE_FAILURE}
            assert sum(line.startswith("cannot write") for line in plant.logged("")) == failures
            (tmp_path / "state.new").rmdir()
            assert plc.write({"a.disabled": disabled}) is None
