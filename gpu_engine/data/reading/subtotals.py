"""Warns of a site that is really the sum of others."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_engine.core import Array, notice
from gpu_engine.core.wording import listing
from gpu_engine.data.census import Census

MOST_SETS = 100_000  # of one size, beyond two
BY_CHANCE = 0.05  # the most matches that luck may be expected to give
MOST_WARNINGS = 10


def warn_of_subtotals(census: Census) -> None:
    pairs = np.nan_to_num(census.pairs).astype(np.int64)
    occupied = np.flatnonzero(pairs.any(axis=1))
    names, found = np.array(census.sites, object)[occupied], dict[int, Array]()
    for total, parts in _sums(pairs[occupied]):
        found.setdefault(total, parts)
        if len(found) == MOST_WARNINGS:
            break
    for total, parts in found.items():
        others = "the other sites" if len(parts) == len(names) - 1 > 2 else ""
        notice(
            f"{names[total]!r} equals the sum of {others or listing(map(repr, names[parts]))} in "
            f'every year; if it is their total, give --leave-out "{names[total]}".',
            UserWarning,
        )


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
