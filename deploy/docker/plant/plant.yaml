# yaml-language-server: $schema=../../../mappings/plant.schema.json
# These addresses are inside the container. compose.yaml decides where the host publishes them.
modbus:
  listen: 0.0.0.0:5020
  allow_write: [] # No client may write until you add its address here.
http:
  listen: 0.0.0.0:9502

buses:
  # The host's /dev is at /host/dev. These names come from 99-modbus-bridge.rules.
  boom: {port: /host/dev/modbus/boom}
  tanks: {port: /host/dev/modbus/tanks}

devices:
  boom_tilt: {model: t7, bus: boom, address: 127, base: 0}
  tank_io: {model: m7003, protocol: modbus, bus: tanks, address: 1, base: 250}
