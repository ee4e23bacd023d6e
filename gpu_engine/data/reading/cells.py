"""What a table of values by site and year holds, whatever its layout."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from gpu_engine.core import Array, InputError
from gpu_engine.core.wording import listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.choices import KEY_JOINER, Choices
from gpu_engine.data.reading.numbers import looks_numeric
from gpu_engine.data.reading.positions import Attribute, attribute_columns
from gpu_engine.data.reading.rows import Coded, Row, Rows
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.words import known

SUMMARY = re.compile(
    rf"((grand |sub-? ?)totals?|{known('total')[0].pattern})"
    r"([ ._](pairs|nests|counts?|(of |for )?all.*|\(.*\)))?:?"
    r"|all([ ._](sites|colonies|years))?|.* total:?",
    re.IGNORECASE,
)


def quoted_if_odd(site: str) -> str:
    """A site that is named like a total or a comment is kept by writing it in single quotes."""
    return f"'{site}'" if SUMMARY.fullmatch(site) or site.startswith("#") else site


def unquoted(site: str) -> str:
    return site[1:-1] if site[:1] == "'" and quoted_if_odd(site[1:-1]) == site else site


class Entry(NamedTuple):
    site: str
    years: range
    text: str
    line: int


@dataclass
class Passed:
    """What was passed over, or not taken as it was written."""

    lines: list[int] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # of rows that are not sites
    remarks: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        parts: dict[str, Sequence[object]] = {
            "passed over as totals or notes: line": sorted(self.lines),
            "passed over: column": [*map(repr, dict.fromkeys(self.columns))],
            "left out:": [*map(repr, self.names)],
        }
        listed = [f"{words} {listing(items, 12)}" for words, items in parts.items() if items]
        return "; ".join([*self.remarks, *listed])


@dataclass
class Cells:
    """`sites`, `years`, `texts` and `lines` have an item for each value."""

    table: Table
    layout: str
    rows: Rows  # those that the values are in
    sites: Coded[str]
    years: Coded[range]
    texts: Coded[str]
    lines: Array
    passed: Passed
    attributes: list[Attribute]
    value_columns: Sequence[int]  # each row has a value in each
    site_columns: Sequence[int] = ()
    year_column: int | None = None

    def __getitem__(self, item: int) -> Entry:
        return Entry(self.sites[item], self.years[item], self.texts[item], int(self.lines[item]))

    def __iter__(self) -> Iterator[Entry]:
        return map(self.__getitem__, range(len(self.lines)))

    def beside(self, place: int) -> Coded[str]:
        """For each value, the cell of its row in that column."""
        column = self.rows.column(place)
        return Coded(column.values, column.codes.repeat(len(self.value_columns)))

    def above(self, labels: list[str]) -> Coded[str]:
        """For each value, the label of its column."""
        return Coded(labels, np.tile(np.arange(len(labels), dtype=np.int32), len(self.rows)))

    def other_columns(self, choices: Choices) -> list[int]:
        """Those that give no site, year, value or position, and were not left out."""
        table = self.table
        used = {self.year_column, table.row_numbers, *self.site_columns, *self.value_columns}
        used.update(attribute_columns(table, choices).values())
        headings = [*map(table.heading, range(len(table.header)))]
        left_out = choices.left_out(headings)
        return [k for k, name in enumerate(headings) if k not in used and name not in left_out]

    def case(self, item: Any) -> str:
        return f"{self.sites[item]!r} in {self.years[item][0]}"

    def columns_chosen(self, value: str) -> str:
        shown = self.table.shown
        sites = f"sites under {' + '.join(map(shown, self.site_columns))}"
        if self.year_column is None:
            return f"years across, {sites}"
        years = f"years under {shown(self.year_column)}"
        if self.layout == "years-down":
            return f"years down, {years}, sites {listing(map(repr, self.sites.values))}"
        parts = ["long", f"{value} under {shown(self.value_columns[0])}", years]
        return ", ".join(parts + [sites] * bool(self.site_columns))


class Counts(NamedTuple):
    """What one table gave."""

    cells: Cells
    sites: list[str]
    years: tuple[int, ...]
    pairs: Array
    unit: str
    of_unit: str  # in words


def distinct_sites(names: Sequence[str]) -> list[str]:
    """Each site keeps its first spelling."""
    spelt = {site_key(name): name for name in reversed(names)}
    return [spelt[key] for key in dict.fromkeys(map(site_key, names))]


def site_names(rows: Rows, places: Sequence[int]) -> Coded[str]:
    alike = rows.alike(places)
    names = [KEY_JOINER.join(filter(None, (row[k] for k in places))) for row in alike.values]
    return Coded(names, alike.codes)


def without_totals(table: Table, rows: Rows, places: Sequence[int], passed: Passed) -> Rows:
    """The rows of sites, which are named in those columns."""
    alike = rows.alike(places)
    is_total = alike.each(lambda row: any(SUMMARY.fullmatch(row[k]) for k in places))
    for place in np.flatnonzero(alike.each(lambda row: not any(row[k] for k in places))):
        row, is_total[place] = rows[place], True
        if not (SUMMARY.fullmatch(next(filter(None, row.cells))) or adds_up(row, rows)):
            raise InputError(f"{table.at(row)}, names no site; fill it in, or remove the row.")
    passed.lines += rows.lines[is_total].tolist()
    return rows.take(~is_total)


def adds_up(last: Row, rows: Rows) -> bool:
    """Whether it is the last row, and the sum of the others."""

    def amount(cell: str) -> int:
        return int(re.sub(r"\D", "", cell)) if looks_numeric(cell) else 0

    return last.line == rows.lines[-1] and all(
        2 * amount(cell) == rows.column(place).each(amount, float).sum()
        for place, cell in enumerate(last.cells)
        if cell
    )
