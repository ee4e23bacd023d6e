"""Reads an m-array: a row for each release, and a column for each year of first re-encounter."""

import re

import numpy as np

from gpu_engine.core import InputError
from gpu_engine.data.reading.cells import SUMMARY
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.headings import plain_name, usual_names
from gpu_engine.data.reading.numbers import Numbers
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.seasons import years_of_rows
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.years import read_year_cell
from gpu_engine.data.ringing import GROUPS, MARKED, MOST_YEARS, UNMARKED, YOUNG, Marray

RELEASED = usual_names("released releases numberreleased nreleased r ri")
RELEASE_YEAR = usual_names("releaseyear yearofrelease yearreleased; year occasion cohort release")
AGE = usual_names("age ageclass ageatringing ageatmarking stage ringedas; group class")
CHICK = re.compile(r"young|y|chicks?|nestlings?|juv(enile)?s?|j|pull(us|i)|fledglings?|0")
ADULT = re.compile(r"ad(ult)?s?|a|breeders?")


def year_columns(table: Table) -> dict[int, int]:
    """Each year's place in the header. Occasions may be numbered, as in 2, X2 or t2."""
    headings = (re.sub(r"^[a-zA-Z_. ]+(?=\d+$)", "", cell) for cell in table.header)
    found = {k: years for k, cell in enumerate(headings) if (years := read_year_cell(cell, ""))}
    places: dict[int, int] = {}
    for place, years in found.items():
        if places.setdefault(years[0], place) != place:
            raise InputError(f"{table.name} has two columns for {years[0]}; keep one.")
    return dict(sorted(places.items()))


def require_span(name: str, years: range) -> None:
    if not 2 <= len(years) <= MOST_YEARS:
        raise InputError(f"{name} spans {len(years):,} years; give from 2 to {MOST_YEARS}.")


def count_of_birds(cell: str, numbers: Numbers, signed: bool = False) -> int:
    count = numbers.read(cell)
    if count is None or not count.is_integer() or abs(count) > 1e9 or (count < 0 and not signed):
        raise InputError(f"{cell!r} is not a number of birds; give a whole one.")
    return int(count)


def _group(cell: str) -> int:
    name = plain_name(cell)
    if CHICK.fullmatch(name):
        return YOUNG
    if re.search("unmarked|unringed|new", name):
        return UNMARKED
    if re.search("marked|ringed|old", name) or ADULT.fullmatch(name):
        return MARKED
    raise InputError(f"{cell!r} is not a group; write one of {', '.join(GROUPS)}, or adult.")


def read_marray(table: Table, choices: Choices, first_breeding: int | None) -> Marray:
    count, when = table.required("released", RELEASED), table.required("release_year", RELEASE_YEAR)
    age, columns = table.column("group", AGE), year_columns(table)
    rows = choices.filter(table)
    for place in (0, when):
        rows = rows.take(~rows.column(place).each(SUMMARY.fullmatch))
    release_years = years_of_rows(table, rows, when).each(min, int).tolist()
    if not (columns and rows):
        raise InputError(f"{table.name} has no years of re-encounter along its header; add them.")
    years = range(min(release_years), max(columns) + 1)
    require_span(table.name, years)
    for year in (year for year in range(min(columns), years[-1]) if year not in columns):
        raise InputError(f"{table.name} has no column for {year}; add one, of zeros if need be.")
    cells = (row[place] for row in rows for place in (count, *columns.values()))
    numbers = Numbers.used_in(cells, table.delimiter, whole=True)
    released, seen = np.zeros((3, len(years)), int), np.zeros((3, len(years), len(years)), int)
    earlier: dict[tuple[int, int], Row] = {}
    for row, year in zip(rows, release_years, strict=True):
        with table.blaming(row):
            group = MARKED if age is None else _group(row[age])
            if (other := earlier.setdefault((group, year), row)) is not row:
                raise InputError(f"line {other.line} has the same group and year; add the two up.")
            birds = count_of_birds(row[count], numbers)
            again = {
                later: count_of_birds(row[place], numbers)
                for later, place in columns.items()
                if not choices.is_missing(row[place])
            }
            again = {later: n for later, n in again.items() if n}
            _require_possible(year, birds, again, (first_breeding or 1) if group == YOUNG else 1)
        if year < years[-1]:
            released[group, years.index(year)] = birds
            seen[group, years.index(year), [years.index(later) for later in again]] = [
                *again.values()
            ]
    return Marray(tuple(years), released, seen)


def _require_possible(year: int, released: int, again: dict[int, int], soonest: int) -> None:
    if again and min(again) <= year:
        raise InputError(f"birds released in {year} are seen in {min(again)}; check the columns.")
    if again and min(again) < year + soonest:
        raise InputError(
            f"birds are seen at age {min(again) - year}, before the first breeding at {soonest}; "
            "lower --first-breeding."
        )
    if sum(again.values()) > released:
        raise InputError(
            f"{sum(again.values()):,} birds are seen again of {released:,} released; count each "
            "only at its first re-encounter."
        )
