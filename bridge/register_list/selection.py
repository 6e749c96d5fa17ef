"""Sorts the rows of a sheet into headings, rows that should become points, and rows that cannot."""

from collections.abc import Sequence

from bridge.register_list.addresses import parse_address
from bridge.register_list.cells import Row
from bridge.register_list.errors import ListError
from bridge.register_list.files import Sheet
from bridge.register_list.header import as_header, same_title
from bridge.register_list.listing import Listing
from bridge.register_list.options import ImportOptions, Role
from bridge.register_list.roles import assign_roles, find_column
from bridge.wording import listed, shown


def select(sheet: Sheet, options: ImportOptions) -> tuple[Listing, dict[int, str]]:
    """The listing, and by row number the reason for each row that does not fit the header."""
    titles, headings, misfits, rows = sheet.header.titles, {}, {}, []
    other_header = None
    for row in sheet.rows:
        texts = list(dict.fromkeys(filter(None, row.cells)))
        has_address = any(map(parse_address, texts))
        is_heading = not has_address and (len(texts) == 1 or texts[0].startswith(("# ", "//")))
        if row.number <= sheet.header.number or is_heading:
            headings[row.number] = " ".join(texts)
        elif not has_address and (again := as_header(row, options.columns)) and again.score > 1:
            is_same = all(same_title(row.at(column), title) for column, title in enumerate(titles))
            other_header = None if is_same else row.number
        elif other_header:
            misfits[row.number] = f"it lies below another header, in row {other_header}"
        elif sheet.is_text and any(row.cells[len(titles) :]):
            misfits[row.number] = "it has more cells than the header, so they may have shifted"
        else:
            rows.append(row)
    if not rows:
        raise ListError("no row fits the header. Check that each has as many cells as the header")
    columns = assign_roles(titles, rows, options.columns)
    if Role.ADDRESS not in columns:
        raise ListError("no column holds addresses. Name one with --column address=HEADER")
    listing = Listing(sheet.header.number, titles, columns, _where(titles, rows, options), headings, options)
    if len(devices := dict.fromkeys(listing.cells(Role.DEVICE))) > 1:
        title = listing.title(Role.DEVICE)
        example = shown(f"{title}={next(iter(devices))}")
        raise ListError(
            f"the list has several devices: {listed(devices)}. Pick one, as with --where {example}"
        )
    return listing, misfits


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
