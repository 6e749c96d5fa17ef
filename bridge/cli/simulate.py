"""The command that runs the simulators alone, and the options that `run --simulate` shares with it."""

import errno
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.cli.console import BAD_USAGE, FAILED, PlantFile, fail, load_plant, print_table, printable, warn
from bridge.cli.dialog import exit_statuses
from bridge.errors import UsageError
from bridge.plant import Plant

if TYPE_CHECKING:
    from bridge.simulator import Simulation
    from bridge.simulator.controls import Controls

Faults = Annotated[
    list[str] | None,
    typer.Option(
        "--fault",
        metavar="NAME=CHANCE",
        help="Simulate a fault. For example, drop=0.01 loses 1% of the replies.",
    ),
]
Seed = Annotated[int, typer.Option(help="Use the same number again to get the same simulated faults.")]


def simulate(
    plant: PlantFile,
    fault: Faults = None,
    seed: Seed = 0,
    pin: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DEVICE.POINT=VALUE", help="Hold an input at this value. You can repeat the option."
        ),
    ] = None,
) -> None:
    """Run simulated instruments without the bridge, so that any master can talk to them.

    If a bus has the port ./line, the simulator creates that port. It prints the port of each bus.

    It can create any unused path outside /dev, and socket:// on a loopback address.

    While it runs, you can type commands to pin an input or to power cycle a device.
    """
    from bridge.simulator.controls import HELP, Controls

    stop = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT, getattr(signal, "SIGHUP", signal.SIGTERM)):
        signal.signal(number, lambda *_: stop.set())
    if sys.platform != "win32":  # A job in the background would be stopped when it reads the terminal.
        signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    with ExitStack() as stack:
        simulation = start_simulation(stack, load_plant(plant), fault, seed, in_place=True)
        controls, buses = Controls(simulation), simulation.plant.buses
        with exit_statuses():
            for name, equals, value in (text.partition("=") for text in pin or ()):
                if not equals:
                    raise UsageError(f"--pin takes a point and a value, as in io.ai0=2.5, not {name}")
                controls.pin(name, value)
        for name, reason in simulation.moved.items():
            warn(f"bus {name} is at {buses[name].port}, because {reason}")
        print_table(
            ("bus", "port", "line", "devices"),
            (
                (name, buses[name].port, buses[name].line, " ".join(device.name for device in devices))
                for name, devices in simulation.plant.devices_by_bus().items()
            ),
        )
        if sys.stdin and sys.stdin.isatty():
            print(f"\n{HELP}", file=sys.stderr)
        threading.Thread(target=_take_commands, args=(controls, stop), daemon=True).start()
        while not stop.wait(1):  # with a timeout, or Ctrl-C is not seen on Windows
            pass


def _take_commands(controls: "Controls", stop: threading.Event) -> None:
    for line in filter(None, map(str.strip, _typed_lines(stop))):
        try:
            print(printable(controls.obey(line)))
        except UsageError as error:
            print(f"error: {printable(str(error))}", file=sys.stderr)


def _typed_lines(stop: threading.Event) -> Iterator[str]:
    if not sys.stdin:
        return
    # It has no buffer, because Python cannot exit while a thread waits inside a buffered file.
    with suppress(OSError), open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as stdin:
        while True:
            try:
                yield from (line.decode(errors="replace") for line in stdin)
                return
            except OSError as error:  # A job gets EIO for as long as it is in the background.
                if error.errno != errno.EIO or stop.wait(1):
                    return


def start_simulation(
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
