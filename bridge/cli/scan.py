"""The command that finds instruments."""

import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.cli.console import BAD_USAGE, FAILED, fail, load_plant, print_table, printable, warn
from bridge.cli.dialog import Direction, PortName, Terminal, Wire, exit_statuses
from bridge.plant import Plant, Rs485

if TYPE_CHECKING:
    from bridge.commission.edit.plant_file import PlantText
    from bridge.commission.scan.options import ScanOptions
    from bridge.commission.scan.runner import Scan


def scan(
    port: PortName,
    baud: Annotated[
        list[int] | None,
        typer.Option(metavar="N", help="Try only this baud rate. You can repeat the option."),
    ] = None,
    protocol: Annotated[
        list[Wire] | None,
        typer.Option(case_sensitive=False, help="Try only this protocol. You can repeat the option."),
    ] = None,
    addresses: Annotated[
        str | None, typer.Option(metavar="1-32", help="Try only these addresses, as in 1-8,127.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="PLANT", help="Write the plant file here, and not to stdout."),
    ] = None,
    add: Annotated[
        Path | None,
        typer.Option(
            metavar="PLANT", help="Add the new devices to this plant file, and keep all that it has."
        ),
    ] = None,
    timeout: Annotated[str | None, typer.Option(metavar="100ms", help="Wait this long for a reply.")] = None,
    rs485: Direction = None,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Replace or add to the file without asking.")
    ] = False,
) -> None:
    """Find the instruments on a line, and write a plant file for them.

    The scan only reads. Press Ctrl-C when all your instruments have appeared. The file is still written.
    """
    from bridge.commission.edit.plant_file import PlantText
    from bridge.commission.scan.nothing import what_next
    from bridge.commission.scan.options import ScanOptions
    from bridge.commission.scan.runner import Scan
    from bridge.commission.session import Session

    if add and output:
        fail(BAD_USAGE, "--add changes a file and --output writes a new one. Give only one of them")
    plant = load_plant(add) if add else None
    with exit_statuses():
        options = ScanOptions.parse(port, protocol or [], baud or [], addresses, timeout, rs485 or Rs485.AUTO)
        file = PlantText(add) if add else None
        if plant:
            options = _as_on_its_bus(plant, options, rs485)
        replaces = _may_replace(output, yes) if output else False
        with Session(options.bus) as session:
            job = Scan(session, options)
            problem = _watch(job)
        for doubt in job.doubts:
            warn(doubt)
        done = _add(job, plant, file, yes) if plant and file else _write(job, output, replaces)
    if problem:
        fail(FAILED, problem)
    if not job.found:
        kept = ("--add", add) if add else ("--output", output) if output else ()
        fail(FAILED, f"found nothing. {what_next(job, *kept)}")
    if not done:
        fail(
            FAILED,
            "found no new device that can be added" if add else "found no device that has a built-in model",
        )


def _as_on_its_bus(plant: Plant, options: "ScanOptions", rs485: Rs485 | None) -> "ScanOptions":
    """The file may know already that the adapter must be switched, or that replies come late."""
    from bridge.commission.scan.addition import bus_at

    if (bus := bus_at(plant, options.port)) is None:
        return options
    timeout = options.timeout or max(bus.timeout, options.bus.timeout)
    return replace(options, timeout=timeout, rs485=rs485 or bus.rs485)


def _write(job: "Scan", output: Path | None, replaces: bool) -> bool:
    from bridge.commission.scan import draft

    text = draft.plant_file(job)
    if text and output:
        print_table(
            ("model", "protocol", "address", "line", "notes"),
            ((f.model or "unknown", f.protocol, f.address.number, f.line, f.detail) for f in job.found),
        )
        _save(text, output, replaces)
    elif text:
        print(text, end="")
    return bool(text)


def _add(job: "Scan", plant: Plant, file: "PlantText", yes: bool) -> bool:
    """False if devices have answered that the file lacks, and none of them can be added."""
    from bridge.causes import command
    from bridge.commission.scan.addition import Addition
    from bridge.commission.scan.nothing import what_next
    from bridge.errors import UsageError

    addition, engineer = Addition(plant, job), Terminal(yes)
    for note in addition.notes:
        warn(note)
    if not addition.new:
        if job.found and not addition.notes:
            engineer.tell(f"Nothing to add: {file.path} has every device that answered.")
            if not job.found[0].streams:  # Nothing else can be on its line.
                engineer.tell(what_next(job, "--add", file.path))
        return not addition.notes
    try:
        text = addition.text(file)
    except UsageError as error:
        fail(FAILED, f"{file.path} is left as it is, since {error}")
    for line in file.difference(text):
        engineer.tell(line)
    if not engineer.agrees(f"Add this to {file.path}?"):
        fail(FAILED, f"{file.path} is left as it is. Answer y, or give --yes")
    file.replace(text)
    engineer.tell(f"Added to {file.path}. Next: {command('run', file.path)}")
    return True


def _may_replace(output: Path, yes: bool) -> bool:
    """Whether the file exists and may be replaced. This is settled first, so that no scan is wasted."""
    if os.path.isdir(output) or not os.access(output.parent, os.W_OK | os.X_OK):  # noqa: PTH112
        fail(BAD_USAGE, f"cannot write {output}: it must be a file in a folder that you may write to")
    exists = os.path.lexists(output)
    if exists and not Terminal(yes).agrees(f"{output} exists. Replace it?"):
        fail(BAD_USAGE, f"{output} exists, and is left as it is. Name another file, give --yes, or use --add")
    return exists


def _watch(job: "Scan") -> Exception | None:
    """Runs the scan until it ends or Ctrl-C is pressed. If the port is lost, it gives that error."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    from bridge.protocols.base import PortDownError

    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    try:
        console.print(f"Scanning for about {job.seconds:.0f} s. Ctrl-C stops it and keeps what is found.")
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("", total=job.seconds)
            for step, done, found in job.run():
                bar.update(task, completed=done, description=f"{step.wire:6} {step.line!s:>10}")
                if found:
                    console.print(printable(f"found {found}"))
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
    except PortDownError as error:
        return error
    return None


def _save(text: str, output: Path, replaces: bool) -> None:
    try:
        with output.open("w" if replaces else "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        print(text, end="")
        fail(FAILED, f"cannot write {output}: {error.strerror}. The plant file is printed above instead")
    print(printable(f"Wrote {output}. Next: modbus-bridge run {output}"))
