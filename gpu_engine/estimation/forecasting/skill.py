"""The result of a hindcast: each origin's forecasts and scores, and what they come to."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gpu_engine.core.arrays import Array
from gpu_engine.data.census import Census
from gpu_engine.data.site_history import filled_counts
from gpu_engine.engine.statistics import QUANTILES
from gpu_engine.estimation.forecasting.scores import RandomWalk, crps

SMALLEST_COVERED = 50  # pairs at its last count, for a site to enter the coverage
BAND = np.searchsorted(QUANTILES, [0.05, 0.95])
# Each by origin, and then by these dimensions.
BY_ORIGIN = {
    "counted_total": (("horizon", "quantile"), "forecast of the scored sites' total", "pairs"),
    "counted_pairs": (("horizon", "site", "quantile"), "forecast of each site's count", "pairs"),
    "observed_total": (("horizon",), "total counted at the scored sites", "pairs"),
    "observed_pairs": (("horizon", "site"), "count, at the sites that are scored", "pairs"),
    "total_crps": (("horizon",), "CRPS of the total", "pairs"),
    "total_crps_walk": (("horizon",), "the random walk's CRPS of the total", "pairs"),
    "site_crps": (("horizon", "site"), "CRPS of each site", "pairs"),
    "site_crps_walk": (("horizon", "site"), "the random walk's CRPS of each site", "pairs"),
    "total_inside": (("horizon",), "whether the total is inside the 90% band", "1"),
    "site_inside": (("horizon", "site"), "whether a large site is inside the 90% band", "1"),
    "converged": ((), "whether the calibration converged", "1"),
}


def _inside(quantiles: Array, observed: Array | float) -> Array:
    low, high = np.moveaxis(quantiles[..., BAND], -1, 0)
    inside: Array = (low <= observed) & (observed <= high)
    return inside


def origin_scores(census: Census, origin: int, forecast: Array) -> dict[str, Array]:
    """`forecast` is by replicate, horizon and site. A site is scored if it was counted in that
    year and also by the origin; everything else is NaN."""
    known = census.up_to(origin)
    walk = RandomWalk(known)
    sizes = dict(zip(("horizon", "site"), forecast.shape[1:], strict=True), quantile=len(QUANTILES))
    found = {
        name: np.full([sizes[dim] for dim in dims], np.nan)
        for name, (dims, *_) in BY_ORIGIN.items()
    }
    found["counted_pairs"] = np.moveaxis(np.quantile(forecast, QUANTILES, axis=0), 0, -1)
    was_large = filled_counts(known)[:, -1] >= SMALLEST_COVERED
    for step in range(sizes["horizon"]):
        year = origin + step + 1
        sites = ~np.isnan(census.in_year(year)) & ~np.isnan(known.pairs).all(axis=1)
        if not sites.any():
            continue
        counts, simulated = census.in_year(year)[sites], forecast[:, step, sites]
        total, totals = counts.sum(), simulated.sum(axis=1)
        found["observed_total"][step] = total
        found["counted_total"][step] = np.quantile(totals, QUANTILES)
        found["total_inside"][step] = _inside(found["counted_total"][step], total)
        found["total_crps"][step] = crps(totals, total)
        found["total_crps_walk"][step] = crps(walk.of_total(sites, year), total)

        walks = np.array([walk.of_site(site, year) for site in np.flatnonzero(sites).tolist()])
        inside = _inside(found["counted_pairs"][step, sites], counts)
        found["observed_pairs"][step, sites] = counts
        found["site_inside"][step, sites] = np.where(was_large[sites], inside, np.nan)
        found["site_crps"][step, sites] = crps(simulated.T, counts)
        found["site_crps_walk"][step, sites] = crps(walks, counts)
    return found


def skill_dataset(
    census: Census, origins: list[int], horizon: int, scored: Sequence[dict[str, Array]]
) -> xr.Dataset:
    result = xr.Dataset(
        {
            name: (
                ("origin", *dims),
                [own[name] for own in scored],
                {"long_name": text, "units": units},
            )
            for name, (dims, text, units) in BY_ORIGIN.items()
        },
        {
            "origin": ("origin", origins, {"long_name": "the last year known to a forecast"}),
            "horizon": ("horizon", np.arange(horizon) + 1, {"long_name": "years ahead"}),
            "site": np.array(census.sites, object),
            "quantile": QUANTILES,
        },
    )
    for kind, of in (("total", "totals"), ("site", "sites")):
        own, walk, inside = (result[f"{kind}_{k}"] for k in ("crps", "crps_walk", "inside"))
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio, coverage = own.sum() / walk.sum(), inside.sum() / inside.count()
        for name, value, text in (
            ("ratio", ratio, f"CRPS of the {of}, over the random walk's"),
            ("coverage", coverage, f"share of the {of} inside the 90% band"),
        ):
            result[f"{kind}_{name}"] = (), value.item(), {"long_name": text, "units": "1"}
    return result
