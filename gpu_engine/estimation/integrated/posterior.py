"""The sampler's draws as labelled rates."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from gpu_engine.core import Array
from gpu_engine.estimation.integrated.data import IpmData
from gpu_engine.models.built_in.age_structured import RECRUITMENT
from gpu_engine.models.tables.dispersal_table import AGE_CLASSES

RATES = ("productivity", "juvenile_survival", "young_survival", "adult_survival")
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
    "outside_immigration": ("site",),
    "expected_again": ("age_class", "site"),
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


def pooled(posterior: xr.Dataset) -> xr.Dataset:
    """The draws of all chains, along `sample`."""
    return posterior.stack(sample=("chain", "draw")).drop_vars(["sample", "chain", "draw"])


def posterior_tables(posterior: xr.Dataset, draws: int) -> dict[str, Any]:
    """The age-structured model's draws, and its tables by the same draws, evenly spaced."""
    every = pooled(posterior)
    chosen = np.linspace(0, every.sizes["sample"] - 1, min(draws, every.sizes["sample"]))
    kept = every.isel(sample=chosen.astype(int)).rename(sample="draw")
    kept = kept.assign_coords(draw=range(len(chosen)))

    # The model has one spread for all colonies, and its productivity is a median.
    sizes = kept["pairs"].mean(("draw", "year"))
    variance = (kept["productivity_sd"] ** 2).weighted(sizes).mean("site")
    by_draw = {"table_draw": kept["draw"].values, "productivity_sd": np.sqrt(variance.values)}
    for name in ("juvenile", "adult"):
        by_draw[f"{name}_survival_sd"] = kept["survival_sd"].sel(age_class=name).values
    rates = kept[list(RATES)]
    rates["productivity"] = rates["productivity"] * np.exp(-variance / 2)
    for place in range(kept.sizes.get("age", 0)):
        rates[RECRUITMENT[place].name] = kept["recruitment"].isel(age=place, drop=True)
    tables: dict[str, Any] = {"draws": pd.DataFrame(by_draw).round(6)}
    tables["rates"] = rates.to_dataframe().round(6)
    if kept.sizes["site"] > 1:
        routes = kept["movement"].rename(site="origin").to_dataframe("probability").reset_index()
        tables["dispersal"] = routes[routes["origin"] != routes["destination"]].round(6)
    return tables
