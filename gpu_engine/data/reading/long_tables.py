"""Reads a table with a row for each site and year."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from gpu_engine.core import Array
from gpu_engine.data.reading.cells import SUMMARY, Cells, Passed, site_names, without_totals
from gpu_engine.data.reading.choices import ROLES, Choices
from gpu_engine.data.reading.doubts import Answers, columns_for, question
from gpu_engine.data.reading.positions import attribute_columns, attributes_in
from gpu_engine.data.reading.rows import Coded, Rows, first_of_each
from gpu_engine.data.reading.seasons import BY_OPTION, follows_years, years_of_rows
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.units import PAIRS, kinds_in
from gpu_engine.data.reading.words import is_named, known, meaning, places_named
from gpu_engine.data.reading.years import read_year_cell

MOST_KEY_COLUMNS = 3


def text_columns(table: Table) -> list[int]:
    """Those that could name sites."""
    described = (*ROLES, "date", "species", "stage", "remarks", "method")
    return [
        place
        for place, heading in enumerate(table.header)
        if not is_named(heading, *described)
        and all(table.distinct(place))
        and not table.has_numbers(place)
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


def telling_apart(table: Table, rows: Rows, sites: Sequence[int], when: Array) -> Answers:
    """The choice of columns of places that leaves one row for each of `when`, if there is one."""
    places = [k for k, x in enumerate(table.header) if is_named(x, "site", "wider_place", "part")]
    places += [k for k in text_columns(table) if not is_named(table.header[k], "visit")]
    places = [
        k for k in dict.fromkeys(places) if k not in sites and table.header[k].lower() != "id"
    ]
    for size in range(not sites, MOST_KEY_COLUMNS - len(sites) + 1):
        for more in combinations(places[:8], size):
            key = sorted([*sites, *more])
            if len(first_of_each(when, *map(rows.codes_at, key))[0]) == len(rows):
                return sites_by(table, key)
    return {}


def sites_by(table: Table, key: Sequence[int]) -> Answers:
    headings = [*map(table.heading, sorted(key))]
    words = f"Each row is a site of its own, named by {' and '.join(headings)}"
    return {words: {"columns": {"site": headings}}}


def _site_columns(table: Table, choices: Choices, rows: Rows, year: int) -> list[int]:
    named = [place for place in choices.site_places(table) if place != year]
    if "site" in choices.columns:
        return named
    if len(named) == 1 or len({tuple(table.cells(place)) for place in named}) == 1:
        return named[:1]
    left_out = choices.left_out(table.header)
    candidates = named or [
        place
        for place in text_columns(table)
        if place != year
        and table.header[place] not in left_out
        and not (follows_years(table, year, place) or kinds_in(table, place, table.distinct(place)))
    ]
    when = rows.column(year).each(lambda x: min(read_year_cell(x, table.header[year]) or [0]), int)
    headings = [*map(table.heading, candidates)]
    answers = {**telling_apart(table, rows, [], when), **columns_for("site", headings)}
    if len(candidates) > 1:
        raise question(f"It is not clear which column of {table.name} holds the site", answers)
    is_one_a_year = len(np.unique(when)) == len(rows) and not choices.absent
    if candidates and is_one_a_year and len(rows.column(candidates[0]).values) > 1:
        answers = {"It is one site": {"leave_out": headings}, **answers}
        raise question(f"In {table.name}, {headings[0]!r} may not name sites", answers)
    return candidates


def _count_column(table: Table, choices: Choices, year: int, sites: list[int]) -> int:
    if (place := choices.column(table, "count")) is not None:
        return place
    free = value_columns(table, choices, year, sites)
    headings = [table.header[place] for place in free]
    units = [meaning(heading, "unit") for heading in headings]
    in_pairs = [k for k, unit in enumerate(units) if unit == PAIRS]
    likely = [k for k in places_named(headings, known("like_a_count")) if units[k] != "chicks"]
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
        passed.names += sorted(choices.left_out(sites.values))
        rows = rows.take(~sites.each(passed.names.__contains__))
    sites = site_names(rows, places) if places else Coded([only_site], np.zeros(len(rows), int))
    years = years_of_rows(table, rows, year, choices.season_start, BY_OPTION, periods)
    return Cells(
        table, "long", rows, sites, years, rows.column(value), rows.lines, passed,
        attributes_in(table, choices, rows, sites), [value], places, year,
    )  # fmt: skip
