"""Scores forecasts of counts, beside those of a random walk. See docs/forecasting.md."""

import numpy as np
from scipy.special import ndtri

from gpu_engine.arrays import Array
from gpu_engine.census.census import Census

WALK_QUANTILES = ndtri((np.arange(1000) + 0.5) / 1000)


def crps(sample: Array, observed: Array | float) -> Array:
    """The continuous ranked probability score, with the sample along the last axis."""
    import scoringrules

    return np.asarray(
        scoringrules.crps_ensemble(observed, sample.astype(float), estimator="qd", backend="numpy")
    )


def _interpolated(census: Census, site: int, years: Array) -> Array:
    """Before a site's first count and after its last, it is held at that count."""
    counted = ~np.isnan(census.pairs[site])
    filled: Array = np.interp(years, np.array(census.years)[counted], census.pairs[site, counted])
    return filled


def _walk(series: Array, steps: int) -> Array:
    """Evenly spaced quantiles of where it is after so many more steps like its own."""
    step_size = np.sqrt(np.mean(np.diff(series) ** 2)) if len(series) > 1 else 0.0
    quantiles: Array = series[-1] + step_size * np.sqrt(steps) * WALK_QUANTILES
    return quantiles


def walk_of_total(known: Census, sites: Array, year: int) -> Array:
    """For the sum over some sites. `known` ends at the origin."""
    years = np.arange(known.counted_years[0], known.years[-1] + 1)
    totals = np.sum([_interpolated(known, site, years) for site in np.flatnonzero(sites)], axis=0)
    return np.maximum(np.expm1(_walk(np.log1p(totals), year - known.years[-1])), 0)


def walk_of_site(known: Census, site: int, year: int) -> Array:
    counted = np.array(known.years)[~np.isnan(known.pairs[site])]
    series = np.sqrt(_interpolated(known, site, np.arange(counted[0], counted[-1] + 1)))
    return np.maximum(_walk(series, year - counted[-1]), 0) ** 2
