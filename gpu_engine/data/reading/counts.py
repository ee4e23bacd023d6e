"""Turns the cells of a table into counts by site and year."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from gpu_engine.core import Array, InputError, blaming
from gpu_engine.core.limits import LARGEST_COLONY
from gpu_engine.core.wording import counted, listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import Cells, site_names
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.doubts import ABSENT, DECIMAL, REPEATS, as_options, question, unclear
from gpu_engine.data.reading.long_tables import telling_apart
from gpu_engine.data.reading.numbers import Numbers, figures_of, looks_numeric
from gpu_engine.data.reading.parts import sums
from gpu_engine.data.reading.rows import first_of_each
from gpu_engine.data.reading.seasons import BY_OPTION, years_of_rows
from gpu_engine.data.reading.units import kinds_in, scale_of
from gpu_engine.data.reading.words import is_named, mentions, species_in
from gpu_engine.data.reading.years import read_years

SMALLEST_ESTIMATE = 5  # a site that never has more, and has fractions, is likelier to be a rate


def read_counts(cells: Cells, choices: Choices) -> Array:
    """For each value; NaN is not counted. An estimate is rounded, and a range gives its middle."""
    _require_plain_counts(cells, choices)
    written, scale = cells.texts.values, scale_of(cells, choices)
    figures = [[] if choices.is_missing(text) else figures_of(text) for text in written]
    every = (figure for ends in figures for figure in ends)
    found = Numbers.used_in(every, cells.table.delimiter, whole=scale.max(initial=1) == 1)
    remedy = "say which mark is the decimal one with --decimal"
    numbers = replace(
        found, decimal=choices.decimal or found.decimal, remedy=remedy, answers=DECIMAL
    )
    values = np.full(len(written), np.nan)
    for code, first in enumerate(first_of_each(cells.texts.codes)[0]):
        if not choices.is_missing(text := written[code]):
            with blaming(f"{cells.table.name}, line {cells.lines[first]}"):
                ends = np.array([*map(numbers.read, figures[code] or ["?"])], float)
                if not 0 <= ends[0] <= ends[-1] <= LARGEST_COLONY / scale[first] or "%" in text:
                    raise _not_a_count(cells, first)
                values[code] = ends.mean()
    if np.isnan(values).all():
        raise InputError(f"{cells.table.name} has no counts; check its layout and --column count.")
    counts: Array = (values[cells.texts.codes] * scale).round(6)
    is_fraction = counts % 1 > 0
    if is_fraction.any():
        _require_estimates(cells, counts, is_fraction & cells.texts.each(looks_numeric), choices)
    is_rough = is_fraction | (~np.isnan(counts) & ~cells.texts.each(looks_numeric))
    rounded: Array = np.floor(counts + 0.5)
    if scale.max() > 1:
        cells.passed.remarks.append(f"counts multiplied by {scale.max():,}, as the table says")
    for item in np.flatnonzero(is_rough)[:1]:
        cells.passed.remarks.append(
            f"{counted(int(is_rough.sum()), 'estimate')} used, such as {cells.texts[item]!r} for "
            f"{rounded[item]:,.0f}"
        )
    return rounded


def _require_plain_counts(cells: Cells, choices: Choices) -> None:
    headings = [*map(cells.table.heading, cells.value_columns)]
    derived = [x for x in headings if mentions(x, "word.derived") and not mentions(x, "word.place")]
    role = "count" if cells.layout == "long" else "site"
    if derived and role not in choices.columns and cells.layout != "years-across":
        answers: dict[str, Any] = {"Leave it out": {"leave_out": derived}} if headings[1:] else {}
        answers["It is a count of pairs"] = {"layout": cells.layout, "columns": {role: headings}}
        cause = f"In {cells.table.name}, {derived[0]!r} seems to be worked out from the counts"
        choices.ask(question(f"{cause}, and the models need the counts themselves", answers))


def _require_estimates(cells: Cells, counts: Array, is_fraction: Array, choices: Choices) -> None:
    """Fractions may instead be a rate, a measure beside the sites, or a slip in a count."""
    for site in np.unique(cells.sites.codes[is_fraction]):
        is_own = (cells.sites.codes == site) & ~np.isnan(counts)
        fractions, largest = counts[is_own & is_fraction], counts[is_own].max()
        is_unplaced = not mentions(cells.sites.values[site], "word.place") and not choices.columns
        is_odd = cells.layout != "long" and is_unplaced and 2 * len(fractions) > is_own.sum()
        is_odd &= is_fraction.sum() == len(fractions) and len(cells.sites.values) > 1
        is_a_rate = 2 * len(fractions) > is_own.sum() and largest < SMALLEST_ESTIMATE
        if is_odd or is_a_rate or fractions.min() < min(largest / 100, SMALLEST_ESTIMATE):
            item = np.flatnonzero(is_own & is_fraction)[fractions.argmin()]
            with blaming(f"{cells.table.name}, line {cells.lines[item]}"):
                raise _not_a_count(cells, item, is_a_measure=is_odd or is_a_rate)


def _not_a_count(cells: Cells, item: int, is_a_measure: bool = False) -> InputError:
    site, _, text, _ = cells[item]
    own = np.unique(cells.texts.codes[cells.sites.codes == cells.sites.codes[item]])
    is_a_measure |= sum(cells.texts.values[code][:1] == "-" for code in own) > 1 or "." in text
    answers = {f"{text} means not counted": {"missing": [text]}}
    if cells.layout != "long" and is_a_measure:
        answers = {f"{site} is not a site: leave it out": {"leave_out": [site]}, **answers}
    cause = f"{text!r} at {cells.case(item)} is not a number of pairs from 0 to {LARGEST_COLONY:,}"
    return unclear(cause, f"mend it, or {question('', answers).remedy}", answers)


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
    for site, year in _counted_otherwise(cells, choices):
        if site_key(site) in site_place and year in years:
            is_absent[site_place[site_key(site)], year_place(year)] = False
    if cells.layout == "long":
        require_absences_settled(table.name, sites, years, is_absent, choices)
    pairs = np.where(is_absent.ravel() & (choices.absent == "zero"), 0, math.nan)
    if choices.repeats == "sum":
        combined = sums(cells, counts, slots, given, choices)
    else:
        combined = pd.Series(counts[given]).groupby(slots[given]).agg(choices.repeats or "first")
    pairs[combined.index.to_numpy(int)] = np.floor(combined.to_numpy(float) + 0.5)
    return tuple(years), pairs.reshape(is_absent.shape)


def require_absences_settled(
    name: str, sites: Sequence[str], years: Sequence[int], is_absent: Array, choices: Choices
) -> None:
    if is_absent.any() and not choices.absent:
        cases = (f"{sites[i]!r} in {years[j]}" for i, j in np.argwhere(is_absent))
        raise question(f"{name} has no row for {listing(cases, 3, is_absent.sum())}", ABSENT)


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


def _counted_otherwise(cells: Cells, choices: Choices) -> set[tuple[str, int]]:
    """Sites and years with birds that were not counted in the chosen unit, and so are not 0."""
    table, year = cells.table, cells.year_column

    def is_a_way_to_count(place: int) -> bool:
        texts, heading = table.distinct(place), table.header[place]
        is_of_species = is_named(heading, "species") or any(map(species_in, texts[:20]))
        return not is_of_species and bool(
            is_named(heading, "method") or kinds_in(table, place, texts)
        )

    where = {k: x for k, x in choices.where.items() if not is_a_way_to_count(table.named(k))}
    if cells.layout != "long" or year is None or len(where) == len(choices.where):
        return set()
    rows = replace(choices, where=where).filter(table)
    rows = rows.take(~np.isin(rows.lines, cells.rows.lines) & rows.column(year).each(read_years))
    sites = site_names(rows, cells.site_columns)
    years = years_of_rows(table, rows, year, choices.season_start or 1, BY_OPTION)
    found = first_of_each(sites.codes, years.codes)[0]
    return {(sites[item] or cells.sites[0], years[item][0]) for item in found}


def _of_repeats(cells: Cells, slots: Array, repeated: Array) -> InputError:
    def case(slot: int) -> str:
        own = repeated[slots[repeated] == slot]
        lines = " and ".join(map(str, cells.lines[own[:4]]))
        return f"{cells.case(own[0])} (lines {lines})"

    cases, table = pd.unique(slots[repeated]), cells.table
    when = cells.years.each(min, int) if cells.layout == "long" else np.zeros(len(cells.rows), int)
    combine = "combine them with --repeats max, mean, sum, first or last"
    is_by_row = cells.layout != "years-down"
    apart = telling_apart(table, cells.rows, cells.site_columns, when) if is_by_row else {}
    remedy = f"{combine}, or tell them apart with --where or --column site=A+B"
    for answer in apart.values():
        remedy = f"tell them apart with {as_options(answer)} or, if they are one site, {combine}"
    answers = {**apart, **REPEATS}
    found = listing(map(case, cases), 5, len(cases))
    return unclear(f"{table.name} has several counts for {found}", remedy, answers)
