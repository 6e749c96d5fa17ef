"""Polls a second on a full line, beside a loop that does nothing but send and read."""

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import serial

from bench.stage import Result, Stage, apart, bridge_on, poll_rate, simulators
from bridge import protocols
from bridge.bus.load import predict
from bridge.bus.plan import plan
from bridge.config import load
from bridge.devices.catalog import driver_for

PROTOCOLS = {
    "T7": {"model": "t7"},
    "DCON": {"model": "m7003", "checksum": True},
    "BW": {"model": "bw-tilt"},
    "RTU": {"model": "t7", "protocol": "modbus"},
}
BACK_OFF = 10.0  # seconds in which the probes for a dead device settle at their longest interval


def bare_loop(path: Path, seconds: float) -> float:
    """It sends the frames of the bridge's polls, keeps the protocol's silence, and looks at no reply."""
    plant = load(path)
    (bus,), mapped, polls = plant.buses.values(), plant.mapped_points(), []
    with serial.Serial(bus.port, bus.line.baud, timeout=0.1) as port:
        for name, device in plant.devices.items():
            driver = driver_for(device)
            silence = protocols.PROTOCOLS[device.dialect.wire].timing.silence(
                bus.line.baud, bus.line.byte_time
            )
            polls.append([])
            for read in filter(None, [*plan(driver, bus, mapped[name]).poll, driver.guard]):
                port.write(read.request.frame)
                reply = b""
                while not read.request.find(reply, False):  # once, to learn its length
                    reply += port.read(1)
                polls[-1].append((read.request.frame, len(reply)))
        start, done = time.monotonic(), 0
        while (elapsed := time.monotonic() - start) < seconds:
            for frame, size in polls[done % len(polls)]:
                if silence:
                    time.sleep(silence)
                port.write(frame)
                if len(port.read(size)) < size:
                    raise TimeoutError("the simulator did not answer")
            done += 1
    return done / elapsed


def bridged(stage: Stage, path: Path, online: int = 32, clients: int = 0) -> float:
    with bridge_on(path, online) as bridge:
        idle, busy = partial(time.sleep, stage.seconds), partial(stage.read, bridge.port, clients, 125)
        return poll_rate(bridge, busy if clients else idle)


def ratio(measure: str, rate: float, baseline: float, target: float | None = None) -> Result:
    figure = f"{rate / baseline:.3f} of the bare loop ({rate:.1f} and {baseline:.1f} a second)"
    return Result(measure, figure, f"{target:.2f}" if target else "", rate / baseline >= (target or 0))


def polls(stage: Stage) -> Iterator[Result]:
    for protocol, device in PROTOCOLS.items():
        path = stage.plant(protocol, device | {"poll": 0})
        with simulators(path):
            rates = stage.interleaved(
                {
                    "bare": partial(apart, bare_loop, path, stage.seconds),
                    "bridge": partial(bridged, stage, path),
                }
            )
        yield ratio(
            f"Polls, 32 {protocol}", rates["bridge"], rates["bare"], 0.97 if protocol == "T7" else None
        )
        plant = load(path)
        predicted = predict(*plant.buses.values(), list(plant.devices.values()), plant.mapped_points()).cycle
        error = predicted / (32 / rates["bridge"]) - 1
        figure = f"{error:+.1%} ({predicted * 1000:.0f} ms predicted)"
        yield Result("  cycle time by `check`", figure, "within 10%", abs(error) <= 0.1)


def clients(stage: Stage) -> Iterator[Result]:
    path = stage.plant("full", {"model": "t7", "poll": 0})
    with simulators(path):
        rates = stage.interleaved(
            {
                "bare": partial(apart, bare_loop, path, stage.seconds),
                "bridge": partial(bridged, stage, path, clients=16),
            }
        )
    yield ratio("Polls, 16 clients reading flat out", rates["bridge"], rates["bare"], 0.90)


def dead(stage: Stage) -> Iterator[Result]:
    path, returns = stage.plant("full", {"model": "t7", "poll": 0}), []

    def with_four_dead() -> float:
        victims = {name: simulation.instruments[name] for name in list(simulation.instruments)[::8]}
        for victim in victims.values():
            victim.powered = False
        with bridge_on(path, 28) as bridge:
            time.sleep(BACK_OFF)
            rate = poll_rate(bridge, partial(time.sleep, max(stage.seconds, BACK_OFF)))
            for victim in victims.values():
                victim.powered = True
            revived = time.monotonic()
            bridge.online(*victims)
            returns.append(time.monotonic() - revived)
        return rate

    with simulators(path) as simulation:
        rates = stage.interleaved(
            {"bare": partial(apart, bare_loop, path, stage.seconds), "bridge": with_four_dead}
        )
    yield ratio("Polls, 4 of the 32 dead", rates["bridge"], rates["bare"], 0.95)
    yield Result("  slowest return", f"{max(returns):.1f} s", "10 s", max(returns) <= 10)
