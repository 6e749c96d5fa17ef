# yaml-language-server: $schema=plant.schema.json
# The plant behind `modbus-bridge demo`: a crane and a tank farm, with every built-in model.
version: 1

buses:
  boom: {port: /dev/ttyUSB0}
  gantry: {port: /dev/ttyUSB1}
  tanks: {port: /dev/ttyUSB2, baud: 115200}
  mast: {port: /dev/ttyUSB3}
  pump_house: {port: /dev/ttyUSB4, baud: 38400, parity: none}

devices:
  boom_tilt: {model: t7, bus: boom, address: 5, base: 0, unit_id: 11, settings: {damping: 500}}
  tank_io:
    model: m7003
    bus: tanks
    address: 1
    base: 250
    checksum: true
    settings: {ai0_type: 4-20mA, ai1_type: 4-20mA}
  mast: {model: bw-tilt, bus: mast, address: 0, base: 500}
  platform: {model: t7-3, bus: gantry, address: 2, base: 750}
  gantry_adapter: {model: t7-can-adapter, bus: gantry, address: 0, base: 1000}
  gate_tilt: {model: t7, protocol: modbus, bus: pump_house, address: 127, base: 1250}
  drive: {model: passthrough, bus: pump_house, address: 9, unit_id: 20}

x-level: &level {from: [4, 20], to: [0, 250], units: cm}

registers:
  - {name: ZT201, description: Boom angle, point: boom_tilt.angle, ref: 39001, type: int16, scale: 100}
  - {name: LT101, description: Tank 1 level, point: tank_io.ai0, ref: 39002, <<: *level}
  - {name: LT102, description: Tank 2 level, point: tank_io.ai1, ref: 39004, <<: *level}
  - {name: ZT202, description: Mast tilt, point: mast.angle, ref: 39006}
  - {name: ZT301, description: Gate angle, point: gate_tilt.angle, ref: 39008}
  - {name: Heartbeat, description: Bridge heartbeat, system: heartbeat, ref: 39010}
  - {name: P101, description: Transfer pump, point: tank_io.relay0, ref: "09001"}
  - {name: XV101, description: Fill valve, point: tank_io.relay1, ref: "09002"}
