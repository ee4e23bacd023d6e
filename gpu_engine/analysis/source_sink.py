"""Which colonies of an age-structured model sustain themselves, and which live on immigrants."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gpu_engine.core.arrays import Array
from gpu_engine.core.errors import InputError
from gpu_engine.core.limits import require_memory
from gpu_engine.engine.plan import make_plan
from gpu_engine.engine.runner import open_runner
from gpu_engine.models.design import table_for
from gpu_engine.models.model import Model, require_model
from gpu_engine.results.provenance import provenance, warn_if_capped

TOTALS = ["mean_final_total", "mean_final_total_se"]


def source_sink(
    model: Model,
    replicates: int = 10_000,
    years: int = 50,
    seed: int = 1,
    backend: str = "auto",
    threads: int | None = None,
) -> xr.Dataset:
    """Each colony's growth with and without dispersal, whether it is a source, and the final total
    with it closed off. A colony is a source if it grows when closed."""
    require_model(model)
    if model.name != "age-structured":
        raise InputError(f"Sources and sinks need the model 'age-structured', not {model.name!r}.")
    plan = make_plan(
        model, replicates, years, seed, variables=["mean_pairs", "growth_rate", *TOTALS]
    )
    runner = open_runner(plan, backend, threads)
    require_memory(4 * plan.bytes_per_point(plan.variables), "run fewer replicates")

    scales = np.array([model.parameters["dispersal_scale"], 0])
    both = runner.run(table_for(model, {"dispersal_scale": scales}))
    each = np.arange(1, plan.job.sites + 1)
    closing = replace(runner, plan=make_plan(model, replicates, years, seed, variables=TOTALS))
    closed_off = closing.run(table_for(model, {"closed_colony": each}))
    capped = both["capped_replicates"].sum() + closed_off["capped_replicates"].sum()
    warn_if_capped(int(capped), (2 + len(each)) * plan.replicates)

    with_dispersal, closed = map(_growth, both["mean_pairs"])
    chance = (both["growth_rate"][1] > 1).mean(axis=0)
    error = np.sqrt(chance * (1 - chance) / plan.replicates)
    by_site = {
        "growth": (with_dispersal, "yearly growth of the mean, with dispersal", "factor"),
        "growth_closed": (closed, "yearly growth of the mean, with no dispersal", "factor"),
        "source_probability": (chance, "chance of growing with no dispersal", "probability"),
        "source_probability_se": (error, "its Monte Carlo standard error", "probability"),
        "verdict": (np.where(chance > 0.5, "source", "sink").astype(object), "the likelier", ""),
        "total_if_closed": (closed_off[TOTALS[0]], "mean final total with it closed off", "pairs"),
        "total_if_closed_se": (closed_off[TOTALS[1]], "its Monte Carlo standard error", "pairs"),
    }
    result = xr.Dataset(
        {
            k: ("site", x, {"long_name": name, "units": units})
            for k, (x, name, units) in by_site.items()
        },
        {"site": plan.coords["site"]},
        provenance(plan, "source_sink", runner.backend.name),
    )
    for variable in (v for v in plan.variables if v.name in TOTALS):
        result[variable.name] = ((), both[variable.name][0], variable.attrs)
    return result


def _growth(mean_pairs: Array) -> Array:
    """Over the years in which the mean is above 0; 0 if there are not two such years."""
    growth = np.zeros(mean_pairs.shape[1])
    for site, means in enumerate(mean_pairs.T):
        years = np.flatnonzero(means)
        if len(years) > 1:
            growth[site] = np.exp(np.polyfit(years, np.log(means[years]), 1)[0])
    return growth
