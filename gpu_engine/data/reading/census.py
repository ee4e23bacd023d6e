"""Reads a census from a table of counts and, perhaps, one of sites."""

import math
import statistics
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from os import PathLike
from pathlib import Path

import numpy as np

from gpu_engine.core import Array, Dataset, File, InputError, notice
from gpu_engine.core.limits import LARGEST_COLONY, MOST_SITES
from gpu_engine.data.census import Census
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.layouts import Cells, Entry, read_cells
from gpu_engine.data.reading.numbers import Numbers
from gpu_engine.data.reading.sites import read_site_table, settle_attributes, warn_of_far_sites
from gpu_engine.data.reading.table import listing

COMBINE: dict[str | None, Callable[[list[float]], float]] = {
    None: sum,
    "sum": sum,
    "max": max,
    "mean": lambda counts: math.floor(statistics.mean(counts) + 0.5),
    "first": lambda counts: counts[0],
    "last": lambda counts: counts[-1],
}
LAYOUT_WORDS = {"years-across": "years across", "years-down": "years down"}


def read_census(
    path: File,
    sites: File | None = None,
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, object] | None = None,
    layout: str | None = None,
    repeats: str | None = None,
    absent: str | None = None,
    missing: Sequence[object] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Dataset:
    """Read counts of pairs from a CSV, TSV or xlsx file, long or wide. NaN is not counted.

    `sites` is a table of coordinates or a labelled matrix of distances in km, joined by name.
    `columns` gives the headings of "site" (one or several), "year", "count", "latitude",
    "longitude" or "persistent". `where` keeps rows, as in {"species": "ROST"}.

    The rest settle what a file leaves open. `repeats` combines counts of one site and year: "sum",
    "max", "mean", "first" or "last". `absent` says whether a site and year with no row, or an
    empty cell of a wide table, is "zero" or "missing". `missing` lists further markers for not
    counted. `layout` is "long", "years-across" or "years-down", and `decimal` "." or ",".
    """
    choices = Choices(
        columns or {}, where or {}, layout, repeats, absent, missing, sheet, encoding, decimal
    )
    return load_census(
        as_path(path), None if sites is None else as_path(sites), choices
    ).to_dataset()


def as_path(given: object) -> Path:
    if not isinstance(given, str | PathLike):
        raise InputError(f"Give the name of a file, not a {type(given).__name__}.")
    return Path(given).expanduser()


def load_census(path: Path, site_table: Path | None, choices: Choices) -> Census:
    cells = read_cells(path, choices)
    names: dict[str, str] = {}  # each site keeps its first spelling
    spelt = {
        raw: names.setdefault(site_key(raw), raw)
        for raw in dict.fromkeys(e.site for e in cells.entries)
    }
    sites = tuple(names.values())
    if len(sites) > MOST_SITES:
        raise InputError(
            f"{cells.table.name} has {len(sites):,} sites, over the limit of {MOST_SITES:,}; "
            "keep fewer with --where."
        )
    cells.entries = [entry._replace(site=spelt[entry.site]) for entry in cells.entries]
    years, pairs = _count_table(cells, sites, choices)

    attributes = [a._replace(site=spelt[a.site]) for a in cells.attributes]
    distances, located = None, "coordinates"
    if site_table:
        listed, distances = read_site_table(site_table, sites, choices)
        replaced = {attribute.name for attribute in listed}
        attributes = listed + [a for a in attributes if a.name not in replaced]
        located = f"{'coordinates' if distances is None else 'distances'} from {site_table}"
    by_site = settle_attributes(attributes, sites, choices)
    persistent = by_site.get("persistent", np.zeros(len(sites), bool))
    position = by_site.get("latitude"), by_site.get("longitude")
    census = Census(sites, years, pairs, *position, persistent, distances)
    notice(_understood(cells, census, located if census.is_located else "no coordinates"))
    warn_of_far_sites(census)
    _warn_of_hidden_total(census)
    return census


def numbers_of(cells: Cells, choices: Choices, whole: bool) -> Numbers:
    found = Numbers.used_in((entry.text for entry in cells.entries), cells.table.delimiter, whole)
    remedy = "say which mark is the decimal one with --decimal"
    return replace(found, decimal=choices.decimal or found.decimal, remedy=remedy)


