"""What the posterior implies: movement rates, growth, its correlates, and closed colonies."""

import numpy as np
import xarray as xr

from gpu_engine.core import Array
from gpu_engine.estimation.integrated.posterior import pooled
from gpu_engine.models.tables.dispersal_table import AGE_CLASSES

MIDDLE_95 = [0.025, 0.5, 0.975]
LARGEST_MEAN = 1e15


def derive(posterior: xr.Dataset, first_breeding: int, rng: np.random.Generator) -> xr.Dataset:
    """Quantiles over the draws, and probabilities."""
    draws = pooled(posterior)
    pairs = draws["pairs"]
    before = pairs.isel(year=slice(-1))
    other = draws["site"] != draws["destination"]
    movers = (draws["flows"] * other).rename(step="year")
    emigration = movers.sum("destination") / before
    immigration = movers.sum("site").rename(destination="site") / before
    arriving = immigration.sum("age_class") + draws.get("outside_immigration", 0)
    growth = pairs.shift(year=-1).isel(year=slice(-1)) / before

    survival = draws["yearly_survival"].isel(year=slice(-1))
    of_cohort = {
        "productivity": draws["yearly_productivity"],
        "juvenile_survival": survival.sel(age_class="juvenile", drop=True).isel(
            year=slice(pairs.sizes["year"] - first_breeding)
        ),
    }
    of_year = {
        f"{name}_survival": survival.sel(age_class=name, drop=True) for name in AGE_CLASSES[1:]
    }
    for kind, rate in (
        (("emigration", emigration), ("immigration", immigration)) if other.any() else ()
    ):
        of_year |= {f"{name}_{kind}": rate.sel(age_class=name, drop=True) for name in AGE_CLASSES}
    # A cohort adds to growth in the year before it first breeds.
    lagged = {k: x.assign_coords(year=x["year"] + first_breeding - 1) for k, x in of_cohort.items()}
    closed = _closed_projection(draws, first_breeding, rng)
    found = {
        "pairs": pairs,
        "pairs_closed": closed,
        "growth": growth,
        "mean_growth": _trend(pairs),
        "mean_growth_closed": _trend(closed),
        "emigration": emigration,
        "immigration": immigration,
        "total_emigration": emigration.sum("age_class"),
        "total_immigration": arriving,
        "mean_emigration": emigration.sum("age_class").mean("year"),
        "mean_immigration": arriving.mean("year"),
        "growth_correlation": _correlations(lagged | of_year, growth),
        "size_correlation": _correlations(of_cohort | of_year, pairs),
    }
    result = {name: x.quantile(MIDDLE_95, "sample", skipna=False) for name, x in found.items()}
    result["source_probability"] = (found["mean_growth_closed"] > 1).mean("sample")
    for name in ("growth_correlation", "size_correlation"):
        result[f"{name}_positive"] = (found[name] > 0).mean("sample")
    return xr.Dataset(
        {k: x.reindex(year=pairs["year"]) if "year" in x.dims else x for k, x in result.items()}
    )


def _correlations(rates: dict[str, xr.DataArray], target: xr.DataArray) -> xr.DataArray:
    each = [xr.corr(*xr.align(rate, target, join="inner"), "year") for rate in rates.values()]
    return xr.concat(each, xr.DataArray(list(rates), dims="rate", name="rate"))


def _trend(pairs: xr.DataArray) -> xr.DataArray:
    time = pairs["year"] - pairs["year"].mean()
    slope = (xr.apply_ufunc(np.log, pairs.clip(min=0.5)) * time).sum("year") / (time**2).sum()
    growth: xr.DataArray = np.exp(slope)
    return growth


def _closed_projection(draws: xr.Dataset, age: int, rng: np.random.Generator) -> xr.DataArray:
    """Each draw's own yearly rates, with whole birds and no dispersal. As in the paper, the years
    before any chick of the study can breed are copied from the fit."""

    def array(name: str, *dims: str) -> Array:
        return draws[name].transpose(*dims, "site", "sample").values

    fitted, productivity = array("pairs", "year"), array("yearly_productivity", "year")
    juvenile, young_survival, adult_survival = array("yearly_survival", "age_class", "year")
    chances = [
        *(draws["recruitment"].transpose("age", ...).values if "age" in draws.dims else ()),
        1,
    ]
    reaching, past = array("reaching", "cohort").copy(), age + len(chances) - 2
    pairs = np.round(fitted)
    young = np.minimum(np.round(array("young", "year")[age - 1]), pairs[age - 1]).astype(np.int64)
    for year in range(age, len(pairs)):
        born = year - age
        reaching[born + past] = pairs[born] * productivity[born] / 2 * juvenile[born] ** age
        recruits, waiting = [], np.ones(young.shape)
        for k, chance in enumerate(chances):
            steps = [
                (adult_survival if n else young_survival)[max(0, year - k + n)] for n in range(k)
            ]
            expected = reaching[born + past - k] * waiting * chance * np.prod(steps, axis=0)
            recruits.append(rng.poisson(np.minimum(expected, LARGEST_MEAN)))
            waiting = waiting * (1 - chance)
        older = pairs[year - 1].astype(np.int64) - young
        pairs[year] = (
            sum(recruits)
            + rng.binomial(young, young_survival[year - 1])
            + rng.binomial(older, adult_survival[year - 1])
        )
        young = recruits[0]
    return draws["pairs"].transpose("year", "site", "sample").copy(data=pairs)
