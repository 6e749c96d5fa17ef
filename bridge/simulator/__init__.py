"""Instruments with state behind a paced pty or socket. Written from the manuals, apart from the drivers."""

from bridge.simulator.bw_tilt import BwTilt
from bridge.simulator.faults import Fault
from bridge.simulator.instrument import Instrument, Wave
from bridge.simulator.line import Line
from bridge.simulator.m7003.module import M7003
from bridge.simulator.passthrough import MemorySlave
from bridge.simulator.simulation import Simulation
from bridge.simulator.t7.modbus import T7Modbus
from bridge.simulator.t7.native import T7, CanAdapter

__all__ = [
    "M7003",
    "T7",
    "BwTilt",
    "CanAdapter",
    "Fault",
    "Instrument",
    "Line",
    "MemorySlave",
    "Simulation",
    "T7Modbus",
    "Wave",
]
