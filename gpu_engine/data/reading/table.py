"""Finds the table in a file: its delimiter or sheet, its header, and the rows under it."""

import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import median_high
from typing import TypeAlias

import numpy as np

from gpu_engine.core import DataFrame, InputError, blaming, require_known
from gpu_engine.core.wording import listing
from gpu_engine.data.reading.decoding import decode, read_bytes
from gpu_engine.data.reading.doubts import columns_for, each_of, unclear
from gpu_engine.data.reading.numbers import looks_numeric
from gpu_engine.data.reading.rows import Row, Rows
from gpu_engine.data.reading.splitting import (
    DELIMITERS,
    OLD_EXCEL_MARK,
    ZIP_MARK,
    split_frame,
    split_text,
    split_workbook,
)
from gpu_engine.data.reading.words import (
    Names,
    entries_of,
    heading_key,
    is_named,
    is_only,
    places_named,
    plain_name,
)

SEARCHED_LINES, ROWS_BELOW = 60, 20
Source: TypeAlias = "Path | DataFrame"
# How much a row, given some rows below it, is like the header sought; 0 if not at all.
HeaderScore = Callable[[list[str], list[Row]], int]


@dataclass(frozen=True)
class Table:
    name: str  # of the file, and of its sheet
    header: list[str]
    rows: Rows
    notes: list[int]  # lines of one cell among or under the rows
    delimiter: str | None
    described: str = ""  # how a file with no header was read
    title: str = ""  # with any comments and notes
    beside_header: Sequence[Row] = ()  # rows that say more of each column, such as its unit

    def label(self, place: int) -> str:
        """All that is written at the head of a column."""
        return " ".join([self.header[place], *(row[place] for row in self.beside_header)])

    def at(self, row: Row) -> str:
        return f"{self.name}, line {row.line}"

    def blaming(self, row: Row) -> AbstractContextManager[None]:
        return blaming(self.at(row))

    def cells(self, place: int) -> list[str]:
        return [self.rows.texts[code] for code in self.rows.codes_at(place).tolist()]

    def distinct(self, place: int) -> list[str]:
        return self.rows.column(place).values

    def has_numbers(self, place: int) -> bool:
        return any(map(looks_numeric, self.distinct(place)))

    def heading(self, place: int) -> str:
        """As an option can name it. A column with no heading goes by its number."""
        return self.header[place] or str(place + 1)

    def shown(self, place: int) -> str:
        return repr(self.header[place]) if self.header[place] else f"column {place + 1}"

    def has(self, heading: str) -> bool:
        return heading_key(heading) in map(heading_key, self.header)

    def named(self, heading: str) -> int:
        """The column that the user named."""
        for key in (str, plain_name, heading_key):
            places = [k for k, cell in enumerate(self.header) if key(cell) == key(heading)]
            if len(places) == 1:
                return places[0]
        if places:
            raise InputError(f"{self.name} has two columns headed {heading!r}; rename one.")
        if heading.isdecimal() and 1 <= int(heading) <= len(self.header):
            return int(heading) - 1
        require_known(f"column in {self.name} headed", heading, list(filter(None, self.header)))
        raise AssertionError

    def column(self, role: str, usual: Names, remedy: str = "") -> int | None:
        """The column with one of its usual names, if there is one."""
        places = places_named(self.header, usual)
        if len(places) > 1 and len({tuple(self.cells(place)) for place in places}) > 1:
            first, second = (self.header[place] for place in places[:2])
            raise unclear(
                f"In {self.name}, the {role} could be under {first!r} or {second!r}",
                remedy or "rename one",
                columns_for(role, map(self.heading, places)),
            )
        return places[0] if places else None

    def required(self, role: str, usual: Names) -> int:
        if (place := self.column(role, usual)) is None:
            raise InputError(f"{self.name} has no column of {role}; add one headed {role!r}.")
        return place

    @cached_property
    def row_numbers(self) -> int | None:
        """The column in which R or pandas numbered the rows."""
        unnamed = re.fullmatch(r"x|1|unnamed0|index|", heading_key(self.header[0]))
        return 0 if unnamed and all(map(str.isdecimal, self.cells(0))) else None

    def one_of(self, role: str, places: Sequence[int], remedy: str = "") -> int:
        """The only one of the columns that could hold something."""
        if len(places) != 1:
            headings = [*map(self.heading, range(len(self.header)))]
            raise unclear(
                f"It is not clear which column of {self.name} holds the {role}",
                f"choose from {', '.join(headings)} {remedy or f'with --column {role}=HEADING'}",
                columns_for(role, headings),
            )
        return places[0]


def read_table(
    path: Source,
    score: HeaderScore,
    expected: str,
    sheet: str | None = None,
    encoding: str | None = None,
    sought: str = "header that can be understood",
) -> Table:
    """`sought` and `expected` say what the header should hold, for when there is none."""
    if not isinstance(path, Path):
        if path.empty:
            raise InputError(f"The DataFrame is empty; give {expected}.")
        return _table("the DataFrame", split_frame(path), 1, "\t")
    content, lacking = read_bytes(path), f"{path} has no {sought}; give {expected}."
    if content.startswith(OLD_EXCEL_MARK):
        raise InputError(f"{path} is an old or protected workbook; save it as xlsx or CSV.")
    if content.startswith(ZIP_MARK):
        return _from_workbook(path, split_workbook(path, content), score, lacking, sheet)
    text = decode(path, content, encoding)
    del content  # it may be large
    if not text.strip():
        raise InputError(f"{path} is empty; give {expected}.")
    start = "\n".join(text.split("\n", 4 * SEARCHED_LINES)[: 4 * SEARCHED_LINES])
    found = {d: _best_header(split_text(path, start, d, whole=False), score) for d in DELIMITERS}
    # Any text splits at spaces, so they are the last resort.
    delimiter = max(found, key=lambda d: (found[d][0][0] > 0, d != " ", found[d][0]))
    (best, *_), line = found[delimiter]
    if not best:
        raise InputError(lacking)
    table = _table(str(path), split_text(path, text, delimiter), line, delimiter)
    return replace(table, title=" ".join([table.title, *re.findall(r"(?m)^# (.*)", start)]))


