"""The sheets of an XLSX file, as rows of text."""

import io
import re
import warnings
import zipfile
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from bridge.register_list.cells import Row, clean
from bridge.register_list.errors import ListError

MAX_UNPACKED = 50_000_000
MAX_COLUMNS = 100  # Columns further right are not read.

_LAST_ROW = 1_048_576  # A spreadsheet has no more rows than this.
_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})([0-9]{1,7}):[A-Z]{1,3}([0-9]{1,7})"')


class Workbook:
    """Every method raises ListError for a damaged file."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        with _reading():
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > MAX_UNPACKED:
                limit = f"{MAX_UNPACKED // 10**6} MB"
                raise ListError(f"unpacked, the workbook is over the limit of {limit}. Save the sheet as CSV")
            self._book = self._open(results=False)
            self._sheets = {sheet.title: sheet for sheet in self._book.worksheets}
        self.names = list(self._sheets)

    def close(self) -> None:
        self._book.close()

    def rows(self, name: str) -> Iterator[Row]:
        """The rows that are not empty. A formula is given as its text."""
        return _rows(self._sheets[name])

    def completed(self, name: str, rows: list[Row]) -> list[Row]:
        """These rows of the sheet as a spreadsheet shows them, with results for formulas and merged cells."""
        with _reading():
            if any(cell.startswith("=") for row in rows for cell in row.cells):
                self._put_results(name, rows)
            self._fill_merged(name, rows)
        return rows

    def _open(self, *, results: bool) -> Any:
        return openpyxl.load_workbook(
            io.BytesIO(self._data), read_only=True, data_only=results, keep_links=False
        )

    def _put_results(self, name: str, rows: list[Row]) -> None:
        """A formula whose result was not saved keeps its text, since an empty factor would pass for 1."""
        results = {row.number: row for row in islice(_rows(self._open(results=True)[name]), len(rows))}
        for row in rows:
            result = results.get(row.number, row)
            row.cells[:] = (result.at(column) or cell for column, cell in enumerate(row.cells))

    def _fill_merged(self, name: str, rows: list[Row]) -> None:
        """A unit or a factor that is merged over several rows belongs to each of them."""
        # openpyxl tells of merged cells only if it loads a whole sheet at once, which has no limit.
        with self._sheets[name]._get_source() as source:
            merged = _MERGED.findall(source.read())
        numbers = [row.number for row in rows]
        done: dict[int, int] = {}  # This is the last row that has been filled, in each column.
        for first, last, letters in sorted((int(first), int(last), x) for x, first, last in merged):
            column, start = column_index_from_string(letters.decode()) - 1, bisect_right(numbers, first)
            if (
                start
                and numbers[start - 1] == first > done.get(column, 0)
                and (text := rows[start - 1].at(column))
            ):
                done[column] = last
                for row in rows[start : bisect_right(numbers, last)]:
                    row.cells.extend([""] * (column + 1 - len(row.cells)))
                    row.cells[column] = text


def _rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs save a size that is wrong.
    rows = enumerate(islice(sheet.iter_rows(max_col=MAX_COLUMNS, values_only=True), _LAST_ROW), 1)
    while True:
        with _reading():
            row = next(((n, values) for n, values in rows if values.count(None) < len(values)), None)
        if row is None:
            return
        number, values = row
        cells = ["" if value is None else _text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(number, cells)


def _text(value: object) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.125 from looking like a number with its thousands set apart.
        return re.sub(r"(\.[0-9]{3})$", r"\g<1>0", f"{value:.15g}")
    return clean(str(value))


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns of features that do not matter here.
            yield
    except ListError:
        raise
    except Exception as error:  # openpyxl has no error of its own, and lets those of ZIP and XML through.
        raise ListError("the file is damaged, or is not an XLSX workbook. Save it as XLSX or CSV") from error
