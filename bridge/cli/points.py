"""The commands that read and write points."""

import json
import sys
from collections.abc import Collection, Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Annotated, NamedTuple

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
from bridge.errors import CommissioningError, UsageError
from bridge.model import Point
from bridge.plant import SYSTEM, Endpoint, Plant
from bridge.wording import shown
from bridge.words import Value

if TYPE_CHECKING:
    from bridge.commission.points import Readings
    from bridge.registers.layout import Placement

_Via = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT", help="Use the bridge that runs at this address, and not the serial port."
    ),
]


class _Row(NamedTuple):
    name: str
    value: Value | None
    text: str


def read(
    plant: PlantFile,
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME...",
            help="A tag such as LT101, a point such as io.ai0, or a device for all its points.",
            show_default=False,
        ),
    ],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one JSON object, with keys such as LT101 or io.ai0.")
    ] = False,
    via: _Via = None,
    trace: Trace = False,
) -> None:
    """Read tags or points. It changes nothing in the devices."""
    from bridge.commission import direct, points
    from bridge.commission.via import Via

    server, loaded = _server(via, trace), load_plant(plant)
    taken = [name for name in names if name in loaded.devices or points.is_point(loaded, name)]
    tags = _tags_among(loaded, names, taken)
    with exit_statuses(), ExitStack() as stack:
        bridge = stack.enter_context(Via(loaded, server)) if server else None
        offered = bridge.places if bridge else None
        others = [name for name in names if name not in tags]
        asked = points.select(loaded, others, offered)
        if sys.stdout.isatty() and not as_json:  # A script gets only the rows that it has asked for.
            tags |= _tags_on(loaded, asked)
        if bridge:
            readings = bridge.read(asked if as_json else points.with_ranges(loaded, asked, offered))
            sources = {tag: bridge.read_entry(place) for tag, place in tags.items()}
        else:
            if system := [tag for tag, place in tags.items() if place.device == SYSTEM]:
                fail(BAD_USAGE, f"{system[0]} exists only in a running bridge. Read it with --via HOST:PORT")
            both = points.select(loaded, [*others, *(place.name for place in tags.values())])
            wanted = both if as_json and not tags else points.with_ranges(loaded, both)
            readings = direct.read(loaded, wanted, print_frames if trace else None)
            sources = dict.fromkeys(tags, readings)
    rows = [row for tag, place in tags.items() if (row := _tag_row(loaded, place, sources[tag]))]
    for device in (loaded.devices[name] for name in asked):
        for point in (device.model.points[name] for name in asked[device.name]):
            if (device.name, point.name) in readings.values:
                value = readings.values[device.name, point.name]
                text = _shown(point, value, readings.units(device, point), with_code=not sys.stdout.isatty())
                rows.append(_Row(f"{device.name}.{point.name}", value, text))
    if rows and as_json:
        print(json.dumps({row.name: row.value for row in rows}, indent=2))
    elif rows and tags:
        cells = ((row.name, row.text, tags[row.name].name if row.name in tags else "") for row in rows)
        print_table(("name", "value", "point"), cells)
    elif rows:
        print_table(("point", "value"), ((row.name, row.text) for row in rows))
    every = (readings, *sources.values())
    for doubt in dict.fromkeys(doubt for each in every for doubt in each.doubts):
        warn(doubt)
    if problems := dict.fromkeys(problem for each in every for problem in each.problems):
        fail(FAILED, *problems)