def _from_workbook(
    path: Path, sheets: dict[str, Rows], score: HeaderScore, lacking: str, sheet: str | None
) -> Table:
    if sheet is not None:
        sheet = next((name for name in sheets if plain_name(name) == plain_name(sheet)), sheet)
        require_known(f"sheet in {path} named", sheet, sheets)
        sheets = {sheet: sheets[sheet]}
    found = {name: _best_header(rows, score) for name, rows in sheets.items()}
    fitting = [name for name, ((best, *_), _) in found.items() if best]
    if not fitting:
        raise InputError(lacking)
    if len(fitting) > 1:
        raise unclear(
            f"{path} has such a table on each of the sheets {listing(map(repr, fitting))}",
            "choose the counts with --sheet, and save any other table in a file of its own",
            each_of("sheet", {name: f"Read the sheet {name}" for name in fitting}),
        )
    name = f"{path} (sheet {fitting[0]!r})" if len(sheets) > 1 or sheet else str(path)
    return _table(name, sheets[fitting[0]], found[fitting[0]][1], None)


def _best_header(every: Rows, score: HeaderScore) -> tuple[tuple[int, int, int], int]:
    """The merit and the line of the likeliest header, the earliest of equals."""
    best: tuple[tuple[int, int, bool], int] = (0, 0, False), 0
    rows = list(every.take(slice(SEARCHED_LINES + ROWS_BELOW)))
    for place, row in enumerate(rows[:SEARCHED_LINES]):
        below = rows[place + 1 : place + 1 + ROWS_BELOW]
        header = _with_corner(row.cells, below)
        fitting = all(len(other.cells) <= len(header) for other in below)
        usual = median_high(len(other.cells) for other in below or [row])
        points = score(header, below)
        if len(header) == 2 < usual:  # more likely a title, such as "Date, 5 May"
            points = min(points, 1)
        merit = points, min(len(header), usual), fitting
        if merit[:2] > best[0][:2]:
            best = merit, row.line
    (points, width, fitting), line = best
    return (points, fitting, width), line


def _with_corner(header: list[str], rows: list[Row]) -> list[str]:
    """R's write.table gives the row names no heading, not even an empty one."""
    wider = [len(row.cells) == len(header) + 1 for row in rows]
    if not (len(header) > 1 and wider and all(wider)):
        return header
    numbered = [row[0] for row in rows] == [str(k + 1) for k in range(len(rows))]
    begins_with_year = re.fullmatch(r"X?[12]\d{3}(\W\d+)?", header[0])
    if (
        looks_numeric(rows[0][0])
        and not numbered
        and all(len(row.cells[-1]) > 3 and row.cells[-1][0].isalpha() for row in rows)
    ):
        return [*header, ""] if begins_with_year else header  # the names are on the right
    named = header[0] and header[0] == rows[0][0]  # as in a matrix
    return ["", *header] if numbered or begins_with_year or named else header


def _table(name: str, rows: Rows, line: int, delimiter: str | None) -> Table:
    at = np.searchsorted(rows.lines, line)
    cells, below = rows[at].cells, rows.take(slice(at + 1, None))
    again = np.flatnonzero(below.widths == len(cells))  # the header, as where files were joined
    for place in range(len(cells)):
        again = again[below.take(again).codes_at(place) == rows.codes[rows.starts[at] + place]]
    below = below.take(np.delete(np.arange(len(below)), again))
    is_note = (below.widths == 1) & (len(cells) > 1)
    is_note[is_note] = ~below.take(is_note).column(0).each(looks_numeric)
    above = list(rows.take(slice(at)))
    beside = [row for row in above[-1:] if len(row.cells) == len(cells) > 2]
    titles = [row for row in above if row not in beside] + list(below.take(is_note).take(slice(5)))
    for row in below.take(slice(1)):  # of units
        is_in_words = all(re.fullmatch(r"[(\[].*[)\]]|[^\d]*", cell) for cell in row.cells)
        are_units = all(is_only(cell, *entries_of("unit")) for cell in row.cells if cell)
        if is_in_words and (not row[0] or is_named(row[0], "unit") or are_units):
            is_note[0] = True
            beside.append(row)
    notes, below = below.lines[is_note].tolist(), below.take(~is_note)
    if not below:
        raise InputError(f"{name} has no rows under its header; add some.")
    header = _with_corner(cells, list(below.take(slice(ROWS_BELOW))))
    for row in below.take(below.column(len(header)).each(bool if delimiter else looks_numeric)):
        raise InputError(
            f"{name}, line {row.line}, has {len(row.cells)} values under {len(header)} "
            "headings; give each a heading, and put quotes round any that holds a comma."
        )
    title = " ".join(cell for row in titles for cell in row.cells)
    return Table(name, header, below, notes, delimiter, title=title, beside_header=beside)
