"""Sorts the rows of a sheet into headings, rows that should become points, and rows that cannot."""

import re
from collections.abc import Sequence

from bridge.register_list.addresses import parse_address
from bridge.register_list.cells import Row, plain
from bridge.register_list.errors import ListError
from bridge.register_list.files import Sheet
from bridge.register_list.header import as_header, same_title
from bridge.register_list.listing import Listing
from bridge.register_list.options import ImportOptions, Role
from bridge.register_list.roles import assign_roles, find_column
from bridge.register_list.type_columns import choose_type_column
from bridge.wording import listed, shown


def select(sheet: Sheet, options: ImportOptions) -> tuple[Listing, dict[int, str]]:
    """The listing, and by row number the reason for each row that does not fit the header."""
    titles, headings, misfits, rows = sheet.header.titles, {}, {}, []
    top = {_words(row.cells): row.number for row in sheet.rows if row.number <= sheet.header.number}
    other_header = None
    places = None  # Below a header with the same titles in other places, this has each title's column.
    for row in sheet.rows:
        texts = list(dict.fromkeys(filter(None, row.cells)))
        has_address = any(map(parse_address, texts))
        is_heading = not has_address and (len(texts) == 1 or texts[0].startswith(("# ", "//")))
        if row.number <= sheet.header.number or is_heading:
            headings[row.number] = " ".join(texts)
        elif again := top.get(_words(row.cells)):
            # A page may repeat the title too, and two different headers may share their second line.
            if (
                again >= sheet.header.number - 1
                and as_header(row, options.columns)
                and other_header != row.number - 1
            ):
                other_header = places = None
        elif not has_address and (header := as_header(row, options.columns)) and header.score > 1:
            places = _places(titles, row)
            other_header = None if places else row.number
        elif other_header:
            misfits[row.number] = (
                f"it lies below another header, in row {other_header}. Import that part by itself"
            )
        elif places and any(cell for column, cell in enumerate(row.cells) if column not in places):
            misfits[row.number] = "it has a cell without a title, so its cells may have shifted"
        elif places:
            rows.append(Row(row.number, ["" if column is None else row.at(column) for column in places]))
        elif sheet.is_text and any(row.cells[len(titles) :]):
            misfits[row.number] = "it has more cells than the header, so they may have shifted"
        else:
            rows.append(row)
    if not rows:
        raise ListError("no row fits the header. Check that each has as many cells as the header")
    columns = assign_roles(titles, rows, options)
    if Role.ADDRESS not in columns:
        raise ListError("no column holds addresses. Name one with --column address=HEADER")
    listing = Listing(sheet.header.number, titles, columns, _where(titles, rows, options), headings, options)
    if len(devices := dict.fromkeys(listing.cells(Role.DEVICE))) > 1:
        title = listing.title(Role.DEVICE)
        example = shown(f"{title}={next(iter(devices))}")
        raise ListError(
            f"the list has several devices: {listed(devices)}. Pick one, as with --where {example}"
        )
    choose_type_column(listing)
    return listing, misfits


def _words(cells: Sequence[str]) -> tuple[str, ...]:
    """A header's titles, without what may differ from one page to the next."""
    words = [re.sub(r" (continued|cont( ?d)?)$", "", plain(cell)) for cell in cells]
    while words and not words[-1]:
        words.pop()
    return tuple(words)


def _places(titles: Sequence[str], header: Row) -> list[int | None] | None:
    """The column of each title in a later header, or None if that has a title of its own, or one twice."""
    first, later = _words(titles), _words(header.cells)
    if any(title not in first or later.count(title) > 1 for title in later if title):
        return None
    return [later.index(title) if title and title in later else None for title in first]


def _where(titles: Sequence[str], rows: list[Row], options: ImportOptions) -> list[Row]:
    """A row must match each header that `--where` names, in any one of the values given for it."""
    wanted: dict[int, list[str]] = {}
    for title, value in options.where:
        wanted.setdefault(find_column(titles, title, "--where"), []).append(value)
    for column, values in wanted.items():
        present = dict.fromkeys(row.at(column) for row in rows)
        for value in values:
            if not any(same_title(value, each) for each in present):
                offer = listed([shown(each) for each in present], "or")
                raise ListError(f"--where: no row has {shown(value)} in {shown(titles[column])}. Use {offer}")
        rows = [row for row in rows if any(same_title(row.at(column), value) for value in values)]
    return rows
