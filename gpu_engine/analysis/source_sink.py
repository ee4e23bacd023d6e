"""Which colonies of an age-structured model sustain themselves, and which live on immigrants."""

from typing import Any

import numpy as np
import xarray as xr

from gpu_engine.core import Array, File, InputError, require_memory
from gpu_engine.engine import Execution, make_plan
from gpu_engine.models import Model, label_all, spec_of
from gpu_engine.models.variables import OF_SOURCE_SINK
from gpu_engine.results.kinds import SourceSink
from gpu_engine.results.record import Contents

FINAL = ["mean_final_total", "mean_final_total_se"]


def source_sink(
    model: Model,
    replicates: int = 10_000,
    years: int = 50,
    seed: int = 1,
    backend: str = "auto",
    threads: int | None = None,
    *,
    store: File | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Each colony's growth with and without dispersal, whether it is a source, and the final total
    with it closed off. A colony is a source if it grows when closed."""
    spec = spec_of(model)
    if model.name != "age-structured":
        raise InputError(f"Sources and sinks need the model 'age-structured', not {model.name!r}.")
    plan = make_plan(spec, replicates, years, seed, variables=["mean_pairs", "growth_rate", *FINAL])
    closing = make_plan(spec, replicates, years, seed, variables=FINAL)
    require_memory(4 * plan.bytes_per_point(plan.variables), "run fewer replicates")
    scales = np.array([model.parameters["dispersal_scale"], 0])
    each = np.arange(1, plan.job.sites + 1)
    with Execution(backend, threads, client, progress, store, overwrite) as execution:
        with execution.counting((2 + len(each)) * plan.replicates):
            both = execution.evaluate(plan, spec.table({"dispersal_scale": scales}))
            closed_off = execution.evaluate(closing, spec.table({"closed_colony": each}))
        chance = (both["growth_rate"][1] > 1).mean(axis=0)
        by_site = {
            "growth": _growth(both["mean_pairs"][0]),
            "growth_closed": _growth(both["mean_pairs"][1]),
            "source_probability": chance,
            "source_probability_se": np.sqrt(chance * (1 - chance) / plan.replicates),
            "verdict": np.where(chance > 0.5, "source", "sink").astype(object),
            "total_if_closed": closed_off[FINAL[0]],
            "total_if_closed_se": closed_off[FINAL[1]],
        }
        variables = label_all(OF_SOURCE_SINK, by_site, ("site",))
        variables |= label_all(plan.described, {name: both[name][0] for name in FINAL})
        result = SourceSink(Contents(variables, {"site": plan.coords["site"]}))
        return execution.deliver(result, plan).dataset


def _growth(mean_pairs: Array) -> Array:
    """Over the years in which the mean is above 0; 0 if there are not two such years."""
    growth = np.zeros(mean_pairs.shape[1])
    for site, means in enumerate(mean_pairs.T):
        years = np.flatnonzero(means)
        if len(years) > 1:
            growth[site] = np.exp(np.polyfit(years, np.log(means[years]), 1)[0])
    return growth
