"""Reads tables of rates by site and of movement between sites, joined to a census by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpu_engine.core import InputError, blaming, require_known
from gpu_engine.data.names import SiteNames
from gpu_engine.data.reading.choices import USUAL, Choices
from gpu_engine.data.reading.layouts import SUMMARY, read_cells, years_in
from gpu_engine.data.reading.marray import count_of_birds
from gpu_engine.data.reading.matrix import label_column, matrix_cells, matrix_score
from gpu_engine.data.reading.numbers import Numbers, looks_numeric
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.table import Table, places_named, plain_name, read_table, usual_names
from gpu_engine.models.built_in.age_structured import RATE_COLUMNS
from gpu_engine.models.parameters import Parameter, probability

ORIGIN, DESTINATION = usual_names("from origin source"), usual_names("to destination target")
CHANCE = usual_names("probability chance rate value p movement dispersal")
DRAW, AGE_CLASS = usual_names("draw"), usual_names("ageclass class age")
MONITORED = usual_names("monitored monitoredpairs pairsmonitored broods; pairs nests")
FLEDGLINGS = usual_names("fledglings fledged chicksfledged; chicks young")
MOST_PER_PAIR = 20
MOVING = probability("The chance of moving", 0, "")


def _number(cell: str, numbers: Numbers, parameter: Parameter) -> Any:
    value = numbers.read(cell.partition("±")[0].strip())
    return parameter.check(cell if value is None else value)


def _rate_numbers(table: Table, cells: Sequence[str]) -> Numbers:
    """No rate reaches a thousand, so 1,250 has a decimal comma."""
    found = Numbers.used_in(cells, table.delimiter)
    return replace(found, decimal=found.decimal or ",")


def read_site_rates(path: Path, sites: Sequence[str], rate: Parameter) -> pd.DataFrame:
    """Estimates of one rate, long or wide, as rows of site, year and value. A period is a row for
    each of its years."""
    choices, names = Choices(), SiteNames(sites)
    cells = read_cells(path, choices, rate.name)
    numbers = _rate_numbers(cells.table, [entry.text for entry in cells.entries])
    rows = []
    for entry in (entry for entry in cells.entries if not choices.is_missing(entry.text)):
        with cells.table.blaming(entry.row):
            site, value = names.require(entry.site), _number(entry.text, numbers, rate)
        rows += [(site, year, value) for year in entry.years]
    if not rows:
        raise InputError(f"{path} has no estimates; give some, or leave it out.")
    return pd.DataFrame(rows, columns=["site", "year", "value"])


def read_movement(path: Path, sites: Sequence[str], encoding: str | None = None) -> pd.DataFrame:
    """Rows of origin, destination and probability, and of any year, age_class and draw. The file
    has such rows too, or is a matrix from the sites down its side to those along its header."""

    def score(header: list[str], below: list[Row]) -> int:
        is_long = places_named(header, ORIGIN) and places_named(header, DESTINATION)
        return 1000 if is_long else matrix_score(header, below)

    expected = "columns of from, to and probability, or a matrix labelled by site"
    table = read_table(path, score, expected, encoding=encoding)
    if score(table.header, []):
        return _long_movement(table, SiteNames(sites))
    corner = label_column(table)
    labels = [*table.cells(corner), *table.header[:corner], *table.header[corner + 1 :]]
    with blaming(table.name):
        spelt = {SiteNames(sites).require(label): label for label in labels}
    sites, cells = list(spelt), matrix_cells(table, list(spelt.values()), complete=False)
    numbers = _rate_numbers(table, [text for text, _ in cells.values()])
    rows = []
    for (origin, destination), (text, row) in cells.items():
        if not Choices().is_missing(text):
            with table.blaming(row):
                rows.append((sites[origin], sites[destination], _number(text, numbers, MOVING)))
    return pd.DataFrame(rows, columns=["origin", "destination", "probability"])


def _long_movement(table: Table, names: SiteNames) -> pd.DataFrame:
    origin, destination = table.required("from", ORIGIN), table.required("to", DESTINATION)
    chance = table.required("probability", CHANCE)
    year, age_class = table.column("year", USUAL["year"]), table.column("age class", AGE_CLASS)
    draw, numbers = table.column("draw", DRAW), _rate_numbers(table, table.cells(chance))
    rows: list[dict[str, Any]] = []
    for row in (row for row in table.rows if not Choices().is_missing(row[chance])):
        years = [{}] if year is None else [{"year": y} for y in years_in(table, row, year)]
        with table.blaming(row):
            own: dict[str, Any] = {
                "origin": names.require(row[origin]),
                "destination": names.require(row[destination]),
                "probability": _number(row[chance], numbers, MOVING),
            }
            own |= {} if age_class is None else {"age_class": row[age_class].lower()}
            own |= {} if draw is None else {"draw": _number(row[draw], numbers, _whole("draw"))}
        rows += [own | when for when in years]
    if not rows:
        raise InputError(f"{table.name} has no probabilities; give some, or leave it out.")
    return pd.DataFrame(rows)


def _whole(name: str) -> Parameter:
    return Parameter(name, 0, -1e6, 1e6, "", "", integer=True)


def _read_rates(path: Path, sites: Sequence[str], encoding: str | None) -> pd.DataFrame:
    declared = {rate.name: rate for rate in (*RATE_COLUMNS, _whole("year"), _whole("draw"))}

    def score(header: list[str], below: list[Row]) -> int:
        return len(declared.keys() & map(plain_name, header))

    expected = "a column of sites, and others such as productivity and adult_survival"
    table = read_table(path, score, expected, encoding=encoding)
    site = table.column("site", USUAL["site"]) or 0
    places: dict[str, int] = {}
    for place, name in enumerate(map(plain_name, table.header)):
        is_data = name in declared or any(map(looks_numeric, table.cells(place)))
        if is_data and place not in (site, table.row_numbers):
            require_known(f"rate, as in {table.name}, named", name, declared)
            if places.setdefault(name, place) != place:
                raise InputError(f"{table.name} has two columns of {name}; keep one.")
    numbers = Numbers.used_in((c for k in places.values() for c in table.cells(k)), table.delimiter)
    names, rows = SiteNames(sites), []
    for row in table.rows:
        with table.blaming(row):
            values = {name: _number(row[k], numbers, declared[name]) for name, k in places.items()}
            rows.append({"site": names.require(row[site]), **values})
    return pd.DataFrame(rows)


def read_colony_tables(
    files: Mapping[str, Any], sites: Sequence[str], encoding: str | None
) -> dict[str, pd.DataFrame]:
    """The age-structured model's `rates`, and its `dispersal` from one file or one by class."""
    tables = {}
    if "rates" in files:
        tables["rates"] = _read_rates(files["rates"], sites, encoding)
    if isinstance(files.get("dispersal"), Path):
        tables["dispersal"] = read_movement(files["dispersal"], sites, encoding)
    elif files.get("dispersal"):
        tables["dispersal"] = pd.concat(
            read_movement(path, sites, encoding).assign(age_class=age_class)
            for age_class, path in files["dispersal"].items()
        )
    return tables


