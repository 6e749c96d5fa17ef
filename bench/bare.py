"""The baseline: a pyserial loop that does nothing but send and read."""

import time
from collections.abc import Collection
from itertools import cycle
from pathlib import Path

import serial

from bridge.config import load
from bridge.devices.catalog import driver_for
from bridge.devices.driver import cover
from bridge.protocols import PROTOCOLS


def bare_loop(path: Path, points: Collection[str], seconds: float) -> float:
    """Samples a second. It asks each device only for these points, and looks at no reply."""
    plant = load(path)
    (bus,), exchanges = plant.buses.values(), []
    with serial.Serial(bus.port, bus.line.baud, timeout=1) as port:
        for device in plant.devices.values():
            (read,) = cover(driver_for(device).reads, points)
            silence = PROTOCOLS[read.request.wire].timing.silence(bus.line.baud, bus.line.byte_time)
            time.sleep(silence)
            port.write(read.request.frame)
            reply = b""
            while not read.request.find(reply, False):  # This first time, it learns the reply's length.
                reply += port.read(1)
            exchanges.append((silence, read.request.frame, len(reply)))
        start, done = time.monotonic(), 0
        for silence, frame, size in cycle(exchanges):
            if (elapsed := time.monotonic() - start) >= seconds:
                break
            if silence:
                time.sleep(silence)
            port.write(frame)
            if len(port.read(size)) < size:
                raise TimeoutError("the simulator did not answer")
            done += 1
    return done / elapsed
