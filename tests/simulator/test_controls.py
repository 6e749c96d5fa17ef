import subprocess

import pytest
import yaml

from bridge.config import load
from bridge.devices.catalog import MAPPINGS
from bridge.errors import UsageError
from bridge.model import Kind
from bridge.simulator import Simulation
from bridge.simulator.controls import Controls
from tests.commission.bench import cli
from tests.process import Running

MODELS = ["t7", "t7-3", "bw-tilt", "m7003", *map(str, sorted(MAPPINGS.glob("examples/*.yaml")))]


def plant_file(folder, *ports, model="m7003"):
    buses = {f"bus{n}": {"port": port, "baud": 9600, "timeout": "1s"} for n, port in enumerate(ports)}
    devices = {f"io{n}": {"model": model, "bus": bus, "address": 1} for n, bus in enumerate(buses)}
    path = folder / "plant.yaml"
    path.write_text(yaml.safe_dump({"buses": buses, "devices": devices}))
    return path


def test_commands_typed_while_it_runs(tmp_path):
    path = plant_file(tmp_path, "./line")
    with Running("simulate", path, "--pin", "io0.ai0=2.5", stdin=subprocess.PIPE) as running:

        def type_in(line, answer):
            print(line, file=running.process.stdin, flush=True)
            running.says(answer)

        type_in("pin io0.ai1 -3", "pinned: io0.ai1 = -3")
        assert yaml.safe_load(cli("read", path, "io0.ai0", "io0.ai1", "--json").out) == {
            "io0.ai0": 2.5,
            "io0.ai1": -3,
        }
        assert cli("write", path, "io0.relay0", "on").status == 0
        type_in("show io0.relay0", "relay0 = 1")
        type_in("nonsense", "error: type pin")
        type_in("power-cycle io0", "has restarted")
        type_in("show io0.relay0", "relay0 = 0")
        assert running.stop() == 0


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.rpartition("/")[2])
def test_each_input_is_pinned_or_refused_with_a_reason(tmp_path, model):
    with Simulation(load(plant_file(tmp_path, "./line", model=model))) as simulation:
        controls, pinned = Controls(simulation), 0
        for name, point in simulation.plant.devices["io0"].model.points.items():
            for value in ("1e30", "x", "1"):
                try:
                    answer = controls.obey(f"pin io0.{name} {value}")
                except UsageError:
                    continue
                assert point.kind is Kind.MEASURED
                if value == "1":
                    assert float(answer.split()[-1]) == pytest.approx(1, abs=0.01)
                    pinned += 1
        assert pinned
        controls.obey("power-off io0")
        assert not simulation.instruments["io0"].powered


def test_it_says_why_a_bus_is_not_where_the_file_has_it(tmp_path):
    (tmp_path / "taken").touch()
    path = plant_file(tmp_path, "./line", "./taken", "./no/folder", "/dev/ttyUSB0", "rfc2217://127.0.0.1:1")
    with Simulation(load(path), in_place=True) as simulation:
        reasons = ("exists already", "folder that does not exist", "real port", "no socket://")
        assert list(simulation.moved) == ["bus1", "bus2", "bus3", "bus4"]
        assert all(words in reason for words, reason in zip(reasons, simulation.moved.values(), strict=True))
