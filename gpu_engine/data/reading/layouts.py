"""Finds a table of values by site and year, and tells whether it is long or wide."""

import re
from functools import partial
from itertools import pairwise

from gpu_engine.core import InputError
from gpu_engine.data.reading.cells import SUMMARY, Cells
from gpu_engine.data.reading.choices import USUAL, Choices
from gpu_engine.data.reading.doubts import LAYOUT, unclear
from gpu_engine.data.reading.long_tables import read_long, text_columns
from gpu_engine.data.reading.numbers import looks_numeric
from gpu_engine.data.reading.positions import ATTRIBUTES
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.table import Source, Table, read_table
from gpu_engine.data.reading.wide_tables import read_years_across, read_years_down, year_places
from gpu_engine.data.reading.words import is_named, places_named
from gpu_engine.data.reading.years import YEAR, read_year_cell, read_years

NAMED, IN_WORDS = 1000, 900  # a header's points for each known heading, and for being all words


def _all_years(cells: list[str]) -> bool:
    cells = [cell for cell in cells if cell and not _is_label(cell)]
    return bool(cells) and all(map(read_years, cells))


def _is_label(cell: str) -> bool:
    return bool(SUMMARY.fullmatch(cell) or is_named(cell, *ATTRIBUTES))


def _is_data(cells: list[str], below: list[Row]) -> bool:
    """A heading does not come again in its own column, unless the whole header does."""
    others = [row for row in below if row[0] != cells[0] or row.cells[1:] != cells[1:]]
    words = [k for k, cell in enumerate(cells) if len(cell) > 1 and not looks_numeric(cell)]
    return any(row[k] == cells[k] and not read_years(cells[k]) for row in others for k in words)


def header_score(choices: Choices, header: list[str], below: list[Row]) -> int:
    named = sum(choices.has(header, role) for role in USUAL)
    if len(header) < 2 or SUMMARY.fullmatch(header[0]):
        return 0
    dated = [
        _all_years([row[k] for row in below if len(row.cells) > 1]) for k in range(len(header))
    ]
    if choices.has(header, "year"):
        return NAMED * named + (IN_WORDS if any(dated) else 0)
    if re.fullmatch(YEAR, header[0]) and not named:  # a row of counts, with years down the side
        return 0
    if years := [read_years(header[place]) for place in year_places(header)]:
        steps = [abs(a[0] - b[0]) for a, b in pairwise(years) if a and b]
        if 1 not in steps and _is_data(header, below):
            return 0
        return 1 + NAMED * named + steps.count(1)
    in_words = all(header[1:]) and not any(map(looks_numeric, header))
    return IN_WORDS + NAMED * named if in_words and any(dated) else int(dated[0])


def find_table(path: Source, choices: Choices, value: str) -> Table:
    """`value` is the usual heading of a long table's values."""
    expected = f"columns of site, year and {value}, or sites down the side and years along the top"
    score, sought = partial(header_score, choices), "column of years, and no header of years"
    return read_table(path, score, expected, choices.sheet, choices.encoding, sought)


def read_cells(table: Table, choices: Choices, only_site: str, periods: bool = False) -> Cells:
    """`only_site` names the site of a table that has none. `periods` lets a value be for several
    years."""
    layout, rows = layout_of(table, choices), choices.filter(table)
    if layout == "long":
        return read_long(table, choices, rows, year_of(table, choices), only_site, periods)
    if layout == "years-across":
        return read_years_across(table, choices, rows, periods)
    return read_years_down(table, choices, rows, year_of(table, choices), periods)


def year_of(table: Table, choices: Choices) -> int:
    """With no known heading, it is the column that holds years."""
    if (place := choices.column(table, "year")) is not None:
        return place
    dated = [k for k in range(len(table.header)) if _all_years(table.distinct(k))]
    if not (dated or choices.layout or table.has_numbers(0)):
        raise InputError(f"{table.name} has no column of years; add one, or give --column year=.")
    is_wide = choices.layout == "years-down" or not any(k not in dated for k in text_columns(table))
    return 0 if is_wide and (0 in dated or not dated) else table.one_of("year", dated or [0])


def layout_of(table: Table, choices: Choices) -> str:
    if choices.layout:
        return choices.layout
    header, year = table.header, choices.column(table, "year")
    if year_places(header) and (
        year is None  # or it is the corner of a wide table, headed Year
        or all(read_year_cell(cell, header[year]) is None for cell in table.distinct(year))
    ):
        if not choices.site_places(table) and all(re.fullmatch(YEAR, x) for x in table.cells(0)):
            raise unclear(
                f"In {table.name}, both the header and the first column could be years",
                "say which with --layout years-across or --layout years-down",
                LAYOUT,
            )
        return "years-across"
    return "long" if _is_long(table, choices, year_of(table, choices)) else "years-down"


def _is_long(table: Table, choices: Choices, year: int) -> bool:
    """In a wide table, a site may itself be called N, Island or Total."""
    header = ["" if place == year else cell for place, cell in enumerate(table.header)]
    sites = [place for place in choices.site_places(table) if place != year]
    is_named_long = "count" in choices.columns or (sites and "site" in choices.columns)
    if is_named_long or places_named(header, USUAL["count"][:2]):
        return True
    years_repeat = len(table.distinct(year)) < len(table.rows)
    if sites:
        cells = table.distinct(sites[0])
        is_name = not all(looks_numeric(cell) or choices.is_missing(cell) for cell in cells)
        return is_name or years_repeat or bool(places_named(header, USUAL["site"][:1]))
    is_one_site = len(header) == 2 and choices.has(header, "count")
    return is_one_site or (years_repeat and any(k != year for k in text_columns(table)))
