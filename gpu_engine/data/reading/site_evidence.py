"""Tells sites from what only looks like them: measures, limits, species, stages and sums."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from gpu_engine.core import Array, notice
from gpu_engine.core.wording import listing
from gpu_engine.data.reading.cells import Cells
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.doubts import Answers, question
from gpu_engine.data.reading.words import (
    entries_of,
    is_named,
    is_only,
    mentions,
    species_in,
    without,
)

MOST_SETS = 100_000  # of one size, beyond two
BY_CHANCE = 0.05  # the most matches that luck may be expected to give
MOST_TOTALS = 10
IN_STEP = 0.3  # how little two series may differ in their changes, beside the changes themselves
CENTILE = re.compile(r"(?i)\D{0,2}[\d.,]+ ?%|(q|quantile|percentile)[ _]?[\d.]{2,}")
OF_AN_ESTIMATE = ("word.estimate", "word.filler", *entries_of("limit"), *entries_of("unit"))
OF_A_VERSION = ("word.version", "word.number", *OF_AN_ESTIMATE)


def measures_among(names: Sequence[str]) -> set[str]:
    """Those that are named as something else that was measured in each year, unless all are."""
    measures = {x for x in names if mentions(x, "word.measure") or is_only(x, "word.maybe_measure")}
    measures |= {x for x in names if x != (stem := re.sub(r"[._]se$", "", x)) and stem in names}
    if sum(is_named(name, "word.compass") for name in names) > 1:  # beside NE, SE is no error
        measures = {name for name in measures if not is_named(name, "word.compass")}
    return measures if measures != {*names} else set()


def limits_among(names: Sequence[str], pairs: Array) -> list[int]:
    """Those that are named as the limits of another, and lie on each side of it in every year."""
    stems, limits = [without(name, *OF_AN_ESTIMATE) for name in names], []
    lower, upper = ([k for k, x in enumerate(names) if mentions(x, y)] for y in entries_of("limit"))
    for low, high in ((a, b) for a in lower for b in upper if stems[a] == stems[b]):
        for middle in (k for k, x in enumerate(stems) if x == stems[low] and k not in (low, high)):
            if _is_rising(pairs[[low, middle, high]]):
                limits += [low, high]
    return sorted({*limits})


def _is_rising(series: Array) -> bool:
    return not (np.diff(series, axis=0) < 0).any()


def _are_in_step(series: Array, fewest_years: int) -> bool:
    """Whether they rise and fall together, more closely than separate colonies do."""
    changes = np.diff(np.log(series[:, (series > 0).all(axis=0)]))
    if changes.shape[1] + 1 < fewest_years or (spread := changes[0].std()) < 0.02:
        return False
    return bool(np.sqrt(np.mean((changes[1:] - changes[0]) ** 2, axis=1)).max() < IN_STEP * spread)


def _by_name(names: Sequence[str], pairs: Array) -> Iterator[tuple[str, list[int]]]:
    species = [k for k, name in enumerate(names) if species_in(name)]
    if len({species_in(names[k]) for k in species}) > 1 and 2 * len(species) > len(names):
        yield "species", [*species, *(k for k in range(len(names)) if k not in species)]
    versions = [k for k, name in enumerate(names) if mentions(name, "word.version")]
    stems = [without(name, *OF_A_VERSION) for name in names] if versions else []
    for place in (k for k in versions if not is_named(names[k].split()[-1], "word.place")):
        if len(alike := [k for k, stem in enumerate(stems) if stem == stems[place]]) > 1:
            yield "several figures for the same birds", alike
    centiles = [k for k, name in enumerate(names) if CENTILE.fullmatch(name)]
    if len(centiles) > 1 and _is_rising(pairs[centiles]):
        yield "an estimate or its limits", [centiles.pop(len(centiles) // 2), *centiles]
    bare = [k for k, name in enumerate(names) if not without(name, *OF_AN_ESTIMATE)]
    sides = {k: mentions(names[k], "limit.upper") - mentions(names[k], "limit.lower") for k in bare}
    if len({*sides.values()}) > 1 and _is_rising(pairs[sorted(bare, key=sides.__getitem__)]):
        yield "an estimate or its limits", sorted(bare, key=lambda place: abs(sides[place]))


def _by_shape(names: Sequence[str], pairs: Array) -> Iterator[tuple[str, list[int]]]:
    """Among neighbours whose names are no evidence of places."""
    unplaced = [not mentions(name, "word.place") for name in names]
    for first in range(len(names) - 2):
        low, middle, high = first + np.argsort(np.nansum(pairs[first : first + 3], axis=1))
        if all(unplaced[first : first + 3]) and _are_in_step(pairs[[middle, low, high]], 3):
            below, above = np.nansum(np.diff(pairs[[low, middle, high]], axis=0), axis=1)
            if _is_rising(pairs[[low, middle, high]]) and 0.6 * below < above < 2.5 * below:
                yield "an estimate and its limits", [middle, low, high]
    if 2 <= len(names) <= 3 and all(unplaced) and _are_in_step(pairs, 6):
        yield "stages of the same birds, since they keep in step", [*range(len(names))]


def _all_are_sites(cells: Cells, names: Sequence[str]) -> Answers:
    if cells.layout == "years-down":
        return {"They are all sites": {"layout": cells.layout, "columns": {"site": [*names]}}}
    headings = [*map(cells.table.heading, cells.site_columns)]
    return {"They are all sites": {"columns": {"site": headings}}}


def require_sites(cells: Cells, names: Sequence[str], pairs: Array, choices: Choices) -> None:
    """Asks about any that may be no site, unless the user said which are."""
    table, as_they_are = cells.table, _all_are_sites(cells, names)
    is_told = "site" in choices.columns
    is_headed = any(is_named(table.header[place], "site") for place in cells.site_columns)
    doubts = [] if is_told else [*_by_name(names, pairs)]
    doubts += [] if is_told or is_headed else [*_by_shape(names, pairs)]
    for kind, places in doubts[:1]:
        alike = [names[place] for place in places]
        answers = {f"Keep only {x}": {"leave_out": [y for y in alike if y != x]} for x in alike}
        cause = f"In {table.name}, {listing(map(repr, alike))} look like {kind}, and not sites"
        choices.ask(question(cause, {**answers, **as_they_are}))
    # Beside `North Holm`, `krill_index` is written as a variable and not as a place.
    proper = [name for name in names if re.fullmatch(r"[^\Wa-z\d_][^_]* [^_]+", name)]
    for name in names if proper and cells.layout == "years-down" and not is_told else ():
        if re.fullmatch(r"[a-z]+(_[a-z\d]+)+", name):
            cause = f"In {table.name}, {name!r} is not written like the site {proper[0]!r}"
            answers = {f"{name} is not a site: leave it out": {"leave_out": [name]}}
            choices.ask(question(cause, {**answers, **as_they_are}))
    occupied = np.flatnonzero(np.nansum(pairs, axis=1))
    sums = _sums(np.nan_to_num(pairs[occupied]).astype(np.int64))
    for total, parts in dict(reversed([*islice(sums, MOST_TOTALS)])).items():
        name, others = (
            names[int(occupied[total])],
            listing(repr(names[k]) for k in occupied[parts].tolist()),
        )
        answers = {"It is their total: leave it out": {"leave_out": [name]}}
        cause = f"In {table.name}, {name!r} equals the sum of {others} in every year"
        if is_told:
            notice(str(question(cause, answers)), UserWarning)
        else:
            choices.ask(question(cause, {**answers, **as_they_are}))


def _sums(pairs: Array) -> Iterator[tuple[Any, Array]]:
    """Each site that equals the sum of some others, and those others."""
    import pandas as pd

    size = len(pairs)
    if size < 3:
        return
    if np.count_nonzero(pairs.any(axis=0)) > 1:
        for total in np.flatnonzero((2 * pairs == pairs.sum(axis=0)).all(axis=1)):
            yield total, np.delete(np.arange(size), total)
    # A count of about n is matched by luck once in n times, or more often if all are rounded.
    grain = next(step for step in (1000, 100, 10, 5, 1) if not (pairs % step).any())
    rarity = np.array([sum(math.log(n / grain) for n in {*own} - {0}) for own in pairs.tolist()])
    # One number for each site, which adds as its counts do.
    weights = np.random.default_rng(0).integers(1, 2**63, pairs.shape[1])
    marks = pairs @ weights

    def matches(sums: Array, tried: int) -> Iterator[tuple[Any, Any]]:
        telling = np.flatnonzero(rarity > math.log(tried * size / BY_CHANCE))
        for which in np.flatnonzero(pd.Index(sums).isin(marks[telling])):
            yield telling[marks[telling] == sums[which]][0], which

    sets = np.arange(size)[:, None]
    while sets.shape[1] < 2 or 0 < math.comb(size, sets.shape[1] + 1) <= MOST_SETS:
        shorter, added = np.nonzero(sets[:, -1:] < np.arange(size))
        sets = np.column_stack([sets[shorter], added])
        tried = math.comb(size - 1, sets.shape[1]) or 1
        yield from ((total, sets[k]) for total, k in matches(marks[sets].sum(axis=1), tried))
    running = np.concatenate([[0], marks.cumsum()])  # for neighbours, however many
    first, end = np.triu_indices(size + 1, 3)
    for total, k in matches(running[end] - running[first], len(first)):
        yield total, np.arange(first[k], end[k])
