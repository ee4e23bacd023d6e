"""Finds what was counted: pairs, nests and territories, which are all pairs, or something else."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_engine.core import Array, notice
from gpu_engine.core.wording import listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import Cells
from gpu_engine.data.reading.choices import USUAL, Choices
from gpu_engine.data.reading.doubts import unclear
from gpu_engine.data.reading.headings import is_named, usual_names, words_of
from gpu_engine.data.reading.numbers import NOT_MEASURED
from gpu_engine.data.reading.table import ROWS_BELOW, Table

PAIRS = "pairs"
UNITS = {  # the first that one of its words fits
    "chicks": re.compile("chicks?|eggs?|fledg(ed|lings?)|pull(i|us)|nestlings?|juveniles?|young"),
    PAIRS: re.compile(
        "ao[nstbl]s?|bp|prs?|ter|pairs?|nests?|territor(y|ies)|burrows?|sites|(brut)?paare|nester|"
        "couples?|nids?|nidos?|parejas?|ninhos?|casais|broedparen|paren|par|reir"
    ),
    "individuals": re.compile(
        "ind[sv]?|indiv|individuals?|individu(s|en|os)|birds?|adults?|ad|ins|iol|ios|sea"
    ),
}
UNIT_NAMES = usual_names(
    "(count(ing)?|survey|census|measurement)?units? unit(ofcount|ofmeasure|counted|type|code) "
    "organismquantitytype einheit unité unidad"
)
OTHER_WORDS = re.compile("apparently|occupied|active|breeding|mature|total|on|at|land|of|number|")


def unit_in(text: str) -> str | None:
    words = words_of(text)
    return next((unit for unit, own in UNITS.items() if any(map(own.fullmatch, words))), None)


def _is_only_a_unit(text: str) -> bool:
    words = [word for word in words_of(text) if not OTHER_WORDS.fullmatch(word)]
    return bool(words) and all(map(unit_in, words))


def unit_column(table: Table) -> int | None:
    """By its heading or, whatever that is, because it holds nothing but units."""
    first = table.rows.take(slice(ROWS_BELOW))

    def is_one(place: int) -> bool:
        heading = table.header[place]
        if is_named(heading, UNIT_NAMES):
            return any(map(unit_in, table.distinct(place)))
        if is_named(heading, USUAL["site"]) or not any(map(unit_in, first.column(place).values)):
            return False
        return all(_is_only_a_unit(x) or NOT_MEASURED.fullmatch(x) for x in table.distinct(place))

    places = sorted(
        range(len(table.header)), key=lambda k: not is_named(table.header[k], UNIT_NAMES)
    )
    return next(filter(is_one, places), None)


def settle_unit(cells: Cells, has_birds: Array) -> tuple[str, str]:
    """What the counts are of, and a phrase on that. `has_birds` is for each value: none are 0 in
    any unit."""
    table, place = cells.table, unit_column(cells.table)
    given = []
    if place is not None and place not in cells.site_columns:
        rows = cells.rows.take(np.isin(cells.rows.lines, cells.lines[has_birds]))
        spelt = {site_key(cell): cell for cell in rows.column(place).values}
        given = [cell for cell in spelt.values() if not NOT_MEASURED.fullmatch(cell)]
    units = {cell: unit_in(cell) or cell for cell in given}
    if place is not None and len({*units.values()}) > 1:
        wanted = [cell for cell in given if units[cell] == PAIRS] or given[:1]
        heading, kinds = table.heading(place), dict.fromkeys(units[x] for x in [*wanted, *given])
        alike = ([cell for cell in given if units[cell] == kind] for kind in kinds)
        raise unclear(
            f"{table.name} has counts in different units under {table.shown(place)} "
            f"({listing(given, 10)})",
            f"keep one kind with {' '.join(_where(heading, wanted))}, or convert them all to pairs",
            {f"Keep only {listing(own)}": {"where": {heading: own}} for own in alike},
        )
    unit = next(iter(units.values()), unit_in(cells.value_heading))
    if unit not in (None, PAIRS):
        notice(
            f"{table.name} counts {unit}, not pairs. The models take each as a pair, so convert "
            "the counts to pairs, or the results will not be right. Only `pva` takes them as they "
            "are, with its census_unit.",
            UserWarning,
        )
    if unit is None:
        return PAIRS, "no unit given, so taken as pairs"
    taken = ", taken as pairs" * bool(given or unit != PAIRS)
    return unit, f"unit {listing(given) or unit}{taken}"


def _where(heading: str, values: list[str]) -> Iterator[str]:
    for option in (f"{heading}={value}" for value in values):
        yield f'--where "{option}"' if re.search(r"[^\w=]", option) else f"--where {option}"


def in_any_unit(table: Table, choices: Choices) -> Choices | None:
    """The same choices without that of a unit, if one was chosen."""
    place = unit_column(table) if choices.where else None
    where = {k: x for k, x in choices.where.items() if table.named(k) != place}
    return None if len(where) == len(choices.where) else replace(choices, where=where)
