"""Finds the site, the year and the value in each cell of a long or a wide table."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from gpu_engine.core import InputError
from gpu_engine.data.reading.choices import KEY_JOINER, SPECIES, USUAL, Choices, texts
from gpu_engine.data.reading.numbers import looks_numeric
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.table import Table, heading_key, places_named, read_table, usual_names
from gpu_engine.data.reading.years import YEAR, read_year_cell, read_years

ATTRIBUTES = ("latitude", "longitude", "persistent")
SUMMARY = re.compile(
    r"((grand |sub-? ?)?totals?|sum|summe|gesamt|totaal|totalt|totale|mean|average|overall)"
    r"([ ._](pairs|nests|counts?|(of |for )?all.*|\(.*\)))?:?"
    r"|all([ ._](sites|colonies|years))?|.* total:?",
    re.IGNORECASE,
)
REMARKS = usual_names("note notes comment comments remarks source observer method unit units")


class Entry(NamedTuple):
    site: str
    years: range
    text: str
    row: Row


class Attribute(NamedTuple):
    """One of ATTRIBUTES, as some row gave it for a site."""

    site: str
    name: str
    text: str
    heading: str
    where: str


@dataclass
class Cells:
    """What a table of values by site and year holds."""

    table: Table
    layout: str
    entries: list[Entry] = field(default_factory=list)
    attributes: list[Attribute] = field(default_factory=list)
    surveyed: set[int] = field(default_factory=set)  # the years of any row, even one filtered out
    passed_lines: list[int] = field(default_factory=list)
    passed_columns: list[str] = field(default_factory=list)
    value_heading: str = ""


def _year_places(header: Sequence[str]) -> list[int]:
    return [
        k for k, cell in enumerate(header) if len(cell) < 40 and len(read_years(cell) or ()) == 1
    ]


def _all_years(cells: Sequence[str]) -> bool:
    cells = [cell for cell in cells if cell and not _is_label(cell)]
    return bool(cells) and all(map(read_years, cells))


def _is_label(cell: str) -> bool:
    return bool(SUMMARY.fullmatch(cell) or any(places_named([cell], USUAL[k]) for k in ATTRIBUTES))


def header_score(choices: Choices, header: list[str], below: list[Row]) -> int:
    named = sum(choices.has(header, role) for role in USUAL)
    if len(header) < 2 or SUMMARY.fullmatch(header[0]):
        return 0
    if choices.has(header, "year"):
        return 1000 * named
    if re.fullmatch(YEAR, header[0]) and not named:  # a row of counts, with years down the side
        return 0
    if years := [read_years(header[place]) for place in _year_places(header)]:
        steps = [abs(a[0] - b[0]) for a, b in pairwise(years) if a and b]
        return 1 + 1000 * named + steps.count(1)
    return int(_all_years([row[0] for row in below if len(row.cells) > 1]))


def read_cells(path: Path, choices: Choices, value: str = "pairs") -> Cells:
    """`value` is the usual heading of a long table's values."""
    expected = (
        f"columns of site, year and {value}, or sites down one side and years along the other"
    )
    table = read_table(
        path, lambda *row: header_score(choices, *row), expected, choices.sheet, choices.encoding
    )
    named = (cell for cell in table.header if heading_key(cell) == heading_key(value))
    if value != "pairs" and (heading := next(named, None)):
        choices = replace(choices, columns={**choices.columns, "count": heading})
    cells = Cells(table, choices.layout or _layout(table, choices), passed_lines=list(table.notes))
    rows = choices.filter(table, table.rows)
    if cells.layout == "long":
        _read_long(cells, choices, rows, path.stem)
    elif cells.layout == "years-across":
        _read_years_across(cells, choices, rows)
    else:
        _read_years_down(cells, choices, rows)
    choices.require_one_species(table, [entry.row for entry in cells.entries])
    return cells


def _layout(table: Table, choices: Choices) -> str:
    header, first = table.header, table.cells(0)
    year, sites = choices.column(table, "year"), choices.site_columns(table)
    if year is not None and all(read_year_cell(c, header[year]) is None for c in table.cells(year)):
        year = None if _year_places(header) else year  # the corner of a wide table, headed Year
    if year is not None:
        return "long" if _is_long(table, choices, year, sites) else "years-down"
    if not _year_places(header):
        return "years-down"
    if not sites and all(re.fullmatch(YEAR, cell) for cell in first):
        raise InputError(
            f"In {table.name}, both the header and the first column could be years; say which "
            "with --layout years-across or --layout years-down."
        )
    return "years-across"


