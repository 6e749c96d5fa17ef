"""Every built-in model, and the driver for each dialect."""

from bridge.devices.bw_tilt.driver import BwTilt
from bridge.devices.bw_tilt.model import BW_TILT
from bridge.devices.driver import Driver
from bridge.devices.layout import MAPPINGS, make_model
from bridge.devices.m7003.dcon import M7003Dcon
from bridge.devices.m7003.modbus import M7003Modbus
from bridge.devices.m7003.model import M7003
from bridge.devices.model_file.modbus import ModbusFileDriver
from bridge.devices.model_file.queried import BwFileDriver, DconFileDriver
from bridge.devices.t7 import model as t7
from bridge.devices.t7.modbus import T7Modbus
from bridge.devices.t7.native import CanAdapter, T7Native
from bridge.model import Dialect
from bridge.plant import Device

__all__ = ["MAPPINGS", "MODELS", "driver_for"]

PASSTHROUGH = make_model(
    "passthrough",
    "Modbus RTU device, passed through",
    (),
    {"modbus": Dialect("passthrough", "modbus", range(1, 248), None)},
    places={},
)

MODELS = {model.name: model for model in (t7.T7, t7.T7_3, t7.CAN_ADAPTER, M7003, BW_TILT, PASSTHROUGH)}

_DRIVERS: dict[str, type[Driver]] = {
    "t7": T7Native,
    "t7-modbus": T7Modbus,
    "t7-can-adapter": CanAdapter,
    "m7003-dcon": M7003Dcon,
    "m7003-modbus": M7003Modbus,
    "bw-tilt": BwTilt,
    "file-modbus": ModbusFileDriver,
    "file-dcon": DconFileDriver,
    "file-bw": BwFileDriver,
    "passthrough": Driver,  # no points, so nothing to read or write
}


def driver_for(device: Device) -> Driver:
    return _DRIVERS[device.dialect.name](device)
