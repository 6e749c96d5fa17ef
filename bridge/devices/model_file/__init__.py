"""Instruments that a model file describes."""

from bridge.devices.family import Family
from bridge.devices.model_file.modbus import ModbusFileDriver
from bridge.devices.model_file.queried import BwFileDriver, DconFileDriver

FAMILY = Family(
    noun="a device with a model file",
    models=(),
    drivers={"file-modbus": ModbusFileDriver, "file-dcon": DconFileDriver, "file-bw": BwFileDriver},
)
