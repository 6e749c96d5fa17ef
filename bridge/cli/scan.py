"""The command that finds instruments."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bridge.cli.console import BAD_USAGE, FAILED, fail, print_table, printable, warn
from bridge.cli.dialog import PortName, Terminal, Wire, exit_statuses

if TYPE_CHECKING:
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
    timeout: Annotated[str | None, typer.Option(metavar="100ms", help="Wait this long for a reply.")] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Replace the output file if it exists.")] = False,
) -> None:
    """Find the instruments on a line, and write a plant file for them.

    The scan only reads. Press Ctrl-C when all your instruments have appeared. The file is still written.
    """
    from bridge.commission.scan import draft
    from bridge.commission.scan.options import ScanOptions
    from bridge.commission.scan.runner import Scan
    from bridge.commission.session import Session

    with exit_statuses():
        options = ScanOptions.parse(port, protocol or [], baud or [], addresses, timeout)
        replaces = _may_replace(output, yes) if output else False
        with Session(options.bus) as session:
            job = Scan(session, options)
            problem = _watch(job)
    for doubt in job.doubts:
        warn(doubt)
    text = draft.plant_file(job)
    if text and output:
        print_table(
            ("model", "protocol", "address", "line", "notes"),
            ((f.model or "unknown", f.protocol, f.address.number, f.line, f.detail) for f in job.found),
        )
        _save(text, output, replaces)
    elif text:
        print(text, end="")
    if problem:
        fail(FAILED, problem)
    if not text:
        advice = "Check the power, and try the two data wires the other way round"
        fail(FAILED, "found no device that has a built-in model" if job.found else f"found nothing. {advice}")


def _may_replace(output: Path, yes: bool) -> bool:
    """Whether the file exists and may be replaced. This is settled first, so that no scan is wasted."""
    if os.path.isdir(output) or not os.access(output.parent, os.W_OK | os.X_OK):  # noqa: PTH112
        fail(BAD_USAGE, f"cannot write {output}: it must be a file in a folder that you may write to")
    exists = os.path.lexists(output)
    if exists and not Terminal(yes).agrees(f"{output} exists. Replace it?"):
        fail(BAD_USAGE, f"{output} exists, and is left as it is. Name another file, or give --yes")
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