def _count(entry: Entry, numbers: Numbers, choices: Choices) -> float:
    if choices.is_missing(entry.text):
        return math.nan
    count = numbers.read(entry.text)
    if (
        count is None
        or not (0 <= count <= LARGEST_COLONY and count.is_integer())
        or "%" in entry.text
    ):
        raise InputError(
            f"{entry.text!r} at {entry.site!r} in {entry.years[0]} is not a whole number of pairs "
            f"from 0 to {LARGEST_COLONY:,}; mend it or, if it means not counted, give "
            f'--missing "{entry.text}".'
        )
    return count


def _count_table(
    cells: Cells, sites: Sequence[str], choices: Choices
) -> tuple[tuple[int, ...], Array]:
    table, numbers = cells.table, numbers_of(cells, choices, whole=True)
    found: dict[tuple[str, int], list[tuple[float, int]]] = defaultdict(list)
    known: dict[str, float] = {}
    for entry in cells.entries:
        if len(entry.years) > 1:
            raise InputError(f"{table.at(entry.row)}, is for several years; give each count one.")
        if entry.text or cells.layout == "long":
            if entry.text not in known:
                with table.blaming(entry.row):
                    known[entry.text] = _count(entry, numbers, choices)
            found[entry.site, entry.years[0]].append((known[entry.text], entry.row.line))
    if all(map(math.isnan, known.values())):
        raise InputError(f"{table.name} has no counts; check its layout and --column count.")

    repeated = {key: own for key, own in found.items() if len(own) > 1}
    if repeated and not choices.repeats:
        cases = (
            f"{site!r} in {year} (lines {' and '.join(str(line) for _, line in own[:4])})"
            for (site, year), own in repeated.items()
        )
        raise InputError(
            f"{table.name} has several counts for {listing(cases)}; combine them with --repeats "
            "sum, max, mean, first or last, or tell them apart with --where or --column site=A+B."
        )
    counted = {entry.years[0] for entry in cells.entries}
    if min(counted) < 100 and any(b - a > 50 for a, b in pairwise(sorted(counted))):
        raise InputError(
            f"{table.name} has the years {min(counted)} and {max(counted)}; write them all in full."
        )
    years = sorted(counted | {y for y in cells.surveyed if min(counted) < y < max(counted)})
    absent = [(site, year) for site in sites for year in years if (site, year) not in found]
    if absent and cells.layout == "long" and not choices.absent:
        cases = (f"{site!r} in {year}" for site, year in absent)
        raise InputError(
            f"{table.name} has no row for {listing(cases, 3)}; say whether those had no birds or "
            "were not counted, with --absent zero or --absent missing."
        )

    pairs = np.full((len(sites), len(years)), 0.0 if choices.absent == "zero" else np.nan)
    site_place, year_place = ({x: k for k, x in enumerate(axis)} for axis in (sites, years))
    for (site, year), own in found.items():
        counts = [count for count, _ in own if not math.isnan(count)]
        pairs[site_place[site], year_place[year]] = (
            COMBINE[choices.repeats](counts) if counts else np.nan
        )
    return tuple(years), pairs


def _understood(cells: Cells, census: Census, located: str) -> str:
    def counted(number: int, noun: str) -> str:
        return f"{number:,} {noun}{'s' * (number != 1)}"

    last = np.flatnonzero(~np.isnan(census.pairs).all(axis=0))[-1]
    parts = [
        f"{counted(len(census.sites), 'site')}, {census.years[0]} to {census.years[-1]}",
        f"{counted(int(np.nansum(census.pairs[:, last])), 'pair')} in {census.years[last]}",
        f"{counted(int(np.isnan(census.pairs).sum()), 'site-year')} not counted",
        located,
    ]
    if cells.passed_lines:
        parts.append(f"passed over as totals or notes: line {listing(sorted(cells.passed_lines))}")
    if cells.passed_columns:
        parts.append(f"passed over: column {listing(map(repr, cells.passed_columns))}")
    layout = LAYOUT_WORDS.get(cells.layout, f"long, counts under {cells.value_heading!r}")
    return f"Read {cells.table.name} ({layout}): {'; '.join(parts)}."


def _warn_of_hidden_total(census: Census) -> None:
    pairs = np.nan_to_num(census.pairs)
    if np.count_nonzero(pairs.any(axis=1)) > 2 and np.count_nonzero(pairs.any(axis=0)) > 1:
        for site in np.flatnonzero((2 * pairs == pairs.sum(axis=0)).all(axis=1)):
            notice(
                f"{census.sites[site]!r} equals the sum of the other sites in every year; if it "
                "is their total, name it Total or remove it.",
                UserWarning,
            )
