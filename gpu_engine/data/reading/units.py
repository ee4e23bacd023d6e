"""Finds what was counted, wherever the table says it, and asks if that is several things."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gpu_engine.core import Array, notice
from gpu_engine.core.wording import listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import Cells
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.doubts import question
from gpu_engine.data.reading.numbers import NOT_MEASURED
from gpu_engine.data.reading.rows import Coded, Rows
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.words import (
    WORDS,
    entries_of,
    is_named,
    is_only,
    meaning,
    mentions,
    species_in,
    without,
    words_of,
)

PAIRS = "pairs"  # as nests and territories are
MOST_KINDS = 300
STATISTICS = ("word.estimate", "word.measure", *entries_of("limit"))


class Labels(NamedTuple):
    """Something that is written of each value, and the unit that each text states."""

    texts: Coded[str]
    units: list[str | None]
    names: list[str]  # by which each can be left out


def kinds_in(table: Table, place: int, cells: Sequence[str]) -> dict[str, str]:
    """The species, stage or unit of each cell, if the column is one of those."""
    heading = table.header[place]
    if len(cells) > MOST_KINDS and not is_named(heading, "species"):
        return {}
    cells = [cell for cell in cells if not NOT_MEASURED.fullmatch(cell)]
    units = {cell: meaning(cell, "unit") or site_key(cell) for cell in cells}
    if is_named(heading, "species") or (cells and all(map(species_in, cells))):
        return {cell: site_key(cell) for cell in cells}
    if all(is_only(cell, *STATISTICS) for cell in cells) and any(map(_is_estimate, cells)):
        return {cell: "estimate" if _is_estimate(cell) else site_key(cell) for cell in cells}
    is_stated = is_named(heading, "unit") and not WORDS["unit"].keys().isdisjoint(units.values())
    is_evident = all(is_only(cell, *entries_of("unit")) for cell in cells)
    return units if is_stated or is_named(heading, "stage") or is_evident else {}


def _is_estimate(cell: str) -> bool:
    return is_only(cell, "word.estimate")


def require_one_kind(table: Table, rows: Rows, places: Sequence[int], choices: Choices) -> None:
    """No column may show those rows to be of several species, stages or units."""
    chosen = {table.named(heading) for heading in choices.where}
    is_species_chosen = any(is_named(table.header[place], "species") for place in chosen)
    for place in places:
        heading, is_of_species = table.heading(place), is_named(table.header[place], "species")
        is_of_units = is_named(heading, "unit")
        if (place in chosen and not is_of_units) or (is_of_species and is_species_chosen):
            continue
        kinds = kinds_in(table, place, rows.column(place).values)
        order = sorted({*kinds.values()}, key=lambda kind: (_rank(kind), kind))
        if len(order) > 1:
            alike = ([cell for cell in kinds if kinds[cell] == kind] for kind in order)
            answers = {f"Keep only {listing(x)}": {"where": {heading: x}} for x in alike}
            noun = "species" if is_of_species else "kinds of count"
            doubt = question(
                f"{table.name} has {len(order)} {noun} under {table.shown(place)} "
                f"({listing(sorted(kinds), 30)})",
                answers,
            )
            if is_of_species or is_of_units:
                raise doubt
            choices.ask(doubt)


def _rank(unit: str) -> int:
    """Of several kinds, the one that a census most likely means comes first."""
    return {PAIRS: 0, "estimate": 0, "individuals": 1, "females": 2}.get(unit, 3)


def _unit_in_name(name: str) -> str | None:
    """Of `Adults` and `Holm (birds)`, but not of `Bird Island`."""
    words = without(name, "word.also_a_name")
    last = re.findall(r"[(\[](.*)[)\]]", name) or [x for x in words if x == words_of(name)[-1]]
    if words and is_only(name, *entries_of("unit")):
        return meaning(" ".join(words), "unit")
    return meaning(" ".join(last), "unit")


def _labels(cells: Cells, choices: Choices) -> Iterator[Labels]:
    """The nearest to the values first."""
    table, sites = cells.table, cells.sites
    for place in cells.other_columns(choices):
        column = cells.beside(place)
        if kinds := kinds_in(table, place, column.values):
            units = [kinds.get(cell) for cell in column.values]
            yield Labels(column, [x if x in WORDS["unit"] else None for x in units], [])
    headings = [table.header[place] for place in cells.value_columns]
    labels = [table.label(place) for place in cells.value_columns]
    if cells.layout == "years-down":  # where a heading is a name, and the rest a unit
        rest = [label[len(name) :] for name, label in zip(headings, labels, strict=True)]
        yield Labels(cells.above(rest), [meaning(text, "unit") for text in rest], headings)
    else:
        yield Labels(cells.above(labels), [meaning(text, "unit") for text in labels], headings)
    if cells.layout != "long" and (cells.layout == "years-down" or not choices.columns):
        yield Labels(sites, [*map(_unit_in_name, sites.values)], sites.values)
    corner = [table.header[place] for place in cells.site_columns if cells.layout != "long"]
    title = " ".join(without(" ".join([table.title, *corner]), "word.also_a_name"))
    title = re.sub(r"(?<!of )\bbirds\b", "", title)  # as in "Breeding birds of Shetland"
    unit = PAIRS if mentions(title, "unit.pairs") else meaning(title, "unit")
    yield Labels(Coded([table.title], np.zeros(len(cells.lines), np.int8)), [unit], [])


def scale_of(cells: Cells, choices: Choices) -> Array:
    """For each value, 1000 if it is given in thousands."""
    scale = np.ones(len(cells.lines), np.int32)
    for labels in reversed([*_labels(cells, choices)]):
        stated = labels.texts.each(_stated_scale, int)
        scale = np.where(stated > 0, stated, scale)
    return scale


def _stated_scale(text: str) -> int:
    text = re.sub(r"1[,. ]000", "1000", text)
    return int(meaning(re.sub(r"[(\[]\W?1?000[)\]]", " thousands ", text), "scale") or 0)


def settle_unit(cells: Cells, has_birds: Array, choices: Choices) -> tuple[str, str]:
    """What the counts are of, and a phrase on that. `has_birds` is for each value: none are 0 in
    any unit."""
    table, places = cells.table, cells.other_columns(choices)
    rows = cells.rows.take(np.isin(cells.rows.lines, cells.lines[has_birds]))
    require_one_kind(table, cells.rows, [k for k in places if _is_of_species(table, k)], choices)
    require_one_kind(table, rows, [k for k in places if not _is_of_species(table, k)], choices)
    every = [*_labels(cells, choices)]
    for rank, labels in enumerate(every):
        present = np.unique(labels.texts.codes[has_birds]).tolist()
        if not (stated := [code for code in present if labels.units[code]]):
            continue
        usual = next((x.units[0] for x in every[rank + 1 :] if len(x.units) == 1), None) or PAIRS
        units = {code: labels.units[code] or usual for code in present}
        if labels.names and len({*units.values()}) > 1:
            _ask_which(cells, {labels.names[code]: x for code, x in units.items()}, choices)
        unit = min((units[code] for code in stated), key=_rank)
        if unit != PAIRS:
            notice(
                f"{table.name} counts {unit}, not pairs. The models take each as a pair, so "
                "convert the counts to pairs, or the results will not be right. Only `pva` takes "
                "them as they are, with its census_unit.",
                UserWarning,
            )
        if labels.names or labels is every[-1]:
            return unit, f"unit {unit}" if unit == PAIRS else f"unit {unit}, taken as pairs"
        return unit, f"unit {listing(labels.texts.values[code] for code in stated)}, taken as pairs"
    return PAIRS, "no unit given, so taken as pairs"


def _is_of_species(table: Table, place: int) -> bool:
    return is_named(table.header[place], "species")


def _ask_which(cells: Cells, units: Mapping[str, str], choices: Choices) -> None:
    answers = {
        f"Keep only the {kept}": {"leave_out": [x for x, unit in units.items() if unit != kept]}
        for kept in sorted({*units.values()}, key=lambda unit: (_rank(unit), unit))
    }
    examples = {unit: f"{unit} at {name!r}" for name, unit in units.items()}
    cause = f"{cells.table.name} has counts in different units ({listing(examples.values())})"
    choices.ask(question(cause, answers))
