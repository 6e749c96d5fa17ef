"""The commands that run until they are stopped."""

import logging
import os
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.cli.console import (
    BAD_USAGE,
    FAILED,
    PlantFile,
    endpoint,
    fail,
    load_plant,
    print_table,
    vet_certificates,
)
from bridge.cli.logs import LogFormat, logging_to_stderr
from bridge.plant import Endpoint, Plant

if TYPE_CHECKING:
    from bridge.bus.traffic import Exchange
    from bridge.simulator import Simulation

log = logging.getLogger("bridge")

Announce = Callable[[Plant, list[Endpoint], Endpoint | None], None]

_Modbus = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Listen here for Modbus TCP.")]
_Http = Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Listen here for the page and metrics.")]
_Trace = Annotated[bool, typer.Option("--trace", help="Log every serial frame and what it means.")]
_Logs = Annotated[
    LogFormat, typer.Option("--log-format", case_sensitive=False, help="The form of log lines.")
]
_Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault", metavar="NAME=CHANCE", help="Spoil this share of simulated replies, as in drop=0.01."
    ),
]
_Seed = Annotated[int, typer.Option(help="Seeds the simulated faults.")]


def demo(modbus: _Modbus = None, http: _Http = None, trace: _Trace = False) -> None:
    """Run the bridge on a simulated plant that has every model."""
    from bridge.devices.catalog import MAPPINGS

    _serve(
        MAPPINGS / "demo.yaml", modbus, http, trace, LogFormat.TEXT, simulation=(None, 0), announce=_invite
    )


def run(
    plant: PlantFile,
    simulate: Annotated[
        bool, typer.Option("--simulate", help="Put simulators behind the file's buses.")
    ] = False,
    watch: Annotated[
        bool, typer.Option("--watch", help="Reload when the plant file or a model file changes.")
    ] = False,
    trace: _Trace = False,
    log_format: _Logs = LogFormat.TEXT,
    modbus: _Modbus = None,
    http: _Http = None,
    fault: _Faults = None,
    seed: _Seed = 0,
) -> None:
    """Run the bridge. SIGHUP reloads the plant file."""
    if fault and not simulate:
        fail(BAD_USAGE, "--fault needs --simulate")
    _serve(plant, modbus, http, trace, log_format, (fault, seed) if simulate else None, None, watch)


def simulate(plant: PlantFile, fault: _Faults = None, seed: _Seed = 0) -> None:
    """Run the simulators alone, for another bridge or any other master to talk to.

    A port that names a free path outside /dev, or a loopback socket://, is made right there.
    """
    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(number, lambda *_: stop.set())
    with ExitStack() as stack:
        simulated = _simulation(stack, load_plant(plant), fault, seed, in_place=True).plant
        print_table(
            ("bus", "port", "line", "devices"),
            (
                (
                    name,
                    simulated.buses[name].port,
                    simulated.buses[name].line,
                    " ".join(d.name for d in devices),
                )
                for name, devices in simulated.devices_by_bus().items()
            ),
        )
        while not stop.wait(1):  # with a timeout, or Ctrl-C is not seen on Windows
            pass


def _simulation(
    stack: ExitStack, plant: Plant, faults: list[str] | None, seed: int, in_place: bool
) -> "Simulation":
    from bridge.model import parse_number
    from bridge.simulator import Simulation

    chances = {}
    for fault in faults or ():
        name, _, text = fault.partition("=")
        if (chance := parse_number(text)) is None:
            fail(BAD_USAGE, f"--fault takes a name and a chance, as in drop=0.01, not {fault}")
        chances[name] = chance
    try:
        return stack.enter_context(Simulation(plant, in_place=in_place, faults=chances, seed=seed))
    except ValueError as error:
        fail(BAD_USAGE, error)
    except OSError as error:
        fail(FAILED, f"cannot start the simulators: {error}")


def _serve(
    path: Path,
    modbus: str | None,
    http: str | None,
    trace: bool,
    log_format: LogFormat,
    simulation: tuple[list[str] | None, int] | None,
    announce: Announce | None,
    watch: bool = False,
) -> None:
    # Until the bridge listens there is nothing to finish, and nothing to reload.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _leave)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    from bridge import daemon
    from bridge.service import Service
    from bridge.watch import Watcher

    listen = endpoint(modbus, "--modbus") if modbus else None
    page = endpoint(http, "--http") if http else None

    def adjust(plant: Plant) -> Plant:
        return replace(
            plant, modbus=replace(plant.modbus, listen=listen or plant.modbus.listen), http=page or plant.http
        )

    def listening(endpoints: list[Endpoint], web: Endpoint | None) -> None:
        log.info("serving Modbus on %s", " and ".join(map(str, endpoints)))
        if web:
            log.info("serving the status page and metrics on http://%s/", web)
        if announce:
            announce(plant, endpoints, web)
        elif watch:
            log.info("the bridge reloads %s by itself when that or a model file changes", path)
        elif hasattr(signal, "SIGHUP"):
            log.info("to reload %s: kill -HUP %d, or start with --watch", path, os.getpid())
        else:
            log.info("to have %s reloaded when it changes, start with --watch", path)

    with logging_to_stderr(log_format), ExitStack() as stack:
        watcher = Watcher(path) if watch else None
        plant = adjust(load_plant(path, on_warning=log.warning))
        vet_certificates(plant)
        rewire = _simulation(stack, plant, *simulation, in_place=False).update if simulation else None
        service = Service(plant, rewire, _trace if trace else None)
        try:
            daemon.run(service, adjust, listening, watcher)
        except OSError as error:
            fail(FAILED, error)


def _leave(*_: object) -> None:
    raise SystemExit(0)


def _trace(bus: str, exchange: "Exchange") -> None:
    for frame in exchange.frames():
        record = log.makeRecord("bridge.trace", logging.INFO, "", 0, "%s %s %s  %s", (bus, *frame[1:]), None)
        record.created = frame.time
        log.handle(record)


def _invite(plant: Plant, endpoints: list[Endpoint], web: Endpoint | None) -> None:
    def address(device: str, point: str) -> int:
        return (plant.devices[device].base or 0) + plant.devices[device].model.layout[point]

    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(endpoints[0].host, endpoints[0].host)
    mbpoll = f"mbpoll -p {endpoints[0].port} -0"
    print(f"""
A simulated plant is running, from {plant.path}

  Modbus TCP    {endpoints[0]}, unit {plant.modbus.unit_id}
  Status page   http://{web}/
  Metrics       http://{web}/metrics

Try these in another terminal:

  {mbpoll} -r {address("boom_tilt", "angle")} -t 3:float -B {host}           # a moving angle
  {mbpoll} -r {address("tank_io", "ai0")} -c 8 -t 3:float -B {host}    # eight analog inputs
  {mbpoll} -r {address("tank_io", "relay0")} -t 0 {host} 1                # switch a relay on

Ctrl-C stops it.
""")
