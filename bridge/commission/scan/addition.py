"""What a scan has found, added to a plant file that exists."""

import os
from collections.abc import Sequence
from dataclasses import replace
from itertools import count

from bridge.commission.edit.plant_file import PlantText
from bridge.commission.edit.yaml_text import add_keys
from bridge.commission.scan import draft
from bridge.commission.scan.identify import Found
from bridge.commission.scan.runner import Scan
from bridge.config.problems import Report
from bridge.config.yaml.tree import read_tree
from bridge.devices.catalog import MODELS
from bridge.errors import UsageError
from bridge.plant import Bus, ModbusMode, Plant
from bridge.port_names import real_port, split_url


def bus_at(plant: Plant, port: str) -> Bus | None:
    """The bus that has this port, by whichever name."""
    bus = next((bus for bus in plant.buses.values() if _identity(bus.port) == _identity(port)), None)
    if bus and bus.modbus_mode is not ModbusMode.RTU:
        raise UsageError(f"bus {bus.name} has modbus_mode: {bus.modbus_mode}, which a scan does not speak")
    return bus


class Addition:
    """`new` are the devices to add, and `notes` say why others that have answered are not among them."""

    def __init__(self, plant: Plant, scan: Scan) -> None:
        self._plant, self._scan = plant, scan
        self._bus = bus_at(plant, scan.options.port)
        self.notes: list[str] = []
        strangers = [each for each in scan.found if not self._is_in_file(each)]
        if self._bus:
            self.new = [each for each in strangers if each.model and self._fits(each, self._bus)]
        else:
            self.new = draft.majority(strangers)
        self.new.sort(key=lambda each: each.address)
        self.notes += [
            f"not added: {each}. {self._why_not(each)}" for each in strangers if each not in self.new
        ]

    def text(self, file: PlantText) -> str:
        """Raises UsageError unless the result is valid, and means all that the file has meant."""
        plant, text = self._plant, file.text
        if self._bus:
            name = self._bus.name
            if lines := self._line_settings(self._bus):
                text = add_keys(text, ["buses", name], lines)
        else:
            name = next(name for number in count(1) if (name := f"line{number}") not in plant.buses)
            text = add_keys(text, ["buses"], _ascii(draft.bus(name, self.new, self._scan)))
        text = add_keys(text, ["devices"], _ascii(draft.devices(self.new, name, plant)))
        grown = file.meaning(text)
        buses = {name: grown.buses.get(name) for name in plant.buses}
        devices = {name: grown.devices.get(name) for name in plant.devices}
        rest = replace(grown, path=plant.path, buses=plant.buses, devices=plant.devices)
        if (buses, devices, rest) != (plant.buses, plant.devices, plant):
            raise UsageError("the addition would also change a bus or a device that it has already")
        return text

    def _is_in_file(self, found: Found) -> bool:
        """A device at the same address with other line settings is another one, or has been changed."""
        if self._bus is None or not self._fits(found, self._bus):
            return False
        place = (found.address.wire, found.address.number, found.address.header)
        devices = self._plant.devices_by_bus()[self._bus.name]
        there = [each for each in devices if (each.dialect.wire, each.address, each.header) == place]
        for device in there:
            is_built_in = device.model.name in MODELS and not device.dialect.passes_through
            if is_built_in and (device.model.name, device.checksum) != (found.model, found.address.checksum):
                self.notes.append(f"the file describes {device.name} otherwise than it answers: {found}")
        return bool(there)

    def _fits(self, found: Found, bus: Bus) -> bool:
        """As far as the port shows the line's settings."""
        same_baud = found.line.baud == bus.line.baud or not self._scan.sees_baud
        return same_baud and (found.line.parity is bus.line.parity or not self._scan.sees_parity)

    def _why_not(self, found: Found) -> str:
        if not found.model:
            return "It needs a model file"
        if found.streams:
            return "A device that streams needs a bus to itself"
        line = self._bus.line if self._bus else self.new[0].line
        return (
            f"The bus runs at {line}. To `configure` the device for that, first give it a file of its own "
            f"with: scan --baud {found.line.baud} --addresses {found.address.number} --output new.yaml"
        )

    def _line_settings(self, bus: Bus) -> list[str]:
        """What a bus does not state comes from its devices' factory settings, which may now disagree."""
        node = read_tree(Report(self._plant.path))
        for name in ("buses", bus.name):
            node = node.value.get(name) if node and isinstance(node.value, dict) else None
        stated = node.value if node and isinstance(node.value, dict) else {}
        factory = [line for each in self.new if (line := draft.dialect_of(each).factory)]
        return [
            f"{key}: {getattr(bus.line, key)}"
            for key in ("baud", "parity", "stop_bits")
            if key not in stated and any(getattr(line, key) != getattr(bus.line, key) for line in factory)
        ]


def _identity(port: str) -> str:
    if url := split_url(port):
        return url.server.lower()
    return os.path.normcase(real_port(port))


def _ascii(lines: Sequence[str]) -> list[str]:
    """The file may be in any code page, and a device's name for itself must not break out of its comment."""
    return ["".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in line) for line in lines]
