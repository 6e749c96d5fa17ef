from textwrap import dedent

import pytest

from bridge.config import PlantError, load_with_warnings


class ModelFile:
    """A model file, and a plant file with one device `d` of that model."""

    def __init__(self, folder):
        self.path, self.plant = folder / "model.yaml", folder / "plant.yaml"

    def write(self, content, device="base: 0"):
        self.path.write_bytes(content if isinstance(content, bytes) else dedent(content).encode())
        self.plant.write_text(
            "buses: {b: {port: COM1, baud: 115200}}\n"
            f"devices: {{d: {{model: model.yaml, bus: b, address: 1, {device}}}}}\n"
        )
        return self.plant

    def load(self, content, device="base: 0"):
        return load_with_warnings(self.write(content, device))[0].devices["d"].model

    def warnings(self, content):
        return [
            problem for problem in load_with_warnings(self.write(content))[1] if problem.file == self.path
        ]

    def errors(self, content, device="base: 0"):
        with pytest.raises(PlantError) as caught:
            self.load(content, device)
        return caught.value.problems


@pytest.fixture
def file(tmp_path):
    return ModelFile(tmp_path)
