"""Tables as the bytes of CSV and xlsx files, in which users' text stays text."""

import io
from collections.abc import Mapping

import pandas as pd

from gpu_engine.results.csv_table import frame_text

FIGURES = 7  # that a kernel keeps


def _short(value: object) -> object:
    return float(f"{value:.{FIGURES}g}") if isinstance(value, float) else value


def sheet_files(stem: str, frames: Mapping[str, pd.DataFrame]) -> dict[str, bytes]:
    """One workbook with a sheet for each table, and a CSV file of each."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.styles import Font

    frames = {name: frame.map(_short) for name, frame in frames.items()}
    book, saved = Workbook(), io.BytesIO()
    book.remove(book.worksheets[0])
    for name, frame in frames.items():
        sheet = book.create_sheet(name)
        for row, values in enumerate([list(frame), *frame.to_numpy(object).tolist()], start=1):
            for column, value in enumerate(values, start=1):
                if isinstance(value, str):
                    cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub(" ", value))
                    cell.data_type, cell.font = "s", Font(bold=row == 1)  # never a formula
                elif not pd.isna(value):
                    sheet.cell(row, column, value)
        sheet.freeze_panes = "A2"
        for heading in sheet[1]:
            sheet.column_dimensions[heading.column_letter].width = max(
                14, len(str(heading.value)) + 2
            )
    book.save(saved)
    tables = {f"{stem}-{name}.csv": frame_text(frame).encode() for name, frame in frames.items()}
    return {f"{stem}.xlsx": saved.getvalue(), **tables}
