"""Reads an m-array: a row for each release, and a column for each year of first re-encounter."""

import re
from statistics import mode

import numpy as np

from gpu_engine.core import InputError
from gpu_engine.data.reading.cells import SUMMARY
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.numbers import Numbers
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.seasons import years_of_rows
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.units import require_one_kind
from gpu_engine.data.reading.words import is_named, known, places_named, plain_name
from gpu_engine.data.reading.years import read_year_cell, read_years
from gpu_engine.data.ringing import GROUPS, MARKED, MOST_YEARS, UNMARKED, YOUNG, Marray

RELEASED, RELEASE_YEAR, AGE = known("released"), known("release_year"), known("age")


def year_columns(table: Table) -> dict[int, int]:
    """Each year's place in the header. Occasions may be numbered, as in 2, X2 or t2."""
    stems = [re.sub(r"\d+$", "", cell) for cell in table.header]
    found = {k: years for k, cell in enumerate(table.header) if (years := read_years(cell))}
    numbered = [
        k for k, cell in enumerate(table.header) if re.fullmatch(r"[a-zA-Z_. ]*\d{1,3}", cell)
    ]
    if not found and numbered:  # those of one stem, so that mass1 is no occasion
        stem = mode(stems[place] for place in numbered)
        numbers = {k: int(table.header[k][len(stem) :]) for k in numbered if stems[k] == stem}
        found = {place: range(number, number + 1) for place, number in numbers.items()}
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
    if is_named(cell, "age.chick"):
        return YOUNG
    if re.search("unmarked|unringed|new", name):
        return UNMARKED
    if re.search("marked|ringed|old", name) or is_named(cell, "age.adult"):
        return MARKED
    raise InputError(f"{cell!r} is not a group; write one of {', '.join(GROUPS)}, or adult.")


def _release_column(table: Table) -> int | None:
    """With none, the rows are the releases in order."""
    if named := places_named(table.header, RELEASE_YEAR):
        return named[0]
    is_used = 0 in (*year_columns(table).values(), *places_named(table.header, RELEASED))
    return None if is_used or not any(read_year_cell(x, "") for x in table.distinct(0)) else 0


def is_marray(table: Table) -> bool:
    """By its heading of releases, or by its shape: nothing is seen until after a row's own year."""
    if places_named(table.header, RELEASED[:1]):
        return True
    columns = year_columns(table)
    if len(columns) < 2 or len(table.rows) > 3 * MOST_YEARS:
        return False
    dated = [*enumerate(table.rows, min(columns) - 1)]
    if (when := _release_column(table)) is not None:
        dated = [(years[0], row) for row in table.rows if (years := read_year_cell(row[when], ""))]
    cells = [(year > released, row[k]) for released, row in dated for year, k in columns.items()]
    seen = [(is_later, int(cell)) for is_later, cell in cells if cell.isdecimal() and int(cell)]
    return all(is_later for is_later, _ in seen) and any(birds > 9 for _, birds in seen)


def read_marray(table: Table, choices: Choices, first_breeding: int | None) -> Marray:
    when = _release_column(table)
    never = places_named(table.header, known("never_seen"))
    has_releases = bool(places_named(table.header, RELEASED))
    if not (has_releases or never):
        raise InputError(
            f"{table.name} is an m-array that does not say how many birds were released; head that "
            "column 'released', or head the column of birds not seen again 'never'."
        )
    count = table.required("released", RELEASED) if has_releases else never[0]
    age, columns = table.column("group", AGE), year_columns(table)
    rows = choices.filter(table)
    require_one_kind(table, rows, places_named(table.header, known("species")), choices)
    for place in (0, when or 0):
        rows = rows.take(~rows.column(place).each(SUMMARY.fullmatch))
    if not (columns and rows):
        raise InputError(f"{table.name} has no years of re-encounter along its header; add them.")
    release_years = [min(columns) - 1 + row for row in range(len(rows))]
    if when is not None:
        release_years = years_of_rows(table, rows, when).each(min, int).tolist()
    years = range(min(release_years), max(columns) + 1)
    require_span(table.name, years)
    for year in sorted({*range(min(columns), years[-1])} - {*columns} & {*release_years}):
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
            birds += 0 if has_releases else sum(again.values())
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
