"""Whether a model that was not fitted goes on as its counts have been going."""

import warnings

import numpy as np

from gpu_engine.core import Array
from gpu_engine.data.census import Census
from gpu_engine.models.fitted import fit_of
from gpu_engine.models.spec import ModelSpec

YEARS_BACK, FEWEST_YEARS, YEARS_AHEAD = 25, 5, 15
CELLS = 2**14  # of replicates, sites and destinations, in the trial run
# The two contradict each other if they part this fast, and would have parted this far.
LEAST_YEARLY_GAP, LEAST_GAP = 0.02, np.log(2)


def contradictions(model: ModelSpec) -> list[str]:
    census, start = model.counted_pairs, model.first_year
    is_comparable = model.definition.calendar.start and not model.definition.own_code
    if not (census and start and is_comparable) or fit_of(model.data).get("to"):
        return []
    past, years = _trend_of_counts(census, start)
    if not years:
        return []
    ahead = _trend_of_model(model)
    if not abs(ahead - past) > max(LEAST_YEARLY_GAP, LEAST_GAP / years):
        return []
    return [
        f"The baseline contradicts the counts: they changed by {np.expm1(past):+.1%} a year up to "
        f"{start}, and its rates give {np.expm1(ahead):+.1%}. `calibrate`, or `colony forecast`, "
        "fits the rates to the counts."
    ]


def _trend_of_counts(census: Census, start: int) -> tuple[float, float]:
    """In logs a year, and the years that it spans; each a mean over the sites, by their size."""
    years, found = np.array(census.years), []
    for counts in census.pairs:
        used = ~np.isnan(counts) & (years <= start) & (years >= start - YEARS_BACK)
        if counts[used].any() and (length := np.ptp(years[used])) >= FEWEST_YEARS:
            found.append((np.where(used, counts, np.nan), length))
    if not found:
        return 0, 0
    sizes = [np.nanmean(counts) for counts, _ in found]
    slopes = [_slope(years[~np.isnan(x)], x[~np.isnan(x)]) for x, _ in found]
    lengths = [length for _, length in found]
    return float(np.average(slopes, weights=sizes)), float(np.average(lengths, weights=sizes))


def _trend_of_model(model: ModelSpec) -> float:
    """By a short run of the NumPy reference, which needs no compiling. An empty colony has none."""
    values = {**model.parameters, **{scenario.strength: 0 for scenario in model.scenarios}}
    replicates = int(np.clip(CELLS // len(model.setup.sites) ** 2, 1, 64))
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(action="ignore"):
        run = model.definition.reference(values, model.setup.inputs, replicates, YEARS_AHEAD, rng)
        totals = [run.pairs.sum()]
        for _ in range(YEARS_AHEAD):
            run.step()
            totals.append(run.pairs.sum())
    return _slope(np.arange(len(totals)), np.array(totals)) if totals[0] else np.nan


def _slope(years: Array, counts: Array) -> float:
    return float(np.polyfit(years - years[0], np.log1p(counts), 1)[0])
