"""Decides what each column holds, by its title and by its cells."""

import re
from collections.abc import Callable, Mapping, Sequence

from bridge.register_list.addresses import parse_address
from bridge.register_list.cells import Row, is_blank, plain, yes_or_no
from bridge.register_list.datatypes import parse_type
from bridge.register_list.errors import ListError
from bridge.register_list.header import roles_of, same_title
from bridge.register_list.options import Role
from bridge.register_list.tables import access_by_word, table_by_word
from bridge.wording import listed, shown

Columns = dict[Role, list[int]]

# Most cells of a column must pass its role's test. "Register" may hold addresses, names or types.
_TESTS: dict[Role, Callable[[str], object]] = {
    Role.ADDRESS: parse_address,
    Role.TYPE: parse_type,
    Role.TABLE: lambda cell: table_by_word(cell) or re.match(r"(?i)(fc|f|0x)? ?[0-9]{1,2}(?![0-9])", cell),
    Role.ACCESS: lambda cell: access_by_word(cell) or yes_or_no(cell) is not None,
    Role.LENGTH: lambda cell: re.fullmatch(r"[0-9]{1,3}([.,]0+)? ?[^\W\d]*", cell),
}
# These words are clear enough to give a column its role under any title.
_TELLING: dict[Role, Callable[[str], object]] = {
    Role.TYPE: parse_type,
    Role.TABLE: lambda cell: len(cell) > 2 and table_by_word(cell),
    Role.ACCESS: lambda cell: cell.isascii() and access_by_word(cell),
}
_SAMPLED = 500


def find_column(titles: Sequence[str], wanted: str, option: str) -> int:
    for column, title in enumerate(titles):
        if same_title(title, wanted):
            return column
    offer = listed([shown(title) for title in titles if title], "or", most=30)
    raise ListError(f"{option}: there is no column {shown(wanted)}. Use {offer}")


def assign_roles(titles: Sequence[str], rows: Sequence[Row], given: Mapping[Role, str]) -> Columns:
    """The columns of each role, the best first."""
    columns = {role: [find_column(titles, title, "--column")] for role, title in given.items() if title}
    samples = [_sample(rows, column) for column in range(len(titles))]
    free = [column for column in range(len(titles)) if [column] not in columns.values()]

    def take(column: int, role: Role) -> None:
        if role not in given:
            columns.setdefault(role, []).append(column)
        free.remove(column)

    for column in list(free):
        borne_out = (
            r for r in roles_of(titles[column]) if r not in _TESTS or _mostly(samples[column], _TESTS[r])
        )
        if samples[column] and (role := next(borne_out, None)):
            take(column, role)
    for role, test in _TELLING.items():
        for column in list(free):
            if role not in columns and _mostly(samples[column], test, share=0.8):
                take(column, role)
    for column in list(free):
        # Types that are all unknown must not pass for a list without types, whose rows are uint16.
        if Role.TYPE not in columns and samples[column] and Role.TYPE in roles_of(titles[column]):
            take(column, Role.TYPE)
        elif Role.NAME not in columns and plain(titles[column]) == "register":
            take(column, Role.NAME)
    _rank(columns, titles, samples, given)
    return columns


def _rank(
    columns: Columns, titles: Sequence[str], samples: list[list[str]], given: Mapping[Role, str]
) -> None:
    if Role.ADDRESS not in columns and (offsets := columns.pop(Role.OFFSET, None)):
        columns[Role.ADDRESS] = offsets
    # Of several columns of names, the one that tells the most rows apart is the points' own.
    names = sorted(columns.pop(Role.NAME, []), key=lambda column: (-len(set(samples[column])), -column))
    if Role.NAME not in given and (names[1:] or Role.DESCRIPTION in columns):
        names = [column for column in names if 2 * len(set(samples[column])) > len(samples[column])] or (
            [] if Role.DESCRIPTION in columns else names[:1]
        )
    if names:
        columns[Role.NAME] = names
    for role in (Role.UNITS, Role.LENGTH, Role.DESCRIPTION):
        if role in columns:
            columns[role] = [min(columns[role], key=lambda column: len(titles[column]))]
    if Role.TYPE in columns:
        best = max(columns[Role.TYPE], key=lambda column: sum(bool(parse_type(c)) for c in samples[column]))
        columns[Role.TYPE] = [best]


def _sample(rows: Sequence[Row], column: int) -> list[str]:
    cells = [cell for row in rows if (cell := row.at(column))]
    return [cell for cell in cells[:: len(cells) // _SAMPLED + 1] if not is_blank(cell)]


def _mostly(cells: Sequence[str], test: Callable[[str], object], share: float = 0.5) -> bool:
    return bool(cells) and sum(bool(test(cell)) for cell in cells) >= share * len(cells)