def write(
    plant: PlantFile,
    name: Annotated[
        str,
        typer.Argument(
            metavar="NAME", help="A tag such as P101, or a point such as io.relay0.", show_default=False
        ),
    ],
    text: Annotated[
        str,
        typer.Argument(
            metavar="VALUE",
            help="A number in the units that `read` shows, on, off, or a choice such as 4-20mA.",
            show_default=False,
        ),
    ],
    via: _Via = None,
    trace: Trace = False,
) -> None:
    """Write a value to a tag or a point, and check that the device has taken it."""
    from bridge.commission import direct, points, tags
    from bridge.commission.via import Via

    if text.startswith("--"):  # the parser lets unknown options through, for the sake of negative numbers
        fail(BAD_USAGE, f"no such option: {text}")
    server, loaded = _server(via, trace), load_plant(plant)
    place = _tags_among(loaded, [name], [name] * points.is_point(loaded, name)).get(name)
    with exit_statuses():
        if place:
            value = tags.vet_tag_write(loaded, place, text)
            device, point = loaded.devices[place.device], place.point
        else:
            device, point = points.find_point(loaded, name)
            value = points.vet_write(device, point, text)
        try:
            if server:
                with Via(loaded, server) as bridge:
                    value = bridge.write(device, point.name, value, place)
            else:
                if device.disabled:
                    warn(f"{device.name} is disabled in {plant}, but that holds back only a running bridge")
                pins = tags.pins_behind(loaded, place) if place else []
                value = direct.write(loaded, device, point.name, value, print_frames if trace else None, pins)
        except (UsageError, CommissioningError) as error:
            raise type(error)(f"{name}: {error}" if place else str(error)) from None
    units = points.Readings().units(device, point)
    if place:
        as_tag = _shown_as_tag(place, tags.as_tag(place, value), units)
        print(printable(f"{name} = {as_tag} ({place.name} = {_shown(point, value, units)})"))
    else:
        print(printable(f"{name} = {_shown(point, value, units, with_code=not sys.stdout.isatty())}"))


def _tags_among(plant: Plant, names: Sequence[str], taken: Collection[str]) -> dict[str, "Placement"]:
    """A name that is `taken` by a device or a point keeps that meaning, as scripts may rely on it."""
    from bridge.commission.tags import tags_of

    tags = tags_of(plant)
    for name in taken:
        if name in tags and tags[name].name != name:
            warn(f"{shown(name)} is also the tag of {tags[name].name}. It is not taken as that tag here")
    return {name: tags[name] for name in names if name in tags and name not in taken}


def _tags_on(plant: Plant, asked: dict[str, list[str]]) -> dict[str, "Placement"]:
    from bridge.commission.points import is_point
    from bridge.commission.tags import tags_of

    return {
        tag: place
        for tag, place in tags_of(plant).items()
        if place.point.name in asked.get(place.device, ()) and not is_point(plant, tag)
    }


def _tag_row(plant: Plant, place: "Placement", readings: "Readings") -> _Row | None:
    from bridge.commission.tags import read_tag

    if (place.device, place.point.name) not in readings.values:
        return None
    value, device = read_tag(plant, place, readings), plant.devices.get(place.device)
    units = readings.units(device, place.point) if device else ""
    return _Row(place.tag or "", value, _shown_as_tag(place, value, units))


def _server(via: str | None, trace: bool) -> Endpoint | None:
    if via is not None and trace:
        fail(BAD_USAGE, "--trace does not work with --via. To see the frames, start the bridge with --trace")
    return None if via is None else endpoint(via, "--via")


def _shown_as_tag(place: "Placement", value: Value | None, point_units: str) -> str:
    if place.converted:
        return _plain(value, place.units)
    return _shown(place.point, value, point_units if place.units == place.point.units else place.units)


def _shown(point: Point, value: Value | None, units: str, with_code: bool = False) -> str:
    """A person gets a choice as the plant file writes it. Scripts rely on its code coming first."""
    if isinstance(value, int | float) and value in point.choices:
        choice = point.choices[int(value)]
        return f"{int(value)} ({choice})" if with_code else choice
    return _plain(value, units)


def _plain(value: Value | None, units: str) -> str:
    if value is None:
        return "none"
    text = f"{value:.8g}" if isinstance(value, float) else str(value)
    return f"{text} {units}".rstrip()
