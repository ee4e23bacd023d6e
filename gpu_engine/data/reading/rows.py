"""Splits delimited text, or the sheets of a workbook, into rows of trimmed cells."""

import csv
import datetime
import io
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpu_engine.core import InputError
from gpu_engine.data.reading.decoding import INVISIBLE, require_size

DELIMITERS = "\t;|, "
ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Exact(str):
    """A number from a workbook, whose point is certainly a decimal point."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]  # without the empty ones at the end

    def __getitem__(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


def _row(line: int, raw: list[str]) -> Iterator[Row]:
    cells = [cell if isinstance(cell, Exact) else " ".join(cell.split()) for cell in raw]
    # The apostrophe that keeps a name from being run as a formula.
    cells = [cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    if cells and not (cells == ["#"] or cells[0].startswith("# ")):  # a comment, unlike #N/A
        yield Row(line, cells)


def split_text(path: Path, text: str, delimiter: str, whole: bool = True) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: list[Row] = []
    line = 1
    try:
        for raw in reader:
            swallowed = reader.line_num > line and any(
                "\n" in cell and cell.count(delimiter) >= len(rows[-1].cells) - 1 > 0
                for cell in (raw if rows and len(raw) < len(rows[-1].cells) else ())
            )
            if swallowed and whole:
                raise csv.Error("a quotation mark is not closed")
            rows += _row(line, raw)
            line = reader.line_num + 1
    except csv.Error as error:
        if whole:
            raise InputError(f"{path}, line {line}, is not CSV ({error}); mend it.") from None
    return rows


def split_workbook(path: Path, content: bytes) -> dict[str, list[Row]]:
    """By the names of the visible sheets."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            require_size(path, sum(entry.file_size for entry in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions that it does not keep
            values = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
            formulas = openpyxl.load_workbook(io.BytesIO(content))
    except InputError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError(f"{path} is not an xlsx workbook; save it as xlsx or CSV.") from None
    return {
        sheet.title: _sheet_rows(sheet, formulas[sheet.title])
        for sheet in values.worksheets
        if sheet.sheet_state == "visible"
    }


def _sheet_rows(sheet: Any, formulas: Any) -> list[Row]:
    lines: dict[int, dict[int, str]] = {}
    # iter_rows() would walk every blank up to a stray formatted cell, perhaps a million rows down.
    for (line, column), cell in sheet._cells.items():  # noqa: SLF001
        value = cell.value
        if value is None and cell.data_type == "n":
            value = formulas.cell(line, column).value  # a formula never calculated is no blank
        if value is not None:
            lines.setdefault(line, {})[column] = _cell_text(value)
    for merged in sheet.merged_cells.ranges:  # a name that stands for several rows
        if text := lines.get(merged.min_row, {}).get(merged.min_col):
            for line in lines.keys() & range(merged.min_row, merged.max_row + 1):
                lines[line][merged.min_col] = text
    return [
        row
        for line, cells in sorted(lines.items())
        for row in _row(line, [cells.get(k, "") for k in range(1, max(cells) + 1)])
    ]


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(f"{value:.15g}")
    return str(value).translate(INVISIBLE)
