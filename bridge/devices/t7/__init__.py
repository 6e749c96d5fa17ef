"""US Digital T7 inclinometers, under their binary protocol or Modbus RTU."""
