# yaml-language-server: $schema=../model.schema.json
# A single-phase energy meter with the register table of the Eastron SDM120 and SDM230.
#
# The addresses and units come from SDM.h in github.com/reaper7/SDM_Energy_Meter. Function 4, and float32
# with the high word first, come from SDM120.py in github.com/ilseh/Oppleo.
# These sources do not give the factory line settings, so you must set `baud` on the bus.
# This file has not been tried on a real meter.
title: Single-phase energy meter
protocol: modbus
table: input
type: float32

# The first seven points take one request each, because the addresses between them are not listed.
# If your meter allows a read of those addresses, add `max_gap: 4`. One request then reads all seven.
points:
  voltage: {address: 0x0000, units: V, description: Line to neutral voltage}
  current: {address: 0x0006, units: A, description: Current}
  power: {address: 0x000C, units: W, description: Active power}
  apparent_power: {address: 0x0012, units: VA, description: Apparent power}
  reactive_power: {address: 0x0018, units: var, description: Reactive power}
  power_factor: {address: 0x001E, min: -1, max: 1, description: Power factor}
  phase_angle: {address: 0x0024, units: deg, description: Phase angle}
  frequency: {address: 0x0046, units: Hz, description: Frequency}
  import_energy: {address: 0x0048, units: kWh, description: Active energy taken}
  export_energy: {address: 0x004A, units: kWh, description: Active energy given}
  total_energy: {address: 0x0156, units: kWh, description: Active energy in all}
