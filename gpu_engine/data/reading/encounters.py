"""Keeps only the encounters with live birds of one species, whatever else ringing data hold."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from gpu_engine.core import notice
from gpu_engine.core.wording import counted
from gpu_engine.data.reading.cells import Passed
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.doubts import question
from gpu_engine.data.reading.rows import Row, Rows
from gpu_engine.data.reading.seasons import required_year, years_of_rows
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.units import require_one_kind
from gpu_engine.data.reading.words import is_named, is_only, known, mentions, species_in
from gpu_engine.data.ringing import Sightings

BY_CHANCE = 0.001


def live_rows(
    table: Table, rows: Rows, used: Sequence[int | None], are_encounters: bool, choices: Choices
) -> tuple[Rows, Passed]:
    passed, chosen = Passed(), {table.named(heading) for heading in choices.where}
    for place, heading in enumerate(table.header):
        if place in used or is_named(heading, "bird", "year", "date", "age", "site"):
            continue
        column = rows.column(place)
        if is_named(heading, "species") or all(map(species_in, column.values)):
            require_one_kind(table, rows, [place], choices)
        elif not are_encounters or place in chosen:
            passed.columns += [] if place in chosen else [table.heading(place)]
        elif (is_none := column.each(partial(_is_no_sighting, heading))).any():
            rows, lines = rows.take(~is_none), counted(int(is_none.sum()), "row")
            passed.remarks.append(f"left out {lines} that {heading!r} marks as dead or not seen")
        else:
            _require_not_last(table, rows, place)
            passed.columns.append(table.heading(place))
    return rows, passed


def _is_no_sighting(heading: str, cell: str) -> bool:
    if is_only(heading, "word.seen"):
        return is_named(cell, "word.no")
    if mentions(heading, "fate.dead") and is_named(cell, "word.yes"):
        return True
    return mentions(cell, "fate.dead") and not (is_named(heading, "remarks") and len(cell) > 12)


def _are_always_last(codes: Sequence[str], is_last: Sequence[bool]) -> list[str]:
    """The codes after which no bird is seen, more often than luck allows, as when it is dead."""
    found, which, times = np.unique(codes, return_inverse=True, return_counts=True)
    is_final = np.bincount(which, is_last) == times
    return [*map(str, found[is_final & (len(found) * np.mean(is_last) ** times < BY_CHANCE)])]


def _require_not_last(table: Table, rows: Rows, place: int) -> None:
    rings = rows.column(table.required("ring", known("bird"))).codes
    years = years_of_rows(table, rows, required_year(table)).each(min, int)
    latest, column = np.zeros(rings.max() + 1, int), rows.column(place)
    np.maximum.at(latest, rings, years)
    early = np.flatnonzero(years < years.max())
    cells = [column[item] for item in early]
    for code in _are_always_last(cells, years[early] == latest[rings[early]]) if cells else ():
        heading, others = table.heading(place), [x for x in column.values if x != code]
        answers = {
            "It means dead: leave those rows out": {"where": {heading: others}},
            "Those birds were alive": {"where": {heading: column.values}},
        }
        raise question(
            f"In {table.name}, no bird is seen after {code!r} under {heading!r}", answers
        )


def without_dead_codes(
    name: str, birds: list[tuple[Row, Sightings]]
) -> list[tuple[Row, Sightings]]:
    """In histories, a D that only ever ends one is a bird found dead, and no sighting."""
    earlier = {code for _, seen in birds for _, code in seen[:-1] or seen}
    last = {seen[-1][1] for _, seen in birds if seen} - earlier
    dead = {code for code in last if code == "d" or mentions(code, "fate.dead")}
    for code in sorted(last):
        if code in dead:
            notice(f"In {name}, the code {code!r} was taken as found dead, which is no sighting.")
        elif len(earlier) == 1:
            notice(
                f"In {name}, no bird is seen after the code {code!r}; if that means found dead, "
                "write it as D.",
                UserWarning,
            )
    return [(row, tuple(x for x in seen if x[1] not in dead)) for row, seen in birds]
