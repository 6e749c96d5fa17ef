"""The `import` command, which makes a model file of a vendor's register list."""

import sys
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bridge.cli.console import BAD_USAGE, fail, printable, warn
from bridge.cli.dialog import Terminal
from bridge.register_list.errors import ListError, OpenQuestionsError, Question
from bridge.register_list.options import Factor, ImportOptions, Numbering, Role
from bridge.wording import listed, shown
from bridge.words import Order, Table

if TYPE_CHECKING:
    from bridge.register_list.convert import Converted

_MOST_SHOWN = 10
_ROLES = listed(list(Role), "or", most=len(Role))


def _choice(help_: str) -> Any:
    return typer.Option(case_sensitive=False, help=help_)


def import_list(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="LIST", help="The register list, as a CSV, TSV or XLSX file.", show_default=False
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="MODEL", help="Write to this new file, and not to stdout."),
    ] = None,
    table: Annotated[Table | None, _choice("Use this Modbus table for rows that do not name one.")] = None,
    addresses: Annotated[
        Numbering | None,
        _choice("Use wire if the list counts from 0. Use ref if it counts from 1, as in 40001."),
    ] = None,
    factor: Annotated[
        Factor | None, _choice("Say whether the list's factor multiplies or divides the register.")
    ] = None,
    order: Annotated[Order | None, _choice("Use this byte order for rows that do not name one.")] = None,
    type_: Annotated[
        str | None,
        typer.Option("--type", metavar="TYPE", help="Use this type for rows that do not name one."),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="Read this sheet of an XLSX file.")
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ROLE=HEADER", help=f"Say what a column holds, as in name=Label. ROLE is {_ROLES}."
        ),
    ] = None,
    where: Annotated[
        list[str] | None, typer.Option(metavar="HEADER=VALUE", help="Take only the rows with this value.")
    ] = None,
) -> None:
    """Convert a vendor's register list to a model file."""
    if output and output.exists():
        fail(BAD_USAGE, f"{output} exists already. Remove it, or give another --output")
    columns = {_role(role): header for role, header in _pairs(column, "--column", "ROLE=HEADER")}
    rows = _pairs(where, "--where", "HEADER=VALUE")
    converted = _convert(path, ImportOptions(table, addresses, factor, order, type_, sheet, columns, rows))
    if output:
        with output.open("xb") as file:
            file.write(converted.text.encode())
    else:
        sys.stdout.buffer.write(converted.text.encode())  # It is a file, so it is UTF-8 on any terminal.
        sys.stdout.buffer.flush()
    _report(converted)


def _pairs(texts: list[str] | None, option: str, form: str) -> list[tuple[str, str]]:
    parts = [text.partition("=") for text in texts or ()]
    for name, equals, _ in parts:
        if not equals:
            fail(BAD_USAGE, f"{option}: {shown(name)} is not {form}")
    return [(name.strip(), value.strip()) for name, _, value in parts]


def _role(name: str) -> Role:
    aliases = {"unit": Role.UNITS, "scale": Role.FACTOR, "function": Role.TABLE, "order": Role.BYTE_ORDER}
    role = ({str(role): role for role in Role} | aliases).get(name.lower().replace("-", "_"))
    if role is None:
        fail(BAD_USAGE, f"--column: {shown(name)} is not a role. Use {_ROLES}")
    return role


def _convert(path: Path, options: ImportOptions) -> "Converted":
    from bridge.register_list.convert import convert

    while True:
        try:
            return convert(path, options)
        except ListError as error:
            fail(BAD_USAGE, f"{path}: {error}")
        except OpenQuestionsError as error:
            # One answer may settle the next question, so the list is read again after each.
            first = error.questions[0]
            at_terminal = sys.stdin and sys.stdin.isatty()
            word = Terminal(agreed=False).picks(first.text, list(first.answers)) if at_terminal else None
            if word is None:
                fail(BAD_USAGE, *(f"{path}: {_with_option(question)}" for question in error.questions))
            answer: dict[str, Any] = {first.option: first.answers[word]}
            options = replace(options, **answer)


def _with_option(question: Question) -> str:
    words = [word if word.isalnum() else shown(word) for word in question.answers]
    return f"{question.text} Say so with --{question.option} {listed(words, 'or')}"


def _report(converted: "Converted") -> None:
    for remark in converted.remarks:
        print(printable(remark), file=sys.stderr)
    first_rows = {reason: number for number, reason in sorted(converted.left_out.items(), reverse=True)}
    for reason, count in Counter(converted.left_out.values()).most_common(_MOST_SHOWN):
        others = f", and so are {count - 1:,} more" if count > 1 else ""
        warn(f"row {first_rows[reason]} is left out{others}: {reason}")
    for doubt in converted.doubts[:_MOST_SHOWN]:
        warn(doubt)
    print(
        f"Points: {converted.points:,}. Rows left out, as comments: {len(converted.left_out):,}.",
        file=sys.stderr,
    )
