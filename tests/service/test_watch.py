import asyncio

import pytest

from bridge import watch
from tests.process import Bridge

PLANT = """
buses: {line: {port: none, baud: 9600}}
devices: {meter: {model: meter.yaml, bus: line, address: 1, base: 0}}
"""
MODEL = "protocol: modbus\npoints: {volts: {ref: 30001}}"


def test_it_follows_a_config_map_and_logs_what_has_moved(tmp_path):
    def publish(version, plant, model):
        """Kubernetes writes a new folder, and then swaps the one link that all the files go through."""
        (folder := tmp_path / f"..{version}").mkdir()
        (folder / "plant.yaml").write_text(plant)
        (folder / "meter.yaml").write_text(model)
        (tmp_path / "..new").symlink_to(folder.name)
        (tmp_path / "..new").replace(tmp_path / "..data")

    publish(1, PLANT, MODEL)
    for name in ("plant.yaml", "meter.yaml"):
        (tmp_path / name).symlink_to(f"..data/{name}")
    with Bridge("run", tmp_path / "plant.yaml", "--simulate", "--watch") as bridge:
        bridge.says("reloads .* when this file")
        publish(2, PLANT.replace("base: 0", "base: 250"), MODEL.replace("30001", "1"))
        bridge.says("reload failed")
        publish(3, PLANT.replace("base: 0", "base: 250"), MODEL)
        bridge.says("reload: moved: meter.volts at unit 1 input 0 .* now at unit 1 input 250")
        bridge.says("reload: device meter has a change in base")
        bridge.says("reloaded ")


@pytest.mark.parametrize("changing", ["plant.yaml", "model.yaml"])
def test_it_waits_until_a_file_has_stopped_changing(tmp_path, monkeypatch, changing):
    plant, model, looks = tmp_path / "plant.yaml", tmp_path / "model.yaml", []
    plant.touch()

    def files():
        looks.append(len(looks))
        if 3 <= len(looks) <= 8:
            (tmp_path / changing).write_text("#" * len(looks))
        return [model]

    monkeypatch.setattr(watch, "LOOK_EVERY", 0)
    asyncio.run(watch.Watcher(plant).changed(files))
    assert len(looks) == 10
