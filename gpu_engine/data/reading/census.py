"""Reads a census from a table of counts and, perhaps, one of sites."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path

import numpy as np

from gpu_engine.core import Dataset, File, InputError, notice
from gpu_engine.core.limits import MOST_SITES
from gpu_engine.core.wording import counted, listing, span
from gpu_engine.data.census import Census
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import Cells, unquoted
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.headings import is_named, usual_names
from gpu_engine.data.reading.layouts import find_table, read_cells
from gpu_engine.data.reading.sites import locate, read_site_table, warn_of_far_sites
from gpu_engine.data.reading.subtotals import warn_of_subtotals
from gpu_engine.data.reading.units import settle_unit

WIDER_PLACE = usual_names("(island|region|country|county|state|archipelago|isla)(name|code)?")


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
    leave_out: Sequence[object] = (),
    season_start: int | None = None,
) -> Dataset:
    """Read counts of pairs from a spreadsheet, long or wide, and say what was understood.

    Most files need no more than `path`. Where one is unclear, the error names the argument that
    settles it.

    Args:
        path: A CSV, TSV or xlsx file.
        sites: A table of coordinates, or a labelled matrix of distances in km. It is joined by
            name.
        columns: The heading of "site" (one or several), "year", "count", "latitude", "longitude",
            "grid" (a British grid reference) or "persistent".
        where: The rows to keep, as in {"species": "ROST"}.
        layout: "long", "years-across" or "years-down".
        repeats: How to combine several counts of one site and year: "sum", "max", "mean", "first"
            or "last".
        absent: Whether a site and year with no row, or an empty cell of a wide table, is "zero" or
            "missing".
        missing: Further markers that mean not counted.
        sheet: The workbook's sheet, if several hold such a table.
        encoding: The code page of a file that is not Unicode, such as "cp1250".
        decimal: The decimal mark, "." or ",".
        leave_out: The sites to drop, such as a subtotal.
        season_start: The month in which a season begins, for dates that run over the New Year.

    Returns:
        A Dataset with `pairs` by site and year, in which NaN is not counted.

    Examples:
        >>> import gpu_engine as ge
        >>> census = ge.read_census("examples/data/counts.csv")
        >>> census.pairs.sel(site="The Stack", year=[2019, 2020]).values.tolist()
        [816.0, nan]
    """
    choices = Choices(
        columns or {}, where or {}, layout, repeats, absent, missing, sheet, encoding, decimal,
        leave_out, season_start,
    )  # fmt: skip
    return load_census(
        as_path(path), None if sites is None else as_path(sites), choices
    ).to_dataset()


def as_path(given: object) -> Path:
    if not isinstance(given, str | PathLike):
        raise InputError(f"Give the name of a file, not a {type(given).__name__}.")
    return Path(given).expanduser()


def load_census(path: Path, site_table: Path | None, choices: Choices) -> Census:
    from gpu_engine.data.reading.counts import count_table, read_counts

    cells = read_cells(find_table(path, choices, "pairs"), choices, path.stem)
    names: dict[str, str] = {}  # each site keeps its first spelling
    spelt = {raw: names.setdefault(site_key(raw), raw) for raw in cells.sites.values}
    sites = tuple(names.values())
    if len(sites) > MOST_SITES:
        raise InputError(
            f"{cells.table.name} has {len(sites):,} sites, over the limit of {MOST_SITES:,}; "
            "keep fewer with --where."
        )
    counts = read_counts(cells, choices)
    unit, of_unit = settle_unit(cells, counts > 0)
    years, pairs = count_table(cells, counts, sites, choices)

    attributes = [a._replace(site=spelt[a.site]) for a in cells.attributes]
    distances = None
    if site_table:
        listed, distances = read_site_table(site_table, sites, choices)
        replaced = {attribute.name for attribute in listed}
        replaced |= {"latitude", "longitude"} if "grid" in replaced else set()
        attributes = listed + [a for a in attributes if a.name not in replaced]
    by_site, located = locate(attributes, sites, choices)
    persistent = by_site.get("persistent", np.zeros(len(sites), bool))
    position = by_site.get("latitude"), by_site.get("longitude")
    census = Census(
        tuple(map(unquoted, sites)), years, pairs, *position, persistent, distances, unit=unit
    )
    if site_table and census.is_located:
        located = f"{located if distances is None else 'distances'} from {site_table}"
    notice(_understood(cells, census, of_unit, located))
    warn_of_far_sites(census)
    warn_of_subtotals(census)
    if not (choices.repeats or "site" in choices.columns):
        _warn_of_shared_names(cells)
    return census


def _understood(cells: Cells, census: Census, unit: str, located: str) -> str:
    latest, sites = census.counted_years[-1], counted(len(census.sites), "site")
    counts = census.in_year(latest)
    total = counted(int(np.nansum(counts)), "pair")
    parts = [
        f"{sites}, {span(census.years)}",
        f"{total} in {latest}, at {np.count_nonzero(~np.isnan(counts)):,} of {sites}",
        f"{counted(int(np.isnan(census.pairs).sum()), 'site-year')} not counted",
        unit,
        located,
        str(cells.passed),
    ]
    chosen = cells.columns_chosen("counts")
    return f"Read {cells.table.name} ({chosen}): {'; '.join(filter(None, parts))}."


def _warn_of_shared_names(cells: Cells) -> None:
    """As where each island numbers its colonies from 1, and they are counted in different years."""
    table, key = cells.table, cells.site_columns
    for place, heading in enumerate(table.header if key else ()):
        if is_named(heading, WIDER_PLACE) and place not in key:
            wider: dict[str, set[str]] = {}
            for row in (row for row in cells.rows.alike([key[0], place]).values if row[place]):
                wider.setdefault(row[key[0]], set()).add(site_key(row[place]))
            shared = [site for site, places in wider.items() if len(places) > 1]
            if 2 * len(shared) > len(wider):
                notice(
                    f"In {table.name}, {listing(map(repr, shared))} have more than one {heading}; "
                    f'if those are different sites, give --column "site={heading}+'
                    f'{table.heading(key[0])}".',
                    UserWarning,
                )
