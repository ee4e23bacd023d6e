"""Adds up the parts of a site. A sum with a part missing is not a count."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_engine.core import Array
from gpu_engine.core.wording import listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import Cells
from gpu_engine.data.reading.choices import KEY_JOINER, Choices
from gpu_engine.data.reading.doubts import REPEATS, question
from gpu_engine.data.reading.long_tables import sites_by, text_columns
from gpu_engine.data.reading.rows import first_of_each
from gpu_engine.data.reading.words import is_named, mentions

SUM = {words: answer for words, answer in REPEATS.items() if answer["repeats"] == "sum"}
# Parts that come to less of their whole than this are only a sample of it.
LEAST_SHARE, LEAST_IN_ANOTHER_YEAR = 0.9, 0.5


def _labels(cells: Cells, place: int) -> Array:
    """For each value, the name of its part, or nothing if it is of the whole site."""
    column = cells.beside(place)
    names = column.each(lambda x: "" if mentions(x, "word.whole") else site_key(x), object)
    return np.where(names == cells.sites.each(site_key, object), "", names)


def _dividing(cells: Cells, choices: Choices, *entries: str) -> Iterator[tuple[int, Array]]:
    """The columns so named in which a site has several values, and whether each site has."""
    for place in cells.other_columns(choices) if cells.layout != "years-down" else ():
        if is_named(cells.table.header[place], *entries):
            firsts = first_of_each(cells.sites.codes, pd.factorize(_labels(cells, place))[0])[0]
            if (is_divided := np.bincount(cells.sites.codes[firsts]) > 1).any():
                yield place, is_divided


def require_whole_sites(cells: Cells, choices: Choices) -> None:
    """Each site must be one place, whose rows are not of different parts or islands."""
    table, names = cells.table, cells.sites.values
    doubtful = [*_dividing(cells, choices, "part")] if choices.repeats != "sum" else []
    if not (choices.repeats or "site" in choices.columns):  # where a slip of the pen is no matter
        doubtful += [x for x in _dividing(cells, choices, "wider_place") if x[1].mean() > 0.5]
    for place, is_divided in doubtful[:1]:
        heading, apart = table.heading(place), sites_by(table, [*cells.site_columns, place])
        answers = {**apart, **SUM} if _labels(cells, place).all() else {**SUM}
        answers[f"Pay no heed to {heading}"] = {"leave_out": [heading]}
        cases = listing(map(repr, np.array(names)[is_divided].tolist()))
        choices.ask(question(f"In {table.name}, {cases} has more than one {heading}", answers))
    wholes = {name.rpartition(KEY_JOINER)[0] for name in names} & {*names}
    if wholes and len(cells.site_columns) > 1:
        site = {"site": [*map(table.heading, cells.site_columns[:-1])]}
        answers = {
            "Use each whole, or else add up its parts": {"columns": site, "repeats": "sum"},
            "Keep only the parts": {"leave_out": sorted(wholes)},
        }
        cases = listing(map(repr, sorted(wholes)))
        choices.ask(question(f"{table.name} has {cases} both whole and in parts", answers))


def _part_column(cells: Cells, slots: Array, choices: Choices) -> int | None:
    """By its heading, or because it tells apart the rows of a site in most years."""
    for place, _ in _dividing(cells, choices, "part"):
        return place
    if len(slots) >= 1.5 * len(np.unique(slots)):
        for place in sorted({*text_columns(cells.table)} & {*cells.other_columns(choices)}):
            column = cells.beside(place)
            is_key = len(first_of_each(slots, column.codes)[0]) == len(slots)
            if is_key and len(column.values) < len(slots):
                return place
    return None


def sums(cells: Cells, counts: Array, slots: Array, given: Array, choices: Choices) -> pd.Series:
    """By slot, which numbers the years within each site. `given` are those not left blank."""
    place = _part_column(cells, slots, choices)
    parts = "" if place is None else _labels(cells, place)
    sites = cells.sites.each(site_key, object)
    frame = pd.DataFrame({"site": sites, "slot": slots, "part": parts, "count": counts}).iloc[given]
    is_twice = frame.duplicated(["slot", "part"]) & (frame["part"] != "")
    if place is not None and is_twice.any():
        apart = sites_by(cells.table, [*cells.site_columns, place])
        cause = f"{cells.table.name} counts a part of {cells.case(is_twice.idxmax())} twice"
        choices.ask(question(cause, {k: {**x, "repeats": "max"} for k, x in apart.items()}))
    by_site = [_of_site(rows, choices.absent == "zero") for _, rows in frame.groupby("site")]
    found: pd.Series = pd.concat(by_site)
    lost = frame[frame["slot"].isin(found.index[found.isna()]) & frame["count"].notna()]
    if len(firsts := lost.drop_duplicates("slot").index):
        cases = listing(map(cells.case, firsts), 3, len(firsts))
        cells.passed.remarks.append(f"a part is missing, so there is no full count, at {cases}")
    return found


def _of_site(rows: pd.DataFrame, absent_is_zero: bool) -> pd.Series:
    def complete(rows: pd.DataFrame, parts: Any) -> pd.Series:
        counts = rows.groupby("slot")["count"]
        needed = counts.size().clip(lower=0 if absent_is_zero else parts)
        return counts.sum().where(counts.count() >= needed)

    unnamed, named = rows[rows["part"] == ""], rows[rows["part"] != ""]
    wholes = complete(unnamed, unnamed["slot"].value_counts().quantile(0.5, "higher"))
    parts = complete(named, named["part"].nunique())
    if (wholes.reindex(parts.index) < LEAST_SHARE * parts).any():  # the unnamed one is the rest
        return complete(rows, rows["part"].nunique())
    for slot, whole in wholes.dropna().items() if parts.notna().any() else ():
        nearest = min(parts.dropna().index, key=lambda other: abs(other - slot))
        if parts[nearest] < (LEAST_SHARE if nearest == slot else LEAST_IN_ANOTHER_YEAR) * whole:
            return wholes.combine_first(parts * np.nan)
    return wholes.combine_first(parts)
