# yaml-language-server: $schema=../../mappings/plant.schema.json
# Start from this plant file. Replace its buses and devices with your own.
modbus:
  listen: 127.0.0.1:5020
  # To serve the plant's network, replace the line above with these. The systemd unit allows port 502.
  # listen: 0.0.0.0:502
  # allow: [10.0.0.0/24]
  # allow_write: [10.0.0.5]

buses:
  boom: {port: /dev/modbus/boom} # 99-modbus-bridge.rules makes this name.
  tanks: {port: /dev/modbus/tanks}

devices:
  boom_tilt: {model: t7, bus: boom, address: 127, base: 0}
  tank_io: {model: m7003, protocol: modbus, bus: tanks, address: 1, base: 250}
