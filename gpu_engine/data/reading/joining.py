"""Joins the counts of several tables by site and year."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpu_engine.core import Array, InputError
from gpu_engine.core.wording import listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import Counts, distinct_sites
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.counts import require_absences_settled
from gpu_engine.data.reading.doubts import REPEATS, question


def joined(tables: Sequence[Counts], choices: Choices) -> tuple[list[str], list[int], Array]:
    """The sites, the years and the pairs."""
    name = listing(table.cells.table.name for table in tables)
    if len({table.unit for table in tables}) > 1:
        units = listing(f"{table.cells.table.name} has {table.unit}" for table in tables)
        raise InputError(f"The counts are in different units ({units}); convert them all to one.")
    sites = distinct_sites([site for table in tables for site in table.sites])
    years = sorted({year for table in tables for year in table.years})
    keys = [*map(site_key, sites)]
    frames = (pd.DataFrame(x.pairs, [*map(site_key, x.sites)], [*x.years]) for x in tables)
    cells = pd.concat(frame.stack(future_stack=True) for frame in frames).groupby(level=[0, 1])
    if not choices.repeats and (is_disputed := cells.nunique() > 1).any():
        site, year = is_disputed.idxmax()
        raise question(f"{name} differ on {sites[keys.index(site)]!r} in {year}", REPEATS)
    combined, parts = cells.agg(choices.repeats or "first"), cells.size()
    if choices.repeats == "sum":  # each table holds a part of the site
        needed = parts if choices.absent == "zero" else parts.groupby(level=0).transform("max")
        combined = combined.where(cells.count() >= needed)
    is_absent = parts.unstack().reindex(keys, columns=years).isna().to_numpy()
    require_absences_settled(f"The table made of {name}", sites, years, is_absent, choices)
    pairs = np.floor(pd.Series(combined).unstack().reindex(keys, columns=years).to_numpy() + 0.5)
    return sites, years, np.where(is_absent & (choices.absent == "zero"), 0, pairs)
