"""Reads tables of movement between sites, joined to a census by name."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from gpu_engine.core import blaming
from gpu_engine.data.names import SiteNames
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.matrix import label_column, matrix_cells, matrix_score
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.seasons import year_column, years_of_rows
from gpu_engine.data.reading.table import Table, read_table
from gpu_engine.data.reading.wide_tables import year_places, years_along
from gpu_engine.data.reading.words import places_named, usual_names
from gpu_engine.models.parameters import probability
from gpu_engine.models.tables.estimates import checked, rate_numbers, said, whole

ORIGIN, DESTINATION = usual_names("from origin source"), usual_names("to destination target")
CHANCE = usual_names("probability chance rate value p movement dispersal")
DRAW, AGE_CLASS = usual_names("draw"), usual_names("ageclass class age")
MOVING = probability("The chance of moving", 0, "")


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
    numbers = rate_numbers(table, [text for text, _ in cells.values()])
    rows = []
    for (origin, destination), (text, row) in cells.items():
        if not Choices().is_missing(text):
            with table.blaming(row):
                rows.append((sites[origin], sites[destination], checked(text, numbers, MOVING)))
    found = pd.DataFrame(rows, columns=["origin", "destination", "probability"])
    chosen = "a matrix, from the sites down its side to those along its header"
    return said(table, chosen, found, "probability", "movement")


def _long_movement(table: Table, names: SiteNames) -> pd.DataFrame:
    origin, destination = table.required("from", ORIGIN), table.required("to", DESTINATION)
    chosen = f"from {table.shown(origin)} to {table.shown(destination)}"
    years: list[dict[int, Sequence[int | None]]]  # for each row, by the column of the chance
    if year_places(table.header) and not places_named(table.header, CHANCE):
        years, chosen = (
            [{**years_along(table, Choices(), True)}] * len(table.rows),
            f"{chosen}, years across",
        )
    else:
        chance, year = table.required("probability", CHANCE), year_column(table)
        chosen += f", chances under {table.shown(chance)}"
        table = replace(
            table, rows=table.rows.take(~table.rows.column(chance).each(Choices().is_missing))
        )
        years = [{chance: [None]}] * len(table.rows)
        if year is not None:
            periods = years_of_rows(table, table.rows, year, periods=True)
            years = [{chance: periods[item]} for item in range(len(table.rows))]
    age_class, draw = table.column("age class", AGE_CLASS), table.column("draw", DRAW)
    numbers = rate_numbers(table, [x for own in years[:1] for k in own for x in table.distinct(k)])
    rows: list[dict[str, Any]] = []
    for row, by_place in zip(table.rows, years, strict=True):
        for place in (place for place in by_place if not Choices().is_missing(row[place])):
            with table.blaming(row):
                own: dict[str, Any] = {
                    "origin": names.require(row[origin]),
                    "destination": names.require(row[destination]),
                    "probability": checked(row[place], numbers, MOVING),
                }
                own |= {} if age_class is None else {"age_class": row[age_class].lower()}
                own |= {} if draw is None else {"draw": checked(row[draw], numbers, whole("draw"))}
            rows += [own if year is None else own | {"year": year} for year in by_place[place]]
    return said(table, chosen, pd.DataFrame(rows), "probability", "movement")
