"""Imports a list, and tells what the bridge makes of the model file."""

import io

import openpyxl

from bridge.config import load_model
from bridge.register_list.convert import convert
from bridge.register_list.options import ImportOptions, Numbering
from bridge.words import Table

WIRE = {"table": Table.HOLDING, "addresses": Numbering.WIRE}
REF = {"addresses": Numbering.REF}


class Imported:
    def __init__(self, folder, content, **options):
        path, model_path = folder / "list.csv", folder / "model.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        self.result = convert(path, ImportOptions(**options))
        model_path.write_text(self.result.text, encoding="utf-8")
        self.model, self.warnings = load_model(model_path)

    def readings(self):
        """Each point in words, such as `holding 2 int32 cdab x1/10 rw`."""
        return {name: self._reading(name, source) for name, source in self.model.sources.items()}

    def _reading(self, name, source):
        point = self.model.points[name]
        words = [
            f"{source.span.area} {source.span.start} {source.form}",
            point.length,
            source.order != "abcd" and source.order,
            source.bits and f"bits {source.bits[0]}-{source.bits[-1]}",
            source.offset and f"minus {source.offset}",
            source.scale != 1 and f"x{1 / source.scale}",
            source.exponent and f"x10^{source.exponent}",
            point.units and f"[{point.units}]",
            point.writable and ("w" if point.kind.name == "COMMAND" else "rw"),
        ]
        return " ".join(map(str, filter(None, words)))


def workbook(merged=(), **sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(data)
    return data.getvalue()
