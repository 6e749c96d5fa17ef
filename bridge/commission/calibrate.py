"""Hands a device to its instrument's calibration."""

from bridge.commission.session import Listener, connect
from bridge.devices.catalog import FAMILIES, family_of
from bridge.devices.commissioning import Calibration, Engineer
from bridge.errors import UsageError
from bridge.plant import Device, Plant
from bridge.wording import listed


def calibrate(
    plant: Plant, device: Device, type_name: str | None, engineer: Engineer, listener: Listener = None
) -> None:
    _calibration(device).calibrate(
        connect(plant.buses[device.bus], device, listener), device, type_name, engineer
    )


def reload_factory(plant: Plant, device: Device, engineer: Engineer, listener: Listener = None) -> None:
    _calibration(device).reload_factory(connect(plant.buses[device.bus], device, listener), device, engineer)


def _calibration(device: Device) -> Calibration:
    if calibration := family_of(device).calibration:
        return calibration
    able = listed([family.noun for family in FAMILIES if family.calibration], "or")
    zero = f" To set its zero, write 1 to {device.name}.zero" * ("zero" in device.model.points)
    raise UsageError(f"only {able} can be calibrated, and {device.name} is a {device.model.name}.{zero}")
