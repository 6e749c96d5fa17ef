"""The commands that read and write points."""

import json
from contextlib import ExitStack
from typing import Annotated

import typer

from bridge.cli.console import (
    BAD_USAGE,
    FAILED,
    PlantFile,
    endpoint,
    fail,
    load_plant,
    print_table,
    printable,
    warn,
)
from bridge.cli.dialog import Trace, exit_statuses, print_frames
from bridge.model import Point
from bridge.plant import Endpoint
from bridge.words import Value

_Via = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", help="Use the bridge that runs at this address, and not the serial port."
    ),
]


def read(
    plant: PlantFile,
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="DEVICE[.POINT]...",
            help="A point, such as io.ai0. A device name alone reads all its points.",
            show_default=False,
        ),
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, with keys such as io.ai0.")
    ] = False,
    via: _Via = None,
    trace: Trace = False,
) -> None:
    """Read points from a device. It changes nothing in the device."""
    from bridge.commission import direct, points
    from bridge.commission.via import Via

    server, loaded = _server(via, trace), load_plant(plant)
    with exit_statuses(), ExitStack() as stack:
        bridge = stack.enter_context(Via(loaded, server)) if server else None
        offered = bridge.places if bridge else None
        asked = points.select(loaded, names, offered)
        wanted = asked if as_json else points.with_ranges(loaded, asked, offered)
        listener = print_frames if trace else None
        readings = bridge.read(wanted) if bridge else direct.read(loaded, wanted, listener)
    values, rows = {}, []
    for device in (loaded.devices[name] for name in asked):
        for point in (device.model.points[name] for name in asked[device.name]):
            if (device.name, point.name) in readings.values:
                name = f"{device.name}.{point.name}"
                values[name] = readings.values[device.name, point.name]
                rows.append((name, _shown(point, values[name], readings.units(device, point))))
    if values and as_json:
        print(json.dumps(values, indent=2))
    elif values:
        print_table(("point", "value"), rows)
    for doubt in readings.doubts:
        warn(doubt)
    if readings.problems:
        fail(FAILED, *readings.problems)


def write(
    plant: PlantFile,
    name: Annotated[
        str, typer.Argument(metavar="DEVICE.POINT", help="A point, such as io.relay0.", show_default=False)
    ],
    text: Annotated[
        str,
        typer.Argument(
            metavar="VALUE",
            help="A number, on, off, or the name of a choice such as 4-20mA.",
            show_default=False,
        ),
    ],
    via: _Via = None,
    trace: Trace = False,
) -> None:
    """Write a value to a point, and check that the device has taken it."""
    from bridge.commission import direct, points
    from bridge.commission.via import Via

    if text.startswith("--"):  # the parser lets unknown options through, for the sake of negative numbers
        fail(BAD_USAGE, f"no such option: {text}")
    server, loaded = _server(via, trace), load_plant(plant)
    with exit_statuses():
        device, point = points.find_point(loaded, name)
        value = points.vet_write(device, point, text)
        if server:
            with Via(loaded, server) as bridge:
                value = bridge.write(device, point.name, value)
        else:
            value = direct.write(loaded, device, point.name, value, print_frames if trace else None)
    print(printable(f"{name} = {_shown(point, value, points.Readings().units(device, point))}"))


def _server(via: str | None, trace: bool) -> Endpoint | None:
    if via is not None and trace:
        fail(BAD_USAGE, "--trace does not work with --via. To see the frames, start the bridge with --trace")
    return None if via is None else endpoint(via, "--via")


def _shown(point: Point, value: Value | None, units: str) -> str:
    if value is None:
        return "none"
    if not isinstance(value, str) and value in point.choices:
        return f"{int(value)} ({point.choices[int(value)]})"
    text = f"{value:.8g}" if isinstance(value, float) else str(value)
    return f"{text} {units}".rstrip()
