"""What a census says of each site."""

from dataclasses import replace

import numpy as np

from gpu_engine.core import Array
from gpu_engine.data.census import Census


def quality(census: Census) -> Array:
    """A site's share of the year's total, averaged over the years that have any birds."""
    pairs = np.nan_to_num(census.pairs)
    totals = pairs.sum(axis=0)
    shares: Array = pairs[:, totals > 0] / totals[totals > 0]
    return shares.mean(axis=1) if shares.size else np.zeros(len(census.sites))


def _consecutive(census: Census) -> tuple[Array, Array]:
    following = np.diff(census.years) == 1
    return census.pairs[:, :-1][:, following], census.pairs[:, 1:][:, following]


def event_sizes(census: Census) -> tuple[Array, Array]:
    """Pairs in the first year of each colony, and in the last, at sites that are not persistent."""
    before, after = (pairs[~census.persistent] for pairs in _consecutive(census))
    return after[(before == 0) & (after > 0)], before[(before > 0) & (after == 0)]


def lasting_sites(census: Census) -> Array:
    """Those never found empty once occupied, and occupied in at least half of their counts."""
    occupied = census.pairs > 0
    emptied = np.logical_or.accumulate(occupied, axis=1) & (census.pairs == 0)
    lasting: Array = ~emptied.any(axis=1) & (
        2 * occupied.sum(axis=1) >= (census.pairs >= 0).sum(axis=1).clip(1)
    )
    return lasting


def turnover(census: Census) -> tuple[Array, Array]:
    """Each site's yearly chance of being colonised when empty, and abandoned when occupied."""
    before, after = _consecutive(census)

    def fraction(cases: Array, changed: Array) -> Array:
        cases = cases & ~np.isnan(after) & ~census.persistent[:, None]
        chance: Array = (cases & changed).sum(axis=1) / np.maximum(cases.sum(axis=1), 1)
        return chance

    return fraction(before == 0, after > 0), fraction(before > 0, after == 0)


def interpolated_counts(census: Census, years: Array) -> Array:
    """By site and those years. Before a site's first count and after its last, it is held there."""
    filled = np.zeros((len(census.sites), len(years)))
    for site, row in enumerate(census.pairs):
        if (counted := ~np.isnan(row)).any():
            filled[site] = np.interp(years, np.array(census.years)[counted], row[counted])
    return filled


def filled_counts(census: Census) -> Array:
    """Counts with each gap taking the site's nearest count in time, the earlier on a tie."""
    years = np.array(census.years)
    filled = np.zeros(census.pairs.shape)
    for site, row in enumerate(census.pairs):
        counted = ~np.isnan(row)
        if counted.any():
            filled[site] = row[counted][np.abs(years[:, None] - years[counted]).argmin(axis=1)]
    return filled


def with_gaps_filled(census: Census) -> Census:
    """In each year with any count, the other sites take theirs from the years either side."""
    filled = np.round(interpolated_counts(census, np.array(census.years)))
    return replace(census, pairs=np.where(np.isnan(census.pairs).all(axis=0), np.nan, filled))