def _is_long(table: Table, choices: Choices, year: int, sites: list[int]) -> bool:
    """In a wide table, a site may itself be called N, Island or Total."""
    header = table.header
    if choices.columns.keys() & {"site", "count"} or places_named(header, USUAL["count"][:2]):
        return True
    years_repeat = len(set(table.cells(year))) < len(table.rows)
    if sites:
        is_name = not all(looks_numeric(c) or choices.is_missing(c) for c in table.cells(sites[0]))
        return is_name or years_repeat or bool(places_named(header, USUAL["site"][:1]))
    named = _text_columns(table, year)
    return (bool(named) and years_repeat) or (len(header) == 2 and choices.has(header, "count"))


def _text_columns(table: Table, year: int) -> list[int]:
    """Those that could name sites."""
    described = {
        k
        for names in (SPECIES, REMARKS, *USUAL.values())
        for k in places_named(table.header, names)
    }
    return [
        place
        for place in range(len(table.header))
        if place not in {year, *described}
        and all(table.cells(place))
        and not any(map(looks_numeric, table.cells(place)))
    ]


def _site_rows(cells: Cells, rows: list[Row], places: list[int]) -> Iterator[tuple[str, Row]]:
    """The rows of sites, without those of totals."""
    for row in rows:
        parts = [row[place] for place in places]
        label = next(filter(None, row.cells))
        if any(map(SUMMARY.fullmatch, parts)) or (not any(parts) and SUMMARY.fullmatch(label)):
            cells.passed_lines.append(row.line)
        elif any(parts):
            yield KEY_JOINER.join(filter(None, parts)), row
        elif row is rows[-1] and _adds_up(row, rows[:-1]):
            cells.passed_lines.append(row.line)
        else:
            raise InputError(
                f"{cells.table.at(row)}, names no site; fill it in, or remove the row."
            )


def _adds_up(last: Row, others: list[Row]) -> bool:
    def amount(cell: str) -> int:
        return int(re.sub(r"\D", "", cell)) if looks_numeric(cell) else 0

    places = [place for place, cell in enumerate(last.cells) if cell]
    return all(amount(last[k]) == sum(amount(row[k]) for row in others) for k in places)


def attribute_columns(table: Table, choices: Choices) -> dict[str, int]:
    places = {name: choices.column(table, name) for name in ATTRIBUTES}
    return {name: place for name, place in places.items() if place is not None}


def attributes_in(table: Table, places: dict[str, int], site: str, row: Row) -> list[Attribute]:
    return [
        Attribute(site, k, row[at], table.header[at], table.at(row)) for k, at in places.items()
    ]


def years_in(table: Table, row: Row, place: int) -> range:
    if (years := read_year_cell(row[place], table.header[place])) is None:
        raise InputError(
            f"{table.at(row)}: {row[place]!r} is not a year; write it as 2019, 2019/20 or a date."
        )
    return years


def _year_column(table: Table, choices: Choices) -> int:
    place = choices.column(table, "year")
    return 0 if place is None else place


def _one_of(table: Table, role: str, places: list[int]) -> int:
    if len(places) != 1:
        raise InputError(
            f"It is not clear which column of {table.name} holds the {role}; choose from "
            f"{', '.join(filter(None, table.header))} with --column {role}=HEADING."
        )
    return places[0]


