"""US Digital T7 inclinometers, under their binary protocol or Modbus RTU."""

from bridge.devices.family import Family
from bridge.devices.t7.modbus import T7Modbus
from bridge.devices.t7.model import CAN_ADAPTER, T7, T7_3
from bridge.devices.t7.native import CanAdapter, T7Native
from bridge.devices.t7.vendor_function import VENDOR_FUNCTION

FAMILY = Family(
    noun="a T7",
    models=(T7, T7_3, CAN_ADAPTER),
    drivers={"t7": T7Native, "t7-modbus": T7Modbus, "t7-can-adapter": CanAdapter},
    commands={"modbus": VENDOR_FUNCTION},
)
