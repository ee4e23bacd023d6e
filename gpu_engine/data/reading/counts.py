"""Turns the cells of a table into counts by site and year."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from gpu_engine.core import Array, InputError, blaming
from gpu_engine.core.limits import LARGEST_COLONY
from gpu_engine.core.wording import listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import Cells, site_names
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.doubts import ABSENT, DECIMAL, REPEATS, unclear
from gpu_engine.data.reading.long_tables import telling_apart
from gpu_engine.data.reading.numbers import Numbers
from gpu_engine.data.reading.rows import first_of_each
from gpu_engine.data.reading.seasons import BY_OPTION, years_of_rows
from gpu_engine.data.reading.units import in_any_unit
from gpu_engine.data.reading.years import read_years


def read_counts(cells: Cells, choices: Choices) -> Array:
    """For each value; NaN is not counted."""
    found = Numbers.used_in(cells.texts.values, cells.table.delimiter, whole=True)
    remedy = "say which mark is the decimal one with --decimal"
    numbers = replace(
        found, decimal=choices.decimal or found.decimal, remedy=remedy, answers=DECIMAL
    )
    firsts = first_of_each(cells.texts.codes)[0]
    counts = np.full(len(firsts), np.nan)
    for code, (text, first) in enumerate(zip(cells.texts.values, firsts, strict=True)):
        if not choices.is_missing(text):
            with blaming(f"{cells.table.name}, line {cells.lines[first]}"):
                count = numbers.read(text)
                if count is None or not _is_count(count) or "%" in text:
                    raise _not_a_count(cells, first, numbers)
                counts[code] = count
    if np.isnan(counts).all():
        raise InputError(f"{cells.table.name} has no counts; check its layout and --column count.")
    return np.asarray(counts[cells.texts.codes])


def _is_count(number: float) -> bool:
    return 0 <= number <= LARGEST_COLONY and number.is_integer()


def _not_a_count(cells: Cells, item: int, numbers: Numbers) -> InputError:
    site, years, text, _ = cells[item]
    own = np.unique(cells.texts.codes[cells.sites.codes == cells.sites.codes[item]])
    values = [replace(numbers, decimal=".").read(cells.texts.values[code]) for code in own]
    answers = {f"{text} means not counted": {"missing": [text]}}
    if cells.layout != "long" and sum(not _is_count(value or 0.0) for value in values) > 1:
        remedy = f'if {site!r} is not a site, give --leave-out "{site}"'
        answers = {f"{site} is not a site: leave it out": {"leave_out": [site]}, **answers}
    else:
        remedy = f'mend it or, if it means not counted, give --missing "{text}"'
    allowed = f"a whole number of pairs from 0 to {LARGEST_COLONY:,}"
    return unclear(f"{text!r} at {site!r} in {years[0]} is not {allowed}", remedy, answers)


def count_table(
    cells: Cells, counts: Array, sites: Sequence[str], choices: Choices
) -> tuple[tuple[int, ...], Array]:
    """The years, and the pairs by site and year."""
    table, years = cells.table, _years(cells)
    site_place, year_place = {site_key(x): k for k, x in enumerate(sites)}, years.index
    slots = cells.sites.each(lambda name: site_place[site_key(name)] * len(years), int)
    slots += cells.years.each(lambda own: year_place(own[0]), int)
    given = np.flatnonzero(cells.texts.each(bool) | (cells.layout == "long"))
    times = np.bincount(slots[given], minlength=len(sites) * len(years))
    if times.max() > 1 and not choices.repeats:
        raise _of_repeats(cells, slots, given[times[slots[given]] > 1])
    is_absent = times.reshape(len(sites), -1) == 0
    for site, year in _in_other_units(cells, choices):
        if site_key(site) in site_place and year in years:
            is_absent[site_place[site_key(site)], year_place(year)] = False
    if is_absent.any() and cells.layout == "long" and not choices.absent:
        cases = (f"{sites[i]!r} in {years[j]}" for i, j in np.argwhere(is_absent))
        raise unclear(
            f"{table.name} has no row for {listing(cases, 3, is_absent.sum())}",
            "give --absent missing if those were not counted, or --absent zero if they had no "
            "birds",
            ABSENT,
        )
    pairs = np.where(is_absent & (choices.absent == "zero"), 0, math.nan)
    groups = pd.Series(counts[given]).groupby(slots[given])
    combined = groups.agg(choices.repeats or "first").where(groups.count() > 0)
    pairs.flat[combined.index] = np.floor(combined + 0.5)
    return tuple(years), pairs


def _years(cells: Cells) -> list[int]:
    """With those between them in which the table has only rows that were not wanted."""
    counted = {own[0] for own in cells.years.values}
    if min(counted) < 100 and any(b - a > 50 for a, b in pairwise(sorted(counted))):
        raise InputError(
            f"{cells.table.name} has the years {min(counted)} and {max(counted)}; write them all "
            "in full."
        )
    if cells.layout == "long" and cells.year_column is not None:
        written = cells.table.distinct(cells.year_column)
        unwanted = set(written) - set(cells.rows.column(cells.year_column).values)
        surveyed = {year for cell in unwanted for year in read_years(cell) or ()}
        counted |= {year for year in surveyed if min(counted) < year < max(counted)}
    return sorted(counted)


def _in_other_units(cells: Cells, choices: Choices) -> set[tuple[str, int]]:
    """Sites and years with birds that were not counted in the chosen unit, and so are not 0."""
    table, year = cells.table, cells.year_column
    if cells.layout != "long" or year is None or not (any_unit := in_any_unit(table, choices)):
        return set()
    rows = any_unit.filter(table)
    rows = rows.take(~np.isin(rows.lines, cells.rows.lines) & rows.column(year).each(read_years))
    sites = site_names(rows, cells.site_columns)
    years = years_of_rows(table, rows, year, choices.season_start or 1, BY_OPTION)
    found = first_of_each(sites.codes, years.codes)[0]
    return {(sites[item] or cells.sites[0], years[item][0]) for item in found}


def _of_repeats(cells: Cells, slots: Array, repeated: Array) -> InputError:
    def case(slot: int) -> str:
        own = repeated[slots[repeated] == slot]
        lines = " and ".join(map(str, cells.lines[own[:4]]))
        return f"{cells[own[0]].site!r} in {cells[own[0]].years[0]} (lines {lines})"

    cases, table = pd.unique(slots[repeated]), cells.table
    when = cells.years.each(min, int) if cells.layout == "long" else np.zeros(len(cells.rows), int)
    combine = "combine them with --repeats sum, max, mean, first or last"
    answers = REPEATS
    if cells.layout != "years-down" and (
        key := telling_apart(table, cells.rows, cells.site_columns, when)
    ):
        remedy = f"tell them apart with {key.option} or, if they are one site, {combine}"
        answers = {**key.answers, **answers}
    else:
        remedy = f"{combine}, or tell them apart with --where or --column site=A+B"
    found = listing(map(case, cases), 5, len(cases))
    return unclear(f"{table.name} has several counts for {found}", remedy, answers)
