"""The one place where a device's `model` becomes a Model."""

import os

from bridge.config.model_file.file import read_model
from bridge.config.plant.keys import DeviceKeys
from bridge.config.problems import NotationError, Report
from bridge.config.validation.top import refuse_register_list
from bridge.devices.catalog import MODELS
from bridge.model import Model
from bridge.wording import shown


class Models:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._files: dict[str, Model | None] = {}

    def find(self, keys: DeviceKeys) -> Model | None:
        """The device's model, or None once an error has been reported."""
        name = keys.model
        if name is None:
            return None
        if name.lower() in MODELS:
            return MODELS[name.lower()]
        try:
            refuse_register_list(name)
            if "/" not in name and not name.lower().endswith((".yaml", ".yml")):
                keys.error("model", f"unknown model {shown(name)}", self._report.suggest(name, MODELS))
                return None
            self._report.model_files.add(self._report.beside(name))
            path = self._report.existing_file(name)
        except NotationError as mistake:
            keys.error("model", f"model: {mistake.cause}", mistake.fix)
            return None
        # However its path is spelled, a file is read once and its problems are reported once.
        identity = os.path.realpath(path)
        if identity not in self._files:
            self._files[identity] = read_model(self._report.about(path))
        return self._files[identity]
