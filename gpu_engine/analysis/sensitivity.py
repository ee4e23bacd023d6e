"""Which parameters matter most: elasticities at today's values, and Sobol indices around them."""

import json
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import stats

from gpu_engine.analysis.response import estimates
from gpu_engine.core.arrays import Array
from gpu_engine.core.errors import InputError, require_known
from gpu_engine.core.limits import require_memory, whole_number
from gpu_engine.engine.plan import make_plan
from gpu_engine.engine.progress import progress_bar
from gpu_engine.engine.runner import open_runner
from gpu_engine.models.design import checked_bounds, scale_to_bounds, table_for
from gpu_engine.models.model import Model, require_model
from gpu_engine.results import zarr_store
from gpu_engine.results.provenance import provenance, warn_if_capped

Bounds = tuple[float, float]

SPREAD = 0.05  # of today's value, each way, where no bounds are given
STEP = 0.002  # of today's value, each way, for an elasticity
# Elasticities come from independent batches, whose scatter gives the interval.
BATCHES, BATCH_FACTOR = 16, 8

LONG_NAMES = {
    "elasticity": "elasticity",
    "first_order": "first-order Sobol index",
    "total_order": "total Sobol index",
}


def sensitivity(
    model: Model,
    parameters: Sequence[str] | Mapping[str, Bounds | None] | None = None,
    years: int = 50,
    seed: int = 1,
    *,
    measure: str = "mean_final_total",
    points: int = 1_024,
    replicates: int = 32,
    backend: str = "auto",
    threads: int | None = None,
    store: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Elasticities and Sobol indices of a mean or probability, with 95% intervals.

    `parameters` are names, or map names to (low, high); by default they are the model's main
    rates, each within 5% of today's value. The indices take `points` × (parameters + 2) settings
    of `replicates` each.
    """
    require_model(model)
    require_known("mean or probability", measure, estimates(model))
    requested = _requested(model, parameters)
    bounds = _ranges(model, requested)
    points = whole_number("points", points, 8, 2**24)
    settings = points * (len(bounds) + 2)
    require_memory(16 * settings * len(model.parameters), "use fewer points")
    plan = make_plan(model, replicates, years, seed, variables=[measure]).keeping_years("last")
    if store is not None:
        zarr_store.require_replaceable(Path(store), overwrite)
    runner = open_runner(plan, backend, threads)
    total = (settings + 2 * len(bounds) * BATCHES * BATCH_FACTOR) * plan.replicates
    capped = []

    with progress_bar(progress, total) as advance:

        def evaluate(table: Array, batch: int = 0) -> Array:
            count = plan.replicates * (BATCH_FACTOR if batch else 1)
            own = replace(plan, replicates=count, seed=plan.seed ^ (batch << 56))
            results = replace(runner, plan=own, progress=advance).run(table)
            capped.append(int(results["capped_replicates"].sum()))
            return results[measure].ravel()

        found = _sobol(model, bounds, points, plan.seed, evaluate)
        found["elasticity"] = _elasticities(
            model, [_lever(model, name) for name in requested], evaluate
        )
    warn_if_capped(sum(capped), total)

    result = xr.Dataset(coords={"parameter": np.array(list(requested), dtype=object)})
    for name, long_name in LONG_NAMES.items():
        value, reach = found[name]
        for suffix, prefix, values in (
            ("", "", value),
            ("_low", "lower 95% limit of ", value - reach),
            ("_high", "upper 95% limit of ", value + reach),
        ):
            result[name + suffix] = (
                "parameter",
                values,
                {"long_name": prefix + long_name, "units": "1"},
            )
    result.attrs = provenance(plan, "sensitivity", runner.backend.name) | {
        "measure": measure,
        "measure_name": estimates(model)[measure].long_name,
        "points": points,
        "bounds": json.dumps(requested),
        "present": json.dumps({name: model._present[name] for name in requested}),
    }
    if store is not None:
        zarr_store.save(result, Path(store), overwrite)
    return result


def _requested(
    model: Model, parameters: Sequence[str] | Mapping[str, Bounds | None] | None
) -> dict[str, Bounds | None]:
    if parameters is None:
        parameters = [p.name for p in model._definition.parameters if p.headline]
    if not isinstance(parameters, Mapping):
        parameters = dict.fromkeys([parameters] if isinstance(parameters, str) else parameters)
    if not parameters:
        raise InputError("Name at least one parameter.")
    return {k: None if v is None else checked_bounds(model, k, v) for k, v in parameters.items()}


def _lever(model: Model, name: str) -> str:
    """What moves a parameter from today's value. Setting a rate that the model works out for each
    site would flatten their differences, so its factor is moved instead."""
    model._definition.parameter(name)
    unset = model.parameters[name] is None
    return f"{name}_factor" if unset and f"{name}_factor" in model.parameters else name


def _around_present(model: Model, name: str, fraction: float) -> Bounds:
    parameter = model._definition.parameter(name)
    present = model._present[name] or 0
    step = abs(present) * fraction
    if parameter.integer:
        step = np.ceil(step) * (name != "start_year")  # a share of a date means nothing
    return max(parameter.low, present - step), min(parameter.high, present + step)


def _ranges(model: Model, requested: dict[str, Bounds | None]) -> dict[str, Bounds]:
    ranges: dict[str, Bounds] = {}
    for name, given in requested.items():
        lever = name if given else _lever(model, name)
        if lever in ranges:
            raise InputError(f"{lever} is varied twice, once through its rate; keep one.")
        ranges[lever] = low, high = given or _around_present(model, lever, SPREAD)
        if not low < high < np.inf:
            raise InputError(f"{name} has no natural range; give it a low and a high value.")
    return ranges


def _sobol(
    model: Model,
    bounds: dict[str, Bounds],
    points: int,
    seed: int,
    evaluate: Callable[[Array], Array],
) -> dict[str, tuple[Array, Array]]:
    """Each index, and half the width of its bootstrap interval."""
    from SALib.analyze.sobol import analyze
    from SALib.sample.sobol import sample

    problem = {"num_vars": len(bounds), "names": list(bounds), "bounds": [[0, 1]] * len(bounds)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        unit = sample(problem, points, calc_second_order=False, seed=seed)
    outputs = evaluate(table_for(model, scale_to_bounds(model, bounds, unit)))
    if np.ptp(outputs) == 0:
        raise InputError(
            f"The measure is {outputs[0]:g} all over these bounds; widen them or choose another."
        )
    # SALib takes a seed of 0 for none.
    indices = analyze(problem, outputs, calc_second_order=False, num_resamples=400, seed=seed + 1)
    return {
        "first_order": (indices["S1"], indices["S1_conf"]),
        "total_order": (indices["ST"], indices["ST_conf"]),
    }


def _elasticities(
    model: Model, names: list[str], evaluate: Callable[[Array, int], Array]
) -> tuple[Array, Array]:
    """Central differences on shared draws; NaN where the parameter or the measure is 0."""
    steps = np.array([_around_present(model, name, STEP) for name in names])
    table = np.vstack(
        [table_for(model, {name: step}) for name, step in zip(names, steps, strict=True)]
    )
    batches = np.array([evaluate(table, batch + 1).reshape(-1, 2) for batch in range(BATCHES)])
    means = batches.mean(axis=0)
    present = np.array([model._present[name] or 0 for name in names])
    with np.errstate(divide="ignore", invalid="ignore"):
        scale = np.where((means > 0).all(axis=1), present / np.diff(steps)[:, 0], np.nan)
        error = stats.sem(np.diff(batches / means)[..., 0], axis=0)  # of the logs' difference
        reach = np.abs(scale) * error * stats.t.ppf(0.975, BATCHES - 1)
        return scale * np.diff(np.log(means))[:, 0], reach
