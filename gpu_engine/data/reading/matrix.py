"""Reads a table with the same sites along its header and down its side."""

from collections.abc import Sequence

from gpu_engine.core import InputError
from gpu_engine.data.names import SiteNames, site_key
from gpu_engine.data.reading.numbers import looks_numeric
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.table import ROWS_BELOW, Table


def _matches_by_column(header: list[str], rows: list[Row]) -> list[int]:
    columns = SiteNames(filter(None, header))
    ends = {0, len(header) - 1}  # a column of distances could match sites named by numbers
    is_label = [k in ends or not looks_numeric(rows[0][k]) for k in range(len(header) * bool(rows))]
    return [
        sum(columns.find(row[place]) is not None for row in rows) if may_be else 0
        for place, may_be in enumerate(is_label)
    ]


def matrix_score(header: list[str], below: list[Row]) -> int:
    return max(_matches_by_column(header, below), default=0)


def label_column(table: Table) -> int:
    matches = _matches_by_column(table.header, list(table.rows.take(slice(ROWS_BELOW))))
    return matches.index(max(matches))


def matrix_cells(
    table: Table, sites: Sequence[str], complete: bool
) -> dict[tuple[int, int], tuple[str, Row]]:
    """By the places among `sites` of row and column. Any other sites are passed over."""
    corner = label_column(table)
    header = ["" if place == corner else cell for place, cell in enumerate(table.header)]
    sides = {"column": header, "row": table.cells(corner)}
    places: dict[str, dict[int, int]] = {}
    for side, labels in sides.items():
        keys = [site_key(label) for label in labels]
        for key in (key for key in keys if key and keys.count(key) > 1):
            raise InputError(
                f"{table.name} has two {side}s for {labels[keys.index(key)]!r}; keep one."
            )
        names = SiteNames(labels)
        found = {k: names.find(site) for k, site in enumerate(sites)}
        places[side] = {k: labels.index(name) for k, name in found.items() if name is not None}
    for k, site in enumerate(sites):
        # The first site of a triangle has no row, and its last no column.
        if complete and not any(k in found for found in places.values()):
            raise InputError(f"{table.name} lacks {site!r}; add it, or spell it as the counts do.")
    rows = list(table.rows)
    return {
        (i, j): (rows[row][column], rows[row])
        for i, row in places["row"].items()
        for j, column in places["column"].items()
    }
