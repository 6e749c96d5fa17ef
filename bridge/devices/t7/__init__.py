"""US Digital T7 inclinometers, under their binary protocol or Modbus RTU."""

from bridge.devices.family import Family
from bridge.devices.t7.identify import identify_modbus, identify_native
from bridge.devices.t7.modbus import T7Modbus
from bridge.devices.t7.model import CAN_ADAPTER, T7, T7_3
from bridge.devices.t7.native import CanAdapter, T7Native
from bridge.devices.t7.procedures import CanAdapterProcedure, NativeProcedure, RtuProcedure
from bridge.devices.t7.vendor_function import VENDOR_FUNCTION

FAMILY = Family(
    noun="a T7",
    models=(T7, T7_3, CAN_ADAPTER),
    drivers={"t7": T7Native, "t7-modbus": T7Modbus, "t7-can-adapter": CanAdapter},
    identify={"t7": identify_native, "modbus": identify_modbus},
    procedures={"t7": NativeProcedure, "t7-modbus": RtuProcedure, "t7-can-adapter": CanAdapterProcedure},
    commands={"modbus": VENDOR_FUNCTION},
)
