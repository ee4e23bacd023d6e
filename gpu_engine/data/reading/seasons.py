"""Gives each row its breeding season, which in the south runs over the New Year."""

import datetime
import re
from collections.abc import Sequence

from gpu_engine.core import InputError
from gpu_engine.data.reading.doubts import SEASON_START, unclear
from gpu_engine.data.reading.numbers import NOT_MEASURED
from gpu_engine.data.reading.rows import Coded, Rows
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.words import is_named, known, places_named, words_of
from gpu_engine.data.reading.years import (
    SPREADSHEET_EPOCH,
    YEAR,
    YEAR_NAMES,
    read_periods,
    read_year_cell,
    read_years,
)

BY_OPTION = (
    "give the month in which a season begins, as in --season-start 7, or --season-start 1 to keep "
    "the years as they are written"
)
BY_COLUMN = "add a column headed season, with the year in which each began"


def year_column(table: Table, remedy: str = "") -> int | None:
    """A column of seasons wins, unless the years beside it only call each by another name."""
    header = table.header
    calendar = [k for k in places_named(header, known("year")) if not is_named(header[k], "season")]
    beside = (calendar or places_named(header, known("date")))[:1]
    for place in (k for k in range(len(header)) if k not in beside and _has_seasons(table, k)):
        lags = _lags(table, beside, place)
        if lags or places_named([header[place]], YEAR_NAMES):
            return calendar[0] if calendar and len(lags) == 1 else place
    if len(calendar) == 1:  # any season is then one such as "summer"
        return calendar[0]
    return table.column("year", YEAR_NAMES, remedy)


def _has_seasons(table: Table, place: int) -> bool:
    if is_named(table.header[place], "season"):
        return holds_years(table.distinct(place))
    return bool(re.fullmatch(rf"{YEAR}/(\d\d){{1,2}}", table.rows[0][place]))


def required_year(table: Table) -> int:
    place = year_column(table)
    return table.required("year", YEAR_NAMES) if place is None else place


def holds_years(cells: Sequence[str]) -> bool:
    """Most of them, so that a total or a slip does not change which column is read."""
    dated = [bool(read_years(cell)) for cell in cells if not NOT_MEASURED.fullmatch(cell)]
    return 2 * sum(dated) >= len(dated) > 0


def follows_years(table: Table, year: int, place: int) -> bool:
    """Whether a column is the years again, as a season or a date."""
    cells = table.distinct(place)
    return (
        len(cells) > 1
        and all(map(read_years, filter(None, cells)))
        and bool(_lags(table, [year], place))
    )


def _lags(table: Table, years: Sequence[int], place: int) -> set[int]:
    """By how much the years differ from a column's; empty if ever by more than one."""
    pairs = [
        (read_years(row[year]), read_years(row[place]))
        for year in years
        for row in table.rows.alike([year, place]).values
    ]
    lags = {first[0] - second[0] for first, second in pairs if first and second}
    return lags if lags <= {-1, 0, 1} else set()


def years_of_rows(
    table: Table,
    rows: Rows,
    place: int,
    start: int | None = None,
    remedy: str = BY_COLUMN,
    periods: bool = False,
) -> Coded[range]:
    """`start` is the month in which a season begins. Without `periods` each row has one year."""
    heading, month = table.header[place], _month_column(table, place)
    alike = rows.alike([place, month])
    cells = list(dict.fromkeys(row[place] for row in alike.values))
    read = read_periods(cells, heading) if periods else [read_year_cell(x, heading) for x in cells]
    by_cell, years = dict(zip(cells, read, strict=True)), []
    for row in alike.values:
        if (found := by_cell[row[place]]) is None:
            raise InputError(
                f"{table.at(row)}: {row[place]!r} is not a year; write it as 2019, 2019/20 or a "
                "date."
            )
        if len(found) > 1 and not periods:
            raise InputError(f"{table.at(row)}, is for several years; give each row one.")
        years.append(found)
    if not periods and not (is_named(heading, "season") and month != place):
        dates = [row[month] for row in alike.values]
        years = in_seasons(table.name, years, dates, table.header[month], start, remedy)
    return Coded(years, alike.codes)


def _month_column(table: Table, year: int) -> int:
    """The one that tells the month, where the years are those of the calendar."""
    if not all(re.fullmatch(rf"({YEAR})?(\.0)?|\D*", cell) for cell in table.distinct(year)):
        return year
    for date in places_named(table.header, known("date"))[:1]:
        return date if _lags(table, [year], date) == {0} else year
    return next(iter(places_named(table.header, known("month"))), year)


def in_seasons(
    name: str,
    years: list[range],
    dates: Sequence[str],
    heading: str,
    start: int | None,
    remedy: str,
) -> list[range]:
    """The years in which the dates' seasons began."""
    readings = [[_month(date, heading, day_first) for date in dates] for day_first in (True, False)]
    readings = [months for months in readings if max(months, default=0) <= 12]
    if start is None:
        if readings and all(map(_spans_new_year, readings)):
            raise unclear(
                f"The dates of {name} run over the New Year, so calendar years would split and "
                "merge its seasons",
                remedy,
                SEASON_START,
            )
        return years
    before = {tuple(0 < month < start for month in months) for months in readings}
    if len(before) != 1:
        raise InputError(
            f"In {name} the day cannot be told from the month; write the dates as 2019-12-31."
        )
    return [
        range(own.start - shift, own.stop - shift)
        for own, shift in zip(years, before.pop(), strict=True)
    ]


def _spans_new_year(months: Sequence[int]) -> bool:
    found = set(months)
    return bool(found & {10, 11, 12} and found & {1, 2, 3} and not found & {5, 6, 7, 8})


def _month(cell: str, heading: str, day_first: bool) -> int:
    """0 if the cell has none."""
    text = cell.lower()
    for word in re.findall(r"[a-z]{3,}", " ".join(words_of(text))):
        for number, name in enumerate(known("date.month"), start=1):
            if name.match(word):
                return number
    if is_named(heading, "month"):
        return int(text) if text.isdecimal() else 0
    if found := re.match(r"[12]\d{3}([-/.]?)(\d\d?)\1\d\d?(?!\d)", text):
        return int(found[2]) if found[1] or len(found[0]) == 8 else 0
    if found := re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d\d", text):
        return int(found[2 if day_first else 1])
    if re.fullmatch(r"\d{5}", text):
        return (SPREADSHEET_EPOCH + datetime.timedelta(int(text))).month
    return 0
