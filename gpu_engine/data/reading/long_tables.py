"""Reads a table with a row for each site and year."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from gpu_engine.core import Array
from gpu_engine.data.reading.cells import (
    REMARKS,
    SUMMARY,
    Cells,
    Passed,
    site_names,
    without_totals,
)
from gpu_engine.data.reading.choices import SPECIES, USUAL, Choices
from gpu_engine.data.reading.doubts import Answers, UnclearFileError
from gpu_engine.data.reading.headings import is_named, places_named, usual_names
from gpu_engine.data.reading.positions import attribute_columns, attributes_in
from gpu_engine.data.reading.rows import Coded, Rows, first_of_each
from gpu_engine.data.reading.seasons import BY_OPTION, follows_years, years_of_rows
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.units import PAIRS, unit_column, unit_in
from gpu_engine.data.reading.years import read_year_cell

# Where no column has a usual name for counts.
COUNT_LIKE = usual_names("organismquantity; individualcount; .+count count.+")
PLACE = usual_names(
    "(sub|master)?(site|colony|location|locality|island|region|area|plot|section|sector|station|"
    "country|county|state|archipelago|coast|stack|islet|isla|colonia)(name|id|code|no|number)?"
)
MOST_KEY_COLUMNS = 3


def text_columns(table: Table) -> list[int]:
    """Those that could name sites."""
    described = {
        place
        for names in (SPECIES, REMARKS, *USUAL.values())
        for place in places_named(table.header, names)
    }
    return [
        place
        for place in range(len(table.header))
        if place not in described and all(table.distinct(place)) and not table.has_numbers(place)
    ]


def value_columns(table: Table, choices: Choices, year: int, sites: Sequence[int]) -> list[int]:
    """Those of numbers that have no other use."""
    taken = {year, table.row_numbers, *sites, *map(table.named, choices.where)}
    taken.update(attribute_columns(table, choices).values())
    return [
        place
        for place in range(len(table.header))
        if place not in taken and table.has_numbers(place) and not follows_years(table, year, place)
    ]


class SiteKey(NamedTuple):
    """The columns that together name a site."""

    headings: list[str]

    @property
    def option(self) -> str:
        named = f"site={'+'.join(self.headings)}"
        return f'--column "{named}"' if " " in named else f"--column {named}"

    @property
    def answers(self) -> Answers:
        words = f"Each row is a site of its own, named by {' and '.join(self.headings)}"
        return {words: {"columns": {"site": self.headings}}}


def telling_apart(table: Table, rows: Rows, sites: Sequence[int], when: Array) -> SiteKey | None:
    """Columns of places that leave one row for each of `when`."""
    places = {k for k, heading in enumerate(table.header) if is_named(heading, PLACE)} - {*sites}
    for size in range(not sites, MOST_KEY_COLUMNS - len(sites) + 1):
        for more in combinations(sorted(places)[:8], size):
            key = sorted([*sites, *more])
            if len(first_of_each(when, *map(rows.codes_at, key))[0]) == len(rows):
                return SiteKey([*map(table.heading, key)])
    return None


def _site_columns(table: Table, choices: Choices, rows: Rows, year: int) -> list[int]:
    candidates = choices.site_places(table)
    if not candidates:
        candidates = [k for k in text_columns(table) if k not in (year, unit_column(table))]
        candidates = [k for k in candidates if not follows_years(table, year, k)]
    if len(candidates) < 2 or "site" in choices.columns:
        return candidates
    when = rows.column(year).each(lambda x: min(read_year_cell(x, table.header[year]) or [0]), int)
    key = telling_apart(table, rows, [], when)
    if not key:
        return choices.site_columns(table) or [table.one_of("site", candidates)]
    remedy = f"give {key.option}, which tells all the rows apart, or another heading"
    try:
        return choices.site_columns(table, remedy) or [
            table.one_of("site", candidates, f"with {key.option}")
        ]
    except UnclearFileError as doubt:
        doubt.answers = {**key.answers, **doubt.answers}
        raise


def _count_column(table: Table, choices: Choices, year: int, sites: list[int]) -> int:
    if (place := choices.column(table, "count")) is not None:
        return place
    free = value_columns(table, choices, year, sites)
    headings = [table.header[place] for place in free]
    in_pairs = [k for k, heading in enumerate(headings) if unit_in(heading) == PAIRS]
    likely = [k for k in places_named(headings, COUNT_LIKE) if unit_in(headings[k]) != "chicks"]
    return table.one_of("count", [free[k] for k in in_pairs or likely] or free)


def read_long(
    table: Table, choices: Choices, rows: Rows, year: int, only_site: str, periods: bool
) -> Cells:
    places, passed = _site_columns(table, choices, rows, year), Passed(list(table.notes))
    value = _count_column(table, choices, year, places)
    is_total, undated = rows.column(year).each(SUMMARY.fullmatch), rows.codes_at(year) == 0
    is_total[undated] = rows.take(undated).column(0).each(SUMMARY.fullmatch)
    passed.lines += rows.lines[is_total].tolist()
    rows = rows.take(~is_total)
    if places:
        rows = without_totals(table, rows, places, passed)
    if choices.leave_out:
        sites = site_names(rows, places)
        passed.names += sorted(choices.left_out(table, sites.values))
        rows = rows.take(~sites.each(passed.names.__contains__))
    sites = site_names(rows, places) if places else Coded([only_site], np.zeros(len(rows), int))
    years = years_of_rows(table, rows, year, choices.season_start, BY_OPTION, periods)
    return Cells(
        table, "long", rows, sites, years, rows.column(value), rows.lines, passed,
        attributes_in(table, choices, rows, sites), places, year, value,
    )  # fmt: skip
