"""The sampler's draws as labelled rates."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from scipy.special import expit

from gpu_engine.arrays import Array
from gpu_engine.estimation.integrated.data import IpmData
from gpu_engine.models.dispersal_table import AGE_CLASSES

DIMENSIONS = {
    "pairs": ("site", "year"),
    "young": ("site", "year"),
    "resighting": ("site", "year"),
    "yearly_productivity": ("site", "year"),
    "yearly_survival": ("age_class", "site", "year"),
    "yearly_movement": ("age_class", "site", "destination", "year"),
    "flows": ("age_class", "site", "destination", "step"),
    "reaching": ("site", "cohort"),
    "productivity_sd": ("site",),
    "survival_sd": ("age_class",),
    "leaving_sd": ("age_class",),
    "recruitment": ("age",),
    "resighting_offsets": ("offset",),
}
OFFSETS = ("adult, missed", "young, seen", "young, missed", "chick, missed", "chick, first chance")


def label(draws: Mapping[str, Array], data: IpmData, rng: np.random.Generator) -> xr.Dataset:
    sites, age = np.array(data.census.sites, object), data.first_breeding
    named = {name.lstrip("_"): values for name, values in draws.items()}
    posterior = xr.Dataset(
        {k: (("chain", "draw", *dims), named[k]) for k, dims in DIMENSIONS.items() if k in named}
    )
    coords = {
        "chain": range(posterior.sizes["chain"]),
        "draw": range(posterior.sizes["draw"]),
        "site": sites,
        "destination": sites,
        "year": data.years,
        "step": data.years[:-1],
        "cohort": range(data.years[0] + 1 - age - data.waiting_ages, data.years[-1] + 1 - age),
        "age_class": list(AGE_CLASSES),
        "age": range(age, age + data.waiting_ages),
        "offset": list(OFFSETS[: posterior.sizes["offset"]]),
    }
    posterior = posterior.assign_coords({k: x for k, x in coords.items() if k in posterior.dims})

    def long_run(mean: Array, sd: Array, years: Array | int) -> Array:
        """The year effects add up to 0, so `mean` is only that of the years studied."""
        drawn: Array = mean + sd / np.sqrt(years) * rng.standard_normal(mean.shape)
        return drawn

    size = len(data.years)
    by_site = ("chain", "draw", "site")
    spread = named["productivity_sd"]
    posterior["productivity"] = (
        by_site,
        np.exp(long_run(named["log_productivity"], spread, size) + spread**2 / 2),
    )
    spans = np.array([size - age, size - 1, size - 1])[:, None]
    survival = expit(long_run(named["logit_survival"], named["survival_sd"][..., None], spans))
    for place, age_class in enumerate(AGE_CLASSES):
        posterior[f"{age_class}_survival"] = by_site, survival[:, :, place]
    posterior["movement"] = posterior["yearly_movement"].isel(year=slice(-1)).mean("year")
    if len(sites) > 1:
        staying = (posterior["movement"] * np.eye(len(sites))).sum("destination")
        for age_class in AGE_CLASSES:
            posterior[f"{age_class}_fidelity"] = staying.sel(age_class=age_class, drop=True)
    return posterior