def read_broods(path: Path, sites: Sequence[str]) -> pd.DataFrame:
    """Rows of site, year, monitored pairs and their fledglings."""

    def score(header: list[str], below: list[Row]) -> int:
        return sum(
            bool(places_named(header, names)) for names in (MONITORED, FLEDGLINGS, USUAL["year"])
        )

    table = read_table(path, score, "columns of site, year, pairs and fledglings")
    year = table.required("year", USUAL["year"])
    site = (
        table.column("site", USUAL["site"])
        if len(sites) == 1
        else table.required("site", USUAL["site"])
    )
    places = table.required("pairs", MONITORED), table.required("fledglings", FLEDGLINGS)
    numbers = Numbers.used_in(
        (c for k in places for c in table.cells(k)), table.delimiter, whole=True
    )
    names, rows = SiteNames(sites), []
    for row in table.rows:
        if SUMMARY.fullmatch(row[0]) or any(Choices().is_missing(row[k]) for k in places):
            continue
        when = years_in(table, row, year)[0]
        with table.blaming(row):
            pairs, fledglings = (count_of_birds(row[k], numbers) for k in places)
            if fledglings > MOST_PER_PAIR * pairs:
                raise InputError(
                    f"{pairs} pairs cannot have fledged {fledglings}; check the columns."
                )
            rows.append(
                (sites[0] if site is None else names.require(row[site]), when, pairs, fledglings)
            )
    return pd.DataFrame(rows, columns=["site", "year", "pairs", "fledglings"])