def _read_long(cells: Cells, choices: Choices, rows: list[Row], only_site: str) -> None:
    table = cells.table
    year, attributes = _year_column(table, choices), attribute_columns(table, choices)
    sites = choices.site_columns(table)
    if not sites and (candidates := _text_columns(table, year)):
        sites = [_one_of(table, "site", candidates)]
    if (value := choices.column(table, "count")) is None:
        taken = {
            year,
            table.row_numbers,
            *sites,
            *attributes.values(),
            *map(table.named, choices.where),
        }
        free = [place for place in range(len(table.header)) if place not in taken]
        value = _one_of(
            table, "count", [k for k in free if any(map(looks_numeric, table.cells(k)))]
        )
    cells.value_heading = table.header[value]
    cells.surveyed = {y for cell in set(table.cells(year)) for y in read_years(cell) or ()}
    totals = {row.line for row in rows if SUMMARY.fullmatch(row[year] or row[0])}
    cells.passed_lines += totals
    rows = [row for row in rows if row.line not in totals]
    for site, row in _site_rows(cells, rows, sites) if sites else ((only_site, r) for r in rows):
        cells.entries.append(Entry(site, years_in(table, row, year), row[value], row))
        cells.attributes += attributes_in(table, attributes, site, row)


def _read_years_across(cells: Cells, choices: Choices, rows: list[Row]) -> None:
    table, header = cells.table, cells.table.header
    places, attributes = _year_places(header), attribute_columns(table, choices)
    places = [k for k in places if not places_named([re.sub(r"\d", "", header[k])], REMARKS)]
    if "count" in choices.columns:  # the word that marks it, as in `pairs 1998`
        word = heading_key(texts(choices.columns["count"])[0])
        places = [place for place in places if word in heading_key(header[place])]
    years = {place: read_years(header[place]) or range(0) for place in places}
    first_of: dict[range, int] = {}
    for place in (
        k for k in places if first_of.setdefault(years[k], k) != k and not choices.repeats
    ):
        raise InputError(
            f"{table.name} has the year {years[place][0]} under both "
            f"{header[first_of[years[place]]]!r} and {header[place]!r}; combine them with "
            "--repeats, or choose with --column count=WORD."
        )
    if not places:
        raise InputError(
            f"{table.name} has no years along its header; check --layout and --column."
        )
    others = [k for k in range(len(header)) if k not in places and k not in attributes.values()]
    settled = {*places_named(header, SPECIES), *map(table.named, choices.where)}
    labels = [k for k in others if k < places[0] and k not in settled and any(table.cells(k))]
    sites = choices.site_columns(table) or [
        _one_of(table, "site", [k for k in labels if k != table.row_numbers] or labels)
    ]
    for place in (k for k in others if k not in sites and k != table.row_numbers):
        numeric = any(map(looks_numeric, table.cells(place)))
        is_bare = re.fullmatch(r"x?[\d\W]*", header[place], re.IGNORECASE)
        if numeric and is_bare and (header[place] or place > places[0]):
            raise InputError(
                f"In {table.name}, column {place + 1} has numbers under {header[place]!r}, "
                "which is not a year; mend its heading, or remove the column."
            )
        cells.passed_columns += [header[place]] * numeric
    for site, row in _site_rows(cells, rows, sites):
        cells.entries += [Entry(site, years[place], row[place], row) for place in places]
        cells.attributes += attributes_in(table, attributes, site, row)


def _read_years_down(cells: Cells, choices: Choices, rows: list[Row]) -> None:
    table, header = cells.table, cells.table.header
    year = _year_column(table, choices)
    described = {year, *map(table.named, choices.where)}
    for names in (SPECIES, REMARKS, *([rank] for rank in USUAL["year"])):
        described.update(places_named(header, names))
    places = []
    for place in (k for k in range(len(header)) if k not in described and k != table.row_numbers):
        column = table.cells(place)
        is_text = not any(
            looks_numeric(cell) or (cell and choices.is_missing(cell)) for cell in column
        )
        if SUMMARY.fullmatch(header[place]) or (is_text and any(column)):
            cells.passed_columns.append(header[place])
        elif header[place]:
            places.append(place)
        elif any(column):
            raise InputError(f"In {table.name}, column {place + 1} has no heading; name its site.")
    for row in rows:
        attribute = next((k for k in ATTRIBUTES if places_named([row[year]], USUAL[k])), None)
        if attribute:
            cells.attributes += [
                Attribute(header[k], attribute, row[k], row[year], table.at(row)) for k in places
            ]
        elif SUMMARY.fullmatch(row[year]) or (not row[year] and _adds_up(row, rows[:-1])):
            cells.passed_lines.append(row.line)
        else:
            years = years_in(table, row, year)
            cells.entries += [Entry(header[place], years, row[place], row) for place in places]
