"""Splits delimited text, the sheets of a workbook or a DataFrame into rows."""

import csv
import datetime
import io
import warnings
import zipfile
from itertools import chain
from pathlib import Path
from statistics import median_low
from typing import Any

import numpy as np

from gpu_engine.core import DataFrame, InputError
from gpu_engine.data.reading.decoding import require_size, visible
from gpu_engine.data.reading.rows import Coded, Exact, Row, Rows, RowsBuilder, factorize

DELIMITERS = "\t;|, "
ZIP_MARK, OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
LARGE_TEXT = 200_000  # characters
BATCH_CELLS = 1_000_000


def split_text(path: Path, text: str, delimiter: str, whole: bool = True) -> Rows:
    """Unless the text is `whole`, it may stop inside a row."""
    if len(text) > LARGE_TEXT and whole and (rows := _split_regular(text, delimiter)):
        return rows
    reader, builder = _reader(text, delimiter), RowsBuilder()
    batch: list[Row] = []
    line, width, cells = 1, 0, 0
    try:
        for raw in reader:
            is_cut_short = whole and reader.line_num > line and len(raw) < width
            if is_cut_short and any(_holds_rows(cell, delimiter, width) for cell in raw):
                raise csv.Error("a quotation mark is not closed")
            batch.append(Row(line, raw))
            line, cells = reader.line_num + 1, cells + len(raw) + 1
            width = next((k + 1 for k in reversed(range(len(raw))) if raw[k]), width)
            if cells > BATCH_CELLS:
                builder.add(batch)
                batch, cells = [], 0
    except csv.Error as error:
        if whole:
            raise InputError(f"{path}, line {line}, is not CSV ({error}); mend it.") from None
    builder.add(batch)
    return builder.finish()


def _reader(text: str, delimiter: str) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8", newline="\n")
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    return "\n" in cell and cell.count(delimiter) >= width - 1 > 0


def _split_regular(text: str, delimiter: str) -> Rows | None:
    """By the compiled parser of pandas. None if a row is wider than the first ones, or has a
    fault, since this parser cannot name its line."""
    import pandas as pd

    builder, line = RowsBuilder(), 1
    try:
        widths = [len(raw) for raw in _reader(text[:LARGE_TEXT], delimiter) if raw]
        width, usual = max(widths, default=1), median_low(widths or [1])
        if width > 2 * usual:
            return None
        for batch in pd.read_csv(
            io.BytesIO(text.encode()), sep=delimiter, skipinitialspace=True, header=None,
            names=range(width + 1), dtype=object, na_filter=False, skip_blank_lines=False,
            chunksize=BATCH_CELLS // width + 1, low_memory=False,
        ):  # fmt: skip
            if batch[width].to_numpy().any():
                return None
            columns, texts = zip(
                *(factorize(batch[k].to_numpy()) for k in range(width)), strict=True
            )
            codes = np.column_stack(columns) + np.cumsum([0, *map(len, texts[:-1])])
            cells, breaks = Coded([*chain(*texts)], codes.ravel()), np.zeros(len(batch), int)
            if "\n" in "".join(cells.values):
                if any(_holds_rows(cell, delimiter, usual) for cell in cells.values):
                    return None
                breaks = cells.each(lambda x: x.count("\n"), int).reshape(len(batch), -1).sum(1)
            lines = line + np.cumsum(np.append(0, breaks + 1))
            builder.add_coded(cells, np.full(len(batch), width), lines[:-1])
            line = lines[-1]
    except (csv.Error, pd.errors.ParserError):
        return None
    return builder.finish()


def split_workbook(path: Path, content: bytes) -> dict[str, Rows]:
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


def _sheet_rows(sheet: Any, formulas: Any) -> Rows:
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
    return Rows.of(
        Row(line, [cells.get(k, "") for k in range(1, max(cells) + 1)])
        for line, cells in sorted(lines.items())
    )


def split_frame(frame: DataFrame) -> Rows:
    """An index that does more than number the rows is a column like the others."""
    import pandas as pd

    if frame.index.name or not pd.api.types.is_integer_dtype(frame.index) or _by_year(frame.index):
        frame = frame.rename_axis([x or "" for x in frame.index.names]).reset_index(
            allow_duplicates=True
        )
    levels = (label if isinstance(label, tuple) else [label] for label in frame.columns)
    header = [" ".join(map(_cell_text, level)) for level in levels]
    cells = frame.astype(object).where(frame.notna(), "").itertuples(index=False)
    lines = chain([header], ([*map(_cell_text, row)] for row in cells))
    return Rows.of(Row(line, row) for line, row in enumerate(lines, start=1))


def _by_year(index: Any) -> bool:
    return bool(len(index) and index.min() > 1600 and index.max() < 2200)


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(f"{value:.15g}")
    return visible(str(value))
